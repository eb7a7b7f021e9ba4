"""Solve (weighted Laplacian + diagonal) x = b for eight hours at once.

Read the matrix as a resistor network: links conduct between nodes, and the diagonal conducts to
ground. Eliminating a node then only ever adds conductances, so no digits cancel, however widely
they range. Infinite conductance to ground holds a node's x at zero.
"""

from typing import NamedTuple

import numpy as np

from windshed.kernels.arrays import Unsigned
from windshed.kernels.dispatch.grid import Pattern
from windshed.kernels.dispatch.lanes import LaneArray, where, zeros
from windshed.kernels.jit import subroutine

# Nodes with no path to ground get this much, at the last of them. If their right-hand sides
# cancel they stay put; if not, they move far enough for the caller to see which way.
_LEAK = 1e-7


class Laplacian(NamedTuple):
    """The caller fills in `conductance` and `ground`; `factorise` does the rest."""

    conductance: LaneArray  # of each link
    ground: LaneArray  # of each node; used up by `factorise`
    entries: LaneArray  # conductance between two nodes when the earlier is eliminated
    resistance: LaneArray  # one over each node's pivot
    entry_of_row: Unsigned  # in the column at hand
    pattern: Pattern


@subroutine
def new_laplacian(pattern: Pattern) -> Laplacian:
    """Allocate a Laplacian and its factor.

    Parameters
    ----------
    pattern
        The grid's.

    Returns
    -------
    Laplacian
        One with no conductance yet.
    """
    links, nodes = len(pattern.link_entry), len(pattern.column_start) - 1
    entries, entry_of_row = zeros(len(pattern.row)), np.zeros(nodes, np.uint32)
    return Laplacian(zeros(links), zeros(nodes), entries, zeros(nodes), entry_of_row, pattern)


@subroutine
def factorise(laplacian: Laplacian) -> None:
    """Left-looking LDL' factorisation.

    Parameters
    ----------
    laplacian
        With `conductance` and `ground` set. Its factor is filled in, and `ground` is overwritten.
    """
    conductance, ground, entries, resistance, entry_of_row, pattern = laplacian
    column_start, row, column, row_start, by_row, link_entry = pattern
    for entry in range(len(entries)):
        entries[entry] = 0.0
    for link in range(len(link_entry)):
        entries[link_entry[link]] += conductance[link]
    for node in range(len(ground)):
        for entry in range(column_start[node], column_start[node + 1]):
            entry_of_row[row[entry]] = entry
        for place in range(row_start[node], row_start[node + 1]):
            via = by_row[place]
            share = entries[via] * resistance[column[via]]
            for entry in range(via + np.uint32(1), column_start[column[via] + 1]):
                entries[entry_of_row[row[entry]]] += share * entries[entry]
        pivot = ground[node]
        for entry in range(column_start[node], column_start[node + 1]):
            pivot += entries[entry]
        resistance[node] = 1.0 / where(pivot > 0.0, pivot, _LEAK)
        grounded = where(pivot < np.inf, ground[node] * resistance[node], 1.0)
        for entry in range(column_start[node], column_start[node + 1]):
            ground[row[entry]] += grounded * entries[entry]


@subroutine
def solve(laplacian: Laplacian, x: LaneArray) -> None:
    """Solve by forward and back substitution.

    Parameters
    ----------
    laplacian
        After `factorise`.
    x
        Lanes on (nodes,): the right-hand side, which is overwritten with the solution.
    """
    column_start, row = laplacian.pattern.column_start, laplacian.pattern.row
    entries, resistance = laplacian.entries, laplacian.resistance
    for node in range(len(x)):
        passed_on = x[node] * resistance[node]
        for entry in range(column_start[node], column_start[node + 1]):
            x[row[entry]] += entries[entry] * passed_on
    for node in range(len(x) - 1, -1, -1):
        current = x[node]
        for entry in range(column_start[node], column_start[node + 1]):
            current += entries[entry] * x[row[entry]]
        x[node] = current * resistance[node]
