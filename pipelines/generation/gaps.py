"""Walk through a chunk of weather, fill its short gaps, and describe the long ones."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from windshed.errors import InputError
from windshed.kernels.arrays import Array, Flags, Floats, Floats32, Times
from windshed.kernels.gaps import Gaps, find_gaps, interpolate, interpolate_irradiance
from windshed.kernels.sun import top_of_atmosphere, unit_vectors
from windshed.pipelines.generation.chunks import PaddedChunk, TimeAxis


class ValidRange(NamedTuple):
    """What weather can be. Anything else is a fill value or a wrong unit, and counts as missing."""

    low: float
    high: float
    unit: str

    def contains(self, values: Floats32) -> Flags:
        return (self.low <= values) & (values <= self.high)  # a NaN fails both


_WIND_LIMITS = ValidRange(0, 90, "m/s")
_LIMITS = {
    "temperature": ValidRange(175, 340, "K"),
    "pressure_surface": ValidRange(30_000, 115_000, "Pa"),
    "pressure_msl": ValidRange(85_000, 115_000, "Pa"),
    # Sensors and packed files go a little below zero at night.
    "ghi": ValidRange(-50, 1800, "W/m2"),
    "direct_horizontal": ValidRange(-50, 1800, "W/m2"),
}
# Of the irradiance above the air, for a gap that swallows all of a short day: a cloudy sky.
_TYPICAL_SHARE = {"ghi": 0.35, "direct_horizontal": 0.1}
_VALUES_IN_CACHE = 100_000
_HOURS_IN_VECTORS = 32  # a multiple of this leaves no remainder in a loop over time


@dataclass(frozen=True, order=True)
class LongGap:
    start: int
    variable: str
    cell: int
    stop: int
    found: float = field(compare=False)
    """Its first value, which is NaN unless it is impossible."""

    def earlier(self, other: "LongGap") -> "LongGap":
        """The earlier of two gaps; both in one if the other is its continuation."""
        first, second = sorted([self, other])
        is_same = (first.variable, first.cell) == (second.variable, second.cell)
        if is_same and second.start <= first.stop:
            return replace(first, stop=max(first.stop, second.stop))
        return first


class FilledWeather(NamedTuple):
    """Some whole hours of weather on (time, cell): few enough to stay in the processor's cache."""

    weather: dict[str, Floats32]
    middles: Times
    """Of each interval."""
    filled: Counter[str]
    long_gap: LongGap | None
    """If there is one, the weather is not fit for use."""


@dataclass(frozen=True, eq=False)
class GapFiller:
    source: str
    time_axis: TimeAxis
    lat: Floats
    lon: Floats
    max_gap_hours: int

    def pieces(self, chunk: PaddedChunk) -> Iterator[FilledWeather]:
        per_hour = self.time_axis.per_hour
        hours = max(_VALUES_IN_CACHE // (chunk.cells.size * per_hour), 1)
        length = (hours - hours % _HOURS_IN_VECTORS or hours) * per_hour
        for start in range(0, len(chunk.rows), length):
            yield self._piece(chunk, chunk.rows[start : start + length])

    def gapless_pieces(self, chunk: PaddedChunk) -> Iterator[FilledWeather]:
        """The same, but a long gap is an error."""
        for piece in self.pieces(chunk):
            if piece.long_gap:
                raise self.error(piece.long_gap)
            yield piece

    def error(self, gap: LongGap) -> InputError:
        low, high, unit = _limits(gap.variable)
        impossible = f"impossible ({gap.found:g}, outside {low:g} to {high:g} {unit})"
        stamps = self.time_axis.stamps(np.array([gap.start, gap.stop - 1]))
        first, last = (text.replace("T", " ") for text in np.datetime_as_string(stamps, "m"))
        return InputError(
            f"{self.source}: {gap.variable} is {'missing' if np.isnan(gap.found) else impossible} "
            f"at latitude {self.lat[gap.cell]:g}, longitude {self.lon[gap.cell]:g} from {first} "
            f"to at least {last} UTC ({(gap.stop - gap.start) / self.time_axis.per_hour:g} h). "
            f"Gaps are filled up to generation.max_gap_hours ({self.max_gap_hours}), and only "
            "beside valid values. Mend the weather, choose another period, or raise that limit."
        )

    def _piece(self, chunk: PaddedChunk, rows: range) -> FilledWeather:
        weather = {variable: chunk.read(variable, rows) for variable in chunk.parts}
        filled, long_gaps = Counter[str](), []
        for variable, values in weather.items():
            limits = _limits(variable)
            if limits.low <= values.min() and values.max() <= limits.high:
                continue
            filled[variable] = int(np.count_nonzero(~limits.contains(values)))
            if long_gap := self._fill(values, chunk, variable, rows):
                long_gaps.append(long_gap)
        first_gap = min(long_gaps, default=None)
        return FilledWeather(weather, self.time_axis.middles(rows), filled, first_gap)

    def _fill(
        self, values: Floats32, chunk: PaddedChunk, variable: str, rows: range
    ) -> LongGap | None:
        """Fill `values` in place. Margins as long as the longest gap allowed show all it takes."""
        margin, known = self.max_gap_hours * self.time_axis.per_hour, chunk.rows_with_margins
        wider = range(max(rows.start - margin, known.start), min(rows.stop + margin, known.stop))
        around = chunk.read(variable, wider)
        gaps = find_gaps(~_limits(variable).contains(around))
        if (too_long := np.flatnonzero(gaps.length > min(margin, len(wider) - 1))).size:
            row, cell, _, after = (int(part[too_long[0]]) for part in gaps)
            found = float(around[row, cell])
            return LongGap(wider[row], variable, cell, wider.start + after, found)
        around[gaps.row, gaps.cell] = self._estimates(variable, around, gaps, wider)
        values[:] = around[rows.start - wider.start : rows.stop - wider.start]
        return None

    def _estimates(self, variable: str, values: Floats32, gaps: Gaps, rows: range) -> Array:
        if variable not in _TYPICAL_SHARE:
            return interpolate(values, gaps)
        cells, column = np.unique(gaps.cell, return_inverse=True)
        up = unit_vectors(self.lat[cells], self.lon[cells])
        above_air = top_of_atmosphere(self.time_axis.middles(rows), up)
        gaps = gaps._replace(cell=column)
        return interpolate_irradiance(values[:, cells], gaps, above_air, _TYPICAL_SHARE[variable])


def _limits(variable: str) -> ValidRange:
    return _LIMITS.get(variable, _WIND_LIMITS)
