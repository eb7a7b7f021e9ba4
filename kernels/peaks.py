"""Whether yearly series hold a slow cycle: the paper's test, and a Monte Carlo test."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from windshed.kernels.arrays import Flags, Floats, Indices
from windshed.kernels.lifetimes import varies
from windshed.kernels.spectra import Weighting, ar1_spectrum, fit_red_noise, inner_bins, multitaper

FEWEST_YEARS = 20

_SIMULATIONS = 20_000
_GROUP_SIZE = 2_000  # the simulations that one series is compared with
_GROUP_STEP = 250
_OVERSAMPLING = 8  # of the spectrum's bins, for the period of a cycle


class _TestedBand(NamedTuple):
    """The tested frequencies of some series."""

    noise: Floats
    """The AR(1) spectrum of what is left of each series without its strongest slow cycle."""
    lag_one: Floats
    """The correlation of each series with itself a year later."""
    highest: Floats
    """The largest ratio of the series' spectrum to the noise's."""
    period: Floats
    """Of the cycle."""


@dataclass(frozen=True)
class PeakTest:
    """The settings of both tests. Call it to run them.

    `nw`, `k` and `weighting` are those of `multitaper`. `confidence` is a fraction, and the Monte
    Carlo test covers all periods from `shortest_period` years up together.
    """

    nw: float = 2
    k: int = 3
    weighting: Weighting = "eigenvalue"
    confidence: float = 0.9
    shortest_period: float = 10

    def __call__(self, series: Floats) -> dict[str, Floats]:
        """Test the longest unbroken stretch of each row, so that no gap is bridged.

        Parameters
        ----------
        series
            On (rows, years), with NaN for a missing year. A stretch that is constant, or shorter
            than `FEWEST_YEARS` or the shortest period, gives NaN.

        Returns
        -------
        dict[str, Floats]
            Arrays under their stored names. On (rows, bins), padded with NaN: `frequency` (1/year),
            and in the series' unit squared times years `density`, `red_noise`, `paper_level`
            (Wohland et al., Eq. 6) and the Monte Carlo level, `calibrated_level`. On (rows,):
            `rho`, `peak_period` (years), `peak_p`, `stretch_start` (a column) and `stretch_years`.
        """
        rows, bins = len(series), (series.shape[1] - 1) // 2
        start, length = _longest_stretch(np.isfinite(series))
        found = {name: np.full(rows, np.nan) for name in ("rho", "peak_period", "peak_p")}
        for name in ("frequency", "density", "red_noise", "paper_level", "calibrated_level"):
            found[name] = np.full((rows, bins), np.nan)
        for years in np.unique(length[length >= max(FEWEST_YEARS, self.shortest_period)]).tolist():
            alike = np.flatnonzero(length == years)
            stretches = series[alike[:, None], start[alike, None] + np.arange(years)]
            usable = varies(stretches)
            for name, values in self._test_unbroken(stretches[usable]).items():
                filled = found[name][:, : values.shape[1]] if values.ndim > 1 else found[name]
                filled[alike[usable]] = values
        return found | {"stretch_start": start.astype(float), "stretch_years": length.astype(float)}

    def _test_unbroken(self, series: Floats) -> dict[str, Floats]:
        residual = _detrended(series)
        frequency, density = self._spectrum(residual)
        rho, red_noise = fit_red_noise(frequency, density)
        paper_factor = special.gammaincinv(self.k, self.confidence) / self.k  # chi-squared over 2k
        band = self._band(residual, frequency, density)
        p, factor = self._monte_carlo(band, series.shape[1])
        return {
            "frequency": np.broadcast_to(frequency, density.shape),
            "density": density,
            "red_noise": red_noise,
            "paper_level": red_noise * paper_factor,
            "calibrated_level": band.noise * factor,
            "rho": rho,
            "peak_period": band.period,
            "peak_p": p,
        }

    def _spectrum(self, residual: Floats) -> tuple[Floats, Floats]:
        frequency, density = multitaper(residual, self.nw, self.k, weighting=self.weighting)
        inner = inner_bins(residual.shape[1])
        return frequency[inner], density[:, inner]

    def _band(self, residual: Floats, frequency: Floats, density: Floats) -> _TestedBand:
        """The paper's background would not do here: it follows a strong peak at the slow end."""
        years = residual.shape[1]
        tested = slice(int(years / self.shortest_period))
        period, rest = _without_cycle(residual, self.shortest_period)
        variance = (rest**2).mean(axis=1, keepdims=True)
        noise = variance * ar1_spectrum(frequency[tested], _lag_one(rest))
        highest = (density[:, tested] / noise).max(axis=1)
        return _TestedBand(noise, _lag_one(residual), highest, period)

    def _monte_carlo(self, band: _TestedBand, years: int) -> tuple[Floats, Floats]:
        """The p-value of each series' highest peak, and the ratio at which it would be significant.

        Each is ranked among simulated series with much the same lag-one correlation. That is nearly
        a sufficient statistic of red noise, so the test holds whatever the true rho is.
        """
        middles, peaks = _simulated_peaks(self, years)
        group = np.searchsorted((middles[1:] + middles[:-1]) / 2, band.lag_one)
        below = np.zeros(len(group))
        for number in np.unique(group):
            below[group == number] = np.searchsorted(peaks[number], band.highest[group == number])
        critical = peaks[:, min(int(np.ceil(self.confidence * (_GROUP_SIZE + 1))), _GROUP_SIZE) - 1]
        return 1 - below / (_GROUP_SIZE + 1), critical[group, None]


def _longest_stretch(is_present: Flags) -> tuple[Indices, Indices]:
    steps = np.arange(is_present.shape[1])
    run = steps - np.maximum.accumulate(np.where(is_present, -1, steps), axis=1)
    length = run.max(axis=1)
    return run.argmax(axis=1) + 1 - length, length


def _detrended(series: Floats) -> Floats:
    steps = np.arange(series.shape[1]) - (series.shape[1] - 1) / 2
    anomaly = series - series.mean(axis=1, keepdims=True)
    return np.asarray(anomaly - np.outer(anomaly @ steps / (steps @ steps), steps))


def _lag_one(anomaly: Floats) -> Floats:
    return np.asarray((anomaly[:, 1:] * anomaly[:, :-1]).sum(axis=1) / (anomaly**2).sum(axis=1))


def _without_cycle(residual: Floats, shortest_period: float) -> tuple[Floats, Floats]:
    """The period of the sinusoid that fits each row best, and the rows less that sinusoid."""
    periods, waves = _sinusoids(residual.shape[1], shortest_period)
    amplitudes = np.tensordot(residual, waves, (1, 2))
    best = (amplitudes**2).sum(axis=2).argmax(axis=1)
    cycle = np.einsum("ij,ijk->ik", amplitudes[np.arange(len(best)), best], waves[best])
    return periods[best], residual - cycle


@lru_cache(maxsize=32)
def _sinusoids(years: int, shortest_period: float) -> tuple[Floats, Floats]:
    """For each tested period, two orthonormal series that span its detrended sinusoids."""
    padded = _OVERSAMPLING * years
    periods = padded / np.arange(_OVERSAMPLING, int(padded / shortest_period) + 1)
    phase = 2 * np.pi * np.arange(years) / periods[:, None]
    pairs = np.stack([_detrended(np.cos(phase)), _detrended(np.sin(phase))], axis=-1)
    return periods, np.ascontiguousarray(np.linalg.qr(pairs).Q.swapaxes(1, 2))


@lru_cache(maxsize=32)
def _simulated_peaks(test: PeakTest, years: int) -> tuple[Floats, Floats]:
    """Overlapping groups of red noise: each one's middle lag-one correlation, and sorted peaks."""
    rng = np.random.default_rng(0)
    rhos = np.linspace(-0.5, 0.995, _SIMULATIONS).reshape(-1, 1000)
    batches = (_detrended(_red_noise(rng, rho, years)) for rho in rhos)
    bands = (test._band(batch, *test._spectrum(batch)) for batch in batches)
    lag_one, peaks = np.hstack([(band.lag_one, band.highest) for band in bands])
    groups = sliding_window_view(np.argsort(lag_one), _GROUP_SIZE)[::_GROUP_STEP]
    return lag_one[groups[:, _GROUP_SIZE // 2]], np.sort(peaks[groups])


def _red_noise(rng: np.random.Generator, rho: Floats, years: int) -> Floats:
    noise = rng.standard_normal((years, rho.size))
    noise[0] /= np.sqrt(1 - rho**2)
    for year in range(1, years):
        noise[year] += rho * noise[year - 1]
    return np.ascontiguousarray(noise.T)


def discoveries(p: Floats, rate: float) -> Flags:
    """The tests that pass at a false discovery rate, by the rule of Benjamini and Hochberg.

    Parameters
    ----------
    p
        The p-values of one family of tests, of any shape. NaN is no test.
    rate
        The expected share of false discoveries to allow.

    Returns
    -------
    Flags
        Flags of the same shape.
    """
    from scipy.stats import false_discovery_control  # slow to import

    adjusted, is_test = np.full(p.shape, np.nan), np.isfinite(p)
    adjusted[is_test] = false_discovery_control(p[is_test])
    return adjusted <= rate
