"""A fleet's national wind, and its output by a fitted curve."""

from functools import partial

import numpy as np
import xarray as xr

from windshed.core.runtime.lazy_arrays import loaded_values
from windshed.errors import InputError, listed
from windshed.kernels.splines import SPEEDS
from windshed.pipelines.power_curves.settings import PowerCurveSettings
from windshed.pipelines.shared.deferred import labels
from windshed.pipelines.shared.local_wind.means import fleet_means
from windshed.pipelines.shared.national.wind import (
    PREDICTORS,
    WIND,
    predictors,
    service_share,
    wind_case,
)

HEIGHTS = ("hub", "reference")


def national_wind(
    weather: xr.Dataset, mapping: xr.Dataset, turbines: xr.Dataset, settings: PowerCurveSettings
) -> xr.Dataset:
    """The lazy `wind` on (time, height, predictor), over the placed turbines in service."""
    everyone, heights = [np.ones(turbines.sizes["turbine"])], (None, settings.reference_height_m)
    cases = {n: wind_case(turbines, everyone, h) for n, h in zip(HEIGHTS, heights, strict=True)}
    means = fleet_means(weather, mapping, turbines, cases)
    wind = ("time", "height", "predictor"), predictors([(means[name], 0) for name in HEIGHTS]), WIND
    coords = labels(height=HEIGHTS, predictor=PREDICTORS) | {"time": means["hub"]["time"]}
    return xr.Dataset({"wind": wind}, coords, {"reference_height_m": settings.reference_height_m})


def simulate_output(
    weather: xr.Dataset, mapping: xr.Dataset, turbines: xr.Dataset, curves: xr.Dataset, *, year: int
) -> xr.Dataset:
    """The lazy `capacity_factor` and `generation` that one year's fleet has in any weather.

    `curves` is a result of `fit_curves`, made with the same mapping and turbines.
    """
    hub = curves[["curve", "r2", "capacity"]].sel(height="hub", predictor="output")
    if year not in (years := hub.indexes["year"][np.isfinite(loaded_values(hub["r2"]))]):
        raise InputError(f"There is no curve for {year}. Choose from: {listed(years, most=30)}.")
    hub = hub.sel(year=year, drop=True)
    weights = [service_share(turbines, (year, year), curves.attrs["span"])]
    case = {"hub": wind_case(turbines, weights, None, frozen=True)}
    means = fleet_means(weather, mapping, turbines, case)["hub"]
    wind, curve = predictors([(means, 0)])[:, 0, 1], loaded_values(hub["curve"])
    factor = wind.map_blocks(partial(np.interp, xp=SPEEDS, fp=curve), dtype=float)
    variables = {
        "capacity_factor": ("time", factor, {"units": "1"}),
        "generation": ("time", factor * float(loaded_values(hub["capacity"])), {"units": "MW"}),
    }
    return xr.Dataset(variables, {"time": means["time"]})
