"""Find observations that are shifted against the weather, from the weather alone."""

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from windshed.core.geo.coarse_cells import CoarseCells
from windshed.errors import InputError, listed
from windshed.pipelines.shared.local_wind.series import STEPS_PER_CHUNK, cell_series, heights_near
from windshed.pipelines.shared.national.periods import FEWEST_STEPS

CLEAR_GAIN = 0.08  # real series in the right zone reach 0.05
ZONE_HINT = "Check the time zone: set `timezone` for inputs.observed_wind or for the weather."

_LAGS = np.arange(-26, 27)
# An hour's mean is stamped half an hour before its middle, and a reading at its own moment.
_USUAL_LAG = -0.25
# Weather takes time to cross a fleet, so a small shift must be beyond doubt to be refused.
_SMALL_SHIFT, _CERTAIN_GAIN = 1.5, 0.5
_MOST_PLACES = 64
_ANY_DISTANCE_KM = 2000


def sample_mean_wind(weather: xr.Dataset, fleet: pd.DataFrame) -> dask.array.Array:
    """The lazy mean of the weather's own wind near 100 m, over a sample of the turbines."""
    cells = CoarseCells.of(weather, _ANY_DISTANCE_KM).find(fleet["lat"], fleet["lon"])
    cells = np.sort(cells[cells >= 0]) if (cells >= 0).any() else cells
    sample = cells[np.linspace(0, cells.size - 1, _MOST_PLACES).astype(int)]
    speeds = cell_series(weather, heights_near(weather, 100)[:1], sample, STEPS_PER_CHUNK)[:, 0]
    count = dask.array.isfinite(speeds).sum(axis=0)
    mean: dask.array.Array = dask.array.nansum(speeds, 0) / dask.array.where(count, count, np.nan)
    return mean


def find_shifts(
    wind: np.ndarray, time: pd.DatetimeIndex, factor: pd.Series, most_hours: float, source: str
) -> dict[str, np.ndarray]:
    """Each year's `shift` and `shift_gain`. A clear shift past `most_hours` is an error."""
    by_year = pd.Series(wind, time.floor("h")).groupby(time.year)
    shift, gain = np.transpose([_best_shift(speeds, factor) for _, speeds in by_year])
    is_clear = gain > np.where(np.abs(shift) > _SMALL_SHIFT, CLEAR_GAIN, _CERTAIN_GAIN)
    if (is_wrong := (np.abs(shift) > most_hours) & is_clear).any():
        raise InputError(
            f"{source}: {describe_shifts(shift[is_wrong], time.year.unique()[is_wrong])}. "
            f"{ZONE_HINT} If the weather is measured far from the fleet, raise "
            "power_curves.max_shift_hours."
        )
    return {"shift": shift, "shift_gain": gain}


def describe_shifts(shifts: np.ndarray, years: pd.Index) -> str:
    shift = shifts[np.abs(shifts).argmax()]
    hours = max(round(abs(shift)), 1)
    return (
        f"the observations are shifted against the weather in {listed(years)}: their stamps are "
        f"about {hours} hour{'s' * (hours > 1)} too {'late' if shift > 0 else 'early'}"
    )


def _best_shift(wind: pd.Series, factor: pd.Series) -> tuple[float, float]:
    """The peak of the rank correlation over lags, by a parabola through the best three."""
    hours = pd.date_range(wind.index[0], wind.index[-1], freq="h")
    wind, factor = _anomalies(wind), _anomalies(factor.reindex(hours))
    places = hours.get_indexer(wind.index) + _LAGS[:, None] - _LAGS[0]
    lagged = np.pad(factor.to_numpy(), _LAGS[-1], constant_values=np.nan)[places]
    fit = np.array([_correlation(wind.to_numpy(), row) for row in lagged])
    best = fit[1:-1].argmax() + 1
    before, peak, after = fit[best - 1 : best + 2]
    if peak <= 0:
        return np.nan, np.nan
    between = np.clip((after - before) / max(4 * peak - 2 * (before + after), 1e-12), -0.5, 0.5)
    gain = 1 - (1 - peak**2) / max(1 - fit[_LAGS == 0][0] ** 2, 1e-12)
    return _LAGS[best] + between - _USUAL_LAG, max(gain, 0)


def _anomalies(series: pd.Series) -> pd.Series:
    """Ranks less each month's daily cycle, which near the ground is unlike that at a hub."""
    ranks, time = series.rank(), pd.DatetimeIndex(series.index)
    return ranks - ranks.groupby(time.month * 24 + time.hour).transform("mean")


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    is_present = np.isfinite(first + second)
    first, second = first[is_present], second[is_present]
    spread = np.sqrt((first @ first) * (second @ second))
    return float(first @ second / spread) if spread and first.size >= FEWEST_STEPS else 0.0
