"""Trends and lifetime means of yearly series, along the last axis. NaN marks a missing year.

Equation numbers are those of Wohland et al. (2019), doi:10.5194/wes-4-515-2019.
"""

import numpy as np
from scipy import special

from windshed.kernels.arrays import Flags, Floats

_ROUNDING = 1e-6  # relative differences that float32 weather cannot tell from none


def mean_present(values: Floats) -> Floats:
    """The mean of what is not NaN, and without a warning NaN where all is."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis=-1) / np.isfinite(values).sum(axis=-1))


def anomaly(values: Floats) -> Floats:
    return values - mean_present(values)[..., None]


def varies(values: Floats) -> Flags:
    low, high = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
    return np.asarray(high - low > _ROUNDING * np.abs(high))


def regression(x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """The least-squares slope of y on x, Pearson's r, and the two-sided t-test's p-value.

    They are NaN where fewer than three pairs are present, or either side is constant.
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
    """The series less its line, with the mean kept (Eq. 1); the slope per step; and its p-value."""
    steps = np.where(np.isnan(values), np.nan, np.arange(values.shape[-1]))
    slope, _, p = regression(steps, values)
    return values - slope[..., None] * anomaly(steps), slope, p


def forward_mean(values: Floats, years: int, rate: float = 0) -> Floats:
    """The mean of each year and the `years - 1` after it (Eq. 2), discounted at `rate` (Eq. 7).

    It is NaN where one of those years is missing, or lies past the end.
    """
    weights = (1.0 + rate) ** -np.arange(years)
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, years - 1)], constant_values=np.nan)
    windows = np.lib.stride_tricks.sliding_window_view(padded, years, axis=-1)
    return np.asarray(np.einsum("...i,i", windows, weights / weights.sum()))


def exceeded(values: Floats, probability: float) -> Floats:
    """The level that this share of the values present exceeds: 0.9 gives P90."""
    ordered = np.sort(values)  # NaN goes last
    place = (1 - probability) * np.maximum(np.isfinite(values).sum(axis=-1, keepdims=True) - 1, 0)
    low, high = (np.take_along_axis(ordered, f(place).astype(int), -1) for f in (np.floor, np.ceil))
    return np.asarray(low + (high - low) * (place % 1))[..., 0]


def exceeded_in_red_noise(values: Floats, rho: Floats, years: int, probability: float) -> Floats:
    """The level that a mean of `years` exceeds, in AR(1) noise of the series' mean and variance."""
    lags = np.arange(1, years)
    memory = 1 + 2 * (rho[..., None] ** lags * (1 - lags / years)).sum(axis=-1)
    deviation = np.sqrt(mean_present(anomaly(values) ** 2) * memory / years)
    return np.asarray(mean_present(values) - special.ndtri(probability) * deviation)
