"""Least-squares trends of yearly values and of their moving means."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

from windshed.kernels.arrays import Floats

LEVEL = 0.9  # of all intervals, as in Jung and Schindler (2023)


@dataclass(frozen=True)
class Trend:
    """A fit. Its arrays are on (windows,), and all but `years` in the unit of the values."""

    years: Floats
    """The middle of each window."""
    values: Floats
    fitted: Floats
    confidence: Floats
    """Half the width of the interval around `fitted`."""
    prediction: Floats
    """The same for a new value."""
    slope: float
    """For a year, in the middle of the record."""
    slope_margin: float
    p_value: float
    r2: float


def yearly_trend(
    years: ArrayLike, values: ArrayLike, *, window: int = 1, degree: int = 1
) -> Trend | None:
    """Fit a polynomial through the moving means of yearly values.

    Overlapping means are not independent, so the intervals carry the scatter of the single years
    through the averaging.

    Parameters
    ----------
    years
        Whole years, on (years,).
    values
        In any unit, on (years,). NaN is a missing year.
    window
        The number of years in a mean. Only windows with no year missing count.
    degree
        Of the polynomial.

    Returns
    -------
    Trend | None
        The fit with its 90 % intervals, or None with fewer than `degree + 2` windows.
    """
    is_known = np.isfinite(values)
    x, y = np.asarray(years, float)[is_known], np.asarray(values, float)[is_known]
    is_inside = (x >= x[:, None]) & (x < x[:, None] + window)
    averaging = is_inside[is_inside.sum(axis=1) == window] / window
    if len(averaging) < degree + 2:
        return None
    single, design = (np.vander(at - x.mean(), degree + 1) for at in (x, averaging @ x))
    freedom = x.size - degree - 1
    scatter = np.linalg.norm(y - single @ np.linalg.lstsq(single, y)[0]) / np.sqrt(freedom)
    margin = scatter * stdtrit(freedom, (1 + LEVEL) / 2)
    solution = np.linalg.pinv(design) @ averaging  # from the years' values to the coefficients
    means, fitted, slope = averaging @ y, design @ solution @ y, solution[-2] @ y
    leverage, gain = np.linalg.norm(design @ solution, axis=1), np.linalg.norm(solution[-2])
    with np.errstate(divide="ignore", invalid="ignore"):  # values that never change
        p_value = 2 * stdtr(freedom, -abs(slope) / (scatter * gain))
        r2 = 1 - np.var(means - fitted) / np.var(means)
    bands = margin * leverage, margin * np.sqrt(leverage**2 + 1 / window)
    figures = map(float, (slope, margin * gain, p_value, r2))
    return Trend(averaging @ x, means, fitted, bands[0], bands[1], *figures)
