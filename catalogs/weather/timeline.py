"""The step of a variable's stamps, and the one regular axis that all variables share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from windshed.catalogs.weather.options import DAY, SECOND, Options
from windshed.catalogs.weather.timestamps import SECONDS, format_stamp
from windshed.errors import InputError
from windshed.kernels.arrays import Integers, Times

MOST_STAMPS = 20_000_000  # two centuries of 10-minute values are half of this

_SHORTEST_MONTH = 28 * DAY
_REPRESENTABLE = (np.datetime64("1678-01-01", "s"), np.datetime64("2262-01-01", "s"))


class TimeStep(NamedTuple):
    length: int
    unit: Literal["s", "M"]

    def __repr__(self) -> str:
        """Weather's fingerprint holds this text, so it must not change."""
        return f"Step(length={self.length!r}, unit={self.unit!r})"

    def __str__(self) -> str:
        units = {"mo": 1} if self.unit == "M" else {"d": 86400, "h": 3600, "min": 60, "s": 1}
        name = next(name for name, size in units.items() if self.length % size == 0)
        return f"{self.length // units[name]} {name}"

    @property
    def duration(self) -> np.timedelta64:
        """Exact for seconds, and the least for months."""
        return self.length * (_SHORTEST_MONTH if self.unit == "M" else SECOND)

    def ticks(self, stamps: Times) -> Integers:
        return stamps.astype(f"datetime64[{self.unit}]").astype(np.int64)

    def stamps(self, ticks: Integers) -> Times:
        return ticks.astype(f"datetime64[{self.unit}]").astype(SECONDS)

    def shift(self, stamps: Times, steps: int) -> Times:
        return self.stamps(self.ticks(stamps) + steps * self.length)


def find_step(files: Sequence[tuple[str, Times]]) -> TimeStep | None:
    """The step that the stamps of all files keep, apart from gaps. None for a single stamp."""
    stamps = np.sort(np.concatenate([stamps for _, stamps in files]), kind="stable")
    stamps = stamps[np.r_[True, stamps[1:] != stamps[:-1]]]
    if stamps.size < 2:
        return None
    tick = TimeStep(1, "M" if _is_monthly(stamps) else "s")
    intervals = np.diff(tick.ticks(stamps))
    lengths, counts = np.unique(intervals, return_counts=True)
    # Hourly years after 3-hourly ones make an hourly axis. A few stray stamps do not.
    is_usual = (counts == counts.max()) | (counts >= max(3, intervals.size / 10))
    step = tick._replace(length=int(lengths[is_usual][0]))
    if (odd := np.flatnonzero(intervals % step.length)).size:
        before, stray = stamps[odd[0] : odd[0] + 2]
        name = next(name for name, own in files if stray in own)
        raise InputError(
            f"{name}: time is irregular. The step is {step}, but {format_stamp(stray)} follows "
            f"{format_stamp(before)}. Correct or remove that stamp, or resample to one step."
        )
    return step


def _is_monthly(stamps: Times) -> bool:
    is_sparse = np.diff(stamps).min() >= _SHORTEST_MONTH
    return bool(is_sparse and np.diff(TimeStep(1, "M").ticks(stamps)).all())


@dataclass(frozen=True)
class Axis:
    step: TimeStep
    first: int
    """In the step's ticks since 1970."""
    size: int

    @property
    def stamps(self) -> Times:
        return self.step.stamps(self.first + self.step.length * np.arange(self.size))

    def stamp(self, slot: int) -> np.datetime64:
        return np.datetime64(self.step.stamps(np.array([self.first + self.step.length * slot]))[0])

    def slots(self, stamps: Times) -> Integers:
        return (self.step.ticks(stamps) - self.first) // self.step.length

    def slot(self, stamp: np.datetime64) -> int:
        return int(self.slots(np.array([stamp]))[0])

    def part(self, first: int, stop: int) -> "Axis":
        first, stop = max(first, 0), min(stop, self.size)
        return Axis(self.step, self.first + first * self.step.length, stop - first)


class Extent(NamedTuple):
    step: TimeStep | None
    first: np.datetime64
    last: np.datetime64
    is_restamped: bool


def common_axis(extents: Sequence[Extent], name: str) -> Axis:
    """The coarsest regular axis that has every variable's stamps."""
    steps = [extent.step for extent in extents if extent.step]
    if len({step.unit for step in steps}) > 1:
        raise InputError(f"{name}: mixes monthly values with shorter steps. Open them apart.")
    tick = TimeStep(1, steps[0].unit if steps else "s")
    firsts = tick.ticks(np.array([extent.first for extent in extents]))
    length = math.gcd(*(step.length for step in steps), *(firsts - firsts[0]).tolist()) or 1
    first, last = tick.ticks(np.array(_period(extents))).tolist()
    return Axis(tick._replace(length=length), first, (last - first) // length + 1)


def _period(extents: Sequence[Extent]) -> tuple[np.datetime64, np.datetime64]:
    """Restamping, or a forecast's padding, adds no stamps at which only radiation is known."""
    plain = [extent for extent in extents if not extent.is_restamped] or extents
    first, last = min(e.first for e in plain), max(e.last for e in plain)
    earliest, latest = min(e.first for e in extents), max(e.last for e in extents)
    return earliest if first - earliest > DAY else first, latest if latest - last > DAY else last


def cut_axis(axis: Axis, options: Options, name: str) -> Axis:
    first = 0 if options.start is None else axis.slot(options.start - SECOND) + 1
    stop = axis.size if options.end is None else axis.slot(options.end) + 1
    cut = axis.part(first, stop)
    begin, end = (format_stamp(axis.stamp(slot)) for slot in (0, axis.size - 1))
    held = f"The data run from {begin} to {end} UTC"
    if cut.size < 1:
        edges = [("from", options.start), ("to", options.end)]
        asked = " ".join(f"{word} {format_stamp(edge)}" for word, edge in edges if edge is not None)
        raise InputError(f"{name}: has nothing {asked}. {held}. Choose a period within that.")
    if cut.stamp(0) < _REPRESENTABLE[0] or cut.stamp(cut.size - 1) >= _REPRESENTABLE[1]:
        raise InputError(f"{name}: {held}. Give start and end within the years 1678 to 2261.")
    if cut.size > MOST_STAMPS:
        raise InputError(
            f"{name}: {held} at a step of {axis.step}, which is more than the limit of "
            f"{MOST_STAMPS:,} stamps. Give a shorter period."
        )
    return cut
