"""How often a run asks a real S3 server. The limits are the counts in docs/buckets.md."""

import pickle
from collections import Counter
from contextvars import ContextVar

import dask
import dask.array as da
import numpy as np
import pytest
import s3fs
import xarray as xr
from small_study import write_study

from windshed.core.runtime import bucket_store, partition
from windshed.core.storage import fence
from windshed.core.storage.files import locate
from windshed.core.storage.lock import locked
from windshed.core.storage.outputs import write_file
from windshed.study.model import load_study
from windshed.study.planning import StudyPlan
from windshed.study.store import ResultStore

_is_counted = ContextVar("is_counted", default=False)  # not in the thread of the lock's heartbeat


class Traffic:
    """The requests, and the longest chain of them in which each began after the last had ended."""

    def __init__(self):
        self.requests, self.round_trips = Counter(), 0

    def of(self, work):
        self.requests, self.round_trips = Counter(), 0
        token = _is_counted.set(True)
        try:
            with dask.config.set(scheduler="synchronous"):
                work()
        finally:
            _is_counted.reset(token)
        return self.requests, self.round_trips


@pytest.fixture
def traffic(bucket, monkeypatch):
    call, counted = s3fs.S3FileSystem._call_s3, Traffic()

    async def noted(fs, method, *more, **request):
        if not _is_counted.get():
            return await call(fs, method, *more, **request)
        counted.requests[method] += 1
        place = counted.round_trips + 1
        try:
            return await call(fs, method, *more, **request)
        finally:
            counted.round_trips = max(counted.round_trips, place)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", noted)
    monkeypatch.setattr(fence, "_delete_in_background", lambda urls: None)  # nothing waits for it
    monkeypatch.setattr(partition, "BLOCK_S", 0)  # a block for each chunk
    return counted


def dataset(blocks, arrays=1):
    values = da.arange(float(blocks), chunks=1)
    lazy = {f"v{n}": ("x", values + n) for n in range(arrays)}
    return xr.Dataset(lazy, {"x": 1 + np.arange(blocks)})


def test_a_block_and_a_step_take_few_round_trips_however_many_arrays_they_have(bucket, traffic):
    store = ResultStore(bucket)
    with locked(bucket):
        (one, trips_one), (three, trips_three), (_, trips_wide) = (
            traffic.of(lambda n=n, size=size: store.write(f"s{n}", dataset(*size), "key"))
            for n, size in enumerate([(1, 1), (3, 1), (1, 12)])
        )
    assert three - one == Counter(put_object=2, get_object=2, copy_object=4)
    assert (trips_three - trips_one) / 2 == 4
    assert trips_wide == trips_one <= 4 + 9


def test_a_run_reads_a_step_once(bucket, traffic):
    store, earlier = ResultStore(bucket), ResultStore(bucket)
    earlier.write("a", dataset(3, arrays=12), "key")
    requests, trips = traffic.of(lambda: store.open("a").compute())
    assert (requests, trips) == (Counter(get_object=2 + 1 + 36), 2)
    on_a_worker = pickle.loads(pickle.dumps(store.open("a")))
    assert traffic.of(lambda: xr.testing.assert_equal(on_a_worker, dataset(3, 12))) == ({}, 0)


def test_a_process_keeps_its_latest_chunks_up_to_a_limit(bucket, traffic, monkeypatch):
    noise = np.random.default_rng(0).integers(256, size=(8, 2**16), dtype="u1")
    store = ResultStore(bucket)
    store.write("a", xr.Dataset({"v": (("y", "x"), noise)}).chunk(y=1), "key")
    monkeypatch.setattr(bucket_store, "CACHE_BYTES", 5 * 2**16)  # four of them
    rows = store.open("a").v
    reads = [traffic.of(rows[y].compute)[0]["get_object"] for y in (0, 0, 1, 2, 3, 4, 4, 0)]
    assert reads == [1, 0, 1, 1, 1, 1, 0, 1]
    store.write("a", xr.Dataset({"v": (("y", "x"), ~noise)}).chunk(y=1), "another key")
    np.testing.assert_array_equal(store.open("a").v, ~noise)


def test_planning_asks_about_each_input_once(bucket, traffic, country, s3_server, tmp_path):
    write_study(country, tmp_path)
    s3_server.fs.put(f"{tmp_path}/", f"{bucket}/", recursive=True)
    study = load_study(f"{bucket}/study.yaml")
    requests, trips = traffic.of(lambda: StudyPlan(study))
    assert trips <= 1 + 3 + 5, requests  # their folder, three small files and a store


def test_a_write_does_not_wait_for_leave_to_send(bucket):
    sent, events = [], locate(bucket)[0].s3.meta.events
    events.register("before-send.s3.PutObject", lambda request, **_: sent.append(request.headers))
    write_file(f"{bucket}/a", b"a")
    assert ["Expect" in headers for headers in sent] == [False]
