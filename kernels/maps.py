"""Long-term means of the wind and the output in the many fine cells of one coarse cell."""

import numpy as np

from windshed.kernels.arrays import Bytes, Floats32
from windshed.kernels.bin_sums import (
    OUTPUT,
    CurveTable,
    Summands,
    add_summands,
    prepare_sums,
    subtract_cut_out,
    tabulate_curve,
)
from windshed.kernels.bins import SLOTS, Bins
from windshed.kernels.fine_wind import quantile_terms
from windshed.kernels.kappa_lines import Grouping, group_nodes, groupings_for
from windshed.kernels.lattice import Lattice, one_group

__all__ = ["CurveTable", "long_term_means", "tabulate_curve"]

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
    summands, cut_out, nodes = prepare_sums(kind, bins, share, curve_table, counted)
    if kind == "kappa":
        parameters = np.ascontiguousarray(parameters, np.float32)
        means = _kappa_sums(summands, nodes, parameters, groupings_for(bins, share))
    else:
        means = Lattice(summands, one_group(nodes[0])).sums(quantile_terms(kind, parameters))
    if cut_out.nodes.size:
        subtract_cut_out(cut_out, quantile_terms(kind, parameters), means)
    np.clip(means[OUTPUT], 0, 1, out=means[OUTPUT])  # against rounding
    np.clip(means[OUTPUT + 1 :], 0, means[OUTPUT], out=means[OUTPUT + 1 :])
    return means


def _kappa_sums(
    summands: Summands, nodes: Floats32, parameters: Floats32, groupings: list[Grouping]
) -> Floats32:
    """Each cell takes the first of the groupings that suits it, or else every summand by itself."""
    if not groupings:
        sums = np.zeros((summands.layers, parameters.shape[1]), np.float32)
        spans = np.tile([0, parameters.shape[1]], (nodes.shape[1], 1))
        add_summands(summands, nodes[0], spans, quantile_terms("kappa", parameters), False, sums)
        return sums
    if not (is_suited := groupings[0].suits(parameters)).any():
        return _kappa_sums(summands, nodes, parameters, groupings[1:])
    sums = Lattice(summands, group_nodes(groupings[0], *nodes)).sums(parameters, is_suited)
    if (others := np.flatnonzero(~is_suited)).size:
        rest = _kappa_sums(summands, nodes, parameters.take(others, axis=1), groupings[1:])
        for layer, values in zip(sums, rest, strict=True):
            layer[others] = values
    return sums
