"""Multi-taper spectra and their red-noise background, for many series at once.

Series run along the last axis. Frequencies are in cycles per step.
"""

from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from windshed.errors import InputError
from windshed.kernels.arrays import Floats

Weighting = Literal["eigenvalue", "spectrum"]

_RHO_STEP = 0.005
_RHOS = np.arange(-1, 199, dtype=float) * _RHO_STEP  # from below zero, to give it two neighbours


def multitaper(
    series: ArrayLike,
    nw: float = 2,
    k: int = 3,
    nfft: int | None = None,
    *,
    weighting: Weighting = "eigenvalue",
) -> tuple[Floats, Floats]:
    """The multi-taper spectrum of each series (Ghil et al. 2002, doi:10.1029/2000RG000092).

    It is the weighted mean of the spectra of the series less its mean, under `k` Slepian tapers.

    Parameters
    ----------
    series
        Evenly spaced values on (..., steps), in any unit. One with a NaN gives NaN throughout.
    nw
        The tapers' time-bandwidth product, below half the number of steps.
    k
        The number of tapers, as a rule `2 * nw - 1`.
    nfft
        The length to which zeros pad each series. Default: its own.
    weighting
        "eigenvalue" weighs each taper by its eigenvalue. "spectrum" also divides the i-th weight by
        i, as the package `spectrum` does.

    Returns
    -------
    frequency
        In cycles per step, on (nfft // 2 + 1,).
    density
        One-sided, in the unit squared times steps, on (..., nfft // 2 + 1). It integrates to the
        variance in expectation.

    Examples
    --------
    >>> import numpy as np
    >>> from windshed.kernels import multitaper
    >>> # A cycle of 20 years, whose variance is 1/2.
    >>> frequency, density = multitaper(np.sin(2 * np.pi * np.arange(100) / 20))
    >>> print(np.average(frequency, weights=density).round(2), (density.sum() / 100).round(2))
    0.05 0.5
    """
    values: Floats = np.atleast_1d(np.ma.filled(np.ma.asarray(series, dtype=float), np.nan))
    length = values.shape[-1]
    nfft = length if nfft is None else nfft
    if not (0 < 2 * nw < length and 1 <= k <= length <= nfft and k % 1 == nfft % 1 == 0):
        raise InputError(
            f"A spectrum of {length} values cannot have nw={nw}, k={k} and nfft={nfft}. It needs "
            "0 < 2 nw < length, and whole numbers with 1 <= k <= length <= nfft."
        )
    k, nfft = int(k), int(nfft)  # the usual 2 * nw - 1 is a float
    tapers, weights = _tapers(length, nw, k, weighting)
    anomaly = values - values.mean(axis=-1, keepdims=True)
    density = np.zeros((*values.shape[:-1], nfft // 2 + 1))
    for taper, weight in zip(tapers, weights, strict=True):
        transform = np.fft.rfft(anomaly * taper, nfft)
        density += weight * (transform.real**2 + transform.imag**2)
    density[..., inner_bins(nfft)] *= 2
    return np.arange(nfft // 2 + 1) / nfft, density


def inner_bins(nfft: int) -> slice:
    """The frequencies above 0 and below 1/2, which stand for their negatives too.

    Parameters
    ----------
    nfft
        The length of the transform.

    Returns
    -------
    slice
        Their place along the last axis of `multitaper`'s results.
    """
    return slice(1, (nfft + 1) // 2)


@lru_cache
def _tapers(length: int, nw: float, k: int, weighting: Weighting) -> tuple[Floats, Floats]:
    from scipy.signal.windows import dpss

    if weighting not in ("eigenvalue", "spectrum"):
        raise InputError(f"`weighting` is '{weighting}', but can only be eigenvalue or spectrum.")
    tapers, weights = dpss(length, nw, k, return_ratios=True)
    if weighting == "spectrum":
        weights = weights / np.arange(1, k + 1)
    return tapers, weights / weights.sum()


def fit_red_noise(frequency: Floats, density: Floats) -> tuple[Floats, Floats]:
    """Fit an AR(1) background that peaks do not pull up (Mann and Lees, doi:10.1007/BF00142586).

    It is a fit in log power to the running median over a fifth of the bins, with the level fixed at
    that median's mean.

    Parameters
    ----------
    frequency
        In cycles per step, on (bins,): the `inner_bins` only.
    density
        On (..., bins).

    Returns
    -------
    rho
        The lag-one correlation, on (...).
    background
        Its density, of the shape and unit of `density`.
    """
    smooth = _running_median(density, half=max(1, round((frequency.size - 4) / 10)))
    level = smooth.mean(axis=-1, keepdims=True)
    shapes = np.log(ar1_spectrum(frequency, _RHOS))
    with np.errstate(divide="ignore", invalid="ignore"):
        misfit = np.log(smooth / level) @ (-2 * shapes.T) + (shapes**2).sum(axis=1)
        rho = _parabolic_minimum(misfit)
    return rho, level * ar1_spectrum(frequency, rho)


def ar1_spectrum(frequency: Floats, rho: Floats) -> Floats:
    """`(1 - rho^2) / (1 - 2 rho cos(2 pi f) + rho^2)`: the spectrum of red noise.

    Parameters
    ----------
    frequency
        f in cycles per step, on (bins,).
    rho
        The lag-one correlation, on (...).

    Returns
    -------
    Floats
        The density over its mean level, on (..., bins).
    """
    rho = np.asarray(rho)[..., None]
    return (1 - rho**2) / (1 - 2 * rho * np.cos(2 * np.pi * frequency) + rho**2)


def _parabolic_minimum(misfit: Floats) -> Floats:
    """The rho at the vertex of the parabola through the best of `_RHOS` and its neighbours."""
    best = misfit[..., 1:-1].argmin(axis=-1) + 1
    around = np.take_along_axis(misfit, best[..., None] + np.array([-1, 0, 1]), axis=-1)
    left, middle, right = np.moveaxis(around, -1, 0)
    shift = (left - right) / (2 * np.abs(left - 2 * middle + right))
    return np.asarray(np.maximum(_RHOS[best] + _RHO_STEP * np.clip(shift, -1, 1), 0))


def _running_median(values: Floats, half: int) -> Floats:
    """With Tukey's end rule, as R's `runmed` has it: windows shrink, and the ends extrapolate."""
    rough = values.copy()
    rough[..., half:-half] = _median(sliding_window_view(values, 2 * half + 1, axis=-1))
    smooth = rough.copy()
    for ends, source in ((smooth, rough), (smooth[..., ::-1], rough[..., ::-1])):
        for i in range(1, half):
            ends[..., i] = _median(source[..., : 2 * i + 1])
        extrapolated = 3 * ends[..., 1] - 2 * ends[..., 2]
        ends[..., 0] = _median(np.stack([source[..., 0], ends[..., 1], extrapolated], axis=-1))
    return smooth


def _median(odd_many: Floats) -> Floats:
    """Sorting a few values is several times faster than `np.median`."""
    return np.sort(odd_many)[..., odd_many.shape[-1] // 2]
