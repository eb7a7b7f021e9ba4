"""How series relate: season to season, region to region, and a long record to a modern one."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from windshed.kernels import lifetimes
from windshed.kernels.arrays import Floats
from windshed.pipelines.shared.graphs import Axes, Kernel, apply_along
from windshed.pipelines.shared.variables import with_attrs


def along(dim: str, kernel: Kernel, *arrays: xr.DataArray, out: Sequence[Axes] = ((),)) -> Any:
    """Apply a kernel to entire series. By default it has one result, a number for each series."""
    inputs = ((array.astype(float).chunk({dim: -1}), [dim]) for array in arrays)
    return apply_along(kernel, *inputs, out=out, join="inner")


def forward_mean(series: xr.DataArray, years: int) -> xr.DataArray:
    kernel = partial(lifetimes.forward_mean, years=years)
    return xr.DataArray(along("year", kernel, series, out=[["year"]]))


def relative_to_mean(series: xr.DataArray) -> xr.DataArray:
    mean = along("year", lifetimes.mean_present, series)
    return xr.DataArray(series / mean.where(mean > 0))


def regression(x: xr.DataArray, y: xr.DataArray, dim: str = "year") -> tuple[xr.DataArray, ...]:
    """Slope, r and p."""
    return tuple(along(dim, lifetimes.regression, x, y, out=[()] * 3))


def between_seasons(found: xr.Dataset) -> dict[str, xr.DataArray]:
    """Seasonality (Eqs. 4 and 5 of Wohland et al.) and correlations, from a result of `analyse`."""

    def mean_of_seasons(name: str, *seasons: str) -> xr.DataArray:
        part = found.sel(season=list(seasons))
        total = (part[name] * part["long_term_mean"]).sum("season", skipna=False)
        return total / part["long_term_mean"].sum("season", skipna=False)

    def correlation(name: str) -> xr.DataArray:
        return regression(found[name], found[name].rename(season="other_season"))[1]

    plain = mean_of_seasons("lifetime", "DJF") / mean_of_seasons("lifetime", "JJA")
    extended = mean_of_seasons("lifetime", "SON", "DJF") / mean_of_seasons("lifetime", "MAM", "JJA")
    winter, summer = (1 + mean_of_seasons("modern_bias", season) for season in ("DJF", "JJA"))
    bias = winter / summer - 1
    return {
        "seasonality": with_attrs(plain, "normalised lifetime generation, DJF over JJA"),
        "extended_seasonality": with_attrs(extended, "the same, SON and DJF over MAM and JJA"),
        "seasonality_bias": with_attrs(bias, "seasonality of the modern window, minus 1"),
        "season_r": with_attrs(correlation("lifetime"), "correlation of lifetime means"),
        "season_r_yearly": with_attrs(correlation("detrended"), "correlation of single years"),
    }


def between_regions(found: xr.Dataset, shares: xr.DataArray) -> dict[str, xr.DataArray]:
    """How far regions offset each other, from `analyse` on (..., region, season, year)."""
    annual = found.sel(season="annual", drop=True).chunk(region=-1)
    energy = (shares * annual["long_term_mean"]).chunk(region=-1)
    offset = partial(apply_along, _offset, out=[[], ["region"]])
    of_lifetimes, r = offset((annual["lifetime"], ["region", "year"]), (energy, ["region"]))
    of_years, _ = offset((annual["detrended"], ["region", "year"]), (energy, ["region"]))
    return {
        "offset": with_attrs(of_lifetimes, "share of the regions' lifetime swings that cancels"),
        "offset_yearly": with_attrs(of_years, "share of the regions' yearly swings that cancels"),
        "r_with_others": with_attrs(r, "correlation of lifetime means with the other regions' sum"),
    }


def _offset(series: Floats, energy: Floats) -> tuple[Floats, Floats]:
    """One less the deviation of the sum over the sum of the deviations; and r with the others."""
    counts = (lifetimes.varies(series) & (energy > 0))[..., None]
    parts = np.where(counts, series * energy[..., None], 0)
    total = parts.sum(axis=-2, keepdims=True)
    apart, together = (
        np.sqrt(lifetimes.mean_present(lifetimes.anomaly(values + 0 * total) ** 2)).sum(axis=-1)
        for values in (parts, total)  # over the years that all regions have
    )
    with np.errstate(invalid="ignore"):
        return 1 - together / apart, lifetimes.regression(series, total - parts)[1]


def validation(
    daily: xr.DataArray,
    modern_daily: xr.DataArray,
    annual: xr.DataArray,
    modern_annual: xr.DataArray,
    lifetime_years: int,
) -> xr.Dataset:
    """Raw generation of long reanalyses against a modern one's, over the modern one's time."""
    daily = daily.reindex(day=modern_daily["day"]).chunk(day=-1)
    slope, r, _ = regression(daily, modern_daily, "day")
    square = along("day", lifetimes.mean_present, (daily - modern_daily) ** 2)
    long, modern = (
        forward_mean(relative_to_mean(years), lifetime_years)
        for years in (annual.reindex(year=modern_annual["year"]), modern_annual)
    )
    trend, _, p = regression(modern["year"], modern)
    variables = {
        "daily": with_attrs(daily, "daily capacity factor"),
        "modern_daily": with_attrs(modern_daily.chunk(day=-1), "the modern one"),
        "r": with_attrs(r, "correlation of the daily capacity factors"),
        "rmse": with_attrs(square**0.5, "their root mean square difference"),
        "slope": with_attrs(slope, "slope of the modern one against the long one"),
        "lifetime": with_attrs(long, "raw lifetime generation over the mean of these years"),
        "modern_lifetime": with_attrs(modern, "the modern one"),
        "modern_trend_per_century": with_attrs(100 * trend, "trend of the modern lifetimes"),
        "modern_trend_p": with_attrs(p, "its p-value, as if lifetimes did not overlap"),
    }
    return xr.Dataset(variables)
