"""The lock on an output. Owners are real processes; tests/servers has whole runs and buckets."""

import dataclasses
import json
import os
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.array as da
import psutil
import pytest
import xarray as xr
from era5_replica import era5

from windshed.catalogs.ingest import ingest
from windshed.core.runtime.writer import finished_key, write_blocks
from windshed.core.storage import lock
from windshed.core.storage.files import LOCK_PREFIX
from windshed.core.storage.lock import locked
from windshed.errors import InputError


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_S", 0.05)
    monkeypatch.setattr(lock, "STALE_S", 600)
    return str(tmp_path)


@pytest.fixture
def other():
    with subprocess.Popen(["sleep", "600"]) as process:
        yield process
        process.kill()


def plant(out, pid, **changes):
    """The lock that the process would have written."""
    own = lock.LockOwner.current()
    facts = {"pid": pid, "birth": lock._start_time(psutil.Process(pid))} | changes
    file = Path(out, f"{LOCK_PREFIX}planted")
    file.write_text(json.dumps(dataclasses.asdict(own) | facts))
    return file


def enter(out):
    with locked(out):
        return os.listdir(out)


def test_a_live_run_is_named_and_a_dead_one_is_replaced_at_once(out, other):
    file = plant(out, other.pid)
    with pytest.raises(InputError, match=f"is in use by process {other.pid} of .* on .*UTC"):
        enter(out)
    assert os.listdir(out) == [file.name]
    other.kill()
    os.waitid(os.P_PID, other.pid, os.WEXITED | os.WNOWAIT)  # a zombie
    assert file.name not in enter(out)
    assert os.listdir(out) == []


def test_a_later_process_with_the_owners_pid_holds_nothing(out, other):
    assert plant(out, other.pid, birth=1.0).name not in enter(out)
    assert plant(out, os.getpid()).name not in enter(out)


def test_a_run_elsewhere_is_judged_by_its_heartbeat_and_by_no_date(out, other, monkeypatch):
    file = plant(out, other.pid, machine="another container", since="1999-01-01")
    os.utime(file, (0, 0))
    stopped = threading.Event()
    (heart := threading.Thread(target=lock._send_heartbeats, args=(str(file), stopped))).start()
    with pytest.raises(InputError, match="is in use"):
        enter(out)
    stopped.set()
    heart.join()
    monkeypatch.setattr(lock, "STALE_S", 0.2)
    enter(out)
    assert os.listdir(out) == []


@pytest.mark.parametrize("content", ["", "[]", '{"pid": "x"}'])
def test_a_lock_that_was_cut_off_goes_stale(out, content, monkeypatch):
    monkeypatch.setattr(lock, "STALE_S", 0.05)
    Path(out, f"{LOCK_PREFIX}cut").write_text(content)
    assert f"{LOCK_PREFIX}cut" not in enter(out)


@pytest.mark.parametrize("turn", range(5))
def test_of_threads_that_take_over_together_exactly_one_wins(out, other, turn):
    plant(out, other.pid, birth=1.0)
    start, refused = threading.Barrier(6), []

    def take(_):
        start.wait()
        try:
            with locked(out):
                deadline = time.monotonic() + 10
                while len(refused) < 5 and time.monotonic() < deadline:
                    time.sleep(0.01)
        except InputError as error:
            refused.append(error)

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(take, range(6)))
    assert len(refused) == 5


def test_the_owner_may_enter_again_and_other_threads_may_not_ingest(out):
    with locked(out), ThreadPoolExecutor(1) as pool:
        enter(out)
        with pytest.raises(InputError, match=f"in use by process {os.getpid()}"):
            pool.submit(ingest, era5(2), out).result()


def test_a_run_that_has_lost_its_lock_does_not_publish(out):
    def take_the_lock(chunk):
        for file in Path(out).glob(f"{LOCK_PREFIX}*"):
            file.unlink()
        return chunk

    dataset = xr.Dataset({"a": ("x", da.ones(2).map_blocks(take_the_lock, meta=da.ones(0)._meta))})
    with locked(out), pytest.raises(InputError, match="has lost its lock"):
        write_blocks(dataset, f"{out}/a.zarr", "key", "test")
    assert finished_key(f"{out}/a.zarr") is None


def test_no_folder_stays_that_was_made_only_for_the_lock(out):
    enter(f"{out}/new/deeper")
    assert os.listdir(out) == []
