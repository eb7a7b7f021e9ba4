"""Fit the curves of each year and period, and describe the fleet and its wind by year."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from windshed.kernels.arrays import Flags, Floats
from windshed.kernels.splines import SPEEDS, national_curve, speed_class
from windshed.pipelines.power_curves.settings import PowerCurveSettings
from windshed.pipelines.power_curves.wind import HEIGHTS
from windshed.pipelines.settings import Years
from windshed.pipelines.shared.graphs import delayed_dataset
from windshed.pipelines.shared.national.periods import (
    FEWEST_STEPS,
    Periods,
    choose_periods,
    hours_in_year,
    in_period,
    period_coords,
    require_data,
)
from windshed.pipelines.shared.national.wind import PREDICTORS
from windshed.pipelines.shared.variables import Schema, text_coords
from windshed.pipelines.shared.weather import step_hours

CLASS_WIDTH = 0.5  # m/s
_CLASSES = np.arange(0, SPEEDS[-1] + CLASS_WIDTH, CLASS_WIDTH)
_GOOD_WIND = 2  # of the predictor "output": generic turbines would give a sixth of their power
_FEATURES = ["hub_height_m", "power_kw", "rotor_diameter_m"]
_KINDS, _CHANGE, _YEAR = ("height", "predictor"), ("height", "speed_class"), ("year",)
_SCHEMA: Schema = {
    "curve": (("year", *_KINDS, "wind"), "1", "capacity factor against national wind"),
    "r2": (("year", *_KINDS), "1", "share of the hourly variance that the curve explains"),
    "period_curve": (("period", *_KINDS, "wind"), "1", "the curve of all hours of a period"),
    "period_r2": (("period", *_KINDS), "1", "share of the variance that it explains"),
    "frequency": (("period", "height", "speed_class"), "1", "share of the hours in a class"),
    "capacity_factor_change": (_CHANGE, "1", "late curve less early curve"),
    "distribution_change": (_CHANGE, "1", "cumulative frequency, late less early"),
    "capacity_factor": (_YEAR, "1", "mean observed capacity factor"),
    "capacity": (_YEAR, "MW", "mean installed capacity"),
    "curtailed": (_YEAR, "GW h", "curtailed energy"),
    "mean_speed": (("year", "height"), "m s-1", "mean national wind speed"),
    "coverage": (_YEAR, "1", "share of the calendar year with both observations and wind"),
    "hours": (_YEAR, "1", "hours with both"),
    "hours_without_generation": (_YEAR, "1", "hours with a gap in the observed generation"),
    "hours_without_capacity": (_YEAR, "1", "hours with no installed capacity known"),
    "hours_without_wind": (_YEAR, "1", "hours with a gap in the weather, or no turbine"),
    "hours_stopped": (_YEAR, "1", "hours with no generation at all in a good wind"),
    "turbines": (_YEAR, "1", "turbines in service at the year's end"),
    "mean_hub_height_m": (_YEAR, "m", "their mean hub height"),
    "mean_power_kw": (_YEAR, "kW", "their mean rated power"),
    "mean_rotor_diameter_m": (_YEAR, "m", "their mean rotor diameter, where it is known"),
}


def fit_curves(
    observed: xr.Dataset,
    national: xr.Dataset,
    turbines: xr.Dataset,
    settings: PowerCurveSettings,
    *,
    early: Years | None = None,
    late: Years | None = None,
) -> xr.Dataset:
    """Fit a national power curve to each year and period (Jung and Schindler 2023, section 2.4).

    A curve is a cubic smoothing spline of the capacity factor against the national wind, clipped to
    0..1 and held at its ends. Unless both periods are given, the observations are read now to
    choose them.

    Parameters
    ----------
    observed
        From `observed_output`.
    national
        From `national_wind`, on the same time steps.
    turbines
        From `place_fleet`, for the fleet's figures at the end of each year.
    settings
        They give `spline_p`.
    early
        The early period's first and last year. Default: the first three with data, or the first
        half of fewer.
    late
        The same for the late period, from the end.

    Returns
    -------
    xarray.Dataset
        Lazy. `curve` is the capacity factor on (year, height, predictor, wind), with `wind` in m/s,
        and `r2` its fit. `period_curve` and `period_r2` are the same by `period`. The other
        variables describe each year's data and fleet, and state their units.

    Examples
    --------
    >>> import windshed
    >>> from windshed.pipelines.power_curves import PowerCurveSettings, fit_curves
    >>> result = windshed.open_result("windshed-demo")
    >>> observed, national = result["observed"], result["national_wind"]
    >>> curves = fit_curves(observed, national, result["fleet"], PowerCurveSettings())
    >>> print(curves["period_r2"].sel(height="hub", predictor="speed").values.round(2))
    [0.98 0.98]
    """
    if early and late:
        periods = {"early": early, "late": late}
    else:
        periods = choose_periods(observed["capacity_factor"].to_series().notna(), early, late)
    time, speed = observed.indexes["time"], {"units": "m s-1"}
    coords = text_coords(height=HEIGHTS, predictor=PREDICTORS) | period_coords(periods)
    coords |= {"wind": ("wind", SPEEDS, speed), "speed_class": ("speed_class", _CLASSES, speed)}
    arguments = observed, national, turbines.coords.to_dataset(), periods, settings.spline_p
    curves = delayed_dataset(_fit, arguments, _SCHEMA, coords | {"year": observed.indexes["year"]})
    span = [moment.isoformat() for moment in time[[0, -1]]]
    return curves.assign_attrs(national.attrs, spline_p=settings.spline_p, span=span)


def _fit(
    observed: xr.Dataset, national: xr.Dataset, turbines: xr.Dataset, periods: Periods, p: float
) -> dict[str, Any]:
    observed, national = xr.align(observed, national, join="exact")
    time, years = observed.indexes["time"], observed.indexes["year"]
    wind, factor = national["wind"].values, observed["capacity_factor"].values
    is_usable = np.isfinite(factor) & np.isfinite(wind).all(axis=(1, 2))
    require_data(pd.Series(is_usable, time), periods)
    in_years = [is_usable & (time.year == year) for year in years]
    in_periods = [is_usable & in_period(time.year, period) for period in periods.values()]
    found: dict[str, Any] = _by_year(observed, wind, is_usable) | _fleet_by_year(turbines, years)
    found["curve"], found["r2"] = _curves(wind, factor, in_years, p)
    found["period_curve"], found["period_r2"] = _curves(wind, factor, in_periods, p)
    return found | _by_class([wind[hours, :, 0] for hours in in_periods], found["period_curve"])


def _curves(wind: Floats, factor: Floats, parts: list[Flags], p: float) -> tuple[Floats, Floats]:
    r2 = np.full((len(parts), *wind.shape[1:]), np.nan)
    curves = np.full((*r2.shape, SPEEDS.size), np.nan)
    for part, height, predictor in np.ndindex(r2.shape):
        seen = factor[parts[part]]
        if seen.size >= FEWEST_STEPS:
            classes = speed_class(wind[parts[part], height, predictor])
            count, total = (np.bincount(classes, w, SPEEDS.size) for w in (seen**0, seen))
            curve = curves[part, height, predictor] = national_curve(count, total, p)
            unexplained = np.mean((seen - curve[classes]) ** 2)
            r2[part, height, predictor] = 1 - unexplained / (seen.var() or np.nan)
    return curves, r2


def _by_class(speeds: list[Floats], curves: Floats) -> dict[str, Floats]:
    """Curves are compared only in the classes that both periods have seen."""
    edges = np.append(_CLASSES - CLASS_WIDTH / 2, np.inf)
    frequency = np.array([[np.histogram(s, edges)[0] / s.size for s in both.T] for both in speeds])
    early, late = curves[:, :, 0][..., speed_class(_CLASSES)]
    return {
        "frequency": frequency,
        "capacity_factor_change": np.where(frequency.all(axis=0), late - early, np.nan),
        "distribution_change": np.cumsum(frequency[1] - frequency[0], axis=-1),
    }


def _by_year(observed: xr.Dataset, wind: Floats, is_usable: Flags) -> dict[str, Any]:
    time = observed.indexes["time"]
    counted = {
        "hours": is_usable,
        "hours_without_generation": np.isnan(observed["generation"].values),
        "hours_without_capacity": np.isnan(observed["capacity"].values),
        "hours_without_wind": np.isnan(wind).any(axis=(1, 2)),
        "hours_stopped": (observed["generation"].values == 0) & (wind[:, 0, 1] > _GOOD_WIND),
    }
    hours = pd.DataFrame(counted).groupby(time.year).sum() * step_hours(time)
    means = observed[["capacity_factor", "capacity"]].to_dataframe().groupby(time.year).mean()
    return {str(name): column for name, column in hours.join(means).items()} | {
        "coverage": hours["hours"] / hours_in_year(hours.index),
        "mean_speed": pd.DataFrame(wind[:, :, 0], dtype=float).groupby(time.year).mean(),
        "curtailed": observed["curtailed"].values,
    }


def _fleet_by_year(turbines: xr.Dataset, years: pd.Index) -> dict[str, Any]:
    fleet = turbines.to_dataframe()
    first, last = (fleet[name].dt.year for name in ("commissioned", "decommissioned"))
    fleets = [fleet.loc[(first <= year) & ~(last <= year), _FEATURES] for year in years]
    means = {f"mean_{name}": [running[name].mean() for running in fleets] for name in _FEATURES}
    return means | {"turbines": [len(running) for running in fleets]}
