"""Into and out of the weather cells that some regions use. Arrays are on (time, cell or region)."""

import numpy as np

from windshed.kernels.arrays import Floats32, Unsigned
from windshed.kernels.jit import jit


@jit
def pick_cells(values: Floats32, cells: Unsigned) -> Floats32:
    """`values[:, cells]`, twice as fast."""
    picked = np.empty((len(values), len(cells)), np.float32)
    for t in range(len(values)):
        for place in range(len(cells)):
            picked[t, place] = values[t, cells[place]]
    return picked


@jit
def regional_means(
    values: Floats32, starts: Unsigned, cells: Unsigned, shares: Floats32, out: Floats32
) -> None:
    """Write the product with a sparse matrix on (region, cell), given as compressed rows.

    Rounded shares can sum to a little over 1, so the means are capped there.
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
