"""The active-set method: exact, and quick from a good guess.

Guess which nodes are pinned to price 0 and which links are full, solve the linear system for the
rest, correct the guess where the solution contradicts it, and repeat. Without limits this is the
obstacle problem on the Laplacian, and always converges. With them it can cycle, and then needs a
better guess.
"""

from typing import NamedTuple

import numpy as np

from windshed.kernels.dispatch import lanes
from windshed.kernels.dispatch.grid import Edges, Grid
from windshed.kernels.dispatch.lanes import LaneArray, Lanes, Mask, any_lane, where, zeros
from windshed.kernels.dispatch.laplacian import Laplacian, factorise, new_laplacian, solve
from windshed.kernels.dispatch.problem import Point, Problem
from windshed.kernels.jit import jit, subroutine

_MOST_ROUNDS = 10
_ROUNDING = 1e-13  # a smaller contradiction changes no guess


class _ActiveSet(NamedTuple):
    supply: LaneArray
    limit: LaneArray
    flow: LaneArray
    price: LaneArray
    pinned: LaneArray  # 1 or 0
    full: LaneArray  # 1 or -1 by direction, or 0
    shortfall: LaneArray  # export less supply, and then the change of price that removes it


@jit
def solve_active_set(grid: Grid, problem: Problem, point: Point) -> None:
    """Turn a guess into the exact solution of step 2.

    Parameters
    ----------
    grid
        The graph.
    problem
        Of some hours.
    point
        The guess, which is overwritten. Hours that do not converge get NaN prices.
    """
    n, m = problem.supply.shape[1], len(grid.edges.length)
    state = _ActiveSet(zeros(n), zeros(m), zeros(m), zeros(n), zeros(n), zeros(m), zeros(n))
    laplacian = new_laplacian(grid.pattern)
    for first in range(0, len(point.flow), lanes.WIDTH):
        lanes.load(problem.supply, first, state.supply)
        lanes.load(problem.limit, first, state.limit)
        lanes.load(point.flow, first, state.flow)
        lanes.load(point.price, first, state.price)
        _iterate(grid.edges, state, laplacian)
        lanes.store(state.flow, first, point.flow)
        lanes.store(state.price, first, point.price)


@subroutine
def _iterate(edges: Edges, state: _ActiveSet, laplacian: Laplacian) -> None:
    _guess_active_set(edges, state)
    unconverged = True
    for _ in range(_MOST_ROUNDS):
        _assemble(edges, state, laplacian)
        factorise(laplacian)
        _balance(edges, state, laplacian)
        unconverged = _update_nodes(state) | _update_links(edges, state)
        if not any_lane(unconverged):
            break
    _balance(edges, state, laplacian)  # once more, to remove the rounding error
    for node in range(len(state.price)):
        state.price[node] = where(unconverged, np.nan, state.price[node])


@subroutine
def _guess_active_set(edges: Edges, state: _ActiveSet) -> None:
    """Of each slack and its multiplier, take the smaller for zero."""
    price = state.price
    _measure_shortfall(edges, state)
    for link in range(len(edges.length)):
        wanted = (price[edges.end[link]] - price[edges.start[link]]) / edges.length[link]
        state.full[link] = where(abs(wanted) < state.limit[link], 0.0, _sign(wanted))
    for node in range(len(price)):
        state.pinned[node] = where(price[node] > -state.shortfall[node], 0.0, 1.0)


@subroutine
def _assemble(edges: Edges, state: _ActiveSet, laplacian: Laplacian) -> None:
    """Make prices and flows agree with the guess, and set up the Laplacian that balances them."""
    for node in range(len(state.price)):
        pinned = state.pinned[node] > 0.0
        state.price[node] = where(pinned, 0.0, state.price[node])
        laplacian.ground[node] = where(pinned, np.inf, 0.0)
    for link in range(len(edges.length)):
        full, conductance = abs(state.full[link]) > 0.0, 1.0 / edges.length[link]
        wanted = (state.price[edges.end[link]] - state.price[edges.start[link]]) * conductance
        state.flow[link] = where(full, state.full[link] * state.limit[link], wanted)
        laplacian.conductance[link] = where(full, 0.0, conductance)
    _measure_shortfall(edges, state)


@subroutine
def _balance(edges: Edges, state: _ActiveSet, laplacian: Laplacian) -> None:
    """Move prices, and flows with them, until every unpinned node exports just its supply."""
    change = state.shortfall
    solve(laplacian, change)
    for node in range(len(change)):
        state.price[node] += change[node]
    for link in range(len(edges.length)):
        rise = change[edges.end[link]] - change[edges.start[link]]
        state.flow[link] += laplacian.conductance[link] * rise
    _measure_shortfall(edges, state)


@subroutine
def _measure_shortfall(edges: Edges, state: _ActiveSet) -> None:
    for node in range(len(state.shortfall)):
        state.shortfall[node] = -state.supply[node]
    for link in range(len(edges.length)):
        state.shortfall[edges.start[link]] += state.flow[link]
        state.shortfall[edges.end[link]] -= state.flow[link]


@subroutine
def _update_nodes(state: _ActiveSet) -> Mask:
    """Release pinned nodes that lack power and pin those with a negative price."""
    changed = False
    for node in range(len(state.price)):
        pinned = state.pinned[node]
        wrong = (pinned * state.shortfall[node] > _ROUNDING) | (state.price[node] < -_ROUNDING)
        state.pinned[node] = where(wrong, 1.0 - pinned, pinned)
        changed |= wrong
    return changed


@subroutine
def _update_links(edges: Edges, state: _ActiveSet) -> Mask:
    """Fill links that carry too much and release full ones that their prices do not fill."""
    changed = False
    for link in range(len(edges.length)):
        full, flow, limit = state.full[link], state.flow[link], state.limit[link]
        rise = state.price[edges.end[link]] - state.price[edges.start[link]]
        overloaded = abs(flow) > limit + _ROUNDING
        slack = (full * (flow - rise * (1.0 / edges.length[link])) > _ROUNDING) & (limit > 0.0)
        state.full[link] = where(overloaded, _sign(flow), where(slack, 0.0, full))
        changed |= overloaded | slack
    return changed


@subroutine
def _sign(value: Lanes) -> Lanes:
    return where(value < 0.0, -1.0, 1.0)
