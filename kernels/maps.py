"""Long-term means of the wind and the output in the many fine cells of one coarse cell."""

from typing import NamedTuple

import numpy as np

from windshed.kernels.arrays import Bytes, Floats32, Indices, Unsigned
from windshed.kernels.bins import ALL_HOURS, BINS, SAMPLES, SLICES, SLOTS, STEPS_PER_OCTAVE, Bins
from windshed.kernels.constants import STANDARD_DENSITY
from windshed.kernels.curves import PowerCurve
from windshed.kernels.elementary import clip, exp2
from windshed.kernels.fine_wind import hourly_speeds, log_local, quantile_nodes, quantile_terms
from windshed.kernels.jit import jit, subroutine

_BLOCK = 1024  # cells that stay in the first cache while the bins pass
# Output is tabulated against log2 of speed, from 0.25 to 128 m/s.
_LOWEST = -2
_ENTRIES = 9 * STEPS_PER_OCTAVE
_MAX_SHIFT = 4 * STEPS_PER_OCTAVE  # of an hour's speed from that of its bin
_STRIDE = 32  # entries that are worked out together
_NO_CHOICES = np.zeros((0, SLOTS), np.uint8)

_ZERO = np.float32(0)


class CurveTable(NamedTuple):
    curve: PowerCurve
    by_step: Floats32
    """Its mean output in each step of log2 of speed."""


class _OutputTables(NamedTuple):
    """Each bin's output against its speed, for each choice of hours, worked out as it is needed."""

    curve: Floats32
    starts: Indices
    """On (bin, sample): how far the sample shifts the curve."""
    weights: Floats32
    """On (bin, choice, slice): that of each sample in the slice."""
    tables: Floats32
    """On (bin, choice, entry)."""
    filled: Indices
    """On (bin, 2): the range of the entries that are ready."""


def tabulate_curve(curve: PowerCurve) -> CurveTable:
    """Prepare a power curve for `long_term_means`.

    Parameters
    ----------
    curve
        The turbine's.

    Returns
    -------
    CurveTable
        The curve, with its mean output in steps of 0.27 % of speed.
    """
    steps = np.arange(-_MAX_SHIFT, _ENTRIES + _MAX_SHIFT)[:, None] + np.linspace(-0.45, 0.45, 10)
    return CurveTable(curve, curve(2 ** (_LOWEST + steps / STEPS_PER_OCTAVE)).mean(axis=1))


def long_term_means(
    kind: str,
    parameters: Floats32,
    bins: Bins,
    share: float,
    curve_table: CurveTable,
    counted: Bytes = _NO_CHOICES,
) -> Floats32:
    """The means of `fine_wind.hourly_speeds` and of its output, at a cost that hours do not add to.

    Parameters
    ----------
    kind, parameters
        The atlas's kind, and its values on (parameters, cells), as for `hourly_speeds`.
    bins
        The coarse cell's `Bins.row`.
    share
        The hub height's `a`, for which the bins were made.
    curve_table
        From `tabulate_curve`.
    counted
        The coarse cell's shares from `bin_counted_hours`, on (choices, `SLOTS`).

    Returns
    -------
    Floats32
        On (3 + choices, cells): mean speed (m/s), power density (W/m2), capacity factor, and then
        the part of the capacity factor that falls in each choice of hours.
    """
    parts = np.vstack([np.ones((1, SLOTS), np.float32), counted / np.float32(ALL_HOURS)])
    slices, tie_parts = parts[:, : BINS * SLICES], parts[:, BINS * SLICES :]
    means = _sum_bins(kind, parameters, bins, share, curve_table.by_step, slices)
    weight, probability, speed, upper = bins.ties[:, is_tie := bins.ties[0] > 0]
    for start in range(0, parameters.shape[1] if weight.size else 0, _BLOCK):
        part = slice(start, start + _BLOCK)
        speeds = hourly_speeds(kind, parameters[:, part], probability, speed, upper, share)
        for mean, values in zip(means, (speeds, speeds * speeds * speeds), strict=False):
            mean[part] += np.einsum("t,tc->c", weight, values)
        output = curve_table.curve(speeds)
        means[2:, part] += np.einsum("kt,tc->kc", weight * tie_parts[:, is_tie], output)
    means[1] *= STANDARD_DENSITY / 2
    np.minimum(means[2:], np.minimum(means[2], 1), out=means[2:])  # against rounding
    return means


def _sum_bins(
    kind: str, parameters: Floats32, bins: Bins, share: float, curve: Floats32, slices: Floats32
) -> Floats32:
    """The bins' part of the means of speed, its cube and each choice's output."""
    is_filled = bins.weight > 0
    weight, probability, speed, first, third, steps = (a[is_filled] for a in bins[:-1])
    middle = steps[:, SAMPLES // 2].astype(np.intp)
    starts = np.clip(steps - middle[:, None], -_MAX_SHIFT, _MAX_SHIFT) + _MAX_SHIFT
    weights = slices.reshape(-1, BINS, SLICES).swapaxes(0, 1)[is_filled]
    weights = np.ascontiguousarray(weights * (weight / SAMPLES)[:, None, None], np.float32)
    tables = np.empty((weight.size, len(slices), _ENTRIES), np.float32)
    outputs = _OutputTables(curve, starts, weights, tables, np.zeros((weight.size, 2), np.intp))
    origin = middle - _LOWEST * STEPS_PER_OCTAVE + 0.5
    rows = np.array(
        [quantile_nodes(kind, probability, speed), weight * first, weight * third, origin], "f4"
    )
    means = np.zeros((2 + len(slices), parameters.shape[1]), np.float32)
    _add_bins(quantile_terms(kind, parameters), rows, outputs, np.float32(1 - share), means)
    return means


@jit
def _add_bins(
    terms: Floats32, bins: Floats32, outputs: _OutputTables, exponent: np.float32, means: Floats32
) -> None:
    logs, entries = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.uint32)
    for start in range(0, terms.shape[1], _BLOCK):
        part = slice(start, start + _BLOCK)
        speed, cubed = means[0][part], means[1][part]
        for number in range(bins.shape[1]):
            log_local(terms, part, bins[0, number], logs)
            first, third, origin = bins[1, number], bins[2, number], bins[3, number]
            for i in range(speed.size):
                raised = exp2(exponent * logs[i])
                speed[i] += first * raised
                cubed[i] += third * raised * raised * raised
                entry = exponent * logs[i] * np.float32(STEPS_PER_OCTAVE) + origin
                entries[i] = np.int32(clip(entry, _ZERO, np.float32(_ENTRIES - 1)))
            _extend_tables(outputs, number, entries[: speed.size])
            for choice in range(len(means) - 2):
                output, table = means[2 + choice][part], outputs.tables[number, choice]
                for i in range(output.size):
                    output[i] += table[entries[i]]


@subroutine
def _extend_tables(outputs: _OutputTables, number: int, entries: Unsigned) -> None:
    """Extend a bin's tables to these entries. The cells of one place need few of them."""
    least, most = entries[0], entries[0]
    for i in range(entries.size):
        least = entries[i] if entries[i] < least else least
        most = entries[i] if entries[i] > most else most
    low, high = np.intp(least) // _STRIDE * _STRIDE, (np.intp(most) // _STRIDE + 1) * _STRIDE
    filled = outputs.filled[number]
    if filled[0] == filled[1]:
        filled[0] = filled[1] = low
    if low < filled[0]:
        _tabulate(outputs, number, low, filled[0])
        filled[0] = low
    if high > filled[1]:
        _tabulate(outputs, number, filled[1], high)
        filled[1] = high


@subroutine
def _tabulate(outputs: _OutputTables, number: int, low: np.intp, high: np.intp) -> None:
    """Add up a bin's output against its speed, from the curve as each sample shifts it."""
    starts = outputs.starts[number]
    for choice in range(outputs.tables.shape[1]):
        total, weights = outputs.tables[number, choice][low:high], outputs.weights[number, choice]
        for entry in range(total.size):
            total[entry] = _ZERO
        part = _ZERO
        for sample in range(SAMPLES):
            part += weights[sample * SLICES // SAMPLES]
            if part > 0 and (sample + 1 == SAMPLES or starts[sample + 1] != starts[sample]):
                shifted = outputs.curve[starts[sample] + low :]
                for entry in range(total.size):
                    total[entry] += part * shifted[entry]
                part = _ZERO
