"""Step 2 on Clarabel, a general solver, for the hours that the kernels cannot solve."""

import numpy as np
from scipy import sparse

from windshed.kernels.arrays import Floats
from windshed.kernels.dispatch.grid import Edges, Grid
from windshed.kernels.dispatch.problem import Point, Problem


def solve_with_clarabel(grid: Grid, problem: Problem) -> Point:
    """Solve step 2 hour by hour, as a general quadratic program.

    Parameters
    ----------
    grid
        The graph.
    problem
        Of some hours.

    Returns
    -------
    Point
        Clarabel's last iterate, whatever its status: `check_optimality` is the judge.
    """
    hours = [_solve_hour(grid.edges, supply, limit) for supply, limit in zip(*problem, strict=True)]
    flow, price = zip(*hours, strict=True)
    return Point(np.array(flow), np.array(price))


def _solve_hour(edges: Edges, supply: Floats, limit: Floats) -> tuple[Floats, Floats]:
    import clarabel  # most studies never get here

    nodes, usable = len(supply), np.flatnonzero(limit > 0)
    can_bind = np.flatnonzero(limit[usable] < np.abs(supply).sum())
    bounded = sparse.eye_array(usable.size, format="csr")[can_bind]
    rows = sparse.vstack([_incidence(edges, nodes)[:, usable], bounded, -bounded], format="csc")
    bounds = np.concatenate([supply, np.tile(limit[usable][can_bind], 2)])
    cost = sparse.diags_array(edges.length[usable], format="csc")
    cones = [clarabel.NonnegativeConeT(len(bounds))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-14
    solver = clarabel.DefaultSolver(cost, np.zeros(usable.size), rows, bounds, cones, settings)
    solution, flow = solver.solve(), np.zeros(len(limit))
    flow[usable] = solution.x
    return flow, np.array(solution.z[:nodes])


def _incidence(edges: Edges, nodes: int) -> sparse.csc_array:
    links = len(edges.length)
    places = np.concatenate([edges.start, edges.end]), np.tile(np.arange(links), 2)
    return sparse.csc_array((np.repeat([1.0, -1.0], links), places), shape=(nodes, links))
