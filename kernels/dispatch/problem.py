"""Step 2 as the solvers see it, once step 1 has cut the grid in two.

Links across the cut run full towards its deficit side. There nobody curtails, and on the other side
nobody needs backup. With all signs flipped on the deficit side, both read:

    minimise sum(length flow^2) / 2   subject to   export <= supply,  |flow| <= limit.

Each node has a price >= 0, which is 0 where supply is left over, and
flow = clip(price difference / length, +-limit).
"""

from typing import NamedTuple

import numpy as np

from windshed.kernels.arrays import Flags, Floats, Unsigned
from windshed.kernels.dispatch.grid import Edges
from windshed.kernels.jit import jit, subroutine


class Problem(NamedTuple):
    """Step 2 for some hours, in the grid's numbering and each hour's `unit_of_power`."""

    supply: Floats  # (hours, nodes)
    limit: Floats  # (hours, links), 0 across the cut


class Point(NamedTuple):
    """An answer to a `Problem`, in its unit of power."""

    flow: Floats  # (hours, links)
    price: Floats  # (hours, nodes)


@subroutine
def empty_point(problem: Problem) -> Point:
    """Allocate a solver's answer.

    Parameters
    ----------
    problem
        Of some hours.

    Returns
    -------
    Point
        A point of its shape, with undefined values.
    """
    return Point(np.empty(problem.limit.shape), np.empty(problem.supply.shape))


@jit
def cap_mismatch(edges: Edges, given_node: Unsigned, mismatch: Floats) -> Floats:
    """Renumber the nodes, and cap mismatches far beyond what their node could ever trade.

    That changes no flow, and keeps one giant from drowning the other nodes in rounding error.

    Parameters
    ----------
    edges, given_node
        The grid's.
    mismatch
        Generation less load on (hours, nodes), in the caller's numbering and unit.

    Returns
    -------
    Floats
        On (hours, nodes), in the grid's numbering and the same unit.
    """
    reach, capped = np.zeros(mismatch.shape[1]), np.empty(mismatch.shape)
    for link in range(len(edges.capacity)):
        reach[edges.start[link]] += edges.capacity[link]
        reach[edges.end[link]] += edges.capacity[link]
    for hour in range(len(mismatch)):
        surplus = deficit = 0.0
        for node in range(len(reach)):
            surplus += max(mismatch[hour, node], 0.0)
            deficit += max(-mismatch[hour, node], 0.0)
        for node in range(len(reach)):
            most = 2 * min(min(surplus, deficit), reach[node])
            capped[hour, node] = min(max(mismatch[hour, given_node[node]], -most), most)
    return capped


def unit_of_power(mismatch: Floats) -> Floats:
    """Each hour's mean absolute mismatch, rounded down to a power of two for exact scaling.

    Parameters
    ----------
    mismatch
        From `cap_mismatch`, on (hours, nodes).

    Returns
    -------
    Floats
        In the caller's unit, on (hours,).
    """
    exponent = np.frexp(np.abs(mismatch).mean(axis=1))[1]
    return np.asarray(np.ldexp(0.5, np.maximum(exponent, np.finfo(float).minexp + 1)))


@jit
def build_problem(edges: Edges, mismatch: Floats, unit: Floats, in_deficit: Flags) -> Problem:
    """Fill the links across the cut, flip the signs of the deficit side, and scale.

    Parameters
    ----------
    edges
        The grid's.
    mismatch
        From `cap_mismatch`, on (hours, nodes).
    unit
        From `unit_of_power`, on (hours,).
    in_deficit
        From `cut.deficit_side`, on (hours, nodes).

    Returns
    -------
    Problem
        Step 2 of each hour, in that hour's unit of power.
    """
    supply, limit = np.empty(mismatch.shape), np.empty((len(mismatch), len(edges.capacity)))
    for hour in range(len(mismatch)):
        for node in range(mismatch.shape[1]):
            sign = -1 if in_deficit[hour, node] else 1
            supply[hour, node] = sign * mismatch[hour, node] / unit[hour]
        for link in range(len(edges.capacity)):
            start, end = edges.start[link], edges.end[link]
            limit[hour, link] = edges.capacity[link] / unit[hour]
            if in_deficit[hour, start] != in_deficit[hour, end]:
                supply[hour, start] -= limit[hour, link]
                supply[hour, end] -= limit[hour, link]
                limit[hour, link] = 0.0
    return Problem(supply, limit)


@jit
def restore_flows(edges: Edges, flow: Floats, unit: Floats, in_deficit: Flags, out: Floats) -> None:
    """Undo `build_problem` for the flows that solve it.

    Parameters
    ----------
    edges, unit, in_deficit
        As for `build_problem`.
    flow
        The solution, on (hours, edges).
    out
        Filled in: flows in the caller's signs, unit and order, on (hours, links). Links that carry
        no power are left as they are.
    """
    for hour in range(len(flow)):
        for link in range(len(edges.capacity)):
            from_deficit = in_deficit[hour, edges.start[link]]
            in_cut = from_deficit != in_deficit[hour, edges.end[link]]
            power = edges.capacity[link] if in_cut else flow[hour, link] * unit[hour]
            out[hour, edges.given[link]] = -power if from_deficit else power
