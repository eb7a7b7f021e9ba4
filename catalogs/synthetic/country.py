"""Write the synthetic country as the files that a user would bring."""

import json
import os

import numpy as np
import pandas as pd
import shapely
import xarray as xr
import yaml

from windshed.catalogs.entries import add_entry
from windshed.catalogs.synthetic.district import (
    make_atlas,
    make_district,
    make_fleet,
    make_reference,
    make_sites,
    with_register_faults,
)
from windshed.catalogs.synthetic.edition import EDITION
from windshed.catalogs.synthetic.history import Simulation, make_history
from windshed.catalogs.synthetic.land import Land, make_land, make_load, make_regions, to_degrees
from windshed.catalogs.synthetic.weather import make_weather
from windshed.core.geo.rasters import TILE
from windshed.core.runtime.writer import finished_key, write_blocks
from windshed.core.storage.files import Location
from windshed.core.storage.outputs import replace_file
from windshed.errors import InputError

_HOURS_A_YEAR = 8760
_MOST_DAYS = 3 * 366  # the weather is made in memory
_CHUNK_HOURS = 24 * 31


def write_country(folder: Location, *, seed: int = 0, days: int = 365) -> None:
    """Write the inputs of the demo's invented island, as the files that a user would bring.

    They are `weather.zarr`, `catalog.yaml` (which lists it as `demo_weather`), `regions.geojson`,
    `regions.csv` and `load.csv`, and for one district `atlas.zarr`, `reference.zarr`,
    `turbines.csv` and `sites.csv`.

    Parameters
    ----------
    folder
        A path or a bucket's URL. Weather that is there from the same arguments is kept.
    seed
        The same seed gives the same files.
    days
        Of hourly weather from 1 January 2021, up to 1,098. From 365 on, the district also has its
        fleet's past: `wind_history.zarr`, `observed_wind.csv`, `curtailed_wind.csv` and
        `true_effects.yaml`.

    Examples
    --------
    >>> from windshed.catalogs import read_series
    >>> from windshed.catalogs.synthetic import write_country
    >>> write_country("island", days=2)
    >>> len(read_series("island/load.csv"))
    48
    """
    if not 1 <= days <= _MOST_DAYS:
        raise InputError(f"The synthetic country has 1 to {_MOST_DAYS:,} days, not {days:,}.")
    folder = os.fspath(folder).rstrip("/")
    # Each part has a stream of its own, so that a change to one leaves the others as they are.
    rng = np.random.default_rng(seed)
    for_land, for_weather, for_regions, for_load, for_district = rng.spawn(5)
    land = make_land(for_land)
    store, key = f"{folder}/weather.zarr", f"synthetic-{EDITION}-{seed}-{days}"
    if finished_key(store) != key:
        weather = make_weather(for_weather, land, days).chunk(time=_CHUNK_HOURS)
        write_blocks(weather, store, key, "synthetic weather")
    add_entry(f"{folder}/catalog.yaml", "demo_weather", store, description="Synthetic weather")
    _write_regions(folder, land, make_regions(for_regions, land))
    with xr.open_zarr(store, chunks=None) as weather:
        load = make_load(for_load, weather["temperature"].mean(["lat", "lon"]).to_series())
    _write_csv(f"{folder}/load.csv", load.reset_index(), date_format="%Y-%m-%dT%H:%M:%SZ")
    _write_district(folder, for_district, land, key)


def _write_regions(folder: str, land: Land, table: pd.DataFrame) -> None:
    shapes = shapely.transform(land.regions, lambda km: to_degrees(km).round(5))
    features = [
        {"type": "Feature", "properties": names, "geometry": shapely.geometry.mapping(shape)}
        for names, shape in zip(table[["id", "name"]].to_dict("records"), shapes, strict=True)
    ]
    collection = {"type": "FeatureCollection", "features": features}
    replace_file(f"{folder}/regions.geojson", json.dumps(collection).encode())
    _write_csv(f"{folder}/regions.csv", table)


def _write_district(folder: str, rng: np.random.Generator, land: Land, key: str) -> None:
    """Write the atlas, reference, turbines and sites, and with a year of weather their history."""
    for_district, for_reference, for_fleet, for_history = rng.spawn(4)
    district = make_district(for_district, land)
    fleet = make_fleet(for_fleet, district)
    _write_csv(f"{folder}/turbines.csv", with_register_faults(for_fleet, fleet))
    _write_csv(f"{folder}/sites.csv", make_sites(district))
    if all(finished_key(f"{folder}/{name}.zarr") == key for name in ("atlas", "reference")):
        return
    with xr.open_zarr(f"{folder}/weather.zarr", chunks=None) as weather:
        atlas = make_atlas(district, weather)
        reference = make_reference(for_reference, district, weather)
        if weather.sizes["time"] >= _HOURS_A_YEAR:
            history = make_history(for_history, weather, fleet)
            _write_output(folder, Simulation(for_history, history, reference, atlas, fleet))
            history = history.chunk(time=_HOURS_A_YEAR)
            write_blocks(history, f"{folder}/wind_history.zarr", key, "synthetic history")
    write_blocks(atlas.chunk(TILE), f"{folder}/atlas.zarr", key, "synthetic atlas")
    write_blocks(reference.chunk(), f"{folder}/reference.zarr", key, "synthetic reference")


def _write_output(folder: str, simulation: Simulation) -> None:
    hourly = simulation.hourly
    time = np.datetime_as_string(hourly.index.to_numpy(), "m", "UTC")
    observed = pd.DataFrame({"time": time, "wind_mw": hourly["generation"].round(2)})
    _write_csv(f"{folder}/observed_wind.csv", observed)
    lost = hourly["curtailed"].groupby(hourly.index.year.rename("year")).sum() / 1000
    _write_csv(f"{folder}/curtailed_wind.csv", lost.round(2).reset_index(name="curtailed_gwh"))
    replace_file(f"{folder}/true_effects.yaml", yaml.safe_dump(simulation.true_effects()).encode())


def _write_csv(url: str, table: pd.DataFrame, date_format: str | None = None) -> None:
    replace_file(url, table.to_csv(index=False, date_format=date_format).encode())
