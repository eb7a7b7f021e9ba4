"""Put a downscaled fleet into the regions. This needs its positions and dates, and no weather."""

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd
import xarray as xr

from windshed.catalogs.regions.places import OFF_BORDER_KM, regions_at
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Floats, Times
from windshed.kernels.curves import PowerCurve
from windshed.pipelines.generation.chunks import hour_starts
from windshed.pipelines.generation.settings import GenerationSettings
from windshed.pipelines.shared.curves import (
    OWN_CURVES,
    CurveChoice,
    SpecificPower,
    has_own_curves,
    specific_power,
    turbine_curves,
)
from windshed.pipelines.shared.graphs import with_loaded_coords
from windshed.pipelines.shared.kinds.wind import WindSettings
from windshed.pipelines.shared.local_wind.sites import service_steps
from windshed.pipelines.shared.turbines import keep_turbines

if TYPE_CHECKING:
    from windshed.pipelines.downscale import DownscaleSettings

logger = logging.getLogger(__name__)

_OUTSIDE = f"over {OFF_BORDER_KM} km outside the regions"
_DISAGREEMENT = 0.1  # of the national capacity


@dataclass(frozen=True, eq=False)
class RegionalFleet:
    """The turbines that stand in a region and run in the period."""

    weather: xr.Dataset
    mapping: xr.Dataset
    turbines: xr.Dataset
    """All that were placed."""
    members: pd.DataFrame
    """By position in `turbines`: `region`, `power_kw`, `hub_height_m`, and the `first` hour in
    service with the one at which it comes to a `stop`."""
    curves: list[PowerCurve]
    """One for each member."""
    regions: xr.Dataset
    """With the `wind_mw` that the settings choose, and the attribute `fleet`, which counts."""
    stand_in: WindSettings
    """The turbine for regions that have none."""


def regional_fleet(
    weather: xr.Dataset,
    mapping: xr.Dataset,
    turbines: xr.Dataset,
    regions: xr.Dataset,
    settings: GenerationSettings,
    downscale: "DownscaleSettings | None" = None,
    *,
    outside: Literal["error", "drop"] = "error",
) -> RegionalFleet:
    """Put a downscaled fleet's turbines into the regions, for `source: fleet`.

    Parameters
    ----------
    weather
        From `open_weather`, over the period to generate.
    mapping, turbines
        From `train_mapping` and `place_fleet`.
    regions
        From `read_regions`.
    settings
        Its `wind` may replace the turbines' hub heights and curves.
    downscale
        Gives the curves, unless `settings` names one.
    outside
        Turbines more than 15 km outside the regions are an `error` that names them, or a `drop`.

    Returns
    -------
    RegionalFleet
        Pass it as `fleet=` to `calibrate` and `regional_generation`. Give its `regions`, whose
        `wind_mw` is the fleet's unless the settings choose the table's, to the dispatch.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.generation import GenerationSettings, regional_fleet
    >>> demo = windshed.open_result("windshed-demo")
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr")
    >>> stored = [demo[name].compute() for name in ("mapping", "fleet", "regions")]
    >>> settings = GenerationSettings(wind={"source": "fleet", "capacity_from": "table"})
    >>> fleet = regional_fleet(weather, *stored, settings, outside="drop")
    >>> round(fleet.regions.attrs["fleet"]["capacity_mw"], -2)
    600.0
    """
    wind, hours = settings.wind, hour_starts(weather)
    running = _in_service(with_loaded_coords(turbines), hours)
    members = _in_regions(running, regions, outside)
    given = wind.model_fields_set
    if "hub_height_m" in given:
        members = members.assign(hub_height_m=wind.hub_height_m)
    downscaled_curve = downscale.curve if downscale else OWN_CURVES
    curve = wind.curve if "curve" in given else downscaled_curve
    chosen = turbines.isel(turbine=members.index)
    mean_kw = members["power_kw"] * (members["stop"] - members["first"]) / hours.size
    capacity = np.bincount(members["region"], mean_kw / 1000, regions.sizes["region"]).astype(float)
    facts = {
        "capacity_from": wind.capacity_from or "fleet",
        "capacity_mw": float(capacity.sum()),
        "table_capacity_mw": float(regions["wind_mw"].sum()),
        "turbines_not_in_service": turbines.sizes["turbine"] - len(running),
        "turbines_outside": len(running) - len(members),
        "turbines_off_border": int((members["off_border_km"] > 0).sum()),
    }
    if not wind.uses_table:
        _warn_if_the_table_differs(regions, capacity)
        regions = regions.assign(wind_mw=regions["wind_mw"].copy(data=capacity))
    stand_in = _stand_in(wind, members, specific_power(chosen), curve, mapping.attrs["shear"])
    regions = regions.assign_attrs(fleet=facts | {"stand_in_hub_height_m": stand_in.hub_height_m})
    curves = turbine_curves(chosen, curve, wind.smoothing)
    members = members[["region", "power_kw", "hub_height_m", "first", "stop"]]
    return RegionalFleet(weather, mapping, turbines, members, curves, regions, stand_in)


def _in_service(turbines: xr.Dataset, hours: Times) -> pd.DataFrame:
    names = ("turbine", "lat", "lon", "power_kw", "hub_height_m")
    fleet = pd.DataFrame({name: turbines[name].values for name in names})
    fleet[["first", "stop"]] = service_steps(turbines, hours)
    fleet = fleet[fleet["stop"] > fleet["first"]]
    fleet.attrs = {"source": turbines.attrs["source"], "dropped": {}}
    if fleet.empty:
        first, last = np.datetime_as_string(hours[[0, -1]], "D")
        raise InputError(
            f"{fleet.attrs['source']}: no turbine is in service from {first} to {last}. Check the "
            "fleet's dates, choose another period, or set generation.wind.source to weather."
        )
    return fleet


def _in_regions(fleet: pd.DataFrame, regions: xr.Dataset, outside: str) -> pd.DataFrame:
    region, km = regions_at(regions, fleet["lat"], fleet["lon"])
    fleet = fleet.assign(region=region, off_border_km=km)
    keep_turbines(fleet.set_index("turbine"), region >= 0, _OUTSIDE, outside)  # names the others
    return fleet[region >= 0]


def _warn_if_the_table_differs(regions: xr.Dataset, capacity: Floats) -> None:
    table = regions["wind_mw"].values
    difference = np.abs(capacity - table)
    if table.any() and difference.sum() > _DISAGREEMENT * table.sum():
        names = regions.get("name", regions["region"]).values
        worst = np.argsort(-difference, kind="stable")[: min(np.count_nonzero(difference), 3)]
        logger.warning(
            "The fleet has %s MW of wind in service and the region table %s MW; they differ most "
            "in %s. The fleet's is used; for the other, set generation.wind.capacity_from: table.",
            *(f"{mw.sum():,.0f}" for mw in (capacity, table)),
            listed(f"{names[i]} ({capacity[i]:,.0f} against {table[i]:,.0f})" for i in worst),
        )


def _stand_in(
    wind: WindSettings, members: pd.DataFrame, ratings: Floats, curve: CurveChoice, shear: float
) -> WindSettings:
    """A turbine with the fleet's mean hub height and the median of its specific powers."""
    if has_own_curves(curve):
        known = ratings[~np.isnan(ratings)]
        curve = SpecificPower(specific_power_w_m2=np.median(known)) if known.size else "generic"
    hub = round(float(np.average(members["hub_height_m"], weights=members["power_kw"])), 1)
    kept = wind.model_dump(include={"smoothing", "air_density", "wake_loss"})
    return WindSettings(hub_height_m=np.clip(hub, 10, 300), curve=curve, shear=shear, **kept)
