"""Number the chunks of a lazy Dataset, and name runs of them for the markers of finished blocks."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np
import xarray as xr
from dask.tokenize import tokenize
from dask.typing import Key

from windshed.kernels.arrays import Array

Window = tuple[slice, ...]
Skip = Callable[[str], tuple[str, list[int | None]] | None]
"""As `LazyGraph.source_of`."""
_Axes = tuple[int | None, ...]
_Splits = dict[Hashable, tuple[int, ...]]  # the chunks' sizes along each dimension that has several


class Piece(NamedTuple):
    """One variable's values in one chunk."""

    name: str
    shape: tuple[int, ...]
    """Of the whole variable."""
    window: Window
    values: Array


class _Variable(NamedTuple):
    name: str
    array: str
    shape: tuple[int, ...]
    axes: _Axes
    """For each of its axes, the place among the group's splits."""


@dataclass(frozen=True)
class _Group:
    """Variables that are split alike, and are written together: one kernel may make them all."""

    variables: list[_Variable]
    splits: _Splits

    @cached_property
    def edges(self) -> list[list[int]]:
        return [np.cumsum([0, *sizes]).tolist() for sizes in self.splits.values()]

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return tuple(map(len, self.splits.values()))

    def index(self, number: int) -> list[int]:
        index = []
        for count in reversed(self.counts):
            number, position = divmod(number, count)
            index.append(position)
        return index[::-1]


class Chunks:
    """All groups advance together, time first, so that neighbours in number share their input.

    `apart` gives each variable its own chunks, which saves memory when no kernel call makes two.
    """

    def __init__(self, dataset: xr.Dataset, apart: bool = False) -> None:
        groups: dict[Hashable, dict[str, xr.Variable]] = defaultdict(dict)
        for name, array in dataset.variables.items():
            if array.chunks is not None:
                groups[name if apart else frozenset(_splits(array).items())][str(name)] = array
        self._groups = [_group(each) for each in sorted(groups.values(), key=min)]

    @property
    def token(self) -> str:
        """Names the division, for which alone the numbers hold."""
        return str(tokenize([([v.name for v in g.variables], g.splits) for g in self._groups]))

    @property
    def are_alike(self) -> bool:
        return len(self._groups) == 1

    def __len__(self) -> int:
        return len(self._places)

    def pending(
        self, markers: Iterable[str] = (), changed_from: Mapping[str, int] | None = None
    ) -> list[int]:
        """All without a marker, but for those that end before a position in `changed_from`."""
        is_pending = np.ones(len(self), bool)
        for first, _, last in (marker.partition("-") for marker in markers):
            if first.isdecimal() and last.isdecimal():
                is_pending[int(first) : int(last) + 1] = False
        numbers = np.flatnonzero(is_pending).tolist()
        return [n for n in numbers if not changed_from or self._reaches(n, changed_from)]

    def keys(self, number: int) -> list[Key]:
        group, index = self._locate(number)
        return [_key(each.array, each.axes, index) for each in group.variables]

    def keys_upstream(self, numbers: Iterable[int], skip: Skip) -> Iterator[list[Key]]:
        """For each number its distinct `keys`, or those of the arrays that `skip` leads to."""
        arrays = {
            id(group): {_skipped(each.array, each.axes, skip): None for each in group.variables}
            for group in self._groups
        }
        for group, index in map(self._locate, numbers):
            yield [_key(name, axes, index) for name, axes in arrays[id(group)]]

    def pieces(self, number: int, values: Sequence[Array]) -> list[Piece]:
        """They cover whole stored chunks, which xarray checks when it lays out the store."""
        group, index = self._locate(number)
        parts = [slice(edges[i], edges[i + 1]) for edges, i in zip(group.edges, index, strict=True)]
        pieces = []
        for (name, _, shape, axes), chunk in zip(group.variables, values, strict=True):
            sides = zip(shape, axes, strict=True)
            window = tuple(slice(0, size) if axis is None else parts[axis] for size, axis in sides)
            pieces.append(Piece(name, shape, window, chunk))
        return pieces

    @cached_property
    def _places(self) -> Array:
        """For each number, its group and its place in that group."""
        places, progress = [np.empty((0, 2), np.int32)], [np.empty(0)]
        for number, group in enumerate(self._groups):
            own = np.arange(math.prod(group.counts), dtype=np.int32)
            places.append(np.column_stack([np.full_like(own, number), own]))
            progress.append((own + 1) / own.size)
        return np.concatenate(places)[np.argsort(np.concatenate(progress), kind="stable")]

    def _locate(self, number: int) -> tuple[_Group, list[int]]:
        group, place = self._places[number].tolist()
        return self._groups[group], self._groups[group].index(place)

    def _reaches(self, number: int, positions: Mapping[str, int]) -> bool:
        group, index = self._locate(number)
        ends = zip(group.splits, group.edges, index, strict=True)
        return all(edges[i + 1] > positions.get(str(dim), 0) for dim, edges, i in ends)


def spans(numbers: Iterable[int]) -> Iterator[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    for _, run in groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0]):
        own = [number for _, number in run]
        yield own[0], own[-1]


def marker_of(span: tuple[int, int]) -> str:
    return f"{span[0]}-{span[1]}"


def _key(array: str, axes: _Axes, index: list[int]) -> Key:
    return array, *[0 if axis is None else index[axis] for axis in axes]


def _skipped(array: str, axes: _Axes, skip: Skip) -> tuple[str, _Axes]:
    while found := skip(array):
        array, axes = found[0], tuple(None if own is None else axes[own] for own in found[1])
    return array, axes


def _group(arrays: dict[str, xr.Variable]) -> _Group:
    splits = _splits(arrays[min(arrays)])
    splits = dict(sorted(splits.items(), key=lambda split: split[0] != "time"))
    axis = {dim: place for place, dim in enumerate(splits)}
    variables = [
        _Variable(name, array.data.name, array.shape, tuple(map(axis.get, array.dims)))
        for name, array in sorted(arrays.items())
    ]
    return _Group(variables, splits)


def _splits(array: xr.Variable) -> _Splits:
    return {dim: sizes for dim, sizes in array.chunksizes.items() if len(sizes) > 1}
