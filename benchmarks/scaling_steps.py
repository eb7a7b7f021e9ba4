"""The heavy steps at any size, each made from stores as in a study. For scaling.py."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import century
import dask.array
import downscale
import numpy as np
import pandas as pd
import pyproj
import siting
import wind_map as maps
import xarray as xr

from windshed.catalogs.atlas import open_atlas
from windshed.catalogs.weather import open_weather
from windshed.core.geo.rasters import georeferenced
from windshed.core.runtime.writer import write_blocks
from windshed.pipelines.century import CenturySettings, monthly_generation
from windshed.pipelines.dispatch import (
    DispatchSettings,
    capacity_factors,
    hourly_dispatch,
    link_capacities,
)
from windshed.pipelines.downscale import downscale_fleet, place_fleet, train_mapping
from windshed.pipelines.generation import GenerationSettings, calibrate, regional_generation
from windshed.pipelines.siting import bin_used_wind, siting_map
from windshed.pipelines.wind_map import WindMapSettings, bin_wind, wind_map
from windshed.pipelines.wind_map.summary import overview

EUROPE_SIDE = 160_000  # cells of 25 m, over 4,000 km
INGESTED = {"time": 8760, "lat": 12, "lon": 12}
DISPATCH = DispatchSettings(grid_strength=[0, 0.2, 1])
MAP = WindMapSettings(hub_height_m=maps.HUB_HEIGHT)

Steps = dict[str, Callable[[], xr.Dataset]]
"""Each opens the stores that it needs, and builds its Dataset."""


@dataclass(frozen=True)
class Stores:
    """`is_hollow` stores hold coordinates and no values, so they can be of any size."""

    folder: Path
    is_hollow: bool

    def add(self, dataset: xr.Dataset) -> Callable[[], xr.Dataset]:
        url = f"{tempfile.mkdtemp(dir=self.folder)}/store.zarr"
        if self.is_hollow:
            coords = dataset.coords.to_dataset().compute().coords
            blank = xr.zeros_like(dataset).assign_coords(coords).drop_encoding()
            blank.to_zarr(url, compute=False, zarr_format=2)
        else:
            write_blocks(dataset, url, "key", "input")
        return partial(xr.open_zarr, url)


def dispatch_steps(stores: Stores, result: str, years: int) -> Steps:
    def repeated(name: str) -> Callable[[], xr.Dataset]:
        once = xr.open_zarr(f"{result}/{name}.zarr")
        hours = pd.date_range("1945", periods=years * once.sizes["time"], freq="h")
        longer = xr.concat([once] * years, "time", data_vars="minimal").assign_coords(time=hours)
        return stores.add(longer.chunk(time=once.chunksizes.get("time", [8760])[0]))

    scenarios, links = (
        partial(xr.open_zarr, f"{result}/{name}.zarr") for name in ("scenarios", "link_capacity")
    )
    needed = repeated("generation"), repeated("load"), scenarios
    regions = xr.open_zarr(f"{result}/regions.zarr").compute()

    def system() -> list[xr.Dataset]:
        return [store() for store in needed]

    steps: Steps = {
        "link_capacity": lambda: link_capacities(*system(), regions),
        "dispatch": lambda: hourly_dispatch(*system(), links(), regions, DISPATCH),
    }
    dispatch = stores.add(steps["dispatch"]())
    return steps | {"capacity_factors": lambda: capacity_factors(*system(), dispatch())}


def map_steps(stores: Stores, side: int, weather_side: int | None = None) -> Steps:
    """The weather may cover more than the atlas."""

    def atlas_of(side: int) -> xr.Dataset:
        centres = 25 * (np.arange(side) - side / 2 + 0.5)
        atlas = maps.synthetic_atlas(side).drop_vars("spatial_ref", errors="ignore")
        atlas = atlas.assign_coords(y=3_400_000 - centres, x=4_500_000 + centres)
        return georeferenced(atlas, pyproj.CRS(3035), (25, 25))

    atlas = open_atlas(stores.add(atlas_of(side))())
    covered = open_atlas(atlas_of(weather_side)) if weather_side else atlas
    weather = stores.add(maps.synthetic_weather(covered).chunk(INGESTED))()
    train = partial(train_mapping, weather, downscale.SETTINGS, height_m=maps.ATLAS_HEIGHT)
    mapping = stores.add(train())
    steps: Steps = {
        "mapping": train,
        "wind_bins": lambda: bin_wind(weather, mapping(), hub_height_m=maps.HUB_HEIGHT),
    }
    bins = stores.add(steps["wind_bins"]())
    return steps | {"wind_map": lambda: wind_map(atlas, bins(), MAP)}


def century_step(folder: Path, years: int) -> Steps:
    store = Path(tempfile.mkdtemp(dir=folder)) / "weather.zarr"
    century.write_weather(store, years, century.GRIDS["ten times the cells"])
    weather = open_weather(store)
    return {"century_months": lambda: monthly_generation(weather, CenturySettings())}


def german_steps(stores: Stores, result: str, years: int) -> Steps:
    """The other heavy steps, on hollow stores: 28,000 turbines, the regions, and a 25 m map."""
    weather = downscale.synthetic_weather(years).chunk(INGESTED)
    blank = dask.array.zeros_like(weather["wind_speed_10m"].data)
    sun = dict.fromkeys(("ghi", "temperature"), (weather["wind_speed_10m"].dims, blank))
    weather = stores.add(weather.assign(sun))()
    regions = xr.open_zarr(f"{result}/regions.zarr").compute()
    mapping = stores.add(train_mapping(weather, downscale.SETTINGS, height_m=10))
    fleet = downscale.synthetic_fleet(28_000, downscale.LAT[2:-2], downscale.LON[3:-3])
    turbines = stores.add(place_fleet(fleet, mapping(), downscale.synthetic_atlas()))
    atlas = open_atlas(stores.add(maps.synthetic_atlas(maps.GERMANY_SIDE))())
    bins = stores.add(bin_wind(weather, mapping(), hub_height_m=maps.HUB_HEIGHT))
    mapped = stores.add(wind_map(atlas, bins(), MAP))
    hours = weather.indexes["time"]
    dispatch = dispatch_steps(stores, result, years + 1)["dispatch"]().isel(time=slice(hours.size))
    dispatch = stores.add(dispatch.assign_coords(time=hours))
    used = partial(bin_used_wind, weather, mapping(), dispatch(), atlas, regions, siting.SETTINGS)
    used_bins, settings = stores.add(used()), GenerationSettings(wind={"capacity_factor": 0.2})
    return {
        "calibration": partial(calibrate, weather, regions, settings),
        "generation": partial(regional_generation, weather, regions, GenerationSettings()),
        "downscale": lambda: downscale_fleet(weather, mapping(), turbines(), downscale.SETTINGS),
        "wind_map_overview": lambda: overview(mapped()),
        "siting_bins": used,
        "siting_map": lambda: siting_map(atlas, used_bins(), regions, siting.SETTINGS),
    }
