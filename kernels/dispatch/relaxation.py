"""A cheap first guess, by projected over-relaxation. It saves most of the active-set rounds."""

from windshed.kernels.dispatch import lanes
from windshed.kernels.dispatch.grid import Arcs, Grid
from windshed.kernels.dispatch.lanes import LaneArray, zeros
from windshed.kernels.dispatch.problem import Point, Problem, empty_point
from windshed.kernels.jit import jit, subroutine

# The quickest overall on the 401 German counties. Other values cost time, never accuracy.
_SWEEPS = 35
_OMEGA = 1.8  # the factor of over-relaxation


@jit
def projected_sor(grid: Grid, problem: Problem) -> Point:
    """Guess the solution of step 2, by a fixed number of sweeps over the nodes' prices.

    Parameters
    ----------
    grid
        The graph.
    problem
        Of some hours.

    Returns
    -------
    Point
        Rough prices, and the flows that they drive.
    """
    start, end, length = grid.edges.start, grid.edges.end, grid.edges.length
    point, nodes, links = empty_point(problem), problem.supply.shape[1], len(length)
    supply, price, limit, flow = zeros(nodes), zeros(nodes), zeros(links), zeros(links)
    for first in range(0, len(point.flow), lanes.WIDTH):
        lanes.load(problem.supply, first, supply)
        lanes.load(problem.limit, first, limit)
        for node in range(nodes):
            price[node] = 0.0
        for _ in range(_SWEEPS):
            if grid.is_limited:
                _sweep(grid.arcs, supply, limit, price)
            else:
                _sweep_without_limits(grid.arcs, supply, price)
        for link in range(links):
            wanted = (price[end[link]] - price[start[link]]) * (1.0 / length[link])
            flow[link] = min(max(wanted, -limit[link]), limit[link])
        lanes.store(flow, first, point.flow)
        lanes.store(price, first, point.price)
    return point


@subroutine
def _sweep(arcs: Arcs, supply: LaneArray, limit: LaneArray, price: LaneArray) -> None:
    """Move each node's price in turn past the one that would balance it."""
    for node in range(len(price)):
        shortfall = -supply[node]
        for arc in range(arcs.node_start[node], arcs.node_start[node + 1]):
            wanted = (price[arcs.head[arc]] - price[node]) * arcs.conductance[arc]
            shortfall += min(max(wanted, -limit[arcs.link[arc]]), limit[arcs.link[arc]])
        price[node] = max(price[node] + shortfall * (_OMEGA * arcs.node_resistance[node]), 0.0)


@subroutine
def _sweep_without_limits(arcs: Arcs, supply: LaneArray, price: LaneArray) -> None:
    """The same, at one multiplication an arc."""
    for node in range(len(price)):
        pull = -supply[node]
        for arc in range(arcs.node_start[node], arcs.node_start[node + 1]):
            pull += price[arcs.head[arc]] * arcs.conductance[arc]
        step = pull * (_OMEGA * arcs.node_resistance[node])
        price[node] = max((1 - _OMEGA) * price[node] + step, 0.0)
