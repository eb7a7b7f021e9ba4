"""The stage's result for a fleet: its hourly means, and each turbine's wind and yield."""

import numpy as np
import xarray as xr

from windshed.kernels.turbines import has_data
from windshed.pipelines.downscale.settings import DownscaleSettings
from windshed.pipelines.shared.local_wind.coarse import coarse_cells
from windshed.pipelines.shared.local_wind.means import FleetCase, site_means
from windshed.pipelines.shared.local_wind.sites import Sites, site_series
from windshed.pipelines.shared.turbines import has_own_curves, specific_power, turbine_curves
from windshed.pipelines.shared.weather import step_hours

_HOURS_A_YEAR = 8766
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
    """The lazy fleet means on `time` and results on `turbine`, for a result of `place_fleet`.

    With `keep_series` it holds the hub-height `wind_speed` on (time, turbine) too.
    """
    sites = Sites.of(weather, mapping, turbines)
    variables = _variables(sites, settings)
    for name, (units, long_name) in _DESCRIPTIONS.items():
        variables[name].attrs = {"units": units, "long_name": long_name}
    if settings.keep_series:
        variables["wind_speed"] = site_series(sites, None, frozen=False).variable
    coords = {"time": sites.time, **sites.turbines.coords}
    return xr.Dataset(variables, coords, _attrs(mapping, sites.turbines, settings))


def _variables(sites: Sites, settings: DownscaleSettings) -> dict[str, xr.Variable]:
    power_mw = sites.turbines["power_kw"].values / 1000
    each, curves = (
        np.ones(power_mw.size),
        turbine_curves(sites.turbines, settings.curve, settings.smoothing),
    )
    cases = {
        "hub": FleetCase(weights=[each, power_mw], curves=curves),
        "common": FleetCase(weights=each, height_m=settings.common_height_m),
    }
    hub, common = site_means(sites, cases).values()
    plain, by_power = hub.isel(group=0), hub.isel(group=1)
    hours = step_hours(hub.indexes["time"])
    is_known = sites.lines.map_blocks(has_data, drop_axis=1, meta=np.empty(0, bool))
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
        "annual_yield": hub["turbine_output"] * (power_mw * _HOURS_A_YEAR),
        "hours": hub["samples"] * hours,
        "has_data": xr.DataArray(is_known.rechunk(-1), dims="turbine"),
    }
    return {name: array.variable for name, array in arrays.items()}


def _attrs(
    mapping: xr.Dataset, turbines: xr.Dataset, settings: DownscaleSettings
) -> dict[str, float]:
    cells, place = coarse_cells(mapping), (turbines["lat"].values, turbines["lon"].values)
    cell = cells.find(*place)
    is_generic = np.isnan(specific_power(turbines)) & has_own_curves(settings.curve)
    return {
        "common_height_m": settings.common_height_m,
        "largest_distance_km": float(cells.distance_km(*place, cell).max()),
        "generic_curves": int(is_generic.sum()),
    }
