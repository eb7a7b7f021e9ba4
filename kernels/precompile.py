"""Fill numba's cache before a study needs it, by giving each kernel a few made-up values.

A kernel that is left out, or called with other types, is compiled by each worker on first use.
"""

import numpy as np

from windshed.kernels import fleet_sums, regional, turbines, wind
from windshed.kernels.arrays import Floats32
from windshed.kernels.bins import bin_hours
from windshed.kernels.curves import generic_curve
from windshed.kernels.dispatch import marginal_use, optimal_flows
from windshed.kernels.dispatch.grid import build_grid
from windshed.kernels.dispatch.interior_point import solve_interior_point
from windshed.kernels.dispatch.problem import Problem
from windshed.kernels.maps import long_term_means, tabulate_curve
from windshed.kernels.output_sums import output_sums
from windshed.kernels.pv import PvSystem, pv_output
from windshed.kernels.quantile_mapping import apply_map, train_probability


def compile_kernels() -> None:
    """Compile the kernels, or load them from the cache, in the order in which stages call them."""
    for compile_some in (_coarse_cells, _turbines, _maps, _regions, _dispatch):
        compile_some()


def _row() -> Floats32:
    return np.full((1, 1), 0.5, np.float32)


def _coarse_cells() -> None:
    generic_curve()(_row())
    regional.pick_cells(_row(), np.zeros(1, np.uint32))
    wind.shear_exponent(_row(), 100, _row(), 10)
    apply_map(_row(), *train_probability(_row()))


def _turbines() -> None:
    first, starts, service = np.zeros(1, np.intp), np.array([0, 1]), np.array([[0, 1]])
    segments, curve = turbines.pack_segments([[0, 1]]), turbines.curve_segments(generic_curve())
    turbines.local_wind(segments, first, _row(), _row(), _row(), _row())
    turbines.wind_at_height(_row(), _row(), _row()[0], _row())
    turbines.apply_curves(_row(), first, (curve, starts * curve.size, _row()[0]), _row())
    turbines.add_to_groups(_row(), starts, first, _row()[0], service, np.zeros((1, 1)))
    turbines.add_over_time(_row(), service, np.zeros((1, 2)))


def _maps() -> None:
    series = np.linspace([0.1], 0.9, 4000, axis=1, dtype=np.float32)  # too many hours to be ties
    bins = bin_hours(series, series, series, share=0.5).row(0)
    long_term_means("mean_speed", _row(), bins, 0.5, tabulate_curve(generic_curve()))
    output_sums(_row(), np.ones(1, np.intp), np.ones(1), generic_curve())


def _regions() -> None:
    first, watts, service = np.zeros(1, np.intp), np.ones(1, np.int64), np.array([[0, 1]])
    shares = fleet_sums.shares_of_region(first, watts, service, _row(), _row()[0])
    fleet_sums.add_to_regions(_row(), shares, first, np.zeros((1, 1)))
    wind.through_two_heights(_row(), 100, _row(), 10, 140)
    cells = np.arange(2, dtype=np.uint32)
    regional.regional_means(_row(), cells, cells[:1], _row()[0], _row())
    up = np.array([[0, 0, 1]])
    pv_output(_row(), None, _row(), (up, np.ones(1)), up, up, PvSystem(0, 0, 0, 0, 1, 1))


def _dispatch() -> None:
    mismatch, links, one = np.array([[2.0, -0.5]]), np.array([[0, 1]]), np.ones(1)
    marginal_use(mismatch, optimal_flows(mismatch, links, one, one), links)
    if grid := build_grid(2, links, one, one):  # only harder hours get to this method
        solve_interior_point(grid, Problem(mismatch, np.ones((1, 1))), 1e-9)
