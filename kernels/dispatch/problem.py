"""Step 2 as the solvers see it, once step 1 has cut the grid in two.

Links across the cut run full towards its short side. On the other side nobody needs backup, and on
the short side nobody curtails. With all signs flipped on the short side, both read:

    minimise sum(length flow^2) / 2   subject to   export <= supply,  |flow| <= limit.

Each node has a price >= 0, which is 0 where supply is left over, and
flow = clip(price difference / length, +-limit).
"""

from typing import NamedTuple

import numpy as np

from windshed.kernels.arrays import Flags, Floats
from windshed.kernels.dispatch.grid import Grid
from windshed.kernels.jit import jit, subroutine


class Problem(NamedTuple):
    supply: Floats  # (hours, nodes)
    limit: Floats  # (hours, links), 0 across the cut


class Point(NamedTuple):
    flow: Floats  # (hours, links)
    price: Floats  # (hours, nodes)


@subroutine
def blank_point(problem: Problem) -> Point:
    return Point(np.empty(problem.limit.shape), np.empty(problem.supply.shape))


@jit
def trim(grid: Grid, mismatch: Floats) -> Floats:
    """Renumber the nodes, and cap mismatches far beyond what their node could ever trade.

    That changes no flow, and keeps one giant from drowning the other nodes in rounding error.
    """
    reach, trimmed = np.zeros(mismatch.shape[1]), np.empty(mismatch.shape)
    for link in range(len(grid.capacity)):
        reach[grid.start[link]] += grid.capacity[link]
        reach[grid.end[link]] += grid.capacity[link]
    for hour in range(len(mismatch)):
        surplus = deficit = 0.0
        for node in range(len(reach)):
            surplus += max(mismatch[hour, node], 0.0)
            deficit += max(-mismatch[hour, node], 0.0)
        for node in range(len(reach)):
            most = 2 * min(min(surplus, deficit), reach[node])
            trimmed[hour, node] = min(max(mismatch[hour, grid.given_node[node]], -most), most)
    return trimmed


def unit_of_power(mismatch: Floats) -> Floats:
    """Each hour's mean absolute mismatch, rounded down to a power of two for exact scaling."""
    exponent = np.frexp(np.abs(mismatch).mean(axis=1))[1]
    unit: Floats = np.ldexp(0.5, np.maximum(exponent, np.finfo(float).minexp + 1))
    return unit


@jit
def pose(grid: Grid, mismatch: Floats, unit: Floats, short: Flags) -> Problem:
    """The problem of each hour, in that hour's unit of power."""
    supply, limit = np.empty(mismatch.shape), np.empty((len(mismatch), len(grid.capacity)))
    for hour in range(len(mismatch)):
        for node in range(mismatch.shape[1]):
            sign = -1 if short[hour, node] else 1
            supply[hour, node] = sign * mismatch[hour, node] / unit[hour]
        for link in range(len(grid.capacity)):
            start, end = grid.start[link], grid.end[link]
            limit[hour, link] = grid.capacity[link] / unit[hour]
            if short[hour, start] != short[hour, end]:
                supply[hour, start] -= limit[hour, link]
                supply[hour, end] -= limit[hour, link]
                limit[hour, link] = 0.0
    return Problem(supply, limit)


@jit
def restore(grid: Grid, flow: Floats, unit: Floats, short: Flags, out: Floats) -> None:
    """Write the problem's flows in the caller's signs, unit and order of links."""
    for hour in range(len(flow)):
        for link in range(len(grid.capacity)):
            starts_short, ends_short = short[hour, grid.start[link]], short[hour, grid.end[link]]
            in_cut = starts_short != ends_short
            power = grid.capacity[link] if in_cut else flow[hour, link] * unit[hour]
            out[hour, grid.given_link[link]] = -power if starts_short else power
