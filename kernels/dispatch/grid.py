"""The graph in the forms that the kernels need, worked out once for all hours."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from windshed.kernels.arrays import Floats, Integers, Unsigned


class Arcs(NamedTuple):
    """Both directions of every link, sorted by the node that they leave."""

    node_start: Unsigned
    head: Unsigned
    link: Unsigned
    reverse: Unsigned
    conductance: Floats
    node_resistance: Floats  # of all its arcs in parallel, or 0 if it has none


class Pattern(NamedTuple):
    """Where the factor of the Laplacian has entries below its diagonal."""

    column_start: Unsigned  # entries are numbered column by column
    row: Unsigned
    column: Unsigned
    row_start: Unsigned  # into `by_row`
    by_row: Unsigned  # the entries again, row by row
    link_entry: Unsigned


class Edges(NamedTuple):
    """The links that can carry power."""

    given: Unsigned  # the caller's number of each
    start: Unsigned
    end: Unsigned
    length: Floats  # over the mean length
    capacity: Floats


class Grid(NamedTuple):
    """The graph, with its nodes renumbered to keep the factor sparse."""

    given_node: Unsigned  # the caller's number of each
    island: Unsigned  # of each node
    is_limited: bool
    edges: Edges
    arcs: Arcs
    pattern: Pattern


def build_grid(nodes: int, links: Integers, length: Floats, capacity: Floats) -> Grid | None:
    """Analyse the graph once for all hours.

    Parameters
    ----------
    nodes
        How many there are.
    links
        The two node numbers of each link, on (links, 2).
    length
        Positive, in any unit, on (links,).
    capacity
        In any unit of power, and infinite for no limit, on (links,).

    Returns
    -------
    Grid | None
        The grid, or None if no link can carry power.
    """
    live = np.flatnonzero((capacity > 0) & (links[:, 0] != links[:, 1]))
    if not live.size:
        return None
    rank, island, pattern = _analysis(nodes, links[live].tobytes())
    given_node, (start, end) = _indices(np.argsort(rank)), rank[links[live].T]
    length = length[live] / length[live].mean()
    edges = Edges(_indices(live), _indices(start), _indices(end), length, capacity[live])
    is_limited, arcs = bool(np.isfinite(edges.capacity).any()), _arcs(start, end, length, nodes)
    return Grid(given_node, _indices(island[given_node]), is_limited, edges, arcs, pattern)


@lru_cache(maxsize=4)  # a study calls once for each block of hours
def _analysis(nodes: int, link_bytes: bytes) -> tuple[Integers, Integers, Pattern]:
    """Each node's rank and island, and the pattern of the factor."""
    ends = np.frombuffer(link_bytes, np.int64).reshape(-1, 2).T
    joined = sparse.csc_array((np.ones(ends.shape[1]), ends), shape=(nodes, nodes))
    rank = _elimination_rank(joined + joined.T)
    island = connected_components(joined, directed=False)[1]
    return rank, island, _pattern(rank[ends].min(axis=0), rank[ends].max(axis=0), nodes)


def _elimination_rank(adjacency: sparse.csc_array) -> Integers:
    """Each node's place in a minimum-degree order, which SciPy offers only through SuperLU."""
    matrix = sparse.diags_array(adjacency.sum(axis=0) + 1) - adjacency
    factors = splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    return np.asarray(factors.perm_c, dtype=np.int64)


def _arcs(start: Integers, end: Integers, length: Floats, nodes: int) -> Arcs:
    tail = np.concatenate([start, end])
    order, node_start = _grouped(tail, nodes)
    head, link = np.concatenate([end, start])[order], order % len(length)
    reverse = np.roll(np.argsort(order), len(length))[order]
    total = np.bincount(tail[order], 1 / length[link], nodes)
    resistance = 1 / np.where(total > 0, total, np.inf)
    numbers = _indices(head), _indices(link), _indices(reverse)
    return Arcs(node_start, *numbers, 1 / length[link], resistance)


def _pattern(low: Integers, high: Integers, nodes: int) -> Pattern:
    columns = _filled_columns(low, high, nodes)
    column = np.repeat(np.arange(nodes), [len(rows) for rows in columns])
    row = np.array([row for rows in columns for row in rows])
    by_row, row_start = _grouped(row, nodes)
    link_entry = np.searchsorted(column * nodes + row, low * nodes + high)
    column_start = np.searchsorted(column, np.arange(nodes + 1))
    return Pattern(*map(_indices, (column_start, row, column, row_start, by_row, link_entry)))


def _filled_columns(low: Integers, high: Integers, nodes: int) -> list[list[int]]:
    """Eliminating a node joins its later neighbours; the first of them inherits the others."""
    later: list[set[int]] = [set() for _ in range(nodes)]
    for node, neighbour in zip(low.tolist(), high.tolist(), strict=True):
        later[node].add(neighbour)
    columns = []
    for neighbours in later:
        columns.append(rows := sorted(neighbours))
        if rows:
            later[rows[0]].update(rows[1:])
    return columns


def _grouped(node: Integers, nodes: int) -> tuple[Unsigned, Unsigned]:
    """The order that sorts items by their node, and where each node's items start in it."""
    order = np.argsort(node, kind="stable")
    return _indices(order), _indices(np.searchsorted(node[order], np.arange(nodes + 1)))


def _indices(values: ArrayLike) -> Unsigned:
    return np.ascontiguousarray(values, dtype=np.uint32)
