"""Share a change among its causes, and resample the record that it was measured on."""

import math

import numpy as np

from windshed.kernels.arrays import Floats, Indices


def shapley_shares(values: Floats, causes: int) -> Floats:
    """Each cause's mean contribution over all orders, along a new first axis.

    The first `causes` axes of `values` each hold a cause before and after. The shares add up to
    the value with all causes after, less that with all before.
    """
    changed = np.indices((2,) * (causes - 1)).sum(axis=0)
    orders = np.array([1 / (causes * math.comb(causes - 1, count)) for count in range(causes)])
    gains = (values.take(1, cause) - values.take(0, cause) for cause in range(causes))
    return np.array([np.tensordot(orders[changed], gain, causes - 1) for gain in gains])


def block_draws(strata: Indices, draws: int, rng: np.random.Generator) -> Floats:
    """How often each block occurs in each draw of a bootstrap, on (draw, block).

    Blocks are drawn with replacement from those of their own stratum, which keeps its size.
    """
    counts = np.empty((draws, strata.size))
    for stratum in np.unique(strata):
        size = np.count_nonzero(strata == stratum)
        counts[:, strata == stratum] = rng.multinomial(size, np.full(size, 1 / size), draws)
    return counts
