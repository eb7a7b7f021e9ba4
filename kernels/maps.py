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
    means, starts = (
        np.empty((OUTPUT + 1 + len(counted), cells), np.float32),
        np.arange(0, cells, BLOCK),
    )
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
    """
    summands, cut_out, nodes = prepare_sums(kind, bins, share, curve_table, counted)
    ways: Iterator[Groups]
    if kind == "kappa":
        ways = (group_nodes(grouping, *nodes) for grouping in groupings_for(bins, share))
    else:
        ways = iter([one_group(nodes[0])])
    left, may_cut_out = runs, False
    while left.size and (groups := next(ways, None)):
        lattice = Lattice(summands, groups)
        left = lattice.fill(means, left, parameters)
        if cut_out.numbers.size:
            may_cut_out |= bool(
                (lattice.highest_logs()[cut_out.numbers] >= cut_out.safe_logs).any()
            )
    outputs = means[len(means) - 1 - len(counted) :]
    if left.size:
        _sum_each(means, places_of(left), kind, parameters, summands, nodes[0])
    if (chosen := runs if may_cut_out else left).size:
        _cut_out(outputs, places_of(chosen), kind, parameters, cut_out)


def _terms(kind: str, parameters: Sequence[Floats32], places: Indices) -> Floats32:
    return quantile_terms(kind, np.array([layer.take(places) for layer in parameters]))


def _sum_each(
    means: Floats32,
    places: Indices,
    kind: str,
    parameters: Sequence[Floats32],
    summands: Summands,
    nodes: Floats32,
) -> None:
    """Without a lattice, for the cells that none serves."""
    sums, spans = (
        np.zeros((summands.layers, places.size), np.float32),
        np.tile([0, places.size], (nodes.size, 1)),
    )
    add_summands(summands, nodes, spans, _terms(kind, parameters, places), False, sums)
    for layer, values in zip(means, sums[len(sums) - len(means) :], strict=True):
        layer[places] = values


def _cut_out(
    outputs: Floats32, places: Indices, kind: str, parameters: Sequence[Floats32], ties: CutOut
) -> None:
    own = outputs.take(places, axis=1)
    if ties.numbers.size:
        subtract_cut_out(ties, _terms(kind, parameters, places), own)
    np.clip(own, 0, own[0].clip(0, 1), out=own)  # against rounding
    for layer, values in zip(outputs, own, strict=True):
        layer[places] = values
