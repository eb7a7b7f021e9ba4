"""Turn a lazy Dataset into one task for each block.

The Dataset's graph goes to each worker once, as a recipe. A task holds a few numbers, looks up
what they stand for, and then reads, computes, writes and marks its chunks by itself.

A graph that only a cluster can run goes to Dask as it is, and a block then only writes a chunk.
"""

import gc
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, Self

import cloudpickle
import dask.array
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from dask.typing import Key

from windshed.core.runtime.chunks import Chunks, Piece, marker_of, spans
from windshed.core.runtime.execution import execute
from windshed.core.runtime.graph import ClusterOnlyError, LazyGraph, name_of
from windshed.core.runtime.partition import Block, partition
from windshed.core.runtime.scheduling import QueuedTask, Tasks, UniqueTask, run_tasks, thread_count
from windshed.core.runtime.work import Cost, Role, costs_of, writing_cost
from windshed.core.runtime.workers import ClientView, active_client, active_view
from windshed.core.storage import retries

Store = Callable[[list[str], Iterator[list[Piece]]], None]
"""Writes a block's chunks, which are computed as it takes them, and then sets these markers."""
Values = dict[Key, Any]

_CHUNK = "windshed-chunk"  # the name of the keys that stand for a chunk of all its variables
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
        pairs = zip(chunks.keys(number), values[_CHUNK, number], strict=True)
        made |= {key: DataNode(key, value) for key, value in pairs}
    finished = dataset.copy()
    for array in finished.variables.values():
        if array.chunks is not None:
            array.data = dask.array.Array(made, array.data.name, array.chunks, meta=array.data)
    return finished.compute(scheduler="synchronous")


@contextmanager
def _without_collecting() -> Iterator[None]:
    """Looking for cycles among so many new tuples would take as long as making them."""
    if was_enabled := gc.isenabled():  # or else another thread may be about to enable it again
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class BlockPlan:
    """The blocks that make some chunks of a Dataset, on a scheduler with so many threads."""

    @_without_collecting()
    def __init__(
        self, dataset: xr.Dataset, chunks: Chunks, numbers: Sequence[int], threads: int
    ) -> None:
        arrays = [array.data for array in dataset.variables.values() if array.chunks is not None]
        layers = HighLevelGraph.merge(*(array.dask for array in arrays))
        writing = writing_cost(sum(array.nbytes for array in arrays) // len(chunks))
        self.costs = costs_of(layers) | {_CHUNK: writing}
        self._graph, self._chunks = LazyGraph(layers), chunks
        self._left_to_dask: Tasks | None = None
        if not active_client() or self._graph.data_bytes <= _MOST_DATA_BYTES:
            with suppress(ClusterOnlyError):
                self.blocks = self._partition(numbers, threads)
                return
        self.blocks = [Block(0, [(_CHUNK, number)]) for number in numbers]
        keys = [key for number in numbers for key in chunks.keys(number)]
        self._left_to_dask = dict(dask.array.optimize(layers, keys))
        self._graph = LazyGraph(HighLevelGraph({}, {}))

    def _partition(self, numbers: Sequence[int], threads: int) -> list[Block]:
        needed = self._chunks.keys_upstream(numbers, self._skip)
        goals: dict[Key, list[Key]] = dict(zip(((_CHUNK, n) for n in numbers), needed, strict=True))
        needs = self._graph.needs(chain.from_iterable(goals.values())) | goals
        return partition(needs, list(goals), self.costs, threads)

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
        tasks[recipe_key] = DataNode(recipe_key, _Sealed(recipe))
        results: list[Key] = []
        for block, key in key_of.items():
            order = _Order.of(block)
            inputs: list[Any] = [TaskRef(key_of[each]) for each in block.inputs]
            if self._left_to_dask is not None:
                made = [each for number in order.numbers for each in self._chunks.keys(number)]
                inputs.append(Task(None, _by_key, DataNode(None, made), *map(TaskRef, made)))
            kind = QueuedTask if block.reads else UniqueTask
            tasks[key] = kind(key, _run_block, TaskRef(recipe_key), order, *inputs)
            if store is None and order.spans:
                results.append(key)
        keys: list[Key] = list(key_of.values())
        return _merged(run_tasks(tasks, keys, results, label, self._graph.listed_tasks))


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


@dataclass(frozen=True)
class _Order:
    """What a task is to do."""

    spans: tuple[tuple[int, int], ...]
    exports: tuple[Key, ...]

    @property
    def numbers(self) -> list[int]:
        return [number for first, last in self.spans for number in range(first, last + 1)]

    @classmethod
    def of(cls, block: Block) -> Self:
        numbers = (key[1] for key in block.keys if name_of(key) == _CHUNK)  # type: ignore[index]
        return cls(tuple(spans(numbers)), tuple(block.exports))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Recipe:
    """All that the blocks of one Dataset have in common."""

    graph: LazyGraph
    costs: Mapping[Any, Cost]
    chunks: Chunks
    store: Store | None
    view: ClientView | None
    pauses_s: Sequence[float]

    def run(self, order: _Order, known: Values) -> Values:
        if self.view:
            retries.retry(self.view.require_same, self.pauses_s)
        kept: Values = {}
        pieces = self._pieces(order, known, kept)
        if self.store and order.spans:
            self.store(list(map(marker_of, order.spans)), pieces)
        for _ in pieces:  # with nothing to store, this is what does the work
            pass
        return kept

    def _pieces(self, order: _Order, known: Values, kept: Values) -> Iterator[list[Piece]]:
        """The chunks to store. The values for other blocks, or for the client, go into `kept`."""
        keys = {(_CHUNK, number): self.chunks.keys(number) for number in order.numbers}
        tasks = self.graph.tasks(
            [*order.exports, *(k for own in keys.values() for k in own)], known
        )
        tasks |= {goal: Task(goal, _together, *map(TaskRef, own)) for goal, own in keys.items()}
        for key, value in execute(tasks, [*keys, *order.exports], known, self.costs, self.pauses_s):
            if self.store and key in keys:
                yield self.chunks.pieces(key[1], value)
            else:
                kept[key] = value


def _by_key(keys: list[Key], *values: Any) -> Values:
    return dict(zip(keys, values, strict=True))


def _together(*values: Any) -> tuple[Any, ...]:
    return values


class _Sealed:
    """Travels as bytes, which only a worker's first task unpacks. The scheduler never does."""

    def __init__(self, content: Recipe | bytes) -> None:
        self._content, self._lock = content, threading.Lock()
        self._recipe = content if isinstance(content, Recipe) else None

    def __dask_tokenize__(self) -> int:
        return id(self)

    def __reduce__(self) -> tuple[Any, ...]:
        is_packed = isinstance(self._content, bytes)
        return _Sealed, (self._content if is_packed else cloudpickle.dumps(self._content),)

    @_without_collecting()
    def opened(self) -> Recipe:
        with self._lock:
            if self._recipe is None:
                self._recipe = cloudpickle.loads(self._content)
            return self._recipe


def _run_block(recipe: _Sealed, order: _Order, *inputs: Values) -> Values:
    return recipe.opened().run(order, _merged(inputs))


def _merged(parts: Iterable[Values]) -> Values:
    return {key: value for part in parts for key, value in part.items()}
