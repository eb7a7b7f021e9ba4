"""From wind speed to sums of output over spans of time, in one pass."""

import numpy as np

from windshed.kernels.arrays import Floats, Floats32, Indices, Unsigned
from windshed.kernels.curves import PowerCurve
from windshed.kernels.jit import jit, subroutine

_FASTEST = np.float32(150)  # m/s; above this, and below zero, a value is a code for "missing"


def output_sums(
    speed: Floats32, spans: Indices, weights: Floats, curve: PowerCurve
) -> tuple[Floats, Floats]:
    """Sum the curve's output for speeds on (step, cell), leaving out those that are missing.

    `spans` are the lengths of consecutive runs of steps. The first result is on (span, 2, cell):
    the sum, and the number of its terms. The second is on (step, 2): the sum over the cells with
    `weights`, and the weight of its terms.
    """
    by_span, by_step = np.zeros((spans.size, 2, speed.shape[1])), np.zeros((len(speed), 2))
    by_span[:, 1], by_step[:, 1] = spans[:, None], weights.sum()
    span = np.repeat(np.arange(spans.size), spans)
    axis = np.array([curve.cut_out, (curve.output.size - 1) / curve.cut_out], np.float32)
    table = np.append(curve.output, np.zeros(2, np.float32))  # where a turbine stands still
    _add(np.ascontiguousarray(speed, np.float32), span, weights, table, axis, by_span, by_step)
    return by_span, by_step


@jit
def _add(
    speed: Floats32,
    span: Indices,
    weights: Floats,
    table: Floats32,
    axis: Floats32,
    by_span: Floats,
    by_step: Floats,
) -> None:
    """Three short loops over a row that stays in the cache are thrice as fast as one long one."""
    below, share = np.empty(speed.shape[1], np.uint32), np.empty(speed.shape[1], np.float32)
    for step in range(speed.shape[0]):
        if _place_in_table(speed[step], table.size - 3, axis, below, share) < share.size:
            _discount_missing(speed[step], weights, by_span[span[step], 1], by_step[step])
        for cell in range(share.size):
            low, high = table[below[cell]], table[below[cell] + np.uint32(1)]
            share[cell] = low + share[cell] * (high - low)
        sums, total = by_span[span[step], 0], 0.0
        for cell in range(share.size):
            sums[cell] += share[cell]
            total += weights[cell] * share[cell]
        by_step[step, 0] = total


@subroutine
def _place_in_table(
    speed: Floats32, last: int, axis: Floats32, below: Unsigned, share: Floats32
) -> np.int32:
    """Fill in the entry below each speed and its share of the way to the next. Count the real."""
    end, real = np.float32(last), np.int32(0)
    cut_out, per_speed, still = axis[0], axis[1], end + np.float32(1)
    for cell in range(speed.size):
        value = speed[cell]
        position = min(value * per_speed, end) if (value >= 0) & (value <= cut_out) else still
        whole = np.int32(position)
        below[cell], share[cell] = whole, position - np.float32(whole)
        real = np.int32(real + np.int32(_is_real(value)))
    return real


@subroutine
def _is_real(speed: np.float32) -> np.bool_:
    return (speed >= 0) & (speed <= _FASTEST)


@subroutine
def _discount_missing(speed: Floats32, weights: Floats, counts: Floats, of_step: Floats) -> None:
    weight = 0.0
    for cell in range(speed.size):
        counts[cell] -= not _is_real(speed[cell])
        weight += weights[cell] * _is_real(speed[cell])
    of_step[1] = weight
