"""How series relate: season to season, region to region, and a long record to a modern one."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from windshed.kernels import lifetimes
from windshed.kernels.arrays import Floats


def described(values: xr.DataArray, text: str) -> xr.DataArray:
    return values.drop_attrs(deep=False).assign_attrs(units="1", long_name=text)


def along(dim: str, function: Callable[..., Any], *arrays: xr.DataArray, gives: list[bool]) -> Any:
    """Apply a kernel to whole series. `gives` says which of its results are series too."""
    return xr.apply_ufunc(
        function,
        *(array.astype(float).chunk({dim: -1}) for array in arrays),
        input_core_dims=[[dim]] * len(arrays),
        output_core_dims=[[dim] * is_series for is_series in gives],
        join="inner",
        dask="parallelized",
        output_dtypes=[float] * len(gives),
    )


def forward_mean(series: xr.DataArray, years: int) -> xr.DataArray:
    return xr.DataArray(
        along("year", partial(lifetimes.forward_mean, years=years), series, gives=[True])
    )


def over_mean(series: xr.DataArray) -> xr.DataArray:
    mean = along("year", lifetimes.mean_present, series, gives=[False])
    return xr.DataArray(series / mean.where(mean > 0))


def regression(x: xr.DataArray, y: xr.DataArray, dim: str = "year") -> tuple[xr.DataArray, ...]:
    """Slope, r and p."""
    return tuple(along(dim, lifetimes.regression, x, y, gives=[False] * 3))


def between_seasons(found: xr.Dataset) -> dict[str, xr.DataArray]:
    """Seasonality (Eqs. 4 and 5 of Wohland et al.) and correlations, from a result of `analyse`."""

    def together(name: str, *seasons: str) -> xr.DataArray:
        part = found.sel(season=list(seasons))
        total = (part[name] * part["long_term_mean"]).sum("season", skipna=False)
        return total / part["long_term_mean"].sum("season", skipna=False)

    def correlation(name: str) -> xr.DataArray:
        return regression(found[name], found[name].rename(season="other_season"))[1]

    plain = together("lifetime", "DJF") / together("lifetime", "JJA")
    extended = together("lifetime", "SON", "DJF") / together("lifetime", "MAM", "JJA")
    bias = (1 + together("modern_bias", "DJF")) / (1 + together("modern_bias", "JJA")) - 1
    return {
        "seasonality": described(plain, "normalised lifetime generation, DJF over JJA"),
        "extended_seasonality": described(extended, "the same, SON and DJF over MAM and JJA"),
        "seasonality_bias": described(bias, "seasonality of the modern window, minus 1"),
        "season_r": described(correlation("lifetime"), "correlation of lifetime means"),
        "season_r_yearly": described(correlation("detrended"), "correlation of single years"),
    }


def between_regions(found: xr.Dataset, shares: xr.DataArray) -> dict[str, xr.DataArray]:
    """How far regions offset each other, from `analyse` on (..., region, season, year)."""
    annual = found.sel(season="annual", drop=True).chunk(region=-1)
    energy = (shares * annual["long_term_mean"]).chunk(region=-1)

    def offset(name: str) -> list[xr.DataArray]:
        results = xr.apply_ufunc(
            _offset,
            *(annual[name], energy),
            input_core_dims=[["region", "year"], ["region"]],
            output_core_dims=[[], ["region"]],
            dask="parallelized",
            output_dtypes=[float, float],
        )
        return list(results)

    (of_lifetimes, r), (of_years, _) = offset("lifetime"), offset("detrended")
    return {
        "offset": described(of_lifetimes, "share of the regions' lifetime swings that cancels"),
        "offset_yearly": described(of_years, "share of the regions' yearly swings that cancels"),
        "r_with_others": described(r, "correlation of lifetime means with the other regions' sum"),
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
    square = along("day", lifetimes.mean_present, (daily - modern_daily) ** 2, gives=[False])
    long, modern = (
        forward_mean(over_mean(years), lifetime_years)
        for years in (annual.reindex(year=modern_annual["year"]), modern_annual)
    )
    trend, _, p = regression(modern["year"], modern)
    return xr.Dataset(
        {
            "daily": described(daily, "daily capacity factor"),
            "modern_daily": described(modern_daily.chunk(day=-1), "the modern one"),
            "r": described(r, "correlation of the daily capacity factors"),
            "rmse": described(square**0.5, "their root mean square difference"),
            "slope": described(slope, "slope of the modern one against the long one"),
            "lifetime": described(long, "raw lifetime generation over the mean of these years"),
            "modern_lifetime": described(modern, "the modern one"),
            "modern_trend_per_century": described(100 * trend, "trend of the modern lifetimes"),
            "modern_trend_p": described(p, "its p-value, as if lifetimes did not overlap"),
        }
    )
