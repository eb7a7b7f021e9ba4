"""The observed capacity factor at the weather's time steps, and the faults that it can have."""

import logging

import numpy as np
import pandas as pd
import xarray as xr

from windshed.errors import InputError
from windshed.pipelines.power_curves.settings import PowerCurveSettings
from windshed.pipelines.power_curves.shift import find_shifts, sample_mean_wind
from windshed.pipelines.shared.graphs import as_delayed, delayed_dataset
from windshed.pipelines.shared.national.periods import hours_in_year
from windshed.pipelines.shared.variables import Schema
from windshed.pipelines.shared.weather import step_hours

logger = logging.getLogger(__name__)

_TOLERANCE = 0.05  # turbines pass their nameplate a little, and draw power in a calm
_LOWEST_PEAK = 0.02
_LONGEST_STEP_HOURS = 6
_COMPLETE_YEAR = 0.99
_UNITS = "Check the units of generation and capacity: set `unit`, or put it in the column's name."
_SHIFTS: Schema = {
    "shift": (("year",), "1", "hours by which the observations follow the weather"),
    "shift_gain": (("year",), "1", "share of the unexplained variance that the shift accounts for"),
}


def observed_output(
    weather: xr.Dataset,
    fleet: pd.DataFrame,
    generation: pd.Series,
    settings: PowerCurveSettings,
    *,
    capacity: pd.Series | None = None,
    curtailed: pd.Series | None = None,
) -> xr.Dataset:
    """A fleet's observed capacity factor in the weather's time steps.

    It is power over installed capacity, the hourly form of Eq. 8 of Jung and Schindler 2023. One
    that is far outside 0 to 1 is refused.

    Parameters
    ----------
    weather
        From `open_weather`, with a step of at most 6 hours.
    fleet
        From `read_fleet`, with the turbines' dates.
    generation
        Hourly means in MW on UTC time, as from `read_series`.
    settings
        They give `max_shift_hours`.
    capacity
        Hourly installed capacity in MW. Default: that of the fleet's turbines in service.
    curtailed
        Curtailed energy in GWh, by year.

    Returns
    -------
    xarray.Dataset
        On `time`, with NaN in gaps: `generation` and `capacity` (MW), and `capacity_factor`. On
        `year`: `generated` and `curtailed` (GWh), and the lazy `shift` of the observations against
        the weather (hours). Computing that refuses a mistaken time zone.

    Examples
    --------
    >>> from windshed.catalogs import open_weather, read_fleet, read_series
    >>> from windshed.pipelines.power_curves import PowerCurveSettings, observed_output
    >>> weather = open_weather("windshed-demo/inputs/wind_history.zarr", start="2021")
    >>> fleet = read_fleet("windshed-demo/inputs/turbines.csv", missing_hub_height="estimate")
    >>> generation = read_series("windshed-demo/inputs/observed_wind.csv")
    >>> observed = observed_output(weather, fleet, generation, PowerCurveSettings())
    >>> round(float(observed["capacity_factor"].mean()), 2)
    0.39
    """
    time, source = weather.indexes["time"], generation.attrs.get("source", "The generation")
    _require_short_steps(time)
    hourly = _hourly(time, fleet, generation, capacity)
    factor = hourly["capacity_factor"]
    _require_possible(hourly[factor.notna()], source)
    wind = as_delayed(sample_mean_wind(weather, fleet))
    arguments = wind, time, factor, settings.max_shift_hours, source
    coords = {"time": time, "year": np.unique(time.year)}
    observed = delayed_dataset(find_shifts, arguments, _SHIFTS, coords)
    for name, values in hourly.reindex(time.floor("h")).items():
        observed[name] = "time", values.to_numpy(), {"units": "1" if name == factor.name else "MW"}
    for name, values in _yearly(generation, curtailed, observed.indexes["year"]).items():
        observed[name] = "year", values.to_numpy(float), {"units": "GW h"}
    return observed


def _hourly(
    time: pd.DatetimeIndex, fleet: pd.DataFrame, generation: pd.Series, capacity: pd.Series | None
) -> pd.DataFrame:
    hours = pd.date_range(time[0].floor("h"), time[-1], freq="h")
    hourly = pd.DataFrame({"generation": _at(generation, hours)})
    hourly["capacity"] = _in_service(fleet, hours) if capacity is None else _at(capacity, hours)
    hourly["capacity"] = hourly["capacity"].where(hourly["capacity"] > 1e-6)
    return hourly.assign(capacity_factor=hourly["generation"] / hourly["capacity"])


def _at(series: pd.Series, hours: pd.DatetimeIndex) -> pd.Series:
    in_utc = pd.to_datetime(series.index, utc=True).tz_localize(None)
    return series.set_axis(in_utc).reindex(hours).astype(float)


def _in_service(fleet: pd.DataFrame, hours: pd.DatetimeIndex) -> np.ndarray:
    dates = (fleet[name].to_numpy("datetime64[s]") for name in ("commissioned", "decommissioned"))
    first, stop = (np.searchsorted(hours.to_numpy("datetime64[s]"), days) for days in dates)
    opened, closed = (  # no date sorts last
        np.bincount(steps, fleet["power_kw"] / 1000, len(hours) + 1)
        for steps in (first, np.maximum(first, stop))
    )
    return np.asarray(np.cumsum(opened - closed)[:-1])


def _yearly(generation: pd.Series, curtailed: pd.Series | None, years: pd.Index) -> pd.DataFrame:
    """Energy in whole calendar years, like the figures for curtailment, whatever the period."""
    by_year = generation.groupby(pd.to_datetime(generation.index, utc=True).year)
    made = by_year.mean().reindex(years) * hours_in_year(years) / 1000
    lost = pd.Series(curtailed, dtype=float).reindex(years)
    for year in years[lost > made]:
        raise InputError(
            f"inputs.curtailed_wind: {lost[year]:,.0f} GWh were curtailed in {year}, which is more "
            f"than the {made[year]:,.0f} GWh generated. Check the unit in the column's name."
        )
    is_complete = by_year.count().reindex(years) >= _COMPLETE_YEAR * hours_in_year(years)
    return pd.DataFrame({"generated": made.where(is_complete), "curtailed": lost})


def _require_short_steps(time: pd.DatetimeIndex) -> None:
    if (hours := step_hours(time)) > _LONGEST_STEP_HOURS:
        raise InputError(
            f"The weather has a value every {hours:g} hours. A power curve needs one at least "
            f"every {_LONGEST_STEP_HOURS}, so use finer weather."
        )


def _require_possible(hourly: pd.DataFrame, source: str) -> None:
    factor = hourly["capacity_factor"]
    for problem, excess in {"above 1": factor - 1, "below 0": -factor}.items():
        if excess.max() > _TOLERANCE:
            worst = hourly.iloc[excess.argmax()]
            raise InputError(
                f"{source}: the capacity factor is {problem} in {(excess > 0).sum():,} hours. At "
                f"{worst.name:%Y-%m-%d %H:%M} UTC it is {worst['capacity_factor']:.3g}: "
                f"{worst['generation']:,.6g} MW from {worst['capacity']:,.6g} MW. {_UNITS}"
            )
    if factor.max() < _LOWEST_PEAK:
        raise InputError(f"{source}: the capacity factor never passes {factor.max():.2g}. {_UNITS}")
    if count := (factor > 1).sum():
        logger.warning("%s: the capacity factor is a little above 1 in %d hours.", source, count)
