"""What a worker does with a block: look its numbers up in the step's recipe, and make them."""

import gc
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import cloudpickle
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from windshed.core.runtime.chunks import Chunks, Piece, marker_of, spans
from windshed.core.runtime.execution import execute
from windshed.core.runtime.graph import LazyGraph, name_of
from windshed.core.runtime.partition import Block
from windshed.core.runtime.work import Cost
from windshed.core.runtime.workers import ClientView
from windshed.core.storage import retries

Store = Callable[[list[str], Iterator[list[Piece]]], None]
"""Writes a block's chunks, which are computed as it takes them, and then sets these markers."""
Values = dict[Key, Any]

CHUNK = "windshed-chunk"  # the name of the keys that stand for a chunk of all its variables


@dataclass(frozen=True)
class Order:
    """What a task is to do."""

    spans: tuple[tuple[int, int], ...]
    exports: tuple[Key, ...]

    @property
    def numbers(self) -> list[int]:
        return [number for first, last in self.spans for number in range(first, last + 1)]

    @classmethod
    def of(cls, block: Block) -> Self:
        numbers = (key[1] for key in block.keys if name_of(key) == CHUNK)  # type: ignore[index]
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

    def run(self, order: Order, known: Values) -> Values:
        if self.view:
            retries.retry(self.view.require_same, self.pauses_s)
        kept: Values = {}
        pieces = self._pieces(order, known, kept)
        if self.store and order.spans:
            self.store(list(map(marker_of, order.spans)), pieces)
        for _ in pieces:  # with nothing to store, this is what does the work
            pass
        return kept

    def _pieces(self, order: Order, known: Values, kept: Values) -> Iterator[list[Piece]]:
        """The chunks to store. The values for other blocks, or for the client, go into `kept`."""
        keys = {(CHUNK, number): self.chunks.keys(number) for number in order.numbers}
        tasks = self.graph.tasks(
            [*order.exports, *(k for own in keys.values() for k in own)], known
        )
        tasks |= {goal: Task(goal, _together, *map(TaskRef, own)) for goal, own in keys.items()}
        for key, value in execute(tasks, [*keys, *order.exports], known, self.costs, self.pauses_s):
            if self.store and key in keys:
                yield self.chunks.pieces(key[1], value)
            else:
                kept[key] = value


def _together(*values: Any) -> tuple[Any, ...]:
    return values


@contextmanager
def without_collecting() -> Iterator[None]:
    """Looking for cycles among so many new tuples would take as long as making them."""
    if was_enabled := gc.isenabled():  # or else another thread may be about to enable it again
        gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class SealedRecipe:
    """Travels as bytes, which only a worker's first task unpacks. The scheduler never does."""

    def __init__(self, content: Recipe | bytes) -> None:
        self._content, self._lock = content, threading.Lock()
        self._recipe = content if isinstance(content, Recipe) else None

    def __dask_tokenize__(self) -> int:
        return id(self)

    @without_collecting()
    def __reduce__(self) -> tuple[Any, ...]:
        is_packed = isinstance(self._content, bytes)
        return SealedRecipe, (self._content if is_packed else cloudpickle.dumps(self._content),)

    @without_collecting()
    def opened(self) -> Recipe:
        with self._lock:
            if self._recipe is None:
                self._recipe = cloudpickle.loads(self._content)
            return self._recipe


def run_block(recipe: SealedRecipe, order: Order, *inputs: Values) -> Values:
    return recipe.opened().run(order, merged(inputs))


def merged(parts: Iterable[Values]) -> Values:
    return {key: value for part in parts for key, value in part.items()}
