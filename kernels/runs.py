"""Copy stretches of cells out of a tile and back. Unlike with an index, each is one plain copy."""

from collections.abc import Sequence

import numpy as np

from windshed.kernels.arrays import Floats32, Indices
from windshed.kernels.jit import jit


def take_runs(tile: Sequence[Floats32], runs: Indices) -> Floats32:
    """The cells of some runs, one run after the other.

    Parameters
    ----------
    tile
        Its layers, each on (cells,).
    runs
        On (run, 2): the start and the stop of each.

    Returns
    -------
    Floats32
        On (layers, cells of the runs).
    """
    taken = np.empty((len(tile), (runs[:, 1] - runs[:, 0]).sum()), np.float32)
    for layer, values in zip(tile, taken, strict=True):
        _copy(layer, runs, values, False)
    return taken


def put_runs(tile: Floats32, runs: Indices, values: Floats32) -> None:
    """The reverse of `take_runs`.

    Parameters
    ----------
    tile
        On (layers, cells).
    runs
        As for `take_runs`.
    values
        On (layers, cells of the runs). With fewer layers than the tile, they go into its first.
    """
    for layer, own in zip(tile, values, strict=False):
        _copy(layer, runs, own, True)


@jit
def _copy(layer: Floats32, runs: Indices, packed: Floats32, is_back: bool) -> None:
    source, target = (packed, layer) if is_back else (layer, packed)
    done = 0
    for run in range(len(runs)):
        start, count = runs[run, 0], runs[run, 1] - runs[run, 0]
        origin, goal = (done, start) if is_back else (start, done)
        for i in range(count):
            target[np.uintp(goal + i)] = source[np.uintp(origin + i)]
        done += count
