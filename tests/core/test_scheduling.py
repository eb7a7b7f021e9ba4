"""Tasks are retried one by one, whichever form Dask gives them, and threads need no cluster."""

import subprocess
import sys
import textwrap
import warnings
from operator import add

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, get_task_stream

from windshed.core.runtime.blocks import compute_in_blocks
from windshed.core.storage import retries


def computed(array):
    dims = [f"d{axis}" for axis in range(array.ndim)]
    return compute_in_blocks(xr.Dataset({"a": (dims, array)}), "test")["a"].values


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 1, "threads_per_worker": 1, "dashboard_address": None}
    with Client(processes=False, set_as_default=False, **options) as client:
        yield client


@pytest.fixture
def flaky(monkeypatch):
    """Gives its argument back, at the third try."""
    monkeypatch.setattr(retries, "PAUSES_S", (0, 0))
    faults = [TimeoutError(), TimeoutError()]

    def read(value):
        if faults:
            raise faults.pop()
        return value

    return read


def test_a_blockwise_task_is_retried(flaky):
    assert computed(da.arange(4, chunks=4).map_blocks(flaky, meta=np.empty(0, int)).sum()) == 6


@pytest.mark.parametrize("as_list", [False, True])
def test_a_task_written_as_a_tuple_is_retried(flaky, as_list):
    task = (add, (flaky, ("one", 0)), "alias")
    graph = {("one", 0): 1, "alias": ("one", 0), "sum": [task] if as_list else task}
    graph["array", 0] = np.atleast_1d, "sum"
    assert computed(da.Array(graph, "array", ((1,),), int)).tolist() == [2]


def test_data_makes_a_graph_large_and_the_number_of_tasks_does_not(client):
    threshold = {"distributed.admin.large-graph-warning-threshold": "2 kB"}
    with dask.config.set(threshold, scheduler=client):
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Sending large graph")
            assert computed(da.arange(200, chunks=1).sum()) == 19_900
        with pytest.warns(UserWarning, match="Sending large graph"):
            computed(da.from_array(np.ones(50_000)).sum())


def test_a_cluster_starts_the_blocks_in_order(client, smallest_blocks):
    with dask.config.set(scheduler=client), get_task_stream(client) as stream:
        computed(da.ones(30, chunks=1))
    assert [task["key"][1] for task in stream.data if task["key"][0][:4] == "test"] == [*range(30)]


def test_a_store_is_written_on_threads_without_the_packages_of_clusters_and_buckets(tmp_path):
    script = """
        import sys, dask.array, xarray
        from windshed.core.runtime.workers import checked_workers
        from windshed.core.runtime.writer import write_blocks
        from windshed.core.storage.lock import locked
        from windshed.deploy import connect

        dataset = xarray.Dataset({"a": ("x", dask.array.arange(4, chunks=2))})
        with locked(out := sys.argv[1]), connect("threads"), connect(), checked_workers(out):
            write_blocks(dataset.chunk(x=3), f"{out}/a.zarr", "key", "test")
        print(*sys.modules)
    """
    command = [sys.executable, "-c", textwrap.dedent(script), tmp_path]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not {"distributed", "bokeh", "s3fs", "aiohttp", "dask_jobqueue"} & set(loaded)
