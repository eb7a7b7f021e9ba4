"""The two-step dispatch of Kies et al. (2016), doi:10.3390/en9070510, Eqs. 11 to 15."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from windshed.kernels.arrays import Flags, Floats
from windshed.kernels.dispatch import inputs
from windshed.kernels.dispatch.active_set import settle
from windshed.kernels.dispatch.check import BACKUP_TOLERANCE, certify
from windshed.kernels.dispatch.cut import short_side
from windshed.kernels.dispatch.fallback import solve_with_clarabel
from windshed.kernels.dispatch.grid import Grid, build_grid
from windshed.kernels.dispatch.interior_point import approach
from windshed.kernels.dispatch.marginal import marginal_use
from windshed.kernels.dispatch.problem import Point, Problem, pose, restore, trim, unit_of_power
from windshed.kernels.dispatch.relaxation import relax

# More would spill from the cache, and fewer leave lanes idle in later attempts.
_HOURS_AT_ONCE = 256


class Solution(NamedTuple):
    """Flows on (hours, links), and on (hours,) whether Clarabel had to take over."""

    flows: Floats
    fell_back: Flags


class _Attempt(NamedTuple):
    method: Callable[[Grid, Problem], Point]
    polish: bool = True
    is_fallback: bool = False


# From quick to thorough. Each gets the hours that have not yet passed the check.
_ATTEMPTS = (
    _Attempt(relax),
    _Attempt(partial(approach, gap=1e-9)),
    _Attempt(partial(approach, gap=1e-18)),
    _Attempt(partial(approach, gap=1e-18), polish=False),
    _Attempt(solve_with_clarabel, is_fallback=True),
    _Attempt(solve_with_clarabel, polish=False, is_fallback=True),
)


def optimal_flows(
    mismatch: ArrayLike, links: ArrayLike, length: ArrayLike, capacity: ArrayLike | None = None
) -> Floats:
    """The flows that need the least backup and, among those, minimise sum(length * flow^2).

    This is the dispatch of Kies et al. (2016), doi:10.3390/en9070510, Eqs. 11 to 15. Every hour is
    checked: its flows are within 1e-4, and its total backup within 1e-7, of the exact ones, as
    shares of its mean absolute mismatch. As a rule they are exact to rounding.

    Args:
        mismatch: generation less load on (hours, nodes), in any unit of power.
        links: the two node numbers of each link, on (links, 2).
        length: of each link, in any unit.
        capacity: of each link in either direction, in the mismatch's unit. Default: no limits.

    Returns:
        Flows on (hours, links), positive from a link's first node to its second.
    """
    flows, fell_back = solve_flows(mismatch, links, length, capacity)
    if count := fell_back.sum():
        logging.getLogger(__name__).info("%d of %d hours went to Clarabel", count, len(flows))
    return flows


def solve_flows(
    mismatch: ArrayLike, links: ArrayLike, length: ArrayLike, capacity: ArrayLike | None = None
) -> Solution:
    """As `optimal_flows`, and also tell which hours failed the check and went to Clarabel."""
    power = inputs.as_mismatch(mismatch)
    hours, nodes = power.shape
    ends = inputs.as_links(links, nodes)
    lengths, limits = inputs.as_length(length, len(ends)), inputs.as_capacity(capacity, len(ends))
    solution = Solution(np.zeros((hours, len(ends))), np.zeros(hours, np.bool_))
    if grid := build_grid(nodes, ends, lengths, limits):
        for first in range(0, hours, _HOURS_AT_ONCE):
            part = slice(first, first + _HOURS_AT_ONCE)
            solution.fell_back[part] = _dispatch(grid, power[part], out=solution.flows[part])
    return solution


def compile_solver() -> None:
    """Fill numba's cache ahead of time, by giving one hour to each compiled method."""
    grid = build_grid(2, inputs.as_links([[0, 1]], 2), np.ones(1), np.ones(1))
    assert grid is not None
    for first in (0, 1):
        _dispatch(grid, np.array([[2.0, -0.5]]), np.zeros((1, 1)), _ATTEMPTS[first:])
    marginal_use([[2.0, -0.5]], [[0.5]], [[0, 1]])


def _dispatch(
    grid: Grid, mismatch: Floats, out: Floats, attempts: tuple[_Attempt, ...] | None = None
) -> Flags:
    """Write the flows of both steps, and return the hours that fell back."""
    mismatch = trim(grid, mismatch.copy())  # one memory layout, so one compilation
    unit, short = unit_of_power(mismatch), short_side(grid, mismatch)
    flow, fell_back = _least_dissipation(
        grid, pose(grid, mismatch, unit, short), attempts or _ATTEMPTS
    )
    restore(grid, flow, unit, short, out)
    return fell_back


def _least_dissipation(
    grid: Grid, problem: Problem, attempts: tuple[_Attempt, ...]
) -> tuple[Floats, Flags]:
    """Make the first attempt, and hand the hours that fail the check to the others."""
    if not attempts:
        raise ArithmeticError(
            f"No solver found flows that pass the check in {len(problem.supply)} hours."
        )
    point = attempts[0].method(grid, _loosened(problem))
    if attempts[0].polish:
        settle(grid, problem, point)
    failed = ~certify(grid, problem, point)
    fell_back = np.full(len(failed), attempts[0].is_fallback)
    if failed.any():
        rest = Problem(problem.supply[failed], problem.limit[failed])
        point.flow[failed], fell_back[failed] = _least_dissipation(grid, rest, attempts[1:])
    return point.flow, fell_back


def _loosened(problem: Problem) -> Problem:
    """Add a trace of supply. An exact balance has no interior, and prices would run off."""
    trace = BACKUP_TOLERANCE / 10 / problem.supply.shape[1]
    return Problem(problem.supply + trace, problem.limit)
