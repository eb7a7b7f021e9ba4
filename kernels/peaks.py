"""Whether yearly series hold a slow cycle: the paper's test, and one calibrated by simulation."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from windshed.kernels.arrays import Flags, Floats, Indices
from windshed.kernels.lifetimes import varies
from windshed.kernels.spectra import Weighting, fit_red_noise, inner_bins, multitaper, red_shape

FEWEST_YEARS = 20

_SIMULATIONS = 20_000
_PEERS = 2_000  # the simulations that one series is compared with
_PEER_STEP = 250
_FINER = 8  # than the spectrum's bins, for the period of a cycle


class _Band(NamedTuple):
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
    nw: float = 2
    k: int = 3
    weighting: Weighting = "eigenvalue"
    confidence: float = 0.9
    shortest_period: float = 10

    def __call__(self, series: Floats) -> dict[str, Floats]:
        """Test the longest unbroken stretch of each row, so that no gap is bridged.

        Results that vary with frequency are padded with NaN to the bins of a whole row.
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
            for name, values in self._unbroken(stretches[usable]).items():
                filled = found[name][:, : values.shape[1]] if values.ndim > 1 else found[name]
                filled[alike[usable]] = values
        return found | {"stretch_start": start.astype(float), "stretch_years": length.astype(float)}

    def _unbroken(self, series: Floats) -> dict[str, Floats]:
        residual = _residual(series)
        frequency, density = self._spectrum(residual)
        rho, red_noise = fit_red_noise(frequency, density)
        paper_factor = special.gammaincinv(self.k, self.confidence) / self.k  # chi-squared over 2k
        band = self._band(residual, frequency, density)
        p, factor = self._among_peers(band, series.shape[1])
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

    def _band(self, residual: Floats, frequency: Floats, density: Floats) -> _Band:
        """The paper's background would not do here: it follows a strong peak at the slow end."""
        years = residual.shape[1]
        tested = slice(int(years / self.shortest_period))
        period, rest = _without_cycle(residual, self.shortest_period)
        noise = (rest**2).mean(axis=1, keepdims=True) * red_shape(frequency[tested], _lag_one(rest))
        return _Band(noise, _lag_one(residual), (density[:, tested] / noise).max(axis=1), period)

    def _among_peers(self, band: _Band, years: int) -> tuple[Floats, Floats]:
        """The p-value of each series' highest peak, and the ratio at which it would be significant.

        Peers are simulated series with much the same lag-one correlation. That is nearly a
        sufficient statistic of red noise, so the test holds whatever the true rho is.
        """
        middles, peaks = _simulated_peaks(self, years)
        group = np.searchsorted((middles[1:] + middles[:-1]) / 2, band.lag_one)
        below = np.zeros(len(group))
        for peers in np.unique(group):
            below[group == peers] = np.searchsorted(peaks[peers], band.highest[group == peers])
        critical = peaks[:, min(int(np.ceil(self.confidence * (_PEERS + 1))), _PEERS) - 1]
        return 1 - below / (_PEERS + 1), critical[group, None]


def _longest_stretch(is_present: Flags) -> tuple[Indices, Indices]:
    steps = np.arange(is_present.shape[1])
    run = steps - np.maximum.accumulate(np.where(is_present, -1, steps), axis=1)
    length = run.max(axis=1)
    return run.argmax(axis=1) + 1 - length, length


def _residual(series: Floats) -> Floats:
    steps = np.arange(series.shape[1]) - (series.shape[1] - 1) / 2
    anomaly = series - series.mean(axis=1, keepdims=True)
    return np.asarray(anomaly - np.outer(anomaly @ steps / (steps @ steps), steps))


def _lag_one(anomaly: Floats) -> Floats:
    return np.asarray((anomaly[:, 1:] * anomaly[:, :-1]).sum(axis=1) / (anomaly**2).sum(axis=1))


def _without_cycle(residual: Floats, shortest_period: float) -> tuple[Floats, Floats]:
    """The period of the sinusoid that fits each row best, and the rows less that sinusoid."""
    periods, waves = _waves(residual.shape[1], shortest_period)
    amplitudes = np.tensordot(residual, waves, (1, 2))
    best = (amplitudes**2).sum(axis=2).argmax(axis=1)
    cycle = np.einsum("ij,ijk->ik", amplitudes[np.arange(len(best)), best], waves[best])
    return periods[best], residual - cycle


@lru_cache(maxsize=32)
def _waves(years: int, shortest_period: float) -> tuple[Floats, Floats]:
    """For each tested period, two orthonormal series that span its detrended sinusoids."""
    periods = _FINER * years / np.arange(_FINER, int(_FINER * years / shortest_period) + 1)
    phase = 2 * np.pi * np.arange(years) / periods[:, None]
    pairs = np.stack([_residual(np.cos(phase)), _residual(np.sin(phase))], axis=-1)
    return periods, np.ascontiguousarray(np.linalg.qr(pairs).Q.swapaxes(1, 2))


@lru_cache(maxsize=32)
def _simulated_peaks(test: PeakTest, years: int) -> tuple[Floats, Floats]:
    """Overlapping groups of red noise: each one's middle lag-one correlation, and sorted peaks."""
    rng = np.random.default_rng(0)
    rhos = np.linspace(-0.5, 0.995, _SIMULATIONS).reshape(-1, 1000)
    batches = (_residual(_red_noise(rng, rho, years)) for rho in rhos)
    bands = (test._band(batch, *test._spectrum(batch)) for batch in batches)
    lag_one, peaks = np.hstack([(band.lag_one, band.highest) for band in bands])
    groups = np.lib.stride_tricks.sliding_window_view(np.argsort(lag_one), _PEERS)[::_PEER_STEP]
    return lag_one[groups[:, _PEERS // 2]], np.sort(peaks[groups])


def _red_noise(rng: np.random.Generator, rho: Floats, years: int) -> Floats:
    noise = rng.standard_normal((years, rho.size))
    noise[0] /= np.sqrt(1 - rho**2)
    for year in range(1, years):
        noise[year] += rho * noise[year - 1]
    return np.ascontiguousarray(noise.T)


def discoveries(p: Floats, rate: float) -> Flags:
    """The tests that pass at a false discovery rate (Benjamini and Hochberg). NaN is no test."""
    ordered = np.sort(p[np.isfinite(p)])
    passed = ordered[ordered * ordered.size <= rate * np.arange(1, ordered.size + 1)]
    return np.asarray(p <= passed.max(initial=-1))
