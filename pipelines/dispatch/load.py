"""National load, split over the regions by GDP and population (Kies et al., Eqs. 22 to 24)."""

import logging
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from windshed.core.runtime.work import as_work
from windshed.errors import InputError
from windshed.kernels.gaps import find_gaps
from windshed.pipelines.dispatch.blocks import in_blocks
from windshed.pipelines.dispatch.settings import DispatchSettings

log = logging.getLogger(__name__)

_SPLIT_BY = {"industrial": "gdp", "domestic": "population"}


def national_load(
    series: Mapping[str, pd.Series],
    time: pd.DatetimeIndex,
    settings: DispatchSettings,
    max_gap_hours: int = 6,
) -> xr.Dataset:
    """The industrial and the domestic load, with short gaps filled.

    Parameters
    ----------
    series
        Hourly MW in UTC, as from `read_series`: `industrial` and `domestic`, or their `total`.
    time
        The hours wanted, in UTC without a time zone.
    settings
        Its `industrial_share` splits a total, and its `mean_load_mw` scales the load.
    max_gap_hours
        A longer gap raises InputError.

    Returns
    -------
    xarray.Dataset
        `industrial` and `domestic` in MW on `time`, and the attribute `filled_hours`.

    Examples
    --------
    >>> import pandas as pd
    >>> from windshed.pipelines.dispatch import DispatchSettings, national_load
    >>> time = pd.date_range("2020-01-01", periods=3, freq="h")
    >>> series = {"total": pd.Series([100, None, 300], time)}
    >>> national_load(series, time, DispatchSettings(industrial_share=0.25)).industrial.values
    array([25., 50., 75.])
    """
    given = {part: _at(values, time, max_gap_hours) for part, values in series.items()}
    filled = np.any([values.isna() for values in given.values()], axis=0)
    parts = {part: x.interpolate(limit_direction="both").to_numpy() for part, x in given.items()}
    if (total := parts.pop("total", None)) is not None:
        share = settings.industrial_share
        parts = {"industrial": share * total, "domestic": (1 - share) * total}
    mean = sum(values.mean() for values in parts.values())
    if mean == 0:
        raise InputError("The load is zero throughout the period. Check inputs.load's column.")
    scale = (settings.mean_load_mw or mean) / mean
    variables = {part: ("time", scale * values) for part, values in parts.items()}
    return xr.Dataset(variables, {"time": time}, {"filled_hours": int(filled.sum())})


def regional_load(national: xr.Dataset, regions: xr.Dataset) -> xr.Dataset:
    """Split the industrial load by GDP and the domestic by population (Kies et al., Eqs. 22 to 24).

    Parameters
    ----------
    national
        From `national_load`.
    regions
        From `read_regions`.

    Returns
    -------
    xarray.Dataset
        Lazy `load_mw` on (time, region).

    Examples
    --------
    >>> import xarray as xr
    >>> from windshed.pipelines.dispatch import regional_load
    >>> national = xr.Dataset({"industrial": ("time", [40.0]), "domestic": ("time", [60.0])})
    >>> regions = xr.Dataset({"gdp": ("region", [3, 1]), "population": ("region", [1, 1])})
    >>> regional_load(national, regions).load_mw.values
    array([[60., 40.]], dtype=float32)
    """
    parts = [
        in_blocks(national[part], regions) * _shares(regions, column)
        for part, column in _SPLIT_BY.items()
        if national[part].any()
    ]
    load = sum(parts[1:], parts[0]).astype("float32")
    as_work(load.data, 0)
    load.attrs = {"units": "MW", "long_name": "load"}
    return xr.Dataset({"load_mw": load}, attrs=national.attrs)


def _shares(regions: xr.Dataset, column: str) -> xr.DataArray:
    if not (total := float(regions[column].sum())) > 0:
        raise InputError(
            f"The load is split by {column}, which is zero or absent in every region. "
            "Fill that column of the region table, or change dispatch.industrial_share."
        )
    return regions[column].reset_coords(drop=True) / total


def _at(series: pd.Series, time: pd.DatetimeIndex, max_gap_hours: int) -> pd.Series:
    source = series.attrs.get("source", "The load")
    series = series.tz_convert(None) if series.index.tz else series
    values = series.reindex(time).astype(float)
    if (negative := values[values < 0]).size:
        raise InputError(
            f"{source}: the load is {negative.iloc[0]:g} MW at {negative.index[0]:%Y-%m-%d %H:%M} "
            "UTC. It cannot be negative: correct the value, or leave it empty to mark a gap."
        )
    gaps = find_gaps(values.isna().to_numpy()[:, None])
    if (too_long := np.flatnonzero(gaps.length > min(max_gap_hours, len(time) - 1))).size:
        gap = time[gaps.row[too_long[0]] : gaps.after[too_long[0]]]
        raise InputError(
            f"{source}: no load from {gap[0]:%Y-%m-%d %H:%M} to {gap[-1]:%Y-%m-%d %H:%M} UTC "
            f"({len(gap):,} hours; generation.max_gap_hours is {max_gap_hours}). The series runs "
            f"from {series.index[0]:%Y-%m-%d} to {series.index[-1]:%Y-%m-%d}. "
            "Give load for the same hours as the weather, or change the period."
        )
    if gaps.row.size:
        message = "%s: the load was filled in %d of the period's hours, first at %s UTC."
        log.warning(message, source, gaps.row.size, f"{time[gaps.row[0]]:%Y-%m-%d %H:%M}")
    return values
