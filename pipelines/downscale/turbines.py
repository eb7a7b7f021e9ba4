"""The stage's result for a fleet: its hourly means, and each turbine's wind and yield."""

import numpy as np
import xarray as xr

from windshed.kernels.turbines import has_data
from windshed.pipelines.downscale.settings import DownscaleSettings
from windshed.pipelines.shared.curves import has_own_curves, specific_power, turbine_curves
from windshed.pipelines.shared.local_wind.coarse import coarse_cells
from windshed.pipelines.shared.local_wind.means import FleetCase, site_means
from windshed.pipelines.shared.local_wind.sites import Sites, site_series
from windshed.pipelines.shared.variables import cf_attrs
from windshed.pipelines.shared.weather import HOURS_A_YEAR, step_hours

_DESCRIPTIONS = {  # units and long name
    "hub_speed": ("m s-1", "mean wind speed at the hubs of the turbines in service"),
    "common_speed": ("m s-1", "mean wind speed at their sites at the common height"),
    "output": ("1", "their gross output over their capacity"),
    "turbines": ("1", "turbines in service"),
    "capacity": ("MW", "capacity in service"),
    "hours_left_out": ("1", "hours in which a turbine in service has a gap in its weather"),
    "mean_speed": ("m s-1", "mean wind speed at the hub while in service"),
    "mean_common_speed": ("m s-1", "mean wind speed at the common height while in service"),
    "capacity_factor": ("1", "gross capacity factor while in service"),
    "annual_yield": ("MW h", "gross energy in a year at that capacity factor"),
    "hours": ("1", "hours in service with known weather"),
    "has_data": ("1", "whether the atlas and the mapping have values at the turbine"),
}


def downscale_fleet(
    weather: xr.Dataset, mapping: xr.Dataset, turbines: xr.Dataset, settings: DownscaleSettings
) -> xr.Dataset:
    """A fleet's hourly means and each turbine's yield, from the wind of `turbine_wind`.

    Parameters
    ----------
    weather
        From `open_weather`, with wind on the cells and heights that the mapping was trained on.
    mapping
        From `train_mapping`.
    turbines
        From `place_fleet`, with the same mapping.
    settings
        They give the power curves, the common height and `keep_series`.

    Returns
    -------
    xarray.Dataset
        Lazy. On `time`, over the turbines in service: `hub_speed` and `common_speed` (m/s), gross
        `output` (a fraction of capacity), `turbines` and `capacity` (MW). On `turbine`, over its
        `hours` in service: `mean_speed` and `mean_common_speed` (m/s), `capacity_factor` and
        `annual_yield` (MWh). With `keep_series`, the hub's `wind_speed` (m/s) on (time, turbine).

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.downscale import DownscaleSettings, downscale_fleet
    >>> result = windshed.open_result("windshed-demo")
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr", end="2021-01")
    >>> fleet = downscale_fleet(weather, result["mapping"], result["fleet"], DownscaleSettings())
    >>> round(float(fleet["output"].mean()), 2)
    0.65
    """
    sites = Sites.of(weather, mapping, turbines)
    variables = _variables(sites, settings)
    for name, attrs in _DESCRIPTIONS.items():
        variables[name].attrs = cf_attrs(*attrs)
    if settings.keep_series:
        variables["wind_speed"] = site_series(sites, None, frozen=False).variable
    coords = {"time": sites.time, **sites.turbines.coords}
    return xr.Dataset(variables, coords, _attrs(mapping, sites.turbines, settings))


def _variables(sites: Sites, settings: DownscaleSettings) -> dict[str, xr.Variable]:
    power_mw = sites.turbines["power_kw"].values / 1000
    each = np.ones(power_mw.size)
    curves = turbine_curves(sites.turbines, settings.curve, settings.smoothing)
    cases = {
        "hub": FleetCase(weights=[each, power_mw], curves=curves),
        "common": FleetCase(weights=each, height_m=settings.common_height_m),
    }
    hub, common = site_means(sites, cases).values()
    plain, by_power = hub.isel(group=0), hub.isel(group=1)
    hours = step_hours(hub.indexes["time"])
    is_present = sites.lines.map_blocks(has_data, drop_axis=1, meta=np.empty(0, bool))
    arrays = {
        "hub_speed": plain["speed"],
        "common_speed": common["speed"],
        "output": by_power["output"],
        "turbines": plain["weight"].astype(np.int32),
        "capacity": by_power["weight"],
        "hours_left_out": (plain["speed"].isnull() & (plain["weight"] > 0)).sum() * hours,
        "mean_speed": hub["turbine_speed"],
        "mean_common_speed": common["turbine_speed"],
        "capacity_factor": hub["turbine_output"],
        "annual_yield": hub["turbine_output"] * (power_mw * HOURS_A_YEAR),
        "hours": hub["samples"] * hours,
        "has_data": xr.DataArray(is_present.rechunk(-1), dims="turbine"),
    }
    return {name: array.variable for name, array in arrays.items()}


def _attrs(
    mapping: xr.Dataset, turbines: xr.Dataset, settings: DownscaleSettings
) -> dict[str, float]:
    cells, place = coarse_cells(mapping), (turbines["lat"].values, turbines["lon"].values)
    is_generic = np.isnan(specific_power(turbines)) & has_own_curves(settings.curve)
    return {
        "common_height_m": settings.common_height_m,
        "largest_distance_km": float(cells.distance_km(*place, cells.find(*place)).max()),
        "generic_curves": int(is_generic.sum()),
    }
