"""Cubic smoothing splines, and the national power curves that are made of them."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solveh_banded

from windshed.kernels.arrays import Array, Floats, Indices

_PER_SPEED = 100
SPEEDS = np.arange(40 * _PER_SPEED + 1) / _PER_SPEED
"""Where a national curve is tabulated, in m/s. Closer knots would make its fit unstable."""


def speed_class(speed: ArrayLike) -> Indices:
    """Round speeds to 0.01 m/s, within 0 to 40 m/s.

    Parameters
    ----------
    speed
        In m/s, of any shape, without NaN.

    Returns
    -------
    Indices
        The place of the nearest of `SPEEDS`, of the same shape.
    """
    return np.asarray(np.rint(np.clip(speed, 0, SPEEDS[-1]) * _PER_SPEED), np.intp)


def national_curve(count: Array, total: Array, p: float) -> Floats:
    """Fit a national power curve (Jung and Schindler 2023, section 2.4).

    Parameters
    ----------
    count, total
        The number and the sum of the capacity factors in each `speed_class`, shaped as `SPEEDS`.
    p
        The weight of the residuals against roughness: `lam = (1 - p) / p`.

    Returns
    -------
    Floats
        The capacity factor at `SPEEDS`, clipped to 0..1.
    """
    seen = np.flatnonzero(count)
    means = total[seen] / count[seen]
    return smoothing_spline(SPEEDS[seen], means, count[seen], (1 - p) / p, SPEEDS).clip(0, 1)


def smoothing_spline(x: Floats, y: Floats, weight: Floats, lam: float, at: Floats) -> Floats:
    """The f that minimises `sum(weight * (y - f(x))**2) + lam * integral(f''**2)`.

    This is Reinsch's banded form of `scipy.interpolate.make_smoothing_spline`, whose Python loops
    are too slow for a bootstrap.

    Parameters
    ----------
    x, y, weight
        On (points,). `x` ascends strictly, and the weights are positive.
    lam
        The weight of roughness.
    at
        Where to evaluate f, in the unit of `x`. Outside `x`, f is held at its end values.

    Returns
    -------
    Floats
        In the unit of `y`, shaped as `at`. It is NaN if there is no point.
    """
    if x.size < 3:
        return np.asarray(np.interp(at, x, y)) if x.size else np.full(at.shape, np.nan)
    step, slack = np.diff(x), lam / weight
    curvature = np.zeros(x.size)
    curvature[1:-1] = solveh_banded(_bands(step, slack), np.diff(np.diff(y) / step), lower=True)
    fitted = y - slack * np.diff(np.diff(curvature) / step, prepend=0, append=0)
    at = at.clip(x[0], x[-1])
    left = np.minimum(np.searchsorted(x, at, "right") - 1, step.size - 1)
    part = (at - x[left]) / step[left]
    bend = (2 - part) * curvature[left] + (1 + part) * curvature[left + 1]
    return np.asarray(np.interp(at, x, fitted) - part * (1 - part) * step[left] ** 2 / 6 * bend)


def _bands(step: Floats, slack: Floats) -> Floats:
    """The lower bands of R + Q' diag(slack) Q, where Q' takes second divided differences."""
    before, after = 1 / step[:-1], 1 / step[1:]
    middle = -before - after
    bands = np.zeros((3, middle.size))
    bands[0] = before**2 * slack[:-2] + middle**2 * slack[1:-1] + after**2 * slack[2:]
    bands[0] += (step[:-1] + step[1:]) / 3
    bands[1, :-1] = after[:-1] * (middle[:-1] * slack[1:-2] + middle[1:] * slack[2:-1])
    bands[1, :-1] += step[1:-1] / 6
    bands[2, :-2] = after[:-2] * before[2:] * slack[2:-2]
    return bands
