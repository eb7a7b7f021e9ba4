"""The four-parameter Kappa distribution: its quantiles, and its fit to L-moments.

Hosking (1994), "The four-parameter kappa distribution", doi:10.1147/rd.383.0251.
The parameters are those of `scipy.stats.kappa4(h, k, loc, scale)`.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from windshed.kernels.arrays import Array, Flags, Floats, Indices

_TOLERANCE = 1e-9  # in the L-moment ratios
_LOOSE_TOLERANCE = 1e-5  # what rounding allows where k and h are both near zero
_NEWTON_STEPS = 50
_HALVINGS = 12
_DIFFERENCE = 1e-3  # of k and h, for the derivatives
_LARGEST_TERM = 100  # of scale / k, over l2; beyond it, float32 parameters lose the quantiles


def kappa_quantile(
    probability: ArrayLike, loc: ArrayLike, scale: ArrayLike, k: ArrayLike, h: ArrayLike
) -> Array:
    """`loc + scale / k * (1 - ((1 - F^h) / h)^k)` (Jung and Schindler 2023, Eq. 1).

    Parameters
    ----------
    probability
        F, between 0 and 1.
    loc, scale
        In the variable's unit.
    k, h
        The shapes. At 0, the formula's limit is taken.

    Returns
    -------
    Array
        The quantile in the variable's unit, of the arguments' broadcast shape.
    """
    reduced = -special.boxcox(probability, h)
    return np.asarray(np.subtract(loc, np.multiply(scale, special.boxcox(reduced, k))))


def weibull_quantile(probability: ArrayLike, scale: ArrayLike, shape: ArrayLike) -> Array:
    """`scale * (-ln(1 - F))^(1 / shape)`.

    Parameters
    ----------
    probability
        F, between 0 and 1.
    scale
        A wind atlas's A, in the variable's unit.
    shape
        A wind atlas's k.

    Returns
    -------
    Array
        The quantile in the variable's unit, of the arguments' broadcast shape.
    """
    reduced = -np.log1p(np.negative(probability))
    return np.asarray(np.multiply(scale, reduced ** np.divide(1, shape)))


def sample_l_moments(samples: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
    """The unbiased estimates of the first four L-moments, from probability-weighted moments.

    Parameters
    ----------
    samples
        On (..., values), in any unit. NaN is left out.

    Returns
    -------
    l1, l2
        The mean and the L-scale in that unit, on (...). Fewer than four values give NaN.
    t3, t4
        L-skewness and L-kurtosis, on (...). Equal values give NaN too.
    """
    ordered = np.sort(np.asarray(samples, dtype=float), axis=-1)  # NaN goes last
    count = np.isfinite(ordered).sum(axis=-1, keepdims=True).astype(float)
    count[count < 4] = np.nan
    lowest = ordered[..., :1]
    terms, rank = np.nan_to_num(ordered - lowest) / count, np.arange(ordered.shape[-1])
    weighted = [terms.sum(axis=-1)]
    for order in range(3):
        terms *= (rank - order) / (count - 1 - order)
        weighted.append(terms.sum(axis=-1))
    b0, b1, b2, b3 = weighted
    l2, l3, l4 = 2 * b1 - b0, 6 * b2 - 6 * b1 + b0, 20 * b3 - 30 * b2 + 12 * b1 - b0
    with np.errstate(invalid="ignore"):
        return b0 + lowest[..., 0], l2, l3 / l2, l4 / l2


def fit_kappa(
    l1: ArrayLike, l2: ArrayLike, t3: ArrayLike, t4: ArrayLike
) -> tuple[Floats, Floats, Floats, Floats]:
    """The Kappa distribution with given L-moments (Hosking 1994, doi:10.1147/rd.383.0251).

    Where no Kappa has them, the fit keeps l1, l2 and t3 and gives up t4. Above the generalised
    logistic line it is that distribution (h = -1), and near the lower bound of t4 it is the
    generalised Pareto (h = 1).

    Parameters
    ----------
    l1, l2
        The mean and the L-scale, in the variable's unit, such as m/s.
    t3, t4
        L-skewness and L-kurtosis. All four arguments broadcast.

    Returns
    -------
    loc, scale
        In the variable's unit, of the arguments' broadcast shape.
    k, h
        The shapes, as in `scipy.stats.kappa4(h, k, loc, scale)`. All four are NaN for moments that
        no distribution has.

    Examples
    --------
    >>> import numpy as np
    >>> from windshed.kernels import fit_kappa
    >>> # Hosking's own check.
    >>> np.round(fit_kappa(1, 0.1103, 0.0279, 0.1366), 3).tolist()
    [0.954, 0.153, 0.124, -0.295]
    """
    l1, l2, t3, t4 = np.broadcast_arrays(*(np.asarray(m, dtype=float) for m in (l1, l2, t3, t4)))
    with np.errstate(all="ignore"):
        is_possible = np.isfinite(l1 + l2 + t4) & (l2 > 0) & (np.abs(t3) < 1)
        k, h = np.full((2, l1.size), np.nan)
        k[is_possible.ravel()], h[is_possible.ravel()] = _shapes(t3[is_possible], t4[is_possible])
        k, h = k.reshape(l1.shape), h.reshape(l1.shape)
        g1, g2, _, _ = _g(k, h)
        scale_over_k = l2 / (g1 - g2)
        loc, scale = l1 - scale_over_k * (1 - g1), scale_over_k * _away_from_zero(k, 1e-6)
    return loc[()], scale[()], k[()], h[()]


def is_fallback(t4: ArrayLike, k: ArrayLike, h: ArrayLike) -> Flags:
    """Tell where `fit_kappa` gave up the L-kurtosis.

    Parameters
    ----------
    t4
        The L-kurtosis that it was given.
    k, h
        The shapes that it found.

    Returns
    -------
    Flags
        Flags of the arguments' broadcast shape.
    """
    with np.errstate(all="ignore"):
        fitted = _ratios(np.array(np.broadcast_arrays(k, h), dtype=float))[1]
    return np.asarray(np.abs(fitted - t4) > _LOOSE_TOLERANCE)


def _shapes(t3: Floats, t4: Floats) -> Floats:
    """k and h, on the first axis."""
    wanted, ones = np.array([t3, t4]), np.ones_like(t3)
    logistic, pareto = np.array([-t3, -ones]), np.array([(1 - 3 * t3) / (1 + t3), ones])
    is_above = t4 >= (1 + 5 * t3**2) / 6
    found = _newton(pareto.copy(), wanted, np.flatnonzero(~is_above))
    g1, g2, _, _ = _g(*found)
    is_usable = (found[0] < 1) | (g1 - g2 > 1 / _LARGEST_TERM)
    is_found = (_misfit(found, wanted) < _LOOSE_TOLERANCE) & is_usable
    nearest = np.where(t4 > (_ratios(pareto)[1] + _ratios(logistic)[1]) / 2, logistic, pareto)
    return np.where(is_found & ~is_above, found, nearest)


def _newton(shapes: Floats, wanted: Floats, active: Indices) -> Floats:
    """Improve the `active` columns of `shapes` until each matches its ratios or gets no closer."""
    for _ in range(_NEWTON_STEPS):
        before = _misfit(shapes[:, active], wanted[:, active])
        active, before = active[before > _TOLERANCE], before[before > _TOLERANCE]
        if not active.size:
            break
        step = _newton_step(shapes[:, active], wanted[:, active])
        shapes[:, active], moved = _line_search(shapes[:, active], step, wanted[:, active], before)
        active = active[moved]
    return shapes


def _newton_step(shapes: Floats, wanted: Floats) -> Floats:
    ratios = _ratios(shapes)
    differences = _DIFFERENCE * np.eye(2)[:, :, None]
    (a, c), (b, d) = ((_ratios(shapes + change) - ratios) / _DIFFERENCE for change in differences)
    e3, e4 = wanted - ratios
    return np.asarray(np.array([d * e3 - b * e4, a * e4 - c * e3]) / (a * d - b * c))


def _line_search(
    shapes: Floats, step: Floats, wanted: Floats, before: Floats
) -> tuple[Floats, Flags]:
    """Halve each step until it helps. Also tells which steps did."""
    moved = np.zeros(before.size, bool)
    for halving in range(_HALVINGS):
        left = np.flatnonzero(~moved)
        trial = shapes[:, left] + step[:, left] / 2**halving
        helps = _misfit(trial, wanted[:, left]) < before[left]
        shapes[:, left[helps]], moved[left[helps]] = trial[:, helps], True
    return shapes, moved


def _misfit(shapes: Floats, wanted: Floats) -> Floats:
    """The distance from the wanted ratios. Infinite outside the range where a fit is unique."""
    k, h = shapes
    is_inside = (k > -1) & (h > -1.1) & ((h >= 0) | (h * k > -1)) & (k + 0.725 * h > -1)
    return np.where(is_inside, np.hypot(*(_ratios(shapes) - wanted)), np.inf)


def _ratios(shapes: Floats) -> Floats:
    """t3 and t4."""
    g1, g2, g3, g4 = _g(*shapes)
    return np.asarray(np.array([3 * g2 - g1 - 2 * g3, g1 - 6 * g2 + 10 * g3 - 5 * g4]) / (g1 - g2))


def _g(k: Floats, h: Floats) -> list[Floats]:
    """Hosking's g1 to g4, of which the L-moments are sums."""
    k, h = _away_from_zero(k, 1e-6), _away_from_zero(h, 1e-9)
    common = special.gamma(1 + k) / np.abs(h) ** (1 + k)
    shift = np.where(h < 0, k, 0)
    return [r * common / special.poch(r / np.abs(h) - shift, 1 + k) for r in (1, 2, 3, 4)]


def _away_from_zero(value: Floats, least: float) -> Floats:
    return np.where(np.abs(value) < least, least, value)
