"""Mehrotra's predictor-corrector interior-point method, for eight hours at once.

Each inequality is a pair of positive numbers, x and y, whose product goes to zero. A node's pair
is its price and its unused supply. A link has a pair for each direction: the room that is left,
and its multiplier. With the pairs eliminated, Newton's system is a Laplacian plus a diagonal.
"""

from typing import NamedTuple

from windshed.kernels.dispatch import lanes
from windshed.kernels.dispatch.grid import Edges, Grid
from windshed.kernels.dispatch.lanes import LaneArray, Lanes, any_lane, where, zeros
from windshed.kernels.dispatch.laplacian import Laplacian, factorise, new_laplacian, solve
from windshed.kernels.dispatch.problem import Point, Problem, empty_point
from windshed.kernels.jit import jit, subroutine

_MOST_ITERATIONS = 80


class _Pairs(NamedTuple):
    """First the nodes, then the links forwards and backwards in turn."""

    x: LaneArray
    y: LaneArray
    inverse_x: LaneArray
    dx: LaneArray
    target: LaneArray  # the product aimed at, over x


class _Primal(NamedTuple):
    supply: LaneArray
    limit: LaneArray
    flow: LaneArray
    flow_step: LaneArray


@jit
def solve_interior_point(grid: Grid, problem: Problem, gap: float) -> Point:
    """Get close to the solution of step 2, from no guess.

    Parameters
    ----------
    grid
        The graph.
    problem
        Of some hours.
    gap
        The mean product of an hour's pairs at which it stops.

    Returns
    -------
    Point
        The last iterate, which is not checked.
    """
    point, n, m = empty_point(problem), problem.supply.shape[1], len(grid.edges.length)
    size = n + 2 * m
    pairs = _Pairs(zeros(size), zeros(size), zeros(size), zeros(size), zeros(size))
    state, laplacian = _Primal(zeros(n), zeros(m), zeros(m), zeros(m)), new_laplacian(grid.pattern)
    for first in range(0, len(point.flow), lanes.WIDTH):
        lanes.load(problem.supply, first, state.supply)
        lanes.load(problem.limit, first, state.limit)
        _iterate(grid.edges, state, pairs, laplacian, gap)
        lanes.store(state.flow, first, point.flow)
        lanes.store(pairs.x, first, point.price)
    return point


@subroutine
def _iterate(edges: Edges, state: _Primal, pairs: _Pairs, laplacian: Laplacian, gap: float) -> None:
    _start(state, pairs)
    for _ in range(_MOST_ITERATIONS):
        product = _set_predictor_target(pairs)
        if not any_lane(product > gap):
            break
        _assemble(edges, state, pairs, laplacian)
        factorise(laplacian)
        _find_direction(edges, state, pairs, laplacian)
        _set_corrector_target(pairs, product)
        _find_direction(edges, state, pairs, laplacian)
        step = min(0.99 * _longest_step(pairs), 1.0)
        _advance(state, pairs, where(product > gap, step, 0.0))  # finished hours wait


@subroutine
def _start(state: _Primal, pairs: _Pairs) -> None:
    """Begin with no flow. A link with no limit, or in the cut, gets pairs that never bind."""
    nodes = len(state.supply)
    for node in range(nodes):
        pairs.x[node], pairs.y[node] = 1.0, max(state.supply[node], 0.0) + 1.0
    for link in range(len(state.limit)):
        room = where(state.limit[link] > 0.0, min(state.limit[link], 4.0 * nodes), 1.0)
        state.flow[link] = 0.0
        for pair in range(nodes + 2 * link, nodes + 2 * link + 2):
            pairs.x[pair], pairs.y[pair] = room, 1.0 / room


@subroutine
def _set_predictor_target(pairs: _Pairs) -> Lanes:
    """Aim the predictor at zero, and return the mean product."""
    total = 0.0
    for pair in range(len(pairs.x)):
        pairs.inverse_x[pair], pairs.target[pair] = 1.0 / pairs.x[pair], 0.0
        total += pairs.x[pair] * pairs.y[pair]
    return total / float(len(pairs.x))


@subroutine
def _assemble(edges: Edges, state: _Primal, pairs: _Pairs, laplacian: Laplacian) -> None:
    """Newton's matrix: a link resists more as it fills, and unused supply grounds a node."""
    nodes, y, inverse_x = len(state.supply), pairs.y, pairs.inverse_x
    for node in range(nodes):
        laplacian.ground[node] = y[node] * inverse_x[node]
    for link in range(len(edges.length)):
        fore, back = nodes + 2 * link, nodes + 2 * link + 1
        resistance = edges.length[link] + y[fore] * inverse_x[fore] + y[back] * inverse_x[back]
        laplacian.conductance[link] = where(state.limit[link] > 0.0, 1.0 / resistance, 0.0)


@subroutine
def _find_direction(edges: Edges, state: _Primal, pairs: _Pairs, laplacian: Laplacian) -> None:
    """Newton's step towards the products aimed at."""
    nodes, price, dx, target = len(state.supply), pairs.x, pairs.dx, pairs.target
    for node in range(nodes):
        dx[node] = target[node] - state.supply[node]
    for link in range(len(edges.length)):
        start, end, fore = edges.start[link], edges.end[link], nodes + 2 * link
        pull = price[end] - price[start] - edges.length[link] * state.flow[link]
        step = laplacian.conductance[link] * (pull - target[fore] + target[fore + 1])
        state.flow_step[link] = step
        dx[start] += state.flow[link] + step
        dx[end] -= state.flow[link] + step
    solve(laplacian, dx[:nodes])
    for link in range(len(edges.length)):
        rise = dx[edges.end[link]] - dx[edges.start[link]]
        step = state.flow_step[link] + laplacian.conductance[link] * rise
        state.flow_step[link], dx[nodes + 2 * link], dx[nodes + 2 * link + 1] = step, -step, step


@subroutine
def _set_corrector_target(pairs: _Pairs, product: Lanes) -> None:
    """Aim lower the farther the predictor got, and allow for its second-order error."""
    shrink = 1.0 - min(_longest_step(pairs), 1.0)
    centre = product * shrink * shrink * shrink
    for pair in range(len(pairs.x)):
        growth, y = pairs.dx[pair] * pairs.inverse_x[pair], pairs.y[pair]
        pairs.target[pair] = centre * pairs.inverse_x[pair] + growth * (1.0 + growth) * y


@subroutine
def _longest_step(pairs: _Pairs) -> Lanes:
    """The multiple of the direction at which the first x or y reaches zero."""
    fastest_fall = 0.0
    for pair in range(len(pairs.x)):
        growth = pairs.dx[pair] * pairs.inverse_x[pair]
        fall = max(-growth, 1.0 + growth - pairs.target[pair] / pairs.y[pair])
        fastest_fall = max(fall, fastest_fall)
    return 1.0 / fastest_fall


@subroutine
def _advance(state: _Primal, pairs: _Pairs, step: Lanes) -> None:
    for pair in range(len(pairs.x)):
        growth = pairs.dx[pair] * pairs.inverse_x[pair]
        pairs.x[pair] += step * pairs.dx[pair]
        pairs.y[pair] += step * (pairs.target[pair] - (1.0 + growth) * pairs.y[pair])
    for link in range(len(state.flow)):
        state.flow[link] += step * state.flow_step[link]
