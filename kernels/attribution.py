"""Share a change among its causes, and resample the record that it was measured on."""

import math

import numpy as np

from windshed.kernels.arrays import Floats, Indices


def shapley_shares(values: Floats, causes: int) -> Floats:
    """Each cause's mean contribution to a change, over all orders of the causes (Shapley values).

    Parameters
    ----------
    values
        The outcome on (2, ..., 2, ...). Each of the first `causes` axes holds a cause before and
        after.
    causes
        How many there are.

    Returns
    -------
    Floats
        The shares on (cause, ...), in the unit of `values`. They add up to the value with all
        causes after, less that with all before.
    """
    changed = np.indices((2,) * (causes - 1)).sum(axis=0)
    orders = np.array([1 / (causes * math.comb(causes - 1, count)) for count in range(causes)])
    gains = (values.take(1, cause) - values.take(0, cause) for cause in range(causes))
    return np.array([np.tensordot(orders[changed], gain, causes - 1) for gain in gains])


def block_draws(strata: Indices, draws: int, rng: np.random.Generator) -> Floats:
    """Draw a stratified block bootstrap: with replacement, and each stratum keeps its size.

    Parameters
    ----------
    strata
        The stratum of each block, on (blocks,).
    draws
        How many to make.
    rng
        The source of randomness.

    Returns
    -------
    Floats
        How often each block occurs, on (draws, blocks).
    """
    counts = np.empty((draws, strata.size))
    for stratum in np.unique(strata):
        size = np.count_nonzero(strata == stratum)
        counts[:, strata == stratum] = rng.multinomial(size, np.full(size, 1 / size), draws)
    return counts
