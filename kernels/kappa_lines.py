"""A Kappa's quantile function as one line in each of a few groups of bins.

A line passes through the quantiles at two probes, a standard deviation to either side of its
group's mean, and so has the mean that a parabola would have. With `y = (1 - F^h) / h`, Eq. 1 is
`loc - scale ln(y) exprel(k ln(y))`. At a probe both functions are short polynomials. Over a narrow
range of k and h, so is the whole.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import exprel

from windshed.kernels.arrays import Array, Flags, Floats32, Indices
from windshed.kernels.bins import BINS, SAMPLES, STEPS_PER_OCTAVE, Bins
from windshed.kernels.jit import subroutine

BLOCK = 256  # cells whose lines stay in the first cache

_POWER = 10  # the lines run over the quantiles of a typical Kappa, with k = 1 / this and h = 0
_HEAVY = 0.02  # of all hours; such a tie would show its distance from a line, so it stands alone
_MOST_LOC, _MOST_SCALE = np.float32(16), np.float32(5)  # m/s
_LEAST_HK = np.float32(-0.15)  # below it, the lower tail is very long

_TERMS = 10  # of each polynomial
_H = np.polynomial.chebyshev.chebpts1(_TERMS)
_FIT_IN_H = np.linalg.inv(np.vander(_H)).T
_FIT = Chebyshev.interpolate(exprel, _TERMS - 1, [-5, 2]).convert(kind=Polynomial)
_EXPREL = tuple(_FIT.coef[::-1].astype(np.float32))
_HALF = np.float32(0.5)

# A cubic's powers of k and h in the order of Horner's rule, and the points that it is fitted to.
_CUBIC = np.array([(k, h) for k in range(3, -1, -1) for h in range(3 - k, -1, -1)])
_GRID = np.reshape(np.meshgrid(*[np.polynomial.chebyshev.chebpts1(5)] * 2), (2, -1))


class Groups(NamedTuple):
    """Those of one coarse cell."""

    offsets: Floats32
    """For each bin and tie, what a line's slope is multiplied by."""
    group: Indices
    """The number of each one's."""
    probes: Floats32
    """On (group, 2, term): polynomials for `fit_lines`, or none where the lines are given."""
    is_cubic: bool
    """Whether they are the line's two cubics in k and h, or `ln(y)` at the probes against h."""
    ranges: Floats32
    """The least and the greatest k and h that they serve."""


class Grouping(NamedTuple):
    """Groups of bins, and the shapes of Kappa that they are narrow enough for."""

    k: tuple[float, float]
    h: tuple[float, float]
    edges: tuple[float, ...]
    """The probabilities between the groups."""
    is_narrow: bool
    """Whether a cubic in k and h follows the quantiles over these ranges."""
    least_share: float
    """Of the wind aloft. With less, a line's error counts for more at the hub."""
    least_blur: float = 0
    """In octaves: how far a bin's hours must spread, which rounds the curve's bends."""


# A search placed the edges where the errors are least. The narrow ranges hold most of the wind's
# shapes, such as those of all Weibulls with a shape from 1.5 to 3.
_NARROW = (0.02, 0.28), (-0.15, 0.52)
_SIX = 0.04, 0.22, 0.55, 0.84, 0.98
_TEN = 0.028, 0.124, 0.27, 0.47, 0.67, 0.86, 0.96, 0.987, 0.9965
_TAIL = 0.93, 0.968, 0.988, 0.9965, 0.9993
_SIXTEEN = 0.008, 0.03, 0.07, 0.14, 0.24, 0.37, 0.51, 0.65, 0.77, 0.865, *_TAIL
_GROUPINGS = (
    Grouping(*_NARROW, _SIX, is_narrow=True, least_share=0.25, least_blur=0.25),
    Grouping(*_NARROW, _TEN, is_narrow=True, least_share=-0.1),
    Grouping((-0.15, 0.5), (-1, 1), _SIXTEEN, is_narrow=False, least_share=-0.35),
)


def groupings_for(bins: Bins, share: float) -> list[Grouping]:
    """The groupings that are fine enough for a coarse cell, from the cheapest.

    Parameters
    ----------
    bins, share
        As for `long_term_means`.

    Returns
    -------
    list[Grouping]
        There may be none.
    """
    # From the 16th to the 84th percentile, in the windier half of the hours. Ties have no spread.
    steps, weight = bins.factor_steps[BINS // 2 :], bins.weight[BINS // 2 :]
    spread = steps[:, -SAMPLES // 6] - steps[:, SAMPLES // 6]
    blur = 2 * (weight * spread).sum() / STEPS_PER_OCTAVE
    fit = [one for one in _GROUPINGS if share >= one.least_share and blur >= one.least_blur]
    return [one for one in fit if one is fit[0] or not one.is_narrow]


def group_nodes(grouping: Grouping, nodes: Floats32, weights: Floats32) -> Groups:
    """Put a coarse cell's bins and ties into groups.

    Parameters
    ----------
    grouping
        From `groupings_for`.
    nodes, weights
        log2 of each one's probability, and its share of the hours.

    Returns
    -------
    Groups
        Those that hold any.
    """
    group = np.searchsorted(np.log2(grouping.edges), nodes)
    group = np.where(weights > _HEAVY, len(grouping.edges) + 1 + np.arange(nodes.size), group)
    group = np.cumsum(np.bincount(group) > 0)[group] - 1

    def mean(values: Array) -> Array:
        return np.bincount(group, weights * values) / np.bincount(group, weights)

    place = -((-np.log(2) * nodes.astype(float)) ** (1 / _POWER))
    middle = mean(place)
    offsets = place - middle[group]
    spread = np.sqrt(mean(offsets**2)) + 1e-9
    log_probability = -((middle[:, None, None] + spread[:, None, None] * [[-1], [1]]) ** _POWER)
    if grouping.is_narrow:
        k, h, fit = _cubic_fit(grouping)
        log_y = _log_y(log_probability, h)
        low, high = np.moveaxis(-log_y * exprel(k * log_y), 1, 0)
        values = np.stack([high + low, high - low], axis=1) / 2
    else:
        values, fit = _log_y(log_probability, _H), _FIT_IN_H
    probes = np.einsum("gpv,vt->gpt", values, fit).astype(np.float32, "C")
    offsets, ranges = offsets / spread[group], np.array([*grouping.k, *grouping.h], np.float32)
    return Groups(offsets.astype(np.float32), group, probes, grouping.is_narrow, ranges)


def _log_y(log_probability: Array, h: Array) -> Array:
    return np.asarray(np.log(-log_probability * exprel(h * log_probability)))


@cache
def _cubic_fit(grouping: Grouping) -> tuple[Array, Array, Array]:
    """Some k and h, and the matrix from a function's values there to a cubic's coefficients."""
    ranges = np.array([grouping.k, grouping.h])
    k, h = ranges.mean(axis=1, keepdims=True) + np.diff(ranges) / 2 * _GRID
    return k, h, np.linalg.pinv(k ** _CUBIC[:, :1] * h ** _CUBIC[:, 1:])


@subroutine
def find_served(parameters: Floats32, ranges: Floats32, is_served: Flags) -> None:
    """Tell the cells whose Kappas the lines follow closely, within compiled code.

    Parameters
    ----------
    parameters
        Of Kappas: loc, scale, k and h on (4, `BLOCK`).
    ranges
        From `group_nodes`.
    is_served
        Filled in, on (`BLOCK`,).
    """
    least_k, most_k, least_h, most_h = ranges[0], ranges[1], ranges[2], ranges[3]
    for i in range(BLOCK):
        loc, scale, k, h = _four(parameters, i)
        is_inside = (k >= least_k) & (k <= most_k) & (h >= least_h) & (h <= most_h)
        is_moderate = (abs(loc) <= _MOST_LOC) & (scale <= _MOST_SCALE)
        is_served[i] = is_inside & is_moderate & (h * k >= _LEAST_HK)


@subroutine
def fit_lines(
    parameters: Floats32, probes: Floats32, is_cubic: bool, intercept: Floats32, slope: Floats32
) -> None:
    """Find the lines of a block of cells, within compiled code.

    Parameters
    ----------
    parameters
        Of Kappas: loc, scale, k and h on (4, `BLOCK`).
    probes, is_cubic
        From `group_nodes`.
    intercept, slope
        Filled in, in m/s, on (group, `BLOCK`).
    """
    for group in range(len(probes)):
        one, two = _coefficients(probes, group, 0), _coefficients(probes, group, 1)
        if is_cubic:
            for i in range(BLOCK):
                loc, scale, k, h = _four(parameters, i)
                intercept[group, i] = loc + scale * _cubic(one, k, h)
                slope[group, i] = scale * _cubic(two, k, h)
            continue
        for i in range(BLOCK):
            h = parameters[3, i]
            intercept[group, i], slope[group, i] = _polynomial(one, h), _polynomial(two, h)
        for i in range(BLOCK):
            loc, scale, k, _ = _four(parameters, i)
            low, high = intercept[group, i], slope[group, i]
            low, high = low * _polynomial(_EXPREL, k * low), high * _polynomial(_EXPREL, k * high)
            intercept[group, i] = loc - _HALF * scale * (low + high)
            slope[group, i] = _HALF * scale * (low - high)


@subroutine
def _four(rows: Floats32, i: int) -> Any:
    return rows[0, i], rows[1, i], rows[2, i], rows[3, i]


@subroutine
def _coefficients(probes: Floats32, group: int, probe: int) -> Any:
    """As a tuple they stay in registers."""
    row = probes[group, probe]
    return row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9]


@subroutine
def _cubic(coefficients: Any, x: np.float32, y: np.float32) -> np.float32:
    a, b, c, d, e, f, g, h, i, j = coefficients
    with_x = (a * x + b * y + c) * x + (d * y + e) * y + f
    return np.float32(with_x * x + ((g * y + h) * y + i) * y + j)


@subroutine
def _polynomial(coefficients: Any, x: np.float32) -> np.float32:
    """Odd and even powers apart, so that the processor can overlap them."""
    (a, b, c, d, e, f, g, h, i, j), xx = coefficients, x * x
    odd = (((a * xx + c) * xx + e) * xx + g) * xx + i
    return np.float32(odd * x + (((b * xx + d) * xx + f) * xx + h) * xx + j)
