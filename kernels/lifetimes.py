"""Trends and lifetime means of yearly series, along the last axis. NaN marks a missing year.

Equation numbers are those of Wohland et al. (2019), doi:10.5194/wes-4-515-2019.
"""

import numpy as np
from scipy import special

from windshed.kernels.arrays import Flags, Floats

_ROUNDING = 1e-6  # relative differences that float32 weather cannot tell from none


def mean_present(values: Floats) -> Floats:
    """The mean of what is not NaN. Unlike `np.nanmean`, it does not warn of an empty series.

    Parameters
    ----------
    values
        On (..., years).

    Returns
    -------
    Floats
        On (...), and NaN where all years are.
    """
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis=-1) / np.isfinite(values).sum(axis=-1))


def anomaly(values: Floats) -> Floats:
    """Each series less its mean.

    Parameters
    ----------
    values
        On (..., years).

    Returns
    -------
    Floats
        Of the same shape and unit.
    """
    return values - mean_present(values)[..., None]


def varies(values: Floats) -> Flags:
    """Tell which series change by more than the rounding of single precision.

    Parameters
    ----------
    values
        On (..., years).

    Returns
    -------
    Flags
        Flags on (...).
    """
    low, high = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
    return np.asarray(high - low > _ROUNDING * np.abs(high))


def regression(x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """Least squares of y on x, over the years that both have.

    All results are NaN where fewer than three pairs are present, or either side is constant.

    Parameters
    ----------
    x, y
        On (..., years). They broadcast.

    Returns
    -------
    slope
        In y's unit over x's, on (...).
    r, p
        Pearson's correlation, and the p-value of the two-sided t-test.
    """
    is_pair = np.isfinite(x + y)
    x, y = np.where(is_pair, x, np.nan), np.where(is_pair, y, np.nan)
    freedom = is_pair.sum(axis=-1) - 2
    dx, dy = anomaly(x), anomaly(y)
    covariance = np.where(varies(x) & varies(y) & (freedom > 0), mean_present(dx * dy), np.nan)
    slope = covariance / mean_present(dx**2)
    r = np.clip(covariance / np.sqrt(mean_present(dx**2) * mean_present(dy**2)), -1, 1)
    return slope, r, special.betainc(freedom / 2, 0.5, 1 - r**2)


def detrend(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Take the least-squares line from each series, and keep its mean (Wohland et al., Eq. 1).

    Parameters
    ----------
    values
        On (..., years).

    Returns
    -------
    detrended
        Of the same shape and unit.
    slope, p
        The change in a year, and its p-value as in `regression`, on (...).
    """
    steps = np.where(np.isnan(values), np.nan, np.arange(values.shape[-1]))
    slope, _, p = regression(steps, values)
    return values - slope[..., None] * anomaly(steps), slope, p


def forward_mean(values: Floats, years: int, rate: float = 0) -> Floats:
    """The mean over a lifetime that starts in each year (Wohland et al., Eqs. 2 and 7).

    Parameters
    ----------
    values
        On (..., years).
    years
        The length of a lifetime, with its first year.
    rate
        The discount rate, as a fraction a year.

    Returns
    -------
    Floats
        Of the same shape and unit. It is NaN where a year of the lifetime is missing, or lies past
        the end.
    """
    weights = (1.0 + rate) ** -np.arange(years)
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, years - 1)], constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, years, axis=-1)
    return np.asarray(np.einsum("...i,i", windows, weights / weights.sum()))


def exceeded(values: Floats, probability: float) -> Floats:
    """The level that a share of the values present exceeds, interpolated as `np.nanquantile` does.

    Parameters
    ----------
    values
        On (..., years).
    probability
        That share: 0.9 gives P90.

    Returns
    -------
    Floats
        On (...), in the unit of `values`.
    """
    ordered = np.sort(values)  # NaN goes last
    place = (1 - probability) * np.maximum(np.isfinite(values).sum(axis=-1, keepdims=True) - 1, 0)
    low, high = (np.take_along_axis(ordered, f(place).astype(int), -1) for f in (np.floor, np.ceil))
    return np.asarray(low + (high - low) * (place % 1))[..., 0]


def exceeded_in_red_noise(values: Floats, rho: Floats, years: int, probability: float) -> Floats:
    """The level that a lifetime's mean exceeds, in AR(1) noise of each series' mean and variance.

    Parameters
    ----------
    values
        On (..., years).
    rho
        The noise's lag-one correlation, on (...).
    years
        The length of a lifetime.
    probability
        Of exceeding the level: 0.9 gives P90.

    Returns
    -------
    Floats
        On (...), in the unit of `values`.
    """
    lags = np.arange(1, years)
    memory = 1 + 2 * (rho[..., None] ** lags * (1 - lags / years)).sum(axis=-1)
    deviation = np.sqrt(mean_present(anomaly(values) ** 2) * memory / years)
    return np.asarray(mean_present(values) - special.ndtri(probability) * deviation)
