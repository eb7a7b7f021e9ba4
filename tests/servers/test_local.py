"""How a local cluster grows and ends, and what a lost scheduler does to a run."""

import os
import signal
import sys
import time

import dask.array
import psutil
import pytest
import xarray as xr
from server_processes import heed_signals, is_alive, server, wait_until

from windshed.core.runtime.writer import finished_key, write_blocks
from windshed.deploy import connect

BUSY = """
import time
from windshed.deploy import connect
with connect("local", 2) as client:
    print("busy", flush=True)
    client.submit(time.sleep, 600).result()
"""


def test_a_range_of_workers_follows_the_load():
    with dask.config.set({"distributed.adaptive.wait-count": 4}), connect("local", "1:2") as client:
        assert len(client.nthreads()) == 1
        work = client.map(lambda _: time.sleep(1), range(1000))
        wait_until(lambda: len(client.nthreads()) == 2, "a second worker")
        client.cancel(work)
        wait_until(lambda: len(client.nthreads()) == 1, "an idle worker to be given back")


@pytest.mark.parametrize(
    ("send", "ending"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)]
)
def test_a_signal_leaves_no_process(tmp_path, send, ending):
    command, log = [sys.executable, "-c", BUSY], tmp_path / "log"
    with server(command, log, start_new_session=True, preexec_fn=heed_signals) as process:
        wait_until(lambda: "busy" in log.read_text(), "the workers")
        workers = psutil.Process(process.pid).children(recursive=True)
        send(process.pid, ending)
        assert process.wait(60) != 0
        wait_until(lambda: not any(map(is_alive, workers)), "the workers to end", seconds=10)


def test_a_lost_scheduler_is_named_and_leaves_the_store_unfinished(tmp_path):
    address, store = "tcp://127.0.0.1:8786", str(tmp_path / "store.zarr")
    with (
        server(["dask", "scheduler", "--host=127.0.0.1"], tmp_path / "log", 8786) as scheduler,
        server(["dask", "worker", address], tmp_path / "log"),
        dask.config.set({"distributed.comm.timeouts.connect": "5s"}),
    ):
        pid = scheduler.pid

        def fatal(block):
            os.kill(pid, signal.SIGKILL)
            time.sleep(5)

        zeros = dask.array.zeros(4, chunks=1)
        dataset = xr.Dataset({"a": ("x", zeros.map_blocks(fatal, meta=zeros._meta))})
        with pytest.raises(ConnectionError, match="scheduler was lost"), connect(address):
            write_blocks(dataset, store, "key", "blocks")
    assert finished_key(store) is None
