"""Where the records of one stored variable go in the canonical array, and reading them there."""

from bisect import bisect_left
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from windshed.catalogs.weather.parts import StoredVariable, as_slice, take
from windshed.catalogs.weather.units import Unit
from windshed.kernels.arrays import Floats32, Integers

Block = tuple[slice, ...]  # of the canonical array: time, any member, and space
Index = range | Integers  # a range keeps a century of hours out of the graph


class Indexer(NamedTuple):
    """For each position along a canonical axis, the index along a stored dimension, or -1."""

    dim: Hashable | None
    picks: Integers


class Piece(NamedTuple):
    """What a span has for one block."""

    records: slice
    positions: list[Integers]
    """In the block, along each of its axes."""
    picks: dict[Hashable, Integers]
    order: Integers | None
    """The wanted ones among all combinations of a forecast's runs and steps."""

    @property
    def target(self) -> tuple[Any, ...]:
        selections = tuple(map(as_slice, self.positions))
        is_plain = all(isinstance(selection, slice) for selection in selections)
        return selections if is_plain else np.ix_(*self.positions)


@dataclass(frozen=True)
class Span:
    stored: StoredVariable
    time_dims: tuple[Hashable, ...]
    rows: Index
    slots: Index
    """Rising. One may be -1, for the running total just before the period."""
    indexers: tuple[Indexer, ...]
    fixed: dict[Hashable, int]
    unit: Unit
    seconds: Floats32 | None
    """One divisor for all records, or one for each."""
    is_fallback: bool
    """Whether it only fills what other spans leave missing."""

    def piece(self, block: Block) -> Piece | None:
        time, *others = block
        records = slice(*(bisect_left(self.slots, slot) for slot in (time.start, time.stop)))
        if records.start == records.stop:
            return None
        picks, order = self._time_picks(as_index(self.rows[records]))
        positions = [as_index(self.slots[records]) - time.start]
        for (dim, all_picks), window in zip(self.indexers, others, strict=True):
            positions.append(np.flatnonzero(all_picks[window] >= 0))
            if dim is not None:
                picks[dim] = all_picks[window][positions[-1]]
        picks |= {dim: np.array([index]) for dim, index in self.fixed.items()}
        return Piece(records, positions, picks, order) if all(map(len, positions)) else None

    def _time_picks(self, rows: Integers) -> tuple[dict[Hashable, Integers], Integers | None]:
        if len(self.time_dims) < 2:
            return dict.fromkeys(self.time_dims, rows), None
        shape = [self.stored.variable.sizes[dim] for dim in self.time_dims]
        axes = [np.unique(index, return_inverse=True) for index in np.unravel_index(rows, shape)]
        order = np.ravel_multi_index([at for _, at in axes], [used.size for used, _ in axes])
        return dict(zip(self.time_dims, (used for used, _ in axes), strict=True)), order

    def read(self, piece: Piece) -> Floats32:
        """In the canonical unit. An axis that the file lacks has length 1."""
        lengths = [1 if dim is None else piece.picks[dim].size for dim, _ in self.indexers]
        values = self.stored.read(piece.picks).reshape(-1, *lengths)
        if piece.order is not None:
            values = take(values, piece.order, 0)
        if self.unit.scale != 1:
            values *= self.unit.scale
        if self.unit.offset:
            values += self.unit.offset
        if self.seconds is not None:
            seconds = self.seconds if self.seconds.size == 1 else self.seconds[piece.records]
            values /= seconds.reshape(-1, *[1] * len(lengths))
        return values

    @property
    def resolution(self) -> float:
        """How far packing may have moved a value, in the canonical unit."""
        seconds = 1 if self.seconds is None else float(self.seconds.min())
        return self.stored.resolution * self.unit.scale / seconds


def as_range(index: Integers) -> Index:
    is_run = (np.diff(index) == 1).all()
    return range(int(index[0]), int(index[-1]) + 1) if is_run else index


def as_index(numbers: Index) -> Integers:
    return np.arange(numbers.start, numbers.stop) if isinstance(numbers, range) else numbers
