"""Where one more MW would be used: at the nodes from which links with room lead to backup.

A `Packed` word here is a set of up to 64 hours, one in each bit, so one search serves them all.
"""

import numpy as np
from numpy.typing import ArrayLike

from windshed.kernels.arrays import Flags, Floats, Integers, Packed
from windshed.kernels.dispatch import inputs
from windshed.kernels.jit import jit, subroutine

# Of the hour's mean absolute mismatch. An interior-point solver never lands exactly on a bound.
TOLERANCE = 1e-6

_HOURS_AT_ONCE = 64


def marginal_use(
    mismatch: ArrayLike, flows: ArrayLike, links: ArrayLike, capacity: ArrayLike | None = None
) -> Flags:
    """Whether a little more generation at a node would lower that hour's total backup.

    It would exactly if the node needs backup, or if link directions that are not full lead from it
    to a node that does. Backup, or room on a link, counts from 1e-6 of the hour's mean absolute
    mismatch. Flows in single precision are also allowed their rounding error.

    Parameters
    ----------
    mismatch
        Generation less load on (hours, nodes), in any unit of power.
    flows
        On (hours, links), in that unit, from `optimal_flows` or any other solver. They must have
        the least backup under `capacity`, which is not checked.
    links
        The two node numbers of each link, counted from 0, on (links, 2).
    capacity
        On (links,): the one that the flows were found with. Flows beyond it are refused. Default:
        no limits.

    Returns
    -------
    numpy.ndarray
        Booleans on (hours, nodes).

    Examples
    --------
    >>> from windshed.kernels import marginal_use
    >>> # Node 2 needs backup, and the link from node 0 is full.
    >>> marginal_use([[3, 0, -3]], flows=[[1, 1]], links=[[0, 1], [1, 2]], capacity=[1, 9]).tolist()
    [[False, True, True]]
    """
    power = inputs.as_mismatch(mismatch)
    ends = inputs.as_links(links, power.shape[1])
    limits = inputs.as_capacity(capacity, len(ends))
    carried = inputs.as_flows(flows, power, limits)
    tolerance = tolerances(power)
    if getattr(flows, "dtype", None) == np.float32:
        tolerance += TOLERANCE * np.abs(carried).max(axis=1, initial=0)
    return reaches_backup(residuals(power, carried, ends), carried, ends, limits, tolerance)


@jit
def tolerances(mismatch: Floats) -> Floats:
    """The least power that counts as backup, or as room on a link.

    Parameters
    ----------
    mismatch
        Generation less load on (hours, nodes), in any unit of power.

    Returns
    -------
    Floats
        In that unit, on (hours,). It is infinite in an hour without mismatch, whose flows are
        noise.
    """
    least = np.empty(len(mismatch))
    for hour in range(len(mismatch)):
        total = 0.0
        for node in range(mismatch.shape[1]):
            total += abs(mismatch[hour, node])
        least[hour] = TOLERANCE * total / mismatch.shape[1] if total > 0 else np.inf
    return least


@jit
def residuals(mismatch: Floats, flows: Floats, links: Integers) -> Floats:
    """Mismatch less net export (Kies et al. 2016, Eq. 16).

    Parameters
    ----------
    mismatch
        Generation less load on (hours, nodes), in any unit of power.
    flows
        In that unit, on (hours, links).
    links
        The two node numbers of each link, on (links, 2).

    Returns
    -------
    Floats
        On (hours, nodes): curtailment where positive, and backup where negative.
    """
    left, ends = mismatch.copy(), links.astype(np.uint32)
    for hour in range(len(left)):
        for link in range(len(ends)):
            if flows[hour, link] != 0:
                left[hour, ends[link, 0]] -= flows[hour, link]
                left[hour, ends[link, 1]] += flows[hour, link]
    return left


@jit
def reaches_backup(
    residual: Floats, flows: Floats, links: Integers, capacity: Floats, tolerance: Floats
) -> Flags:
    """`marginal_use` for clean arrays, with the residuals at hand.

    Parameters
    ----------
    residual
        From `residuals`, on (hours, nodes).
    flows, links
        As for `residuals`.
    capacity
        In the flows' unit, and infinite for no limit, on (links,).
    tolerance
        From `tolerances`, on (hours,).

    Returns
    -------
    Flags
        Flags on (hours, nodes).
    """
    used, has_grid = np.empty(residual.shape, np.bool_), (capacity > 0).any()
    for first in range(0, len(used), _HOURS_AT_ONCE):
        part = slice(first, first + _HOURS_AT_ONCE)
        reached = _with_backup(residual[part], tolerance[part])
        if has_grid:
            forward, backward = _with_room(flows[part], capacity, tolerance[part])
            _propagate(reached, links, forward, backward)
        _unpack(reached, used[part])
    return used


@subroutine
def _with_backup(residual: Floats, tolerance: Floats) -> Packed:
    """The set of hours in which each node needs backup."""
    short = np.zeros(residual.shape[1], np.uint64)
    for hour in range(len(residual)):
        bit, least = _bit(hour), tolerance[hour]
        for node in range(len(short)):
            short[node] |= bit if residual[hour, node] < -least else np.uint64(0)
    return short


@subroutine
def _with_room(flows: Floats, capacity: Floats, tolerance: Floats) -> tuple[Packed, Packed]:
    """The hours in which each link can take more towards its second node, and towards its first."""
    forward, backward = np.zeros(len(capacity), np.uint64), np.zeros(len(capacity), np.uint64)
    for hour in range(len(flows)):
        bit, least = _bit(hour), tolerance[hour]
        for link in range(len(capacity)):
            flow = flows[hour, link]
            forward[link] |= bit if capacity[link] - flow > least else np.uint64(0)
            backward[link] |= bit if capacity[link] + flow > least else np.uint64(0)
    return forward, backward


@subroutine
def _propagate(reached: Packed, links: Integers, forward: Packed, backward: Packed) -> None:
    """Hand each node's hours to those who can send it more, until nobody gains an hour."""
    gained, step = True, 1
    while gained:
        gained, step = False, -step  # to and fro, which crosses a chain of links in two sweeps
        for place in range(len(links)):
            link = place if step > 0 else len(links) - 1 - place
            start, end = links[link, 0], links[link, 1]
            at_start, at_end = reached[start], reached[end]
            reached[start] = at_start | (at_end & forward[link])
            reached[end] = at_end | (at_start & backward[link])
            gained |= (reached[start] != at_start) | (reached[end] != at_end)


@subroutine
def _unpack(hours: Packed, out: Flags) -> None:
    for hour in range(len(out)):
        bit = _bit(hour)
        for node in range(len(hours)):
            out[hour, node] = (hours[node] & bit) != 0


@subroutine
def _bit(hour: int) -> np.uint64:
    return np.uint64(1) << np.uint64(hour)
