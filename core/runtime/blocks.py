"""Turn a lazy Dataset into one task for each block.

The Dataset's graph goes to each worker once, as a recipe. A task holds a few numbers, looks up
what they stand for, and then reads, computes, writes and marks its chunks by itself.

A graph that only a cluster can run goes to Dask as it is, and a block then only writes a chunk.
"""

import math
import uuid
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from itertools import chain, pairwise
from typing import Any

import dask.array
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key

from windshed.core.runtime.chunks import Chunks
from windshed.core.runtime.graph import ClusterOnlyError, LazyGraph, name_of
from windshed.core.runtime.partition import Block, partition
from windshed.core.runtime.recipe import (
    CHUNK,
    Order,
    Recipe,
    SealedRecipe,
    Store,
    Values,
    merged,
    run_block,
    without_collecting,
)
from windshed.core.runtime.scheduling import QueuedTask, Tasks, UniqueTask, run_tasks, thread_count
from windshed.core.runtime.work import Role, costs_of, writing_cost
from windshed.core.runtime.workers import ClientView, active_client, active_view
from windshed.core.storage import retries

_SAMPLE = 256  # chunks
_MOST_DATA_BYTES = 2**28  # in a recipe, of which every worker gets a copy


def store_chunks(
    dataset: xr.Dataset, chunks: Chunks, numbers: Sequence[int], store: Store, label: str
) -> None:
    """Compute these chunks of a Dataset on the active scheduler, and store them from there."""
    if numbers:
        BlockPlan(dataset, chunks, numbers, thread_count()).run(store, label)


def compute_in_blocks(dataset: xr.Dataset, label: str) -> xr.Dataset:
    """As `dataset.compute()`, for a small Dataset that takes long to make."""
    chunks = Chunks(dataset)
    if not (numbers := chunks.pending()):
        return dataset
    values = BlockPlan(dataset, chunks, numbers, thread_count()).run(None, label)
    made: Values = {}
    for number in numbers:
        pairs = zip(chunks.keys(number), values[CHUNK, number], strict=True)
        made |= {key: DataNode(key, value) for key, value in pairs}
    finished = dataset.copy()
    for array in finished.variables.values():
        if array.chunks is not None:
            array.data = dask.array.Array(made, array.data.name, array.chunks, meta=array.data)
    return finished.compute(scheduler="synchronous")


class BlockPlan:
    """The blocks that make some chunks of a Dataset, on a scheduler with so many threads."""

    @without_collecting()
    def __init__(
        self, dataset: xr.Dataset, chunks: Chunks, numbers: Sequence[int], threads: int
    ) -> None:
        arrays = [array.data for array in dataset.variables.values() if array.chunks is not None]
        layers = HighLevelGraph.merge(*(array.dask for array in arrays))
        writing = writing_cost(sum(array.nbytes for array in arrays) // len(chunks))
        self.costs = costs_of(layers) | {CHUNK: writing}
        self._graph, self._chunks = LazyGraph(layers), chunks
        self._left_to_dask: Tasks | None = None
        if not active_client() or self._graph.data_bytes <= _MOST_DATA_BYTES:
            with suppress(ClusterOnlyError):
                self.blocks = self._partition(numbers, threads)
                return
        self.blocks = [Block(0, [(CHUNK, number)]) for number in numbers]
        keys = [key for number in numbers for key in chunks.keys(number)]
        self._left_to_dask = dict(dask.array.optimize(layers, keys))
        self._graph = LazyGraph(HighLevelGraph({}, {}))

    def _partition(self, numbers: Sequence[int], threads: int) -> list[Block]:
        """Where many chunks are made alike and each by itself, the first show how to cut all."""
        roles = {cost.role for cost in self.costs.values()}
        is_even = self._chunks.are_alike and roles.isdisjoint([Role.TABLE, Role.UNKNOWN])
        if is_even and len(numbers) > 4 * _SAMPLE:
            sample = self._cut(numbers[:_SAMPLE], threads, _SAMPLE / len(numbers))
            if not any(block.inputs for block in sample):
                return _continued(sample[:-1] or sample, numbers, threads)
        return self._cut(numbers, threads)

    def _cut(self, numbers: Sequence[int], threads: int, share: float = 1) -> list[Block]:
        needed = self._chunks.keys_upstream(numbers, self._skip)
        goals: dict[Key, list[Key]] = dict(zip(((CHUNK, n) for n in numbers), needed, strict=True))
        needs = self._graph.needs(chain.from_iterable(goals.values())) | goals
        return partition(needs, list(goals), self.costs, threads, share)

    def _skip(self, name: str) -> tuple[str, list[int | None]] | None:
        """The light steps from a kernel's chunk to a stored one need no planning."""
        return self._graph.source_of(name) if self.costs[name].role is Role.LIGHT else None

    def run(self, store: Store | None, label: str) -> Values:
        """With no `store`, the chunks are returned."""
        run, view = uuid.uuid4().hex, active_view()
        recipe = Recipe(self._graph, self.costs, self._chunks, store, view, retries.PAUSES_S)
        key_of = {block: (f"{label}-{run}", number) for number, block in enumerate(self.blocks)}
        tasks = {key: _guarded(node, view) for key, node in (self._left_to_dask or {}).items()}
        recipe_key = f"recipe-{run}"
        tasks[recipe_key] = DataNode(recipe_key, SealedRecipe(recipe))
        results: list[Key] = []
        for block, key in key_of.items():
            order = Order.of(block)
            inputs: list[Any] = [TaskRef(key_of[each]) for each in block.inputs]
            if self._left_to_dask is not None:
                made = [each for number in order.numbers for each in self._chunks.keys(number)]
                inputs.append(Task(None, _by_key, DataNode(None, made), *map(TaskRef, made)))
            kind = QueuedTask if block.reads else UniqueTask
            tasks[key] = kind(key, run_block, TaskRef(recipe_key), order, *inputs)
            if store is None and order.spans:
                results.append(key)
        keys: list[Key] = list(key_of.values())
        return merged(run_tasks(tasks, keys, results, label, self._graph.listed_tasks))


def _continued(sample: list[Block], numbers: Sequence[int], threads: int) -> list[Block]:
    """Blocks of about the sample's size for all the numbers, and as many for each thread."""
    chunks = sum(name_of(key) == CHUNK for block in sample for key in block.keys)
    seconds = sum(block.seconds for block in sample) / chunks
    count = math.ceil(len(numbers) * len(sample) / chunks)
    if count > threads / 2:
        count = min(max(round(count / threads), 1) * threads, len(numbers))
    edges = [len(numbers) * n // count for n in range(count + 1)]
    return [
        Block(0, [(CHUNK, n) for n in numbers[a:b]], seconds=seconds * (b - a), reads=True)
        for a, b in pairwise(edges)
    ]


def _guarded(node: Any, view: ClientView | None) -> Any:
    """One of Dask's own tasks, which checks its worker and retries as a block's do."""
    if type(node) is not Task:
        return node
    needs, kind = list(node.dependencies), QueuedTask if node.data_producer else UniqueTask
    run = partial(_run_guarded, node, needs, view, retries.PAUSES_S)
    return kind(node.key, run, *map(TaskRef, needs))


def _run_guarded(
    task: Task, needs: list[Key], view: ClientView | None, pauses_s: Sequence[float], *values: Any
) -> Any:
    if view:
        retries.retry(view.require_same, pauses_s)
    return retries.retry(partial(task, _by_key(needs, *values)), pauses_s)


def _by_key(keys: list[Key], *values: Any) -> Values:
    return dict(zip(keys, values, strict=True))
