"""How the store writer divides a Dataset into blocks, each of which one task writes."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import xarray as xr

Block = dict[Hashable, int]  # the chunk number along each dimension that is split
Group = dict[str, xr.Variable]  # the variables that one task writes
Splits = dict[Hashable, tuple[int, ...]]  # the chunks' sizes along each dimension that has several
Window = tuple[slice, ...]


def grouped(dataset: xr.Dataset, apart: bool) -> list[Group]:
    """Variables that are split alike share their tasks, as one kernel call may make them all."""
    groups: dict[Hashable, Group] = defaultdict(dict)
    for name, array in dataset.variables.items():
        if array.chunks is not None:
            groups[name if apart else frozenset(_splits(array).items())][str(name)] = array
    return [dict(sorted(group.items())) for group in groups.values()]


def splits_of(group: Group) -> Splits:
    return _splits(next(iter(group.values())))


def blocks_of(group: Group, changed_from: Mapping[str, int]) -> Iterator[Block]:
    """All but those that end before a position in `changed_from`."""
    splits = splits_of(group)
    numbers = (
        np.flatnonzero(np.cumsum(sizes) > changed_from.get(str(dim), 0)).tolist()
        for dim, sizes in splits.items()
    )
    for block in itertools.product(*numbers):
        yield dict(zip(splits, block, strict=True))


def window_of(array: xr.Variable, chunk_numbers: list[int]) -> Window:
    """It covers whole stored chunks, which xarray checked when it laid out the store."""
    return tuple(map(_span, array.data.chunks, chunk_numbers))


def _splits(array: xr.Variable) -> Splits:
    return {dim: sizes for dim, sizes in array.chunksizes.items() if len(sizes) > 1}


def _span(sizes: tuple[int, ...], number: int) -> slice:
    start = sum(sizes[:number])
    return slice(start, start + sizes[number])
