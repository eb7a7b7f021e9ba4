"""Long-term means of the wind and the output in the many fine cells of one coarse cell."""

from collections.abc import Iterator, Sequence

import numpy as np

from windshed.kernels.arrays import Bytes, Floats32, Indices
from windshed.kernels.bin_sums import (
    OUTPUT,
    CurveTable,
    CutOut,
    Summands,
    add_summands,
    prepare_sums,
    subtract_cut_out,
    tabulate_curve,
)
from windshed.kernels.bins import SLOTS, Bins
from windshed.kernels.curves import PowerCurve
from windshed.kernels.fine_wind import quantile_terms
from windshed.kernels.kappa_lines import BLOCK, Groups, group_nodes, groupings_for
from windshed.kernels.lattice import Lattice, one_group
from windshed.kernels.runs import places_of

__all__ = ["CurveTable", "fill_means", "long_term_means", "tabulate_curve"]

_NO_CHOICES = np.zeros((0, SLOTS), np.uint8)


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
    cells = parameters.shape[1]
    means = np.empty((OUTPUT + 1 + len(counted), cells), np.float32)
    starts = np.arange(0, cells, BLOCK)
    runs = np.column_stack([starts, np.minimum(starts + BLOCK, cells)])
    layers = list(np.require(parameters, np.float32, ["C", "W"]))
    fill_means(means, runs, kind, layers, bins, share, curve_table, counted)
    return means


def fill_means(
    means: Floats32,
    runs: Indices,
    kind: str,
    parameters: Sequence[Floats32],
    bins: Bins,
    share: float,
    curve_table: CurveTable,
    counted: Bytes = _NO_CHOICES,
    *,
    interpolate: bool = True,
) -> None:
    """As `long_term_means` for some of a tile's cells, without copying them out and back.

    Parameters
    ----------
    means
        Filled in, on (layers, cells). It may lack the first two layers of `long_term_means`.
    runs
        On (run, 2), ascending: the start and the stop of each stretch of cells to fill in.
    kind, parameters, bins, share, curve_table, counted
        As for `long_term_means`. Cells outside the runs may be NaN.
    interpolate
        Whether to use a lattice, which pays from some thousand fine cells in a coarse one.
    """
    summands, cut_out, nodes = prepare_sums(kind, bins, share, curve_table, counted)
    left, may_cut_out = runs, False
    for groups in _groups(kind, bins, share, nodes) if interpolate else ():
        lattice = Lattice(summands, groups)
        left = lattice.fill(means, left, parameters)
        if cut_out.numbers.size and not may_cut_out:
            may_cut_out = bool((lattice.highest_logs()[cut_out.numbers] >= cut_out.safe_logs).any())
        if not left.size:
            break
    if may_cut_out:
        outputs, places = means[len(means) - 1 - len(counted) :], places_of(runs)
        own = outputs.take(places, axis=1)
        subtract_cut_out(cut_out, _terms(kind, parameters, places), own)
        _put(outputs, places, _held(own))
    if left.size:
        places = places_of(left)
        terms = _terms(kind, parameters, places)
        sums = _sum_each(terms, summands, nodes[0], cut_out, curve_table.curve)
        _put(means, places, sums[len(sums) - len(means) :])


def _groups(kind: str, bins: Bins, share: float, nodes: Floats32) -> Iterator[Groups]:
    if kind != "kappa":
        return iter([one_group(nodes[0])])
    return (group_nodes(grouping, *nodes) for grouping in groupings_for(bins, share))


def _terms(kind: str, parameters: Sequence[Floats32], places: Indices) -> Floats32:
    return quantile_terms(kind, np.array([layer.take(places) for layer in parameters]))


def _sum_each(
    terms: Floats32, summands: Summands, nodes: Floats32, ties: CutOut, curve: PowerCurve
) -> Floats32:
    """Without a lattice. The ties then take the curve itself, as an output of negative losses."""
    sums = np.zeros((summands.layers, terms.shape[1]), np.float32)
    spans = np.tile([0, terms.shape[1]], (nodes.size, 1))
    summands = summands._replace(tie_weights=np.zeros_like(summands.tie_weights))
    add_summands(summands, nodes, spans, terms, False, sums)
    if ties.numbers.size:
        always = np.full_like(ties.safe_logs, -np.inf)
        whole = ties._replace(safe_logs=always, weights=-ties.weights, lost=curve.table)
        subtract_cut_out(whole, terms, sums[OUTPUT:])
    _held(sums[OUTPUT:])
    return sums


def _held(outputs: Floats32) -> Floats32:
    """Undo rounding past the bounds: 1 for the gross output, and that for the others."""
    return np.clip(outputs, 0, outputs[0].clip(0, 1), out=outputs)


def _put(layers: Floats32, places: Indices, values: Floats32) -> None:
    for layer, own in zip(layers, values, strict=True):
        layer[places] = own
