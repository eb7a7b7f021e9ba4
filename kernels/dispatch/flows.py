"""The two-step dispatch of Kies et al. (2016), doi:10.3390/en9070510, Eqs. 11 to 15."""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from windshed.kernels.arrays import Flags, Floats
from windshed.kernels.dispatch import inputs
from windshed.kernels.dispatch.active_set import solve_active_set
from windshed.kernels.dispatch.check import BACKUP_TOLERANCE, check_optimality
from windshed.kernels.dispatch.cut import deficit_side
from windshed.kernels.dispatch.fallback import solve_with_clarabel
from windshed.kernels.dispatch.grid import Grid, build_grid
from windshed.kernels.dispatch.interior_point import solve_interior_point
from windshed.kernels.dispatch.problem import (
    Point,
    Problem,
    build_problem,
    cap_mismatch,
    restore_flows,
    unit_of_power,
)
from windshed.kernels.dispatch.relaxation import projected_sor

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
    _Attempt(projected_sor),
    _Attempt(partial(solve_interior_point, gap=1e-9)),
    _Attempt(partial(solve_interior_point, gap=1e-18)),
    _Attempt(partial(solve_interior_point, gap=1e-18), polish=False),
    _Attempt(solve_with_clarabel, is_fallback=True),
    _Attempt(solve_with_clarabel, polish=False, is_fallback=True),
)


def optimal_flows(
    mismatch: ArrayLike, links: ArrayLike, length: ArrayLike, capacity: ArrayLike | None = None
) -> Floats:
    """The flows that need the least backup and, among those, minimise `sum(length * flow^2)`.

    This is the dispatch of Kies et al. (2016), doi:10.3390/en9070510, Eqs. 11 to 15. Every hour is
    checked: its flows are within 1e-4, and its total backup within 1e-7, of the exact ones, as
    shares of its mean absolute mismatch. As a rule they are exact to rounding.

    Parameters
    ----------
    mismatch
        Generation less load on (hours, nodes), in any unit of power.
    links
        The two node numbers of each link, counted from 0, on (links, 2).
    length
        On (links,), in any unit. The longest may be at most 1e9 times the shortest.
    capacity
        On (links,), in the mismatch's unit: the same in both directions and in all hours. Default:
        no limits.

    Returns
    -------
    numpy.ndarray
        Flows on (hours, links) in the mismatch's unit, positive from a link's first node to its
        second.

    Notes
    -----
    It is thread-safe, and its compiled loops release the GIL.

    Time follows the size of the Laplacian's factor. That grows little faster than the nodes for a
    map of neighbours, but a dense graph costs the cube of its nodes.

    The first call compiles for about 15 s. numba caches the result beside the code, in the user's
    cache folder, or in `NUMBA_CACHE_DIR`. Where it can write to none, each process compiles anew.

    Examples
    --------
    >>> from windshed.kernels import optimal_flows
    >>> # Node 1 lacks 4, and the shorter of two links carries more of it.
    >>> optimal_flows([[9, -4]], links=[[0, 1], [0, 1]], length=[1, 3]).round(6).tolist()
    [[3.0, 1.0]]
    """
    flows, fell_back = solve_flows(mismatch, links, length, capacity)
    if count := fell_back.sum():
        logging.getLogger(__name__).info("%d of %d hours went to Clarabel", count, len(flows))
    return flows


def solve_flows(
    mismatch: ArrayLike, links: ArrayLike, length: ArrayLike, capacity: ArrayLike | None = None
) -> Solution:
    """As `optimal_flows`, and also tell which hours failed the check and went to Clarabel.

    Parameters
    ----------
    mismatch, links, length, capacity
        As for `optimal_flows`.

    Returns
    -------
    flows
        On (hours, links), in the mismatch's unit.
    fell_back
        Flags on (hours,).
    """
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


def _dispatch(grid: Grid, mismatch: Floats, out: Floats) -> Flags:
    """Write the flows of both steps, and return the hours that fell back."""
    mismatch = cap_mismatch(grid.edges, grid.given_node, mismatch.copy())  # one layout to compile
    unit, in_deficit = unit_of_power(mismatch), deficit_side(grid, mismatch)
    problem = build_problem(grid.edges, mismatch, unit, in_deficit)
    flow, fell_back = _least_dissipation(grid, problem, _ATTEMPTS)
    restore_flows(grid.edges, flow, unit, in_deficit, out)
    return fell_back


def _least_dissipation(
    grid: Grid, problem: Problem, attempts: tuple[_Attempt, ...]
) -> tuple[Floats, Flags]:
    """Make the first attempt, and hand the hours that fail the check to the others."""
    if not attempts:
        raise ArithmeticError(
            f"No solver found flows that pass the check in {len(problem.supply)} hours."
        )
    point = attempts[0].method(grid, _with_slack(problem))
    if attempts[0].polish:
        solve_active_set(grid, problem, point)
    failed = ~check_optimality(grid.edges, problem, point)
    fell_back = np.full(len(failed), attempts[0].is_fallback)
    if failed.any():
        rest = Problem(problem.supply[failed], problem.limit[failed])
        point.flow[failed], fell_back[failed] = _least_dissipation(grid, rest, attempts[1:])
    return point.flow, fell_back


def _with_slack(problem: Problem) -> Problem:
    """Add a trace of supply. An exact balance has no interior, and prices would run off."""
    trace = BACKUP_TOLERANCE / 10 / problem.supply.shape[1]
    return Problem(problem.supply + trace, problem.limit)
