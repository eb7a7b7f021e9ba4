"""Some of a tile's cells as runs: the start and the stop of each stretch, on (run, 2).

Unlike with an index, each is one plain copy.
"""

import numpy as np

from windshed.kernels.arrays import Floats32, Indices
from windshed.kernels.jit import subroutine


def runs_of(places: Indices) -> Indices:
    """Join adjacent places.

    Parameters
    ----------
    places
        Ascending.

    Returns
    -------
    Indices
        Their runs.
    """
    firsts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
    counts = np.diff(firsts, append=places.size)
    return np.column_stack([places[firsts], places[firsts] + counts])


def places_of(runs: Indices) -> Indices:
    """The reverse of `runs_of`.

    Parameters
    ----------
    runs
        On (run, 2).

    Returns
    -------
    Indices
        Their places, one run after the other.
    """
    counts = runs[:, 1] - runs[:, 0]
    return np.asarray((runs[:, 1] - counts.cumsum()).repeat(counts) + np.arange(counts.sum()))


@subroutine
def next_block(runs: Indices, run: int, done: int, pieces: Indices) -> tuple[int, int, int, int]:
    """Cut the next block of cells from the runs, within compiled code.

    Parameters
    ----------
    runs, run, done
        All of them, the one to go on with, and how many of its cells are done.
    pieces
        On (cells of a full block, 3). Its first rows get each piece's start in the tile, its start
        in the block, and its length.

    Returns
    -------
    tuple[int, int, int, int]
        The next `run` and `done`, and the numbers of pieces and of cells.
    """
    count = cells = 0
    while run < len(runs) and cells < len(pieces):
        start, room = runs[run, 0] + done, len(pieces) - cells
        length = runs[run, 1] - start
        run, done, length = (run + 1, 0, length) if length <= room else (run, done + room, room)
        pieces[count, 0], pieces[count, 1], pieces[count, 2] = start, cells, length
        count, cells = count + (length > 0), cells + length
    return run, done, count, cells


@subroutine
def copy_pieces(source: Floats32, target: Floats32, pieces: Indices, count: int, side: int) -> None:
    """Copy a block's cells of one layer, within compiled code.

    Parameters
    ----------
    source, target
        The tile's layer and the block's, or the other way round.
    pieces, count
        From `next_block`.
    side
        0 if the source is the tile's, and 1 if it is the block's.
    """
    for piece in range(count):
        origin, goal = pieces[piece, side], pieces[piece, 1 - side]
        for i in range(pieces[piece, 2]):  # unsigned indices spare the test for a negative one
            target[np.uintp(goal + i)] = source[np.uintp(origin + i)]
