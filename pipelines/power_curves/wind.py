"""A fleet's national wind, and its output by a fitted curve."""

from functools import partial

import numpy as np
import xarray as xr

from windshed.core.runtime.lazy_arrays import loaded_values
from windshed.errors import InputError, listed
from windshed.kernels.splines import SPEEDS
from windshed.pipelines.power_curves.settings import PowerCurveSettings
from windshed.pipelines.shared.national.wind import PREDICTORS, WIND, national_winds, service_share
from windshed.pipelines.shared.variables import text_coords

HEIGHTS = ("hub", "reference")


def national_wind(
    weather: xr.Dataset, mapping: xr.Dataset, turbines: xr.Dataset, settings: PowerCurveSettings
) -> xr.Dataset:
    """The mean wind over the turbines in service (Jung and Schindler 2023, section 2.4).

    The predictor `speed` is the plain mean, as in the paper. `output` is the fleet's capacity
    factor through the `generic` curve, times 12 m/s. It allows for the spread of wind over the
    fleet, and for each turbine's power.

    Parameters
    ----------
    weather
        From `open_weather`, with wind on the cells and heights that the mapping was trained on.
    mapping
        From `train_mapping`.
    turbines
        From `place_fleet`, with the same mapping.
    settings
        They give `reference_height_m`.

    Returns
    -------
    xarray.Dataset
        The lazy `wind` in m/s on (time, height, predictor). The heights are `hub` and `reference`.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.power_curves import PowerCurveSettings, national_wind
    >>> result = windshed.open_result("windshed-demo")
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr", end="2021-01")
    >>> national = national_wind(weather, result["mapping"], result["fleet"], PowerCurveSettings())
    >>> print(national["wind"].sel(height="hub").mean("time").values.round(1))
    [10.9  7. ]
    """
    heights = {"hub": None, "reference": settings.reference_height_m}
    fleets = [(np.ones(turbines.sizes["turbine"]), name) for name in HEIGHTS]
    winds = national_winds(weather, mapping, turbines, fleets, heights, frozen=False)
    wind = ("time", "height", "predictor"), winds, WIND
    coords = text_coords(height=HEIGHTS, predictor=PREDICTORS) | {"time": weather["time"].variable}
    return xr.Dataset({"wind": wind}, coords, {"reference_height_m": settings.reference_height_m})


def simulate_output(
    weather: xr.Dataset, mapping: xr.Dataset, turbines: xr.Dataset, curves: xr.Dataset, *, year: int
) -> xr.Dataset:
    """The output that one year's fleet has in any weather, by that year's fitted curve.

    Each turbine is weighted by its time in service in that year. The curve is the one at the hubs
    against the predictor `output`.

    Parameters
    ----------
    weather
        From `open_weather`, with wind on the cells and heights that the mapping was trained on.
    mapping
        From `train_mapping`.
    turbines
        From `place_fleet`, with the same mapping.
    curves
        From `fit_curves`, made with the same mapping and turbines.
    year
        A year that has a curve.

    Returns
    -------
    xarray.Dataset
        The lazy `capacity_factor` and `generation` (MW) on `time`.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.power_curves import simulate_output
    >>> result = windshed.open_result("windshed-demo")
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr", end="2021-01")
    >>> fitted = result["mapping"], result["fleet"], result["power_curves"]
    >>> old, new = (simulate_output(weather, *fitted, year=year) for year in (2010, 2021))
    >>> [round(float(fleet["capacity_factor"].mean()), 2) for fleet in (old, new)]
    [0.56, 0.55]
    """
    hub = curves[["curve", "r2", "capacity"]].sel(height="hub", predictor="output")
    if year not in (years := hub.indexes["year"][np.isfinite(loaded_values(hub["r2"]))]):
        raise InputError(f"There is no curve for {year}. Choose from: {listed(years, most=30)}.")
    hub = hub.sel(year=year, drop=True)
    fleet = service_share(turbines, (year, year), curves.attrs["span"]), "hub"
    wind = national_winds(weather, mapping, turbines, [fleet], {"hub": None}, frozen=True)[:, 0, 1]
    curve = partial(np.interp, xp=SPEEDS, fp=loaded_values(hub["curve"]))
    factor = wind.map_blocks(curve, dtype=float)
    variables = {
        "capacity_factor": ("time", factor, {"units": "1"}),
        "generation": ("time", factor * float(loaded_values(hub["capacity"])), {"units": "MW"}),
    }
    return xr.Dataset(variables, {"time": weather["time"].variable})
