"""Step 1: the least backup is left by a maximum flow from surplus to deficit.

Only the minimum cut that limits this flow is kept. Its deficit side holds the nodes that still need
backup, and every node that could send them more power.
"""

from typing import NamedTuple

import numpy as np

from windshed.kernels.arrays import Flags, Floats, Unsigned
from windshed.kernels.dispatch.grid import Arcs, Grid
from windshed.kernels.jit import jit, subroutine


def deficit_side(grid: Grid, mismatch: Floats) -> Flags:
    """Solve step 1 as a maximum flow, by the push-relabel method, and keep its minimum cut.

    Parameters
    ----------
    grid
        The graph.
    mismatch
        Generation less load on (hours, nodes), in the grid's numbering and the unit of its
        capacities.

    Returns
    -------
    Flags
        Whether each node is on the deficit side, on (hours, nodes).
    """
    if not grid.is_limited:
        return _in_deficit_island(grid.island, mismatch)
    return _push_relabel(grid.arcs, grid.edges.capacity[grid.arcs.link], mismatch)


def _in_deficit_island(island: Unsigned, mismatch: Floats) -> Flags:
    order = np.argsort(island)
    firsts = np.unique(island[order], return_index=True)[1]
    balance = np.add.reduceat(mismatch.take(order, axis=1), firsts, axis=1)
    return (balance < 0).take(island, axis=1)


class _Preflow(NamedTuple):
    """The state of the push-relabel method. Nodes with a negative excess are the sinks."""

    excess: Floats
    room: Floats  # left on each arc
    distance: Unsigned  # to a sink, at least; the number of nodes where there is no way
    queue: Unsigned


@jit
def _push_relabel(arcs: Arcs, capacity: Floats, mismatch: Floats) -> Flags:
    """Push excess towards the sinks until none of it can reach one."""
    hours, nodes = mismatch.shape
    in_deficit, queue = np.empty((hours, nodes), np.bool_), np.empty(3 * nodes + 1, np.uint32)
    state = _Preflow(np.empty(nodes), np.empty(len(capacity)), np.empty(nodes, np.uint32), queue)
    for hour in range(hours):
        # Links are symmetric, so deficit can be pushed as well. Moving the scarcer is quicker.
        pushing_surplus = mismatch[hour].sum() < 0
        for node in range(nodes):
            state.excess[node] = mismatch[hour, node] if pushing_surplus else -mismatch[hour, node]
        for arc in range(len(capacity)):
            state.room[arc] = capacity[arc]
        while True:
            waiting = _queue_sources(state, _measure_distances(arcs, state))
            if waiting == 0:
                break
            _push(arcs, state, waiting)
        for node in range(nodes):
            in_deficit[hour, node] = (state.distance[node] < nodes) == pushing_surplus
    return in_deficit


@subroutine
def _measure_distances(arcs: Arcs, state: _Preflow) -> int:
    """Search outwards from the sinks. Queue the nodes that reach one, and count them."""
    excess, room, distance, queue = state
    nodes, done, reached = len(excess), 0, 0
    for node in range(nodes):
        distance[node] = 0 if excess[node] < 0 else nodes
        queue[reached] = node  # written always and kept sometimes, which beats a branch
        reached += int(excess[node] < 0)
    while done < reached:
        node = queue[done]
        done += 1
        for arc in range(arcs.node_start[node], arcs.node_start[node + 1]):
            other = arcs.head[arc]
            found = (distance[other] == nodes) & (room[arcs.reverse[arc]] > 0)
            distance[other] = distance[node] + 1 if found else distance[other]
            queue[reached] = other
            reached += int(found)
    return reached


@subroutine
def _queue_sources(state: _Preflow, reached: int) -> int:
    """Keep the queued nodes that hold excess, farthest first, and count them."""
    queue, waiting = state.queue, 0
    for place in range(reached):
        queue[waiting] = queue[place]
        waiting += int(state.excess[queue[place]] > 0)
    for place in range(waiting // 2):
        queue[place], queue[waiting - 1 - place] = queue[waiting - 1 - place], queue[place]
    return waiting


@subroutine
def _push(arcs: Arcs, state: _Preflow, queued: int) -> None:
    """Pass the queued nodes' excess downhill, until the distances are due to be measured again."""
    excess, room, distance, queue = state
    nodes, done = len(excess), 0
    while done < queued and queued <= 2 * nodes:
        node, nearest = queue[done], nodes
        done += 1
        for arc in range(arcs.node_start[node], arcs.node_start[node + 1]):
            other = arcs.head[arc]
            if room[arc] > 0 and distance[other] < distance[node] and excess[node] > 0:
                amount, had = min(excess[node], room[arc]), excess[other]
                excess[node] -= amount
                excess[other] += amount
                room[arc] -= amount
                room[arcs.reverse[arc]] += amount
                queue[queued] = other
                queued += int((had <= 0) & (excess[other] > 0))
            nearest = min(nearest, distance[other] if room[arc] > 0 else nodes)
        if excess[node] > 0:
            distance[node], queue[queued] = nearest + 1, node
            queued += int(nearest + 1 < nodes)
