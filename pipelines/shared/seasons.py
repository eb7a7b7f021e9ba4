"""From the days and months of a long record to its seasons and years."""

from functools import partial
from typing import Protocol

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from windshed.kernels.arrays import Array, Floats, Times
from windshed.pipelines.shared.graphs import apply_along
from windshed.pipelines.shared.variables import text_coords


class RecordSettings(Protocol):
    """The keys of `CenturySettings` by which a long record is read and cut into lifetimes."""

    years: tuple[int, int] | None
    min_coverage: float
    max_distance_km: float
    lifetime_years: int
    discount_rate: float
    ageing_rate: float


def days_in(months: Times, count: int = 1) -> NDArray[np.timedelta64]:
    """The length of `count` months from each of `months`."""
    return np.asarray((months + count).astype("datetime64[D]") - months.astype("datetime64[D]"))


# Months from a year's January. So a winter carries the year of its January.
SEASONS = {
    "annual": range(12),
    "DJF": range(-1, 2),
    "MAM": range(2, 5),
    "JJA": range(5, 8),
    "SON": range(8, 11),
}


def years_of(time: pd.DatetimeIndex, settings: RecordSettings) -> range:
    """The years asked for, or else those of a record. A first December only opens a winter."""
    first, last = settings.years or (time[0].year + (time[0].month == 12), time[-1].year)
    return range(min(first, last), last + 1)


def seasonal_means(monthly: xr.DataArray, years: range) -> xr.DataArray:
    """The means of seasons and years, from those of months weighted by their days.

    A winter carries the year of its January. A missing month leaves NaN.

    Parameters
    ----------
    monthly
        Means on monthly `time` and any other dimensions, in any unit.
    years
        The years wanted.

    Returns
    -------
    xarray.DataArray
        On (..., season, year), and lazy if `monthly` is. The seasons are `annual`, `DJF`, `MAM`,
        `JJA` and `SON`.

    Examples
    --------
    >>> import windshed
    >>> from windshed.pipelines.century import seasonal_means
    >>> result = windshed.open_result("windshed-demo")
    >>> monthly = result["century_months_steady"]["capacity_factor"].mean(["lat", "lon"])
    >>> means = seasonal_means(monthly, range(1951, 2001))
    >>> means.mean("year").to_series().round(2).to_dict()
    {'annual': 0.24, 'DJF': 0.34, 'MAM': 0.24, 'JJA': 0.16, 'SON': 0.24}
    """
    months = monthly["time"].values.astype("datetime64[M]")
    kernel = partial(_seasonal, months=months, years=years)
    series = monthly.chunk(time=-1) if monthly.chunks else monthly
    sizes = {"season": len(SEASONS), "year": len(years)}
    means: xr.DataArray = apply_along(kernel, (series, ["time"]), out=[list(sizes)], sizes=sizes)
    return means.assign_coords(text_coords(season=SEASONS) | {"year": np.array(years)})


def _seasonal(values: Array, months: Times, years: range) -> Floats:
    padded = np.concatenate([values, np.full_like(values[..., :1], np.nan)], axis=-1)
    januaries = ((np.array(years) - 1970) * 12).astype("datetime64[M]")
    means = []
    for offsets in SEASONS.values():
        wanted = januaries[:, None] + np.array(offsets)
        at = pd.Index(months.astype(int)).get_indexer(wanted.astype(int).ravel())  # -1 is the NaN
        days = days_in(wanted).astype(float)
        means.append((padded[..., at.reshape(wanted.shape)] * days).sum(-1) / days.sum(-1))
    return np.stack(means, axis=-2)


def record_seasons(record: pd.Series, settings: RecordSettings) -> xr.DataArray:
    """The (season, year) means of a series from `read_record`. A yearly one has no seasons."""
    periods = pd.PeriodIndex(record.index)
    years = years_of(periods.to_timestamp(), settings)
    if is_yearly := periods.freqstr.startswith("Y"):
        months = pd.period_range(periods[0].start_time, periods[-1].end_time, freq="M")
        record = record.reindex(months.asfreq("Y")).set_axis(months)
    record = days_as_months(record, settings)
    monthly = xr.DataArray(record.values, {"time": record.index.to_timestamp()})
    means = seasonal_means(monthly, years)
    return means.where(means["season"] == "annual") if is_yearly else means


def days_as_months(record: pd.Series, settings: RecordSettings) -> pd.Series:
    """The monthly means of a daily series from `read_record`. Any other stays as it is."""
    if (periods := pd.PeriodIndex(record.index)).freqstr != "D":
        return record
    days = record.groupby(periods.asfreq("M"))
    means = days.mean()
    return means.where(days.count() >= settings.min_coverage * means.index.days_in_month)


def member_mean(values: xr.DataArray) -> xr.DataArray:
    """Taken after the power curve. What one member lacks, the mean lacks."""
    return values.astype(float).mean("member", skipna=False) if "member" in values.dims else values
