"""What is found in one yearly series. The same code serves the whole, a region and a cell."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from windshed.core.geo.cells import space_dims
from windshed.kernels import lifetimes
from windshed.kernels.arrays import Floats
from windshed.kernels.peaks import PeakTest, discoveries
from windshed.pipelines.century.settings import CenturySettings
from windshed.pipelines.shared.seasons import member_mean, seasonal_means, years_of

# For each result: its dimension, if it has one of its own; its unit; and what it is.
Outputs = dict[str, tuple[str, str, str]]

_LIFETIMES: Outputs = {
    "long_term_mean": ("", "1", "mean generation: a capacity factor, or in a table's own unit"),
    "years_present": ("", "year", "number of complete years"),
    "trend_per_century": ("", "1", "least-squares change in 100 years, over the mean"),
    "trend_p": ("", "1", "p-value of the trend in a two-sided t-test"),
    "detrended": ("year", "1", "generation less its trend, over the mean"),
    "lifetime": ("year", "1", "detrended generation of a lifetime from this year, over the mean"),
    "lifetime_min": ("", "1", "lowest lifetime generation, over the mean"),
    "lifetime_max": ("", "1", "highest lifetime generation, over the mean"),
    "cash": ("year", "1", "discounted revenue of a lifetime from this year, over that at the mean"),
    "cash_min": ("", "1", "lowest discounted revenue, over that at the mean"),
    "cash_max": ("", "1", "highest discounted revenue, over that at the mean"),
    "p50": ("", "1", "level that half of the record's lifetimes exceed, over the mean"),
    "p90": ("", "1", "level that 90 % of the record's lifetimes exceed, over the mean"),
    "modern_bias": ("", "1", "detrended mean of the modern window over the full mean, minus 1"),
    "long_term_factor": ("", "1", "full mean over the detrended mean of the short record's years"),
}
_RED_NOISE: Outputs = {
    "p50_red_noise": ("", "1", "P50 of a lifetime in the fitted red noise, over the mean"),
    "p90_red_noise": ("", "1", "P90 of a lifetime in the fitted red noise, over the mean"),
}
_SPECTRUM: Outputs = {
    "frequency": ("harmonic", "year-1", "frequency"),
    "density": ("harmonic", "year", "one-sided spectral density of the detrended series"),
    "red_noise": ("harmonic", "year", "density of the fitted AR(1) background"),
    "paper_level": ("harmonic", "year", "chi-squared level for one frequency"),
    "calibrated_level": ("harmonic", "year", "simulated level for all tested periods together"),
    "rho": ("", "1", "lag-one correlation of the fitted background"),
    "peak_period": ("", "year", "period of the strongest slow cycle"),
    "peak_p": ("", "1", "calibrated p-value of the highest peak at those periods"),
    "stretch_start": ("", "1", "first year of the unbroken stretch that the spectrum is of"),
    "stretch_years": ("", "year", "length of that stretch"),
}
_CELLS_A_TASK = 1024


def analyse(generation: xr.DataArray, settings: CenturySettings) -> xr.Dataset:
    """Trend, lifetime yield, revenue and spectrum of each series along `year`, lazily if it is.

    All but `long_term_mean` is a share of that mean, so the unit does not matter. A series that is
    constant or has no values gives NaN. An absent year counts as missing.
    """
    generation = every_year(generation)
    statistics = partial(_lifetimes, years=generation["year"].values, settings=settings)
    found = _along_years(statistics, _LIFETIMES, generation)
    found = found.assign(spectrum(found["detrended"], settings))
    levels = partial(_red_noise_levels, years=settings.lifetime_years)
    return found.assign(_along_years(levels, _RED_NOISE, found["detrended"], found["rho"]))


def every_year(series: xr.DataArray) -> xr.DataArray:
    years = series["year"].values
    series = series.astype(float).reindex(year=np.arange(years.min(), years.max() + 1))
    return series.chunk(year=-1) if series.chunks else series


def spectrum(series: xr.DataArray, settings: CenturySettings) -> xr.Dataset:
    given = settings.spectrum
    test = PeakTest(
        given.bandwidth,
        given.tapers,
        given.weighting,
        given.confidence,
        given.shortest_period_years,
    )
    tested = partial(_peaks, test=test, first_year=int(series["year"][0]))
    return _along_years(tested, _SPECTRUM, series)


def cell_statistics(months: xr.Dataset, settings: CenturySettings) -> xr.Dataset:
    """`analyse` for each season and cell of `monthly_generation`, less the spectra themselves.

    `significant_trend` and `significant_period` are NaN in the cells that do not pass at the
    `false_discovery_rate`.
    """
    space = list(space_dims(months))
    tiles = dict.fromkeys(space, round(_CELLS_A_TASK ** (1 / len(space))))
    monthly = member_mean(months["capacity_factor"]).chunk(tiles)
    found = analyse(seasonal_means(monthly, years_of(months.indexes["time"], settings)), settings)
    passed = partial(_passed, space=space, rate=settings.false_discovery_rate)
    found["significant_trend"] = passed(found["trend_per_century"], found["trend_p"])
    found["significant_period"] = passed(found["peak_period"], found["peak_p"])
    found = found.drop_dims("harmonic").drop_vars(["detrended", "p50_red_noise", "stretch_start"])
    return found.astype(np.float32).transpose("season", "year", ...).assign_attrs(months.attrs)


def _passed(values: xr.DataArray, p: xr.DataArray, space: list[str], rate: float) -> xr.DataArray:
    is_discovery = xr.apply_ufunc(
        partial(discoveries, rate=rate),
        p.chunk(dict.fromkeys(space, -1)),
        input_core_dims=[space],
        output_core_dims=[space],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[bool],
    )
    name = f"{values.attrs['long_name']}, where it is significant"
    return values.where(is_discovery).assign_attrs(values.attrs, long_name=name)


def _along_years(
    function: Callable[..., dict[str, Floats]], outputs: Outputs, *arrays: xr.DataArray
) -> xr.Dataset:
    """One call of `function` for each chunk makes all of the outputs."""
    results = xr.apply_ufunc(
        partial(_in_order, function=function, names=tuple(outputs)),
        *arrays,
        input_core_dims=[["year"] if "year" in array.dims else [] for array in arrays],
        output_core_dims=[[dim] if dim else [] for dim, _, _ in outputs.values()],
        dask="parallelized",
        output_dtypes=[float] * len(outputs),
        dask_gufunc_kwargs={"output_sizes": _new_sizes(outputs, arrays[0].sizes["year"])},
        keep_attrs=False,
    )
    attrs = ({"units": unit, "long_name": text} for _, unit, text in outputs.values())
    found = xr.Dataset(
        dict(zip(outputs, map(xr.DataArray.assign_attrs, results, attrs), strict=True))
    )
    return found.assign_coords(
        {n: c.variable for n, c in arrays[0].coords.items() if n in found.coords}
    )


def _new_sizes(outputs: Outputs, years: int) -> dict[str, int]:
    return {"harmonic": (years - 1) // 2} if "frequency" in outputs else {}


def _in_order(*arrays: Floats, function: Any, names: tuple[str, ...]) -> tuple[Floats, ...]:
    found = function(*arrays)
    return tuple(np.asarray(found[name], float) for name in names)


def _lifetimes(values: Floats, years: Floats, settings: CenturySettings) -> dict[str, Floats]:
    mean = lifetimes.mean_present(values)
    detrended, slope, p = lifetimes.detrend(values / np.where(mean > 0, mean, np.nan)[..., None])
    rate = settings.discount_rate + settings.ageing_rate
    lifetime, cash = (
        lifetimes.forward_mean(detrended, settings.lifetime_years, r) for r in (0, rate)
    )
    window = partial(_window_mean, detrended, years, settings.min_coverage)
    return {
        "long_term_mean": mean,
        "years_present": np.isfinite(values).sum(axis=-1),
        "trend_per_century": 100 * slope,
        "trend_p": p,
        "detrended": detrended,
        **_with_extremes("lifetime", lifetime),
        **_with_extremes("cash", cash),
        "p50": lifetimes.exceeded(lifetime, 0.5),
        "p90": lifetimes.exceeded(lifetime, 0.9),
        "modern_bias": window(*settings.modern_years) - 1,
        "long_term_factor": 1 / window(*settings.short_record_years or settings.modern_years),
    }


def _with_extremes(name: str, values: Floats) -> dict[str, Floats]:
    low, high = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
    return {name: values, f"{name}_min": low, f"{name}_max": high}


def _window_mean(values: Floats, years: Floats, coverage: float, first: int, last: int) -> Floats:
    inside = values[..., (years >= first) & (years <= last)]
    is_covered = np.isfinite(inside).sum(axis=-1) >= coverage * (last + 1 - first)
    return np.where(is_covered, lifetimes.mean_present(inside), np.nan)


def _peaks(values: Floats, test: PeakTest, first_year: int) -> dict[str, Floats]:
    found = test(values.reshape(-1, values.shape[-1]))
    found["stretch_start"] += np.where(found["stretch_years"] > 0, first_year, np.nan)
    return {name: rows.reshape(values.shape[:-1] + rows.shape[1:]) for name, rows in found.items()}


def _red_noise_levels(values: Floats, rho: Floats, years: int) -> dict[str, Floats]:
    level = partial(lifetimes.exceeded_in_red_noise, values, np.asarray(rho), years)
    return {"p50_red_noise": level(0.5), "p90_red_noise": level(0.9)}
