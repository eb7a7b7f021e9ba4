"""One task for each block. Expected values are Dask's own, and counts follow from the sizes."""

import math
import weakref
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client, get_task_stream
from hypothesis import given, settings
from hypothesis import strategies as st

from windshed.core.runtime import blocks as block_tasks
from windshed.core.runtime import partition
from windshed.core.runtime.blocks import BlockPlan, compute_in_blocks
from windshed.core.runtime.chunks import Chunks, marker_of, spans
from windshed.core.runtime.graph import name_of
from windshed.core.runtime.work import as_work
from windshed.core.runtime.writer import write_blocks

pytestmark = pytest.mark.usefixtures("one_thread")


@pytest.fixture
def one_thread():
    with dask.config.set(scheduler="synchronous", num_workers=2):
        yield


class Store:
    """An array that Dask reads as it would a Zarr store, and that counts the reads."""

    def __init__(self, *shape):
        self.shape, self.ndim, self.dtype, self.reads = shape, len(shape), np.dtype(float), 0

    def __getitem__(self, window):
        self.reads += 1
        axes = (np.arange(size)[part] for size, part in zip(self.shape, window, strict=True))
        return np.asarray(sum(np.ix_(*axes)), float)

    def lazy(self, chunks):
        return da.from_array(self, chunks, name=False, meta=np.empty((0,) * self.ndim))


def dataset_of(**arrays):
    def dims(array):
        return [f"{axis}-{sizes}" for axis, sizes in enumerate(array.chunks)]

    return xr.Dataset({name: (dims(array), array) for name, array in arrays.items()})


def blocks_of(threads=2, **arrays):
    chunks = Chunks(dataset := dataset_of(**arrays))
    return BlockPlan(dataset, chunks, chunks.pending(), threads).blocks


def kernel(array, seconds):
    return as_work(array.map_blocks(np.sqrt, meta=array), seconds)


@pytest.mark.parametrize("seconds", [0.01, 0.3, 5])
def test_a_long_job_has_blocks_of_about_a_second_that_need_no_other(seconds):
    made = kernel(Store(4000).lazy(1) + Store(1).lazy(1), seconds)
    blocks = blocks_of(one=made + 1, two=made * 2)
    assert not any(block.inputs or block.exports for block in blocks)
    assert all(0.6 < block.seconds < max(seconds, 0.9) + 0.4 for block in blocks[:-1])


@pytest.mark.parametrize("threads", [2, 16, 100])
def test_a_short_job_keeps_every_thread_busy(threads):
    blocks = blocks_of(threads, one=kernel(Store(600).lazy(1), 0.15))
    assert len(blocks) >= 0.85 * threads
    waves = math.ceil(len(blocks) / threads)
    assert waves * max(block.seconds for block in blocks) < 1.25 * 600 * 0.15 / threads


def test_blocks_that_follow_a_sample_make_each_pending_chunk_once(monkeypatch):
    monkeypatch.setattr(block_tasks, "_SAMPLE", 20)
    chunks = Chunks(dataset := dataset_of(one=kernel(Store(203).lazy(1), 0.4)))
    pending = chunks.pending(["50-59", "61-61"])
    blocks = BlockPlan(dataset, chunks, pending, 2).blocks
    assert [number for block in blocks for _, number in block.keys] == pending
    assert {len(block.keys) for block in blocks} <= {2, 3}
    np.testing.assert_array_equal(compute_in_blocks(dataset, "test")["one"], np.sqrt(range(203)))


def test_the_kernels_of_one_chunk_stay_together():
    weather = Store(500).lazy(1)
    blocks = blocks_of(wind=kernel(weather, 0.4), pv=kernel(weather + 1, 0.3))
    assert not any(block.inputs for block in blocks)


def test_a_sum_adds_few_tasks_and_none_waits_for_many():
    blocks = blocks_of(total=kernel(Store(4000).lazy(1), 0.5).sum())
    levels = Counter(block.level for block in blocks)
    assert levels[0] == pytest.approx(4000 / 2, abs=1)
    assert len(blocks) < 1.1 * levels[0]
    assert max(len(block.inputs) for block in blocks) < 40


def test_a_shared_table_is_made_once_and_holds_up_no_work():
    table = kernel(Store(1).lazy(1), 0.2)
    first, *others = blocks_of(one=kernel(Store(100).lazy(1) * table, 1))
    assert first.seconds < 0.3
    assert len(others) == 100
    assert all(list(block.inputs) == [first] for block in others)


def test_tables_for_parts_of_the_work_do_not_put_it_in_single_file():
    tables = kernel(Store(20).lazy(1), 0.05)
    blocks = blocks_of(one=kernel(Store(30, 20).lazy(1) * tables, 0.5))
    assert max(block.level for block in blocks) == 1


def test_what_follows_a_sum_is_spread_over_blocks():
    values = Store(200, 10**6).lazy((1, -1))
    blocks = blocks_of(one=values - kernel(values, 0.01).mean())
    assert max(block.seconds for block in blocks) < sum(block.seconds for block in blocks) / 3


@pytest.mark.parametrize("leads_to_a_kernel", [False, True])
def test_a_function_that_no_stage_vouches_for_is_called_once(leads_to_a_kernel):
    draws = []

    def draw(size):
        draws.append(np.random.default_rng(len(draws)).random(size))
        return draws[-1]

    noise = da.from_delayed(dask.delayed(draw)(1), (1,), float)
    made = Store(300).lazy(1) * 0 + noise
    found = compute_in_blocks(
        dataset_of(one=as_work(+made, 0.1) if leads_to_a_kernel else made), "test"
    )
    assert found["one"].values.tolist() == [draws[0][0]] * 300
    assert len(draws) == 1


@pytest.mark.parametrize("is_keyword", [False, True])
def test_a_lazy_value_in_a_list_is_made_once(is_keyword):
    calls = []

    def count(chunk):
        calls.append(chunk)
        return chunk + len(calls)

    def add(chunk, others):
        return chunk + others[0]

    others = list(Store(1).lazy(1).map_blocks(count, meta=np.empty(0)).to_delayed())
    arguments, keywords = ((), {"others": others}) if is_keyword else ((others,), {})
    lazy = Store(40).lazy(1).map_blocks(add, *arguments, meta=np.empty(0), **keywords)
    found = compute_in_blocks(dataset_of(one=lazy), "test")
    assert found["one"].values.tolist() == list(range(1, 41))


def test_slow_functions_with_no_mark_are_spread_over_the_threads():
    slow = Store(8).lazy(1).map_blocks(np.sqrt, meta=np.empty(0))
    counts = [
        sum(name_of(key) == slow.name for key in b.keys) for b in blocks_of(4, one=slow.sum())
    ]
    assert max(counts) <= 2


@pytest.mark.parametrize(
    ("is_marked", "cells", "threads"), [(False, 4 * 10**6, 16), (True, 10**7, 2)]
)
def test_turning_maps_into_series_reads_each_map_once(is_marked, cells, threads):
    """Each block would have to hold gigabytes."""
    maps = Store(100, cells).lazy((1, -1))
    series = maps.rechunk(
        (-1, cells // 20), threshold=100, block_size_limit=10**10, method="tasks"
    ).map_blocks(np.negative, meta=maps)
    blocks = blocks_of(threads, one=as_work(series, 0.01) if is_marked else series)
    assert sum(name_of(key) == maps.name for block in blocks for key in block.keys) == 100
    assert max(len(block.exports) for block in blocks) == 1


def test_a_block_reads_a_shared_chunk_once():
    coarse = Store(1000)
    made = kernel(coarse.lazy(100).rechunk(1, method="tasks"), 0.01)
    found = compute_in_blocks(dataset_of(one=made), "test")
    np.testing.assert_array_equal(found["one"], np.sqrt(np.arange(1000)))
    assert coarse.reads <= 10 + len(blocks_of(one=made))


def test_a_block_holds_only_the_chunk_that_it_works_on():
    made, alive = [], []

    def make(chunk):
        alive.append(sum(each() is not None for each in made))
        made.append(weakref.ref(result := chunk + 1))
        return result

    lazy = as_work(Store(200).lazy(1).map_blocks(make, meta=np.empty(0)), 0.001)
    compute_in_blocks(dataset_of(total=(lazy * 2).sum(), most=(lazy * 3).max()), "test")
    assert (len(alive), max(alive)) == (200, 0)


OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - b.mean(),
    lambda a, b: a * b.sum(axis=0),
    lambda a, b: a.T + b,
    lambda a, b: a.rechunk((5, 12), method="tasks") + 1,
    lambda a, b: a.cumsum(axis=0),
    lambda a, b: da.roll(a, 5, axis=1),
    lambda a, b: a.map_overlap(np.negative, depth=1, boundary="reflect"),
    lambda a, b: a[[3, 1, 1, 7, 0, 11, 2, 2, 9, 4, 5, 6]],
    lambda a, b: as_work(a.map_blocks(np.square, meta=a), 0.05),
    lambda a, b: as_work(da.maximum(a, b), 2),
]


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.sampled_from(OPERATIONS), st.integers(0, 9)), min_size=1, max_size=5),
    st.sampled_from([1, 3, 40]),
    st.booleans(),
)
def test_any_graph_gives_what_dask_gives(steps, threads, is_wasteful):
    arrays = [Store(12, 12).lazy((4, 6)), da.from_array(np.eye(12), (6, 4))]
    for operation, other in steps:
        arrays.append(operation(arrays[-1], arrays[other % len(arrays)]))
    dataset = dataset_of(last=arrays[-1], before=arrays[-2], total=arrays[-1].sum())
    with dask.config.set(num_workers=threads), pytest.MonkeyPatch.context() as patch:
        patch.setattr(partition, "_MOST_BYTES", 0 if is_wasteful else partition._MOST_BYTES)
        xr.testing.assert_identical(compute_in_blocks(dataset, "test"), dataset.compute())


def test_markers_hold_for_any_division_into_blocks():
    chunks = Chunks(dataset_of(one=da.ones(10, chunks=1), two=da.ones(3, chunks=-1)))
    markers = ["layout", *map(marker_of, spans([7, 0, 1, 2, 9, 8]))]
    assert markers[1:] == ["0-2", "7-9"]
    assert chunks.pending(markers) == [3, 4, 5, 6, 10]


def test_a_cluster_sees_one_task_a_block_and_takes_chunks_that_it_holds(tmp_path):
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": None}
    with Client(processes=False, **options) as client, dask.config.set(scheduler=client):
        made = kernel(Store(60).lazy(1), 0.5)
        with get_task_stream() as stream:
            write_blocks(dataset_of(one=made, two=made + 1), f"{tmp_path}/a.zarr", "k", "test")
        assert sum("recipe" not in task["key"] for task in stream.data) == 30
        held = da.arange(60.0, chunks=6).persist()
        dataset = dataset_of(held=held, more=kernel(held - held.min(), 1))
        write_blocks(dataset, f"{tmp_path}/b.zarr", "k", "test")
    np.testing.assert_array_equal(xr.open_zarr(f"{tmp_path}/a.zarr")["one"], np.sqrt(range(60)))
    np.testing.assert_array_equal(xr.open_zarr(f"{tmp_path}/b.zarr")["more"], np.sqrt(range(60)))
    np.testing.assert_array_equal(xr.open_zarr(f"{tmp_path}/b.zarr")["held"], range(60))


def test_a_graph_that_only_a_cluster_can_run_is_left_to_it(tmp_path):
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with Client(processes=False, **options) as client, dask.config.set(scheduler=client):
        maps, ones = Store(6, 4).lazy((1, -1)), client.submit(np.ones, 4)
        arrays = {
            "shuffled": maps.rechunk((-1, 1), method="p2p"),
            "scattered": maps.map_blocks(np.add, client.scatter(np.arange(4)), meta=maps),
            "by_keyword": maps.map_blocks(np.clip, 0, a_max=client.submit(abs, 3), meta=maps),
            "persisted": maps.persist(),
            "submitted": da.from_delayed(ones, (4,), float),
            "delayed": da.from_delayed(dask.delayed(np.negative)(ones), (4,), float),
        }
        for name, array in arrays.items():
            write_blocks(dataset_of(one=array), url := f"{tmp_path}/{name}.zarr", "k", "test")
            np.testing.assert_array_equal(xr.open_zarr(url, chunks=None)["one"], array.compute())
        slow = Store(8).lazy(1).persist().map_blocks(np.sqrt, meta=np.empty(0))
        assert len(blocks_of(4, one=slow)) >= 4


def test_no_worker_gets_all_of_a_large_array_in_memory(monkeypatch):
    recipes = []

    def sealed(recipe, seal=block_tasks.SealedRecipe):
        recipes.append(recipe)
        return seal(recipe)

    monkeypatch.setattr(block_tasks, "SealedRecipe", sealed)
    monkeypatch.setattr(block_tasks, "active_client", lambda: True)
    dataset = dataset_of(one=da.from_array(np.arange(100.0), 10) + 1)
    for most in (800, 799):
        monkeypatch.setattr(block_tasks, "_MOST_DATA_BYTES", most)
        xr.testing.assert_identical(compute_in_blocks(dataset, "test"), dataset.compute())
    assert [recipe.graph.data_bytes for recipe in recipes] == [800, 0]
