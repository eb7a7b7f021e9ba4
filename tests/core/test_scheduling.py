"""Tasks are retried one by one, whichever form Dask gives them, and threads need no cluster."""

import pickle
import subprocess
import sys
import textwrap
from operator import add

import dask
import dask.array as da
import pytest
from dask.task_spec import Task

from windshed.core.runtime.scheduling import retrying_scheduler
from windshed.core.storage import retries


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


@pytest.mark.parametrize("fuse", [None, False])
def test_an_array_is_retried_with_or_without_fusion(flaky, fuse):
    array = da.arange(4, chunks=4).map_blocks(flaky, meta=da.arange(0).compute())
    with dask.config.set({"optimization.fuse.active": fuse}):
        assert array.sum().compute(scheduler=retrying_scheduler()) == 6


@pytest.mark.parametrize("as_list", [False, True])
def test_a_task_written_as_a_tuple_is_retried(flaky, as_list):
    task = (add, (flaky, ("one", 0)), "alias")
    graph = {("one", 0): 1, "alias": ("one", 0), "sum": [task] if as_list else task}
    assert retrying_scheduler()(graph, "sum") == ([2] if as_list else 2)


def test_a_cluster_still_knows_which_tasks_read_data():
    graph = {"read": Task("read", abs, 1, _data_producer=True), "other": Task("other", abs, 1)}
    with dask.config.set(scheduler=lambda tasks, keys: pickle.loads(pickle.dumps(tasks))):
        sent = retrying_scheduler()(graph, list(graph))
    assert [(task.data_producer, task()) for task in sent.values()] == [(True, 1), (False, 1)]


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
