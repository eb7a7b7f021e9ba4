"""What the layers of a graph cost, and which of them may be done twice.

A stage marks its kernels with `as_work`. What leads up to a kernel is reading, which each block
does for itself. What follows is light, and stays with the kernel's block where it can. In a graph
with no marks, only the reading of a store is ever repeated.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from enum import Enum, auto
from typing import Any, NamedTuple

import dask.array
import numpy as np
from dask.blockwise import Blockwise
from dask.core import reverse_dict
from dask.highlevelgraph import HighLevelGraph, Layer

from windshed.core.runtime.graph import is_data, name_of

READ_BYTES_A_SECOND = 800e6  # of a compressed store, on one core
_COPY_BYTES_A_SECOND = 3e9
_READ_S, _LIGHT_S, _UNKNOWN_S = 1e-3, 1e-4, 5e-3  # for a chunk of any size
_SECONDS = "work_seconds"
_IMPURE = re.compile(r".*-[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")  # Dask's name has a UUID


class Role(Enum):
    READ = auto()
    INPUT = auto()
    """Data in the graph, or what leads from a read to a kernel."""
    TABLE = auto()
    """A kernel whose results go into another."""
    KERNEL = auto()
    LIGHT = auto()
    """What follows a kernel, and leads to no other."""
    UNKNOWN = auto()
    """Anything else. It is made once."""


REPEATED = (Role.READ, Role.INPUT)
MARKED = (Role.TABLE, Role.KERNEL)


class Cost(NamedTuple):
    """Of one chunk, roughly."""

    role: Role
    seconds: float
    bytes: int


def as_work(array: dask.array.Array, seconds: float) -> dask.array.Array:
    """Mark the array that a kernel makes, in about so many seconds a chunk. Values stay the same.

    Whatever it is made from must be cheap beside that, or be marked too.
    """
    mark_layer(array.dask.layers[array.name], seconds)
    return array


def mark_layer(layer: Layer, seconds: float) -> None:
    """Not in `annotations`, which would keep Dask from fusing the layer in a notebook."""
    layer.collection_annotations = {**(layer.collection_annotations or {}), _SECONDS: seconds}


def costs_of(graph: HighLevelGraph) -> dict[Any, Cost]:
    """By the names of the graph's keys."""
    kernels = {name for name, layer in graph.layers.items() if _SECONDS in _notes(layer)}
    upstream = _reached(kernels, graph.dependencies)
    kernels |= {name for name in upstream if _is_impure_call(name, graph.layers[name])}
    roles = dict.fromkeys(upstream, Role.INPUT)
    for name in _reached(kernels, reverse_dict(graph.dependencies)):
        roles[name] = Role.UNKNOWN if name in roles else Role.LIGHT
    roles |= {name: Role.TABLE if name in upstream else Role.KERNEL for name in kernels}
    costs: dict[Any, Cost] = {}
    for name, layer in graph.layers.items():
        role = roles.get(name, Role.UNKNOWN)
        if not isinstance(layer, Blockwise):  # it may hold steps on the way to its array
            costs |= dict(_helpers(layer, name, role))
        costs[name] = _cost(layer, role)
    return costs


def writing_cost(size: int) -> Cost:
    return Cost(Role.LIGHT, 2 * _read_s(size), 0)


def _is_impure_call(name: Any, layer: Layer) -> bool:
    """A `delayed` call without `pure=True` may be slow or draw lots, so it is not repeated."""
    if isinstance(layer, Blockwise) or not _IMPURE.fullmatch(str(name)):
        return False
    return name in layer and not is_data(layer[name])


def _cost(layer: Layer, role: Role) -> Cost:
    notes = _notes(layer)
    size = math.prod(notes.get("chunksize", [0])) * np.dtype(notes.get("dtype")).itemsize
    size = 0 if math.isnan(size) else int(size)
    is_read = isinstance(layer, Blockwise) and layer.task.data_producer
    if role in MARKED:
        seconds = notes.get(_SECONDS, _UNKNOWN_S)
        return Cost(role, seconds + (_read_s(size) if is_read else _LIGHT_S), size)
    if is_read:
        return Cost(Role.READ, _read_s(size), size)
    if role is Role.UNKNOWN and not isinstance(layer, Blockwise) and _holds_data(layer):
        return Cost(Role.INPUT, 0, 0)
    return Cost(role, _least_s(role) + size / _COPY_BYTES_A_SECOND, size)


def _least_s(role: Role) -> float:
    return _UNKNOWN_S if role is Role.UNKNOWN else _LIGHT_S


def _read_s(size: int) -> float:
    return _READ_S + size / READ_BYTES_A_SECOND


def _helpers(layer: Layer, name: str, role: Role) -> Iterator[tuple[Any, Cost]]:
    """A kernel's own helpers prepare its input."""
    cost = Cost(Role.INPUT if role in MARKED else role, _least_s(role), 0)
    return ((other, cost) for other in set(map(name_of, layer)) - {name})


def _holds_data(layer: Layer) -> bool:
    return all(is_data(node) and not isinstance(node, tuple | str) for node in layer.values())


def _notes(layer: Layer) -> Mapping[str, Any]:
    return layer.collection_annotations or {}


def _reached(starts: Iterable[str], edges: Mapping[Any, Iterable[Any]]) -> set[str]:
    reached, stack = set[str](), list(starts)
    while stack:
        new = set(edges[stack.pop()]) - reached
        reached |= new
        stack += new
    return reached
