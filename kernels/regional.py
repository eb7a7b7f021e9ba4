"""Into and out of the weather cells that some regions use. Arrays are on (time, cell or region)."""

import numpy as np

from windshed.kernels.arrays import Floats32, Unsigned
from windshed.kernels.jit import jit


@jit
def pick_cells(values: Floats32, cells: Unsigned) -> Floats32:
    """`values[:, cells]`, twice as fast.

    Parameters
    ----------
    values
        On (steps, all cells).
    cells
        The columns to take, on (cells,). They are not checked.

    Returns
    -------
    Floats32
        A copy on (steps, cells).
    """
    picked = np.empty((len(values), len(cells)), np.float32)
    for t in range(len(values)):
        for place in range(len(cells)):
            picked[t, place] = values[t, cells[place]]
    return picked


@jit
def regional_means(
    values: Floats32, starts: Unsigned, cells: Unsigned, shares: Floats32, out: Floats32
) -> None:
    """Average output over regions, as the product with a sparse matrix on (regions, cells).

    Parameters
    ----------
    values
        Fractions of nameplate, on (hours, cells).
    starts, cells, shares
        The matrix in compressed rows: scipy's `indptr`, `indices` and `data`.
    out
        Filled in: the means on (hours, regions). They are capped at 1, since rounded shares can sum
        to a little more.
    """
    hours, regions = out.shape
    by_cell = np.empty((values.shape[1], hours), np.float32)  # time innermost, so sums vectorise
    for cell in range(len(by_cell)):
        for t in range(hours):
            by_cell[cell, t] = values[t, cell]
    by_region = np.zeros((regions, hours), np.float32)
    for region in range(regions):
        for entry in range(starts[region], starts[region + 1]):
            cell, share = cells[entry], shares[entry]
            for t in range(hours):
                by_region[region, t] += share * by_cell[cell, t]
    for t in range(hours):
        for region in range(regions):
            out[t, region] = min(by_region[region, t], np.float32(1))
