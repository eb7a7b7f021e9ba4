"""A fleet's national wind, and its output by a fitted curve."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from windshed.errors import InputError, listed
from windshed.kernels.arrays import Floats, Floats32
from windshed.kernels.curves import generic_curve
from windshed.kernels.splines import SPEEDS
from windshed.pipelines.downscale.cells import small
from windshed.pipelines.downscale.means import FleetCase, fleet_means
from windshed.pipelines.power_curves.deferred import labels
from windshed.pipelines.power_curves.settings import PowerCurveSettings, Years

HEIGHTS = ("hub", "reference")
PREDICTORS = ("speed", "output")
"""The plain mean speed, and the fleet's output through the generic curve."""

WIND = {"units": "m s-1", "long_name": "national wind"}

_RATED_SPEED = 12  # m/s, which puts output on the scale of speed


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
    if year not in (years := hub.indexes["year"][np.isfinite(small(hub["r2"]))]):
        raise InputError(f"There is no curve for {year}. Choose from: {listed(years, most=30)}.")
    hub = hub.sel(year=year, drop=True)
    weights = [service_share(turbines, (year, year), curves.attrs["span"])]
    case = {"hub": wind_case(turbines, weights, None, frozen=True)}
    means = fleet_means(weather, mapping, turbines, case)["hub"]
    wind, curve = predictors([(means, 0)])[:, 0, 1], small(hub["curve"])
    factor = wind.map_blocks(partial(np.interp, xp=SPEEDS, fp=curve), dtype=float)
    variables = {
        "capacity_factor": ("time", factor, {"units": "1"}),
        "generation": ("time", factor * float(small(hub["capacity"])), {"units": "MW"}),
    }
    return xr.Dataset(variables, {"time": means["time"]})


def wind_case(
    turbines: xr.Dataset,
    fleets: Sequence[Floats],
    height_m: ArrayLike | None,
    *,
    frozen: bool = False,
) -> FleetCase:
    """Two groups for each fleet's weights: one that counts turbines, and one their power."""
    power = small(turbines["power_kw"])
    weights = np.array([row for fleet in fleets for row in (fleet, fleet * power)])
    return FleetCase(weights=weights, height_m=height_m, curves=generic_curve(), frozen=frozen)


def predictors(fleets: Sequence[tuple[xr.Dataset, int]]) -> dask.array.Array:
    """On (time, fleet, predictor). A fleet is the means of a `wind_case`, and its number there."""
    indexed = [
        item
        for place, (means, _) in enumerate(fleets)
        for name in PREDICTORS
        for item in (means[name].data, ("time", f"group {place}"))
    ]
    wind: dask.array.Array = dask.array.blockwise(
        *(
            _gather,
            ("time", "fleet", "predictor"),
            [number for _, number in fleets],
            None,
            *indexed,
        ),
        new_axes={"fleet": len(fleets), "predictor": len(PREDICTORS)},
        concatenate=True,
        meta=np.empty((0, 0, 0), np.float32),
    )
    return wind


def _gather(numbers: list[int], *means: Floats32) -> Floats32:
    pairs = zip(numbers, means[::2], means[1::2], strict=True)
    winds = [(speed[:, 2 * n], _RATED_SPEED * output[:, 2 * n + 1]) for n, speed, output in pairs]
    return np.transpose(winds, (2, 0, 1))


def service_share(turbines: xr.Dataset, years: Years, span: Sequence[Any]) -> Floats:
    """The share of these years, as far as they lie in a span, that each turbine is in service."""
    start = max(pd.Timestamp(years[0], 1, 1), pd.Timestamp(span[0]))
    end = min(pd.Timestamp(years[1] + 1, 1, 1), pd.Timestamp(span[-1]))
    first, stop = (
        (small(turbines[name]).astype("datetime64[s]") - np.datetime64(start, "s"))
        / np.timedelta64(end - start, "s")
        for name in ("commissioned", "decommissioned")
    )
    return np.asarray(np.maximum(np.fmin(stop, 1) - np.fmax(first, 0), 0))
