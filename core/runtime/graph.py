"""A Dask graph that is walked on demand: a worker makes only the tasks of its own block.

Dask's blockwise layers describe any number of chunks in a few bytes, and they stay that way here.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import dask.core
import numpy as np
from dask.blockwise import Blockwise, blockwise_token
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, GraphNode, Task, TaskRef
from dask.typing import Key

Needs = Mapping[Key, Collection[Key]]
"""Each key, and the keys whose values it is made from."""
Found = TypeVar("Found")


def name_of(key: Key) -> Any:
    """What all the chunks of an array have in common."""
    return key[0] if type(key) is tuple else key


class ClusterOnlyError(Exception):
    """The graph takes values that lie on a cluster, or has Dask's workers shuffle its chunks."""


class LazyGraph:
    def __init__(self, graph: HighLevelGraph) -> None:
        self._blockwise: dict[str, Blockwise] = {}
        self._listed: dict[Key, Any] = {}
        for layer in graph.layers.values():
            if isinstance(layer, Blockwise):
                self._blockwise[layer.output] = layer
            else:
                self._listed.update(layer.items())

    @property
    def listed_tasks(self) -> int:
        """Those that the graph holds one by one."""
        return len(self._listed)

    @property
    def data_bytes(self) -> int:
        """Of the arrays in memory that the graph holds as chunks."""
        values = (n.value if isinstance(n, DataNode) else n for n in self._listed.values())
        return sum(value.nbytes for value in values if isinstance(value, np.ndarray))

    def __contains__(self, key: Any) -> bool:
        return key in self._listed or (
            type(key) is tuple and key != () and key[0] in self._blockwise
        )

    def source_of(self, name: str) -> tuple[str, list[int | None]] | None:
        """Where each chunk of an array is made from one chunk of one other array, that array.

        With it come, for each of its axes, the axis of the first with the same chunk numbers.
        """
        if (layer := self._blockwise.get(name)) is None or layer.io_deps:
            return None
        source, axes = _only_input(layer)
        if axes is None or _has_unlisted_inputs(layer):
            return None
        own, counts = list(layer.output_indices), layer.numblocks[source]
        split = [axis if count > 1 else None for axis, count in zip(axes, counts, strict=True)]
        if not {*own, None}.issuperset(split):
            return None
        return source, [None if axis is None else own.index(axis) for axis in split]

    def needs(self, goals: Iterable[Key]) -> dict[Key, Collection[Key]]:
        """Of the goals and of all that they are made from."""
        kinds = set(map(type, self._listed.values()))
        if any(kind.__module__.startswith("distributed.") for kind in kinds):
            raise ClusterOnlyError  # a future, or the barrier of a shuffle

        def of_layer(layer: Blockwise, keys: set[Key]) -> Mapping[Key, Any]:
            if _has_unlisted_inputs(layer):
                return {key: task.dependencies for key, task in layer.cull(keys, ())[0].items()}
            if _reads_only(layer):  # its chunks all need the same, so Dask is asked about one
                return dict.fromkeys(keys, *layer.cull({next(iter(keys))}, ())[1].values())
            return layer.cull(keys, ())[1]

        return self._walk(goals, (), of_layer, self._needs_of, lambda needs: needs)

    def tasks(self, goals: Iterable[Key], known: Container[Key]) -> dict[Key, GraphNode]:
        """Those that make the goals from the `known` values."""

        def of_layer(layer: Blockwise, keys: set[Key]) -> Mapping[Key, Any]:
            return layer.cull(keys, ())[0]

        return self._walk(goals, known, of_layer, self._task_of, lambda task: task.dependencies)

    def _walk(
        self,
        goals: Iterable[Key],
        known: Container[Key],
        of_layer: Callable[[Blockwise, set[Key]], Mapping[Key, Found]],
        of_key: Callable[[Key], Found],
        needs_of: Callable[[Found], Iterable[Key]],
    ) -> dict[Key, Found]:
        """A blockwise layer is asked for many keys at once, which is much the faster."""
        found: dict[Key, Found] = {}
        open_keys, by_layer = list(goals), defaultdict[str, set[Key]](set)
        while open_keys or by_layer:
            if not open_keys:
                if (name := next(iter(by_layer))) not in self._blockwise:
                    raise ClusterOnlyError  # a future among a task's arguments
                for key, each in of_layer(self._blockwise[name], by_layer.pop(name)).items():
                    found[key] = each
                    open_keys += needs_of(each)
            elif (key := open_keys.pop()) in found or key in known:
                continue
            elif key in self._listed:
                found[key] = of_key(key)
                open_keys += needs_of(found[key])
            else:
                by_layer[name_of(key)].add(key)
        return found

    def _needs_of(self, key: Key) -> Collection[Key]:
        if isinstance(node := self._listed[key], GraphNode):
            return node.dependencies
        return set(dask.core.keys_in_tasks(self, [node])) - {key}  # type: ignore[arg-type]

    def _task_of(self, key: Key) -> GraphNode:
        if isinstance(node := self._listed[key], GraphNode):
            return node
        if not (needs := list(self._needs_of(key))) and is_data(node):
            return DataNode(key, node)
        return Task(key, partial(_evaluate, key, node, needs), *map(TaskRef, needs))


def _reads_only(layer: Blockwise) -> bool:
    windows = {name for name, each in layer.io_deps.items() if not each.produces_keys}
    return all(axes is None or name in windows for name, axes in layer.indices)


def _only_input(layer: Blockwise) -> tuple[Any, Sequence[str] | None]:
    """Its name and axes. It has none if there are several, or if it is no array."""
    lazy = TaskRef | GraphNode
    inputs = [
        (name, axes) for name, axes in layer.indices if axes is not None or isinstance(name, lazy)
    ]
    return inputs[0] if len(inputs) == 1 else (None, None)


def _has_unlisted_inputs(layer: Blockwise) -> bool:
    """Dask's `cull` overlooks a lazy value that is passed by keyword, or inside a list."""
    places = {blockwise_token(number) for number in range(len(layer.indices))}
    nested = (each for each, _ in layer.indices if isinstance(each, GraphNode))
    return not places.issuperset(layer.task.dependencies) or any(n.dependencies for n in nested)


def is_data(node: Any) -> bool:
    """Whether an entry of a graph is a value, with nothing to compute."""
    is_computed = isinstance(node, GraphNode | list) or dask.core.istask(node)
    return isinstance(node, DataNode) or not is_computed


def _evaluate(key: Key, node: Any, needs: list[Key], *values: Any) -> Any:
    """Parts of Dask still write their tasks as tuples and lists."""
    return dask.core.get({key: node}, [key], dict(zip(needs, values, strict=True)))[0]


def in_key_order(keys: Iterable[Key]) -> list[Key]:
    """Array by array, and each one's chunks in C order."""
    keys = list(keys)
    try:
        keys.sort()
    except TypeError:  # text beside tuples
        keys.sort(key=lambda key: key if type(key) is tuple else (str(key),))
    return keys


def users_of(needs: Needs) -> Mapping[Key, list[Key]]:
    users = defaultdict(list)
    for key, own in needs.items():
        for need in own:
            users[need].append(key)
    return users


def depth_first(
    needs: Mapping[Key, Sequence[Key]],
    users: Mapping[Key, list[Key]],
    goals: Iterable[Key],
    is_eager: Callable[[Key], bool],
) -> Iterator[Key]:
    """An order that holds few values at once. An eager key comes as soon as it can be made."""
    waiting, done = {key: len(own) for key, own in needs.items()}, set[Key]()
    for goal in goals:
        stack = [goal]
        while stack:
            if (key := stack[-1]) in done:
                stack.pop()
            elif waiting[key]:
                stack += reversed(needs[key])
            else:
                done.add(key)
                yield key
                for user in reversed(users[key]):
                    waiting[user] -= 1
                    if not waiting[user] and is_eager(user):
                        stack.append(user)
