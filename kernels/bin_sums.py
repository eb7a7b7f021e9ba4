"""What one bin or tie of a coarse cell adds to the long-term means, at given local speeds.

A bin's output comes from a table of its own, which averages the curve over the bin's hours. All
ties share one table of the curve itself. It has no cut-out, so that the sums are continuous and can
be interpolated: `subtract_cut_out` makes up for that, cell by cell.
"""

from typing import NamedTuple

import numpy as np

from windshed.kernels.arrays import Bytes, Floats32, Indices, Unsigned
from windshed.kernels.bins import ALL_HOURS, BINS, SAMPLES, SLICES, SLOTS, STEPS_PER_OCTAVE, Bins
from windshed.kernels.constants import CALM, STANDARD_DENSITY, STRONGEST
from windshed.kernels.curves import Lookup, PowerCurve, look_up
from windshed.kernels.elementary import clip, exp2, log2
from windshed.kernels.fine_wind import log_local, quantile_nodes
from windshed.kernels.jit import jit, subroutine

OUTPUT = 2  # the first layer of output, after the speed and the power density

_BLOCK = 1024  # places that stay in the first cache while the bins pass
# Output is tabulated against log2 of speed, from 0.25 to 128 m/s.
_LOWEST = -2
_ENTRIES = 9 * STEPS_PER_OCTAVE
# A tie may hold many more hours than a bin, so its table is finer and starts lower.
_TIE_LOWEST, _TIE_STEPS = -6, 1024
_TIE_ENTRIES = 13 * _TIE_STEPS
_MAX_SHIFT = 4 * STEPS_PER_OCTAVE  # of an hour's speed from that of its bin
_STRIDE = 32  # entries that are worked out together
_STEEPEST = 0.2  # of nameplate per m/s; a curve that falls faster is cutting out
_MARGIN = 0.01  # octaves, against rounding

_ZERO, _CALM, _STRONGEST = np.float32(0), np.float32(CALM), np.float32(STRONGEST)


class CurveTable(NamedTuple):
    curve: PowerCurve
    by_step: Floats32
    """The curve's mean output in each step of log2 of speed."""
    held: Floats32
    """Its output in finer steps, which stays level from `edge` on."""
    edge: float
    """The speed at which it starts to cut out."""
    lost: Lookup
    """How far it lies below that level."""


class Summands(NamedTuple):
    """The bins that hold any hour, and then the ties."""

    speed: Floats32
    """Its part of the mean speed, over `local ** exponent`."""
    power: Floats32
    """Its part of the power density, over the cube of that."""
    origin: Floats32
    """Its table's entry for a local speed of 1 m/s."""
    exponent: np.float32
    curve: Floats32
    starts: Indices
    """On (bin, sample): how far the sample shifts the curve."""
    weights: Floats32
    """On (bin, choice, slice): that of each sample in the slice."""
    tables: Floats32
    """On (bin, choice, entry), worked out as they are needed."""
    filled: Indices
    """On (bin, 2): the range of the entries that are ready."""
    tie_weights: Floats32
    """On (tie, choice)."""
    tie_table: Floats32

    @property
    def layers(self) -> int:
        """The number of sums in each place."""
        return OUTPUT + int(self.tables.shape[1])


class CutOut(NamedTuple):
    """The ties, from the highest local speed down."""

    nodes: Floats32
    factors: Floats32
    safe_logs: Floats32
    """log2 of a local speed up to which the turbine does not cut out."""
    weights: Floats32
    """On (tie, choice)."""
    exponent: np.float32
    lost: Lookup
    numbers: Indices
    """Of each among the summands."""


def tabulate_curve(curve: PowerCurve) -> CurveTable:
    """Prepare a power curve for `long_term_means`.

    Parameters
    ----------
    curve
        The turbine's.

    Returns
    -------
    CurveTable
        Its mean output in steps of 0.27 % of speed, and its parts before and after the cut-out.
    """
    steps = np.arange(-_MAX_SHIFT, _ENTRIES + _MAX_SHIFT)[:, None] + np.linspace(-0.45, 0.45, 10)
    by_step = curve(2 ** (_LOWEST + steps / STEPS_PER_OCTAVE)).mean(axis=1)
    entries, cut_out, per_speed = curve.table
    last = np.append(np.diff(curve.output) * per_speed < -_STEEPEST, True).argmax()
    edge, lost = float(curve.speed[last]), entries[last] - entries
    lost[:last] = 0
    speeds = 2 ** (_TIE_LOWEST + np.arange(_TIE_ENTRIES) / _TIE_STEPS)
    held = curve(np.minimum(speeds, edge))
    return CurveTable(curve, by_step, held, edge, (lost, cut_out, per_speed))


def prepare_sums(
    kind: str, bins: Bins, share: float, curve: CurveTable, counted: Bytes
) -> tuple[Summands, CutOut, Floats32]:
    """Arrange a coarse cell's bins for compiled code.

    Parameters
    ----------
    kind, bins, share, curve, counted
        As for `long_term_means`.

    Returns
    -------
    summands, cut_out
        For `add_summands` and `subtract_cut_out`. The first choice of hours is all of them.
    nodes
        On (2, summand): the `quantile_nodes`, and each one's share of the hours.
    """
    parts = np.vstack([np.ones((1, SLOTS), np.float32), counted / np.float32(ALL_HOURS)])
    is_filled, ties = bins.weight > 0, np.flatnonzero(bins.ties[0] > 0)
    weight, probability, speed, first, third, steps = (array[is_filled] for array in bins[:-1])
    tie_weight, tie_probability, tie_speed, upper = bins.ties[:, ties]
    nodes = quantile_nodes(
        kind, np.append(probability, tie_probability), np.append(speed, tie_speed)
    )
    factor, exponent = upper ** np.float32(share), np.float32(1 - share)
    middle, hours = steps[:, SAMPLES // 2].astype(np.intp), np.append(weight, tie_weight)
    origins = middle - _LOWEST * STEPS_PER_OCTAVE, (np.log2(factor) - _TIE_LOWEST) * _TIE_STEPS
    slices = parts[:, : BINS * SLICES].reshape(-1, BINS, SLICES).swapaxes(0, 1)[is_filled]
    summands = Summands(
        speed=hours * np.append(first, factor),
        power=hours * np.append(third, factor**3) * np.float32(STANDARD_DENSITY / 2),
        origin=np.append(*origins).astype(np.float32) + np.float32(0.5),
        exponent=exponent,
        curve=curve.by_step,
        starts=np.clip(steps - middle[:, None], -_MAX_SHIFT, _MAX_SHIFT) + _MAX_SHIFT,
        weights=np.ascontiguousarray(slices * (weight / SAMPLES)[:, None, None], np.float32),
        tables=np.empty((weight.size, len(parts), _ENTRIES), np.float32),
        filled=np.zeros((weight.size, 2), np.intp),
        tie_weights=np.ascontiguousarray((tie_weight * parts[:, BINS * SLICES + ties]).T),
        tie_table=curve.held,
    )
    safe = np.log2(np.float32(curve.edge) / factor) / exponent - np.float32(_MARGIN)
    order = np.argsort(-nodes[weight.size :])
    by_tie = nodes[weight.size :][order], factor[order], safe[order], summands.tie_weights[order]
    return (
        summands,
        CutOut(*by_tie, exponent, curve.lost, weight.size + order),
        np.array([nodes, hours]),
    )


@jit
def add_summands(
    summands: Summands,
    nodes: Floats32,
    spans: Indices,
    terms: Floats32,
    is_linear: bool,
    sums: Floats32,
) -> None:
    """Add each bin's and tie's part of the means in some places.

    Parameters
    ----------
    summands
        From `prepare_sums`.
    nodes
        Of each summand.
    spans
        On (summand, 2): the start and the stop of the places to which each is added.
    terms, is_linear
        The places' `quantile_terms`. If linear, their line is the speed itself and not its log2.
    sums
        On (layers, places): mean speed, power density, and the output in each choice of hours.
    """
    logs, entries = np.empty(_BLOCK, np.float32), np.empty(_BLOCK, np.uint32)
    exponent, tables, filled = summands.exponent, summands.tables, summands.filled
    for block in range(0, terms.shape[1], _BLOCK):
        for number in range(nodes.size):
            start, stop = spans[number, 0], spans[number, 1]
            part = slice(clip(block, start, stop), clip(block + _BLOCK, start, stop))
            if part.start == part.stop:
                continue
            tie, speed, power = number - len(tables), sums[0][part], sums[1][part]
            if is_linear:
                _log_line(terms[0][part], terms[1][part], nodes[number], logs)
            else:
                log_local(terms, part, nodes[number], logs)
            first, third = summands.speed[number], summands.power[number]
            origin = summands.origin[number]
            steps = np.float32(STEPS_PER_OCTAVE if tie < 0 else _TIE_STEPS)
            last = np.float32((_ENTRIES if tie < 0 else _TIE_ENTRIES) - 1)
            for i in range(speed.size):
                raised = exp2(exponent * logs[i])
                speed[i] += first * raised
                power[i] += third * raised * raised * raised
                entries[i] = np.int32(clip(exponent * logs[i] * steps + origin, _ZERO, last))
            if tie < 0:
                low, high = _span(entries[: speed.size])
                if low < filled[number, 0] or high > filled[number, 1]:
                    _extend_tables(summands, number, low, high)
            for choice in range(tables.shape[1]):
                table = tables[number, choice] if tie < 0 else summands.tie_table
                weight = np.float32(1) if tie < 0 else summands.tie_weights[tie, choice]
                _add_entries(sums[OUTPUT + choice][part], weight, table, entries)


@subroutine
def _log_line(intercept: Floats32, slope: Floats32, node: np.float32, logs: Floats32) -> None:
    for i in range(intercept.size):
        logs[i] = log2(clip(intercept[i] + slope[i] * node, _CALM, _STRONGEST))


@subroutine
def _add_entries(output: Floats32, weight: np.float32, table: Floats32, entries: Unsigned) -> None:
    for i in range(output.size):
        output[i] += weight * table[entries[i]]


@subroutine
def _span(entries: Unsigned) -> tuple[np.intp, np.intp]:
    least, most = entries[0], entries[0]
    for i in range(entries.size):
        least = entries[i] if entries[i] < least else least
        most = entries[i] if entries[i] > most else most
    return np.intp(least) // _STRIDE * _STRIDE, (np.intp(most) // _STRIDE + 1) * _STRIDE


@subroutine
def _extend_tables(summands: Summands, number: int, low: np.intp, high: np.intp) -> None:
    """Add up a bin's output against its speed, from the curve as each sample shifts it."""
    filled, starts = summands.filled[number], summands.starts[number]
    if filled[0] == filled[1]:
        filled[0] = filled[1] = low
    for first, stop in ((low, filled[0]), (filled[1], high)):
        for choice in range(summands.tables.shape[1] if first < stop else 0):
            total = summands.tables[number, choice][first:stop]
            weights, part = summands.weights[number, choice], _ZERO
            for entry in range(total.size):
                total[entry] = _ZERO
            for sample in range(SAMPLES):
                part += weights[sample * SLICES // SAMPLES]
                if part > 0 and (sample + 1 == SAMPLES or starts[sample + 1] != starts[sample]):
                    shifted = summands.curve[starts[sample] + first :]
                    for entry in range(total.size):
                        total[entry] += part * shifted[entry]
                    part = _ZERO
    filled[0] = low if low < filled[0] else filled[0]
    filled[1] = high if high > filled[1] else filled[1]


@jit
def subtract_cut_out(ties: CutOut, terms: Floats32, outputs: Floats32) -> None:
    """Take off the output of the ties in which a turbine stands still.

    Quantiles rise with the node, so one tie's highest speed shows which lower ones can be skipped.

    Parameters
    ----------
    ties
        From `prepare_sums`.
    terms
        The cells' `quantile_terms`.
    outputs
        On (choice, cells).
    """
    room = np.empty(_BLOCK, np.float32)
    for start in range(0, terms.shape[1], _BLOCK):
        part, highest = slice(start, start + _BLOCK), np.inf
        values = room[: terms.shape[1] - start]
        for tie in range(ties.nodes.size):
            if highest >= ties.safe_logs[tie]:
                log_local(terms, part, ties.nodes[tie], values)
                highest = _raise(values, ties.exponent, ties.factors[tie])
            if highest >= ties.safe_logs[tie]:
                lost = look_up(values, ties.lost)
                for choice in range(ties.weights.shape[1]):
                    output, weight = outputs[choice][part], ties.weights[tie, choice]
                    for i in range(lost.size):
                        output[i] -= weight * lost[i]


@subroutine
def _raise(logs: Floats32, exponent: np.float32, factor: np.float32) -> float:
    """Turn the logs into speeds at the hub, and return a little more than the highest log."""
    top = np.int32(-(2**30))
    for i in range(logs.size):
        level = np.int32(logs[i] * np.float32(_TIE_STEPS))  # a maximum of floats would be slow
        top = level if level > top else top
        logs[i] = factor * exp2(exponent * logs[i])
    return float((top + 1) / _TIE_STEPS)
