"""Empirical quantile mapping of many series of speeds at once, with one series in each row.

Training gives a monotone broken line for each row: `knots`, which are values of the sample, and
the `targets` that they map to. Equal values share the mean of their ranks. A sample of up to
`KNOTS` values is kept whole. A longer one is thinned, least in its tails.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from windshed.kernels.arrays import Floats, Floats32, Indices
from windshed.kernels.jit import jit, subroutine

KNOTS = 2048
_BUCKETS = 4 * KNOTS
# The share of the skipped values that lies before each knot: none is skipped near either end.
_THINNING = np.polyval([6, -15, 10, 0, 0, 0], np.linspace(-0.1, 1.1, KNOTS).clip(0, 1))


def train_probability(sample: Floats32) -> tuple[Floats32, Floats32]:
    """Train the map from a speed to its mid-rank over n + 1.

    Parameters
    ----------
    sample
        Speeds in m/s, none negative, on (rows, steps). NaN is left out.

    Returns
    -------
    knots
        Ascending speeds in m/s, on (rows, `KNOTS`).
    targets
        Their probabilities, likewise.
    """
    knots, rank, count = _ranked_knots(sample)
    return knots, ((rank + 1) / (count + 1)).astype(np.float32)


def train_quantiles(
    sample: Floats32, reference: Floats32, *, fewest: int = 1
) -> tuple[Floats32, Floats32]:
    """Train the map from a speed to the reference's of the same rank (Jung and Schindler, 2.2).

    Parameters
    ----------
    sample, reference
        Speeds in m/s, none negative, on (rows, steps). Only steps that both hold are used.
    fewest
        A row with fewer such steps gives NaN.

    Returns
    -------
    tuple[Floats32, Floats32]
        knots, targets: Ascending speeds of the sample and of the reference in m/s, on (rows,
        `KNOTS`).
    """
    is_gap = np.isnan(sample + reference)
    if is_gap.any():
        sample, reference = (np.where(is_gap, np.nan, rows) for rows in (sample, reference))
    knots, rank, count = _ranked_knots(sample)
    ordered = _sorted_rows(reference)
    below, above = (np.take_along_axis(ordered, r.astype(np.intp), 1) for r in (rank, rank + 0.5))
    targets = (below + above) / 2
    too_few = count[:, 0] < fewest
    knots[too_few] = targets[too_few] = np.nan
    return knots, targets


def apply_map(
    values: Floats32, knots: Floats32, targets: Floats32, *, tail_slope: float = 0
) -> Floats32:
    """Map values along each row's broken line. Below the first knot, the first target holds.

    Parameters
    ----------
    values
        In the unit of `knots`, on (rows, steps).
    knots, targets
        A trained map, on (rows, `KNOTS`).
    tail_slope
        Of the line past the last knot.

    Returns
    -------
    Floats32
        In the unit of `targets`, on (rows, steps). NaN stays NaN, and an untrained row gives NaN.
    """
    arrays = (np.require(array, np.float32, ["C", "W"]) for array in (values, knots, targets))
    mapped = np.full(np.shape(values), np.nan, np.float32)
    _interpolate_rows(mapped, np.float32(tail_slope), *arrays)
    return mapped


def _sorted_rows(speeds: Floats32) -> Floats32:
    ordered = np.abs(speeds, dtype=np.float32, order="C")  # clears the sign of -0.0
    ordered.view(np.uint32).sort()  # the same order with NaN last, and a little quicker
    return ordered


def _ranked_knots(sample: Floats32) -> tuple[Floats32, Floats, Indices]:
    """The knots, their mid-ranks counted from 0, and the size of each row's sample."""
    ordered = _sorted_rows(sample)
    count = ordered.shape[1] - np.count_nonzero(np.isnan(ordered), axis=1, keepdims=True)
    places = np.arange(KNOTS) + np.rint(_THINNING * np.maximum(count - KNOTS, 0)).astype(np.intp)
    places = np.minimum(places, np.maximum(count - 1, 0))
    rank = np.empty(places.shape)
    _mid_ranks(ordered, places, rank)
    return np.take_along_axis(ordered, places, 1), rank, count


@jit
def _mid_ranks(ordered: Floats32, places: Indices, rank: Floats) -> None:
    for row in range(len(ordered)):
        first = last = -1
        for knot in range(places.shape[1]):
            if places[row, knot] > last:
                first = last = places[row, knot]
                value = ordered[row, first]
                while first > 0 and ordered[row, first - 1] == value:
                    first -= 1
                while last + 1 < ordered.shape[1] and ordered[row, last + 1] == value:
                    last += 1
            rank[row, knot] = (first + last) / 2


@jit
def _interpolate_rows(
    mapped: Floats32, tail_slope: np.float32, values: Floats32, knots: Floats32, targets: Floats32
) -> None:
    segments, starts = np.empty((3, KNOTS + 1), np.float32), np.empty(_BUCKETS + 2, np.uint16)
    x, y, slope = segments[0], segments[1], segments[2]
    for row in range(len(values)):
        if np.isnan(knots[row, 0]):
            continue
        last = _distinct_segments(knots[row], targets[row], x, y, slope)
        slope[last], x[last + 1], y[last + 1] = tail_slope, np.nan, np.inf
        per_value = np.float32(_BUCKETS / max(x[last] - x[0], 1e-6))
        _index_segments(x, last, per_value, starts)
        for i in range(values.shape[1]):
            if not np.isnan(values[row, i]):
                value = max(values[row, i], x[0])
                segment = np.uint64(starts[_bucket(value - x[0], per_value)])
                segment += np.uint64(x[segment + np.uint64(1)] <= value)  # spares most branching
                while x[segment + np.uint64(1)] <= value:
                    segment += np.uint64(1)
                linear = y[segment] + slope[segment] * (value - x[segment])
                mapped[row, i] = min(linear, y[segment + np.uint64(1)])  # monotone despite rounding


@subroutine
def _distinct_segments(
    knots: Floats32, targets: Floats32, x: Floats32, y: Floats32, slope: Floats32
) -> int:
    """Fill in the start and slope of each segment, and give the last one's number."""
    last, x[0], y[0] = 0, knots[0], targets[0]
    for knot in range(1, knots.size):
        if knots[knot] - x[last] > 1e-30:
            slope[last] = (targets[knot] - y[last]) / (knots[knot] - x[last])
            last += 1
            x[last], y[last] = knots[knot], targets[knot]
    return last


@subroutine
def _index_segments(x: Floats32, last: int, per_value: Any, starts: NDArray[np.uint16]) -> None:
    """For even buckets of values, the last segment that starts before each, to search on from."""
    starts.fill(0)
    for segment in range(last + 1):
        starts[_bucket(x[segment] - x[0], per_value) + np.uint32(1)] = segment
    latest = starts[0]
    for bucket in range(starts.size):
        starts[bucket] = latest = max(latest, starts[bucket])


@subroutine
def _bucket(above_first: Any, per_value: Any) -> np.uint32:
    return np.uint32(min(above_first * per_value, np.float32(_BUCKETS)))
