"""Carry the sites' output over a lifetime, with the swings of the century stage's records."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dask.delayed import delayed

from windshed.core.geo.cells import space_dims
from windshed.core.geo.coarse_cells import CoarseCells
from windshed.kernels import lifetimes
from windshed.kernels.arrays import Floats, Indices
from windshed.pipelines.shared.graphs import delayed_dataset, with_loaded_coords
from windshed.pipelines.shared.local_wind.sites import NO_ATLAS
from windshed.pipelines.shared.seasons import (
    RecordSettings,
    days_as_months,
    member_mean,
    record_seasons,
    seasonal_means,
    years_of,
)
from windshed.pipelines.shared.variables import cf_attrs, text_coords
from windshed.pipelines.shared.weather import HOURS_A_YEAR, box_around

_LEAP_DAY = 0.003  # of a year
_RECORD = {
    "record_p50": "level that half of the record's lifetimes exceed, over its mean",
    "record_p90": "level that 90 % of the record's lifetimes exceed, over its mean",
    "record_cash_p50": "discounted revenue that half of them exceed, over that at the mean",
    "record_cash_p90": "discounted revenue that 90 % of them exceed, over that at the mean",
    "record_long_term_factor": "the record's mean over its detrended mean in the study's period",
}
_MEANINGS = {  # units and long name
    "long_term_factor": ("1", "long-term output over that of the period; NaN if not applied"),
    "gross_p50": ("1", "gross capacity factor that half of all lifetimes exceed"),
    "gross_p90": ("1", "gross capacity factor that 90 % of all lifetimes exceed"),
    "p50": ("1", "usable capacity factor that half of all lifetimes exceed"),
    "p90": ("1", "usable capacity factor that 90 % of all lifetimes exceed"),
    "discounted_revenue": ("MW h MW-1", "median discounted usable energy of a lifetime"),
    "discounted_revenue_p90": ("MW h MW-1", "that which 90 % of all lifetimes exceed"),
}
LIFETIME = tuple(_MEANINGS)


def with_lifetime(
    output: xr.Dataset,
    hours: pd.DatetimeIndex,
    settings: RecordSettings,
    records: Mapping[str, xr.Dataset | pd.Series],
) -> xr.Dataset:
    """Add P50, P90 and revenue to a `site_output` over `hours`.

    A record is a reanalysis's monthly output, or a table's series. They all count alike.
    """
    levels = {
        name: _at_sites(record, output, hours, settings)
        if isinstance(record, xr.Dataset)
        else _of_table(record, hours, settings)
        for name, record in records.items()
    }
    parts = _by_record(levels, output)
    mean = parts.sum("dataset", min_count=1) / parts.count("dataset").clip(min=1)
    factor = mean["record_long_term_factor"]
    factor = factor if output.attrs["atlas_kind"] == NO_ATLAS else xr.full_like(factor, np.nan)
    gross = output["capacity_factor"] * factor.fillna(1)
    usable = output["usable_capacity_factor"] * factor.fillna(1)
    rate = settings.discount_rate + settings.ageing_rate
    discounted_hours = HOURS_A_YEAR * ((1 + rate) ** -np.arange(settings.lifetime_years)).sum()
    found = {
        "long_term_factor": factor,
        "gross_p50": gross * mean["record_p50"],
        "gross_p90": gross * mean["record_p90"],
        "p50": usable * mean["record_p50"],
        "p90": usable * mean["record_p90"],
        "discounted_revenue": usable * discounted_hours * mean["record_cash_p50"],
        "discounted_revenue_p90": usable * discounted_hours * mean["record_cash_p90"],
    }
    for name, attrs in _MEANINGS.items():
        found[name].attrs = cf_attrs(*attrs)
    return output.assign(found | dict(parts.items()))


def _by_record(levels: dict[str, Any], sites: xr.Dataset) -> xr.Dataset:
    """The `_RECORD` of each `dataset` at each site. A table gives all sites the same."""
    schema = {name: (("dataset", "site"), "1", meaning) for name, meaning in _RECORD.items()}
    coords = text_coords(dataset=levels) | {"site": sites["site"].values}
    return delayed_dataset(_stacked, (list(levels.values()), sites.sizes["site"]), schema, coords)


def _stacked(parts: list[Floats], sites: int) -> dict[str, Floats]:
    values = np.stack([np.broadcast_to(part, (len(_RECORD), sites)) for part in parts], axis=1)
    return dict(zip(_RECORD, values, strict=True))


def _at_sites(
    months: xr.Dataset, sites: xr.Dataset, hours: pd.DatetimeIndex, settings: RecordSettings
) -> Any:
    months = with_loaded_coords(months[["capacity_factor"]])
    cell = CoarseCells.of(months, settings.max_distance_km).find(sites["lat"], sites["lon"])
    used, column = np.unique(cell.clip(min=0), return_inverse=True)
    months, used = box_around(months, used)
    monthly = member_mean(months["capacity_factor"]).transpose("time", *space_dims(months)).data
    time, columns = months.indexes["time"], np.where(cell < 0, -1, column)
    return delayed(_of_months, pure=True)(monthly, time, used, columns, hours, settings)


def _of_months(
    monthly: Floats,
    time: pd.DatetimeIndex,
    cells: Indices,
    column: Indices,
    hours: pd.DatetimeIndex,
    settings: RecordSettings,
) -> Floats:
    values = monthly.reshape(time.size, -1)[:, cells].T
    series = xr.DataArray(values, {"time": time}, ("cell", "time"))
    annual = seasonal_means(series, years_of(time, settings)).sel(season="annual")
    found = _levels(annual, values, time.to_period("M"), hours, settings)
    return np.where(column < 0, np.nan, found[:, column])


def _of_table(record: pd.Series, hours: pd.DatetimeIndex, settings: RecordSettings) -> Floats:
    annual = record_seasons(record, settings).sel(season="annual").expand_dims("cell")
    finest = days_as_months(record, settings)
    finest = finest.where(finest.index.year.isin(annual["year"].values))
    return _levels(annual, finest.to_numpy(float)[None], finest.index, hours, settings)


def _levels(
    annual: xr.DataArray,
    finest: Floats,
    periods: pd.PeriodIndex,
    hours: pd.DatetimeIndex,
    settings: RecordSettings,
) -> Floats:
    """The `_RECORD` on (quantity, cell), from yearly means and those of months or else years."""
    mean = lifetimes.mean_present(annual.values)[:, None]
    mean = np.where(mean > 0, mean, np.nan)
    detrended, slope, _ = lifetimes.detrend(annual.values / mean)
    levels = [
        lifetimes.exceeded(lifetimes.forward_mean(detrended, settings.lifetime_years, rate), share)
        for rate in (0, settings.discount_rate + settings.ageing_rate)
        for share in (0.5, 0.9)
    ]
    middle = lifetimes.mean_present(np.where(annual.notnull(), annual["year"], np.nan))[:, None]
    level = finest / mean - slope[:, None] * (periods.year.to_numpy() - middle)
    return np.array([*levels, 1 / _mean_during(level, periods, hours, settings.min_coverage)])


def _mean_during(
    values: Floats, periods: pd.PeriodIndex, hours: pd.DatetimeIndex, coverage: float
) -> Floats:
    """NaN unless known periods hold most of the hours, and these last a whole number of periods.

    So two calendar years stand for a year from July to June, but none stands for a windy winter.
    """
    inside = hours.to_period(periods.freq).value_counts().reindex(periods, fill_value=0).to_numpy()
    length = ((periods + 1).start_time - periods.start_time) / pd.Timedelta(hours=1)
    count, weight = (inside / length.to_numpy()).sum(), np.isfinite(values) * inside
    is_complete = abs(count - round(count)) <= (1 - coverage) * count + _LEAP_DAY
    is_covered = is_complete & (weight.sum(axis=1) >= coverage * hours.size)
    mean = np.nansum(values * weight, axis=1) / weight.sum(axis=1).clip(min=1)
    return np.where(is_covered & (mean > 0), mean, np.nan)
