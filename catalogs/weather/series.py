"""One stored quantity along the whole time axis, pieced together from any number of files.

Values that contradict their declared unit or accumulation are caught as each block is read.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from windshed.catalogs.weather.fields import Field
from windshed.catalogs.weather.intervals import Records
from windshed.catalogs.weather.names import Meaning
from windshed.catalogs.weather.spans import Block, Indexer, Piece, Span, as_index, as_range
from windshed.catalogs.weather.timeline import Axis
from windshed.catalogs.weather.timestamps import format_stamp
from windshed.catalogs.weather.units import CANONICAL, EXAMPLES, Kind
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Flags, Floats32, Integers

log = logging.getLogger(__name__)

Indexers = Mapping[Field, tuple[Indexer, ...]]

_BROKEN, _FIRST, _CONTINUED = range(3)  # how a running total relates to the one before it
_NO_RUN = np.iinfo(np.int64).min
_SAME_VALUE = 1e-3  # relative; GRIB itself packs to about a sixtieth of this
_ROUNDING_W_M2 = 1e-3

# Wider than anything measured at the ground, and too narrow for the next unit to fit.
_PLAUSIBLE: dict[Kind, tuple[float, float]] = {
    "wind": (-150, 150),
    "temperature": (150, 350),
    "pressure": (20_000, 120_000),
    "irradiance": (-100, 2000),
}
_NOISE_W_M2 = 1.0  # packing a day's total into 16 bits moves it by a seventh of this
_DAYLIGHT_W_M2 = 20.0
_SAMPLED_CELLS = 256
_DAY_STEPS = 24


@dataclass(frozen=True)
class MergedSeries:
    name: str
    """The first file and variable, for messages."""
    meaning: Meaning
    axis: Axis
    spans: tuple[Span, ...]
    states: NDArray[np.int8] | None
    """For running totals, how each slot relates to the one before it."""
    is_canonical: bool

    def read(self, block: Block) -> Floats32:
        states = self.states
        values = self._gather(block) if states is None else self._differences(block, states)
        if self.is_canonical:
            return values
        _check_range(values, self.meaning, self.name)
        if self.meaning.kind == "irradiance":
            if self.states is None:
                _refuse_running_total(values, self.name)
            values[values < _ROUNDING_W_M2] = 0
        return values

    def _pieces(self, block: Block) -> Iterator[tuple[Span, Piece]]:
        return ((span, piece) for span in self.spans if (piece := span.piece(block)))

    def bytes_touched(self, block: Block) -> int:
        pieces = self._pieces(self._with_predecessor(block))
        return sum(span.stored.bytes_touched(piece.picks) for span, piece in pieces)

    def _with_predecessor(self, block: Block) -> Block:
        return (slice(block[0].start - (self.states is not None), block[0].stop), *block[1:])

    def covered(self) -> Flags:
        """The slots that some file has a record for."""
        found = np.zeros(self.axis.size + 1, bool)
        for span in self.spans:
            found[as_index(span.slots) + 1] = True
        return found[1:] if self.states is None else self.states != _BROKEN

    def _gather(self, block: Block) -> Floats32:
        shape = tuple(window.stop - window.start for window in block)
        pieces = list(self._pieces(block))
        if len(pieces) == 1 and tuple(map(len, pieces[0][1].positions)) == shape:
            values = pieces[0][0].read(pieces[0][1])
            return values if values.shape == shape else np.broadcast_to(values, shape).copy()
        values = np.full(shape, np.nan, np.float32)
        for span, piece in pieces:
            held = values[piece.target]
            is_missing = np.isnan(held)
            if is_missing.all():
                values[piece.target] = span.read(piece)
            elif is_missing.any() or not span.is_fallback:
                given = span.read(piece)
                if not span.is_fallback:
                    self._require_agreement(held, given, span, piece)
                values[piece.target] = np.where(is_missing, given, held)
        return values

    def _require_agreement(self, held: Floats32, given: Floats32, span: Span, piece: Piece) -> None:
        slack = max(other.resolution for other in self.spans) * 1.5 + _SAME_VALUE
        differs = np.abs(held - given) > slack + _SAME_VALUE * np.abs(held)
        if differs.any():
            slot = int(span.slots[piece.records][int(np.argwhere(differs)[0, 0])])
            stamp = format_stamp(self.axis.stamp(slot))
            rival = next(other for other in self.spans if slot in other.slots)
            raise InputError(
                f"{span.stored} and {rival.stored} both hold {stamp}, with different values. Leave "
                "one out. If they are members of an ensemble, name the files like mem001 and "
                "mem002."
            )

    def _differences(self, block: Block, states: NDArray[np.int8]) -> Floats32:
        totals = self._gather(self._with_predecessor(block))
        values = totals[1:] - totals[:-1]
        values[states[block[0]] == _FIRST] = totals[1:][states[block[0]] == _FIRST]
        values[states[block[0]] == _BROKEN] = np.nan
        _refuse_falling_total(values, self.name)
        return values


def build_series(found: Sequence[Records], axis: Axis, indexers: Indexers) -> MergedSeries:
    """Lay the records of one variable on the axis, leaving out the files that lie beside it."""
    first = found[0].field
    is_running = found[0].origins is not None
    slots = [axis.slots(records.starts) for records in found]
    kept = [np.flatnonzero((own >= -int(is_running)) & (own < axis.size)) for own in slots]
    states = None
    if is_running:
        kept, states = _latest_runs(found, slots, kept, axis)
    best = np.full(axis.size + 1, np.iinfo(np.int64).max)
    for records, own, chosen in zip(found, slots, kept, strict=True):
        np.minimum.at(best, own[chosen] + 1, records.times.ranks[chosen])
    spans: list[Span] = []
    for records, own, chosen in zip(found, slots, kept, strict=True):
        spans += _spans(records, own, chosen, best, indexers[records.field])
    spans.sort(key=lambda span: span.is_fallback)
    is_canonical = all(records.field.part.is_canonical for records in found)
    return MergedSeries(str(first.stored), first.meaning, axis, tuple(spans), states, is_canonical)


def _latest_runs(
    found: Sequence[Records], slots: list[Integers], kept: list[Integers], axis: Axis
) -> tuple[list[Integers], NDArray[np.int8]]:
    """Totals of different runs must not be subtracted, so each slot keeps its latest run alone."""
    origins = [np.asarray(records.origins).astype(np.int64) for records in found]
    latest = np.full(axis.size + 1, _NO_RUN)
    for own, chosen, origin in zip(slots, kept, origins, strict=True):
        np.maximum.at(latest, own[chosen] + 1, origin[chosen])
    kept = [
        chosen[origin[chosen] == latest[own[chosen] + 1]]
        for own, chosen, origin in zip(slots, kept, origins, strict=True)
    ]
    is_first = latest[1:] == axis.stamps.astype(np.int64)
    is_continued = (latest[1:] == latest[:-1]) & (latest[1:] != _NO_RUN)
    return kept, np.select([is_first, is_continued], [_FIRST, _CONTINUED], _BROKEN).astype(np.int8)


def _spans(
    records: Records, slots: Integers, kept: Integers, best: Integers, indexers: tuple[Indexer, ...]
) -> Iterator[Span]:
    """One span, or several where forecasts overlap or other files rank higher at some stamps."""
    field, ranks = records.field, records.times.ranks
    left = kept[np.lexsort((ranks[kept], slots[kept]))]
    while left.size:
        is_next = np.r_[True, np.diff(slots[left]) > 0]
        layer, left = left[is_next], left[~is_next]
        is_fallback = ranks[layer] > best[slots[layer] + 1]
        for flag in np.unique(is_fallback).tolist():
            chosen = layer[is_fallback == flag]
            yield Span(
                stored=field.stored,
                time_dims=records.times.dims,
                rows=as_range(records.times.rows[chosen]),
                slots=as_range(slots[chosen]),
                indexers=indexers,
                fixed=field.fixed,
                unit=field.unit,
                seconds=_divisors(records.seconds, chosen),
                is_fallback=flag,
            )


def _divisors(seconds: Floats32 | None, chosen: Integers) -> Floats32 | None:
    if seconds is None:
        return None
    return seconds[chosen] if np.ptp(seconds[chosen]) else seconds[chosen[:1]]


def report_gaps(series: MergedSeries, is_restamped: bool) -> None:
    absent = np.flatnonzero(~series.covered())
    if is_restamped or series.is_canonical:  # the last interval ends after the last stamp
        absent = absent[absent < series.axis.size - 1]
    if absent.size:
        log.warning(
            "%s: has no record for %s of the %s stamps (step %s), first at %s. They stay missing.",
            series.name,
            *(f"{count:,}" for count in (absent.size, series.axis.size)),
            series.axis.step,
            format_stamp(series.axis.stamp(int(absent[0]))),
        )


def _check_range(values: Floats32, meaning: Meaning, name: str) -> None:
    """Refuse what cannot be weather: a wrong unit, or an undeclared mark for missing data."""
    least, most = _PLAUSIBLE[meaning.kind]
    least = -1 if meaning.quantity == "speed" else least
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if not (low < least or high > most):
        return
    problem = (
        f"{name}: reads as {low if low < least else high:g} {CANONICAL[meaning.kind]}, which is "
        "no weather. If that marks missing data, declare it as _FillValue. If the unit is wrong, "
        f"give it as in variables: {{{meaning.target}: {{unit: ...}}}}, one of "
        f"{listed(EXAMPLES[meaning.kind])}."
    )
    if meaning.kind == "irradiance":
        problem += " For ERA5-Land's totals, give accumulation: since_00utc."
    raise InputError(problem)


def _refuse_running_total(irradiance: Floats32, name: str) -> None:
    """Sunshine falls through every afternoon. A running total falls once a day, all at once."""
    cells = irradiance.reshape(len(irradiance), -1)
    cells = cells[:, :: 1 + cells.shape[1] // _SAMPLED_CELLS]
    change = np.diff(cells, axis=0)
    falls = np.flatnonzero((change < -_NOISE_W_M2).any(axis=1))
    rises = np.flatnonzero((change > _NOISE_W_M2).any(axis=1))
    if not rises.size or (np.diff(falls) < _DAY_STEPS).any():
        return
    is_level = (np.abs(change) <= _NOISE_W_M2 / 4) & (cells[1:] > _DAYLIGHT_W_M2)
    holds_overnight = (is_level[:-3] & is_level[1:-2] & is_level[2:-1] & is_level[3:]).any()
    is_sawtooth = falls.size > 0 and rises.size >= _DAY_STEPS - 2
    if holds_overnight or is_sawtooth:
        raise InputError(
            f"{name}: does not fall in the afternoon, so it is a running total and not one for "
            "each step. Give accumulation: since_00utc for ERA5-Land, or since_forecast_start."
        )


def _refuse_falling_total(differences: Floats32, name: str) -> None:
    if np.fmin.reduce(differences, axis=None) < -_DAYLIGHT_W_M2 / 4:
        raise InputError(
            f"{name}: falls between two stamps, so it is not the running total that the option "
            "accumulation declares. Give 1h if it holds each hour's own total, or other hours."
        )
