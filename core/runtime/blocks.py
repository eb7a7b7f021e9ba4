"""How the store writer divides a Dataset into blocks, each of which one task writes."""

import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

Block = dict[Hashable, int]  # the chunk number along each dimension that is split
Splits = dict[Hashable, tuple[int, ...]]  # the chunks' sizes along each dimension that has several
Window = tuple[slice, ...]


@dataclass(frozen=True)
class Group:
    """Variables that are split alike, and share their tasks: one kernel call may make them all."""

    variables: dict[str, xr.Variable]
    splits: Splits

    def blocks(self, changed_from: Mapping[str, int]) -> Iterator[Block]:
        """All but those that end before a position in `changed_from`."""
        numbers = (
            np.flatnonzero(np.cumsum(sizes) > changed_from.get(str(dim), 0)).tolist()
            for dim, sizes in self.splits.items()
        )
        return (dict(zip(self.splits, block, strict=True)) for block in itertools.product(*numbers))


def grouped(dataset: xr.Dataset, apart: bool) -> list[Group]:
    """The lazy variables, each group's in order of their names."""
    groups: dict[Hashable, dict[str, xr.Variable]] = defaultdict(dict)
    for name, array in dataset.variables.items():
        if array.chunks is not None:
            groups[name if apart else frozenset(_splits(array).items())][str(name)] = array
    return [Group(dict(sorted(each.items())), _splits(each[min(each)])) for each in groups.values()]


def window_of(array: xr.Variable, chunk_numbers: list[int]) -> Window:
    """It covers whole stored chunks, which xarray checked when it laid out the store."""
    axes = zip(array.data.chunks, chunk_numbers, strict=True)
    return tuple(slice(sum(sizes[:n]), sum(sizes[: n + 1])) for sizes, n in axes)


def _splits(array: xr.Variable) -> Splits:
    return {dim: sizes for dim, sizes in array.chunksizes.items() if len(sizes) > 1}
