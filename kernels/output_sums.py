"""From wind speed to sums of output over spans of time, in one pass."""

from typing import Any

import numpy as np

from windshed.kernels.arrays import Floats, Floats32, Indices, Unsigned
from windshed.kernels.curves import Lookup, PowerCurve
from windshed.kernels.jit import jit, subroutine

_FASTEST = np.float32(150)  # m/s; above this, and below zero, a value is a code for "missing"


def output_sums(
    speed: Floats32, spans: Indices, weights: Floats, curve: PowerCurve
) -> tuple[Floats, Floats]:
    """Sum a curve's output over spans of time and over cells, leaving out missing speeds.

    Parameters
    ----------
    speed
        At the hub, in m/s, on (steps, cells). NaN, and a value below 0 or above 150, is missing.
    spans
        The lengths of consecutive runs of steps, which add up to all of them, on (spans,).
    weights
        On (cells,).
    curve
        The turbine's.

    Returns
    -------
    by_span
        On (spans, 2, cells): the sum of output as a fraction of nameplate, and the number of its
        terms.
    by_step
        On (steps, 2): the weighted sum over the cells, and the weight of its terms.
    """
    by_span, by_step = np.zeros((spans.size, 2, speed.shape[1])), np.zeros((len(speed), 2))
    by_span[:, 1], by_step[:, 1] = spans[:, None], weights.sum()
    span = np.repeat(np.arange(spans.size), spans)
    _add(np.ascontiguousarray(speed, np.float32), span, weights, curve.table, by_span, by_step)
    return by_span, by_step


@jit
def _add(
    speed: Floats32, span: Indices, weights: Floats, table: Lookup, by_span: Floats, by_step: Floats
) -> None:
    """Three short loops over a row that stays in the cache are thrice as fast as one long one."""
    entries, cut_out, per_speed = table
    below, share = np.empty(speed.shape[1], np.uint32), np.empty(speed.shape[1], np.float32)
    for step in range(speed.shape[0]):
        if _locate(speed[step], entries.size - 3, cut_out, per_speed, below, share) < share.size:
            _discount_missing(speed[step], weights, by_span[span[step], 1], by_step[step])
        for cell in range(share.size):
            low, high = entries[below[cell]], entries[below[cell] + np.uint32(1)]
            share[cell] = low + share[cell] * (high - low)
        sums, total = by_span[span[step], 0], 0.0
        for cell in range(share.size):
            sums[cell] += share[cell]
            total += weights[cell] * share[cell]
        by_step[step, 0] = total


@subroutine
def _locate(
    speed: Floats32, last: int, cut_out: Any, per_speed: Any, below: Unsigned, share: Floats32
) -> np.int32:
    """Fill in the entry below each speed and its share of the way to the next. Count the valid."""
    end, outside, valid = np.float32(last), np.float32(last + 1), np.int32(0)
    for cell in range(speed.size):
        value = speed[cell]
        position = min(value * per_speed, end) if (value >= 0) & (value <= cut_out) else outside
        below[cell] = entry = np.int32(position)
        share[cell] = position - np.float32(entry)
        valid = np.int32(valid + np.int32(_is_valid(value)))
    return valid


@subroutine
def _is_valid(speed: np.float32) -> np.bool_:
    return (speed >= 0) & (speed <= _FASTEST)


@subroutine
def _discount_missing(speed: Floats32, weights: Floats, counts: Floats, of_step: Floats) -> None:
    weight = 0.0
    for cell in range(speed.size):
        counts[cell] -= not _is_valid(speed[cell])
        weight += weights[cell] * _is_valid(speed[cell])
    of_step[1] = weight
