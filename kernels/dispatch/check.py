"""The check that every hour must pass, whichever solver found its flows."""

import numpy as np

from windshed.kernels.arrays import Flags, Floats
from windshed.kernels.dispatch.grid import Edges
from windshed.kernels.dispatch.problem import Point, Problem
from windshed.kernels.jit import jit, subroutine

# In the hour's unit of power, which is at most its mean absolute mismatch.
FLOW_TOLERANCE = 1e-4
BACKUP_TOLERANCE = 1e-7


@jit
def check_optimality(edges: Edges, problem: Problem, point: Point) -> Flags:
    """Tell in which hours a point is provably near the optimum.

    Export beyond supply is the duality gap of step 1: the most by which backup can exceed its
    least. The gap of step 2 is at least length * error^2 / 2 for the flow on any link.

    Parameters
    ----------
    edges
        The grid's.
    problem
        Of some hours.
    point
        A solver's answer. It is first clipped to its bounds, in place.

    Returns
    -------
    Flags
        On (hours,), whether flows are within `FLOW_TOLERANCE` and backup within `BACKUP_TOLERANCE`.
    """
    allowed_gap = edges.length.min() * FLOW_TOLERANCE**2 / 2
    passed, unused = np.empty(len(point.flow), np.bool_), np.empty(problem.supply.shape[1])
    for hour in range(len(passed)):
        flow, price, limit = point.flow[hour], point.price[hour], problem.limit[hour]
        for node in range(len(price)):
            price[node] = 0.0 if price[node] < 0 else price[node]
            unused[node] = problem.supply[hour, node]
        gap = 0.0
        for link in range(len(flow)):
            start, end = edges.start[link], edges.end[link]
            flow[link] = min(max(flow[link], -limit[link]), limit[link])
            unused[start] -= flow[link]
            unused[end] += flow[link]
            gap += _link_gap(flow[link], price[end] - price[start], edges.length[link], limit[link])
        passed[hour] = gap / allowed_gap + _node_violation(unused, price, allowed_gap) <= 1
    return passed


@subroutine
def _link_gap(flow: float, price_rise: float, length: float, limit: float) -> float:
    """What a link adds to the duality gap, in a form in which no large terms cancel."""
    best = min(max(price_rise / length, -limit), limit)
    return (best - flow) * (price_rise - length * (best + flow) / 2)


@subroutine
def _node_violation(unused: Floats, price: Floats, allowed_gap: float) -> float:
    """The share of the tolerances that the nodes use up.

    Unused supply at a positive price adds to the gap. It may count as an error of balance instead,
    since taking it out of the problem moves no optimal flow by more than its size.
    """
    violation = 0.0
    for node in range(len(unused)):
        imbalance = abs(unused[node]) / BACKUP_TOLERANCE
        gap = unused[node] * price[node] / allowed_gap
        violation += gap if unused[node] >= 0 and gap < imbalance else imbalance
    return violation
