"""Write the synthetic country as the files that a user would bring."""

import json
import os

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from windshed.catalogs.entries import add_entry
from windshed.catalogs.synthetic.district_files import write_district
from windshed.catalogs.synthetic.land import Land, make_land, to_degrees
from windshed.catalogs.synthetic.society import make_load, make_regions
from windshed.catalogs.synthetic.weather import make_weather
from windshed.core.runtime.writer import finished_key, write_blocks
from windshed.core.storage.files import Location
from windshed.core.storage.outputs import replace_file
from windshed.errors import InputError
from windshed.version import VERSION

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
    for_land, for_weather, for_regions, for_load, for_district = np.random.default_rng(seed).spawn(
        5
    )
    land = make_land(for_land)
    store, key = f"{folder}/weather.zarr", f"synthetic-{VERSION}-{seed}-{days}"
    if finished_key(store) != key:
        weather = make_weather(for_weather, land, days).chunk(time=_CHUNK_HOURS)
        write_blocks(weather, store, key, "synthetic weather")
    add_entry(f"{folder}/catalog.yaml", "demo_weather", store, description="Synthetic weather")
    _write_regions(folder, land, make_regions(for_regions, land))
    _write_load(folder, make_load(for_load, _mean_temperature(store)))
    write_district(folder, for_district, land, key)


def _mean_temperature(store: str) -> pd.Series:
    with xr.open_zarr(store, chunks=None) as weather:
        return weather["temperature"].mean(["lat", "lon"]).to_series()


def _write_regions(folder: str, land: Land, table: pd.DataFrame) -> None:
    shapes = shapely.transform(land.regions, lambda km: to_degrees(km).round(5))
    features = [
        {"type": "Feature", "properties": names, "geometry": shapely.geometry.mapping(shape)}
        for names, shape in zip(table[["id", "name"]].to_dict("records"), shapes, strict=True)
    ]
    collection = {"type": "FeatureCollection", "features": features}
    replace_file(f"{folder}/regions.geojson", json.dumps(collection).encode())
    replace_file(f"{folder}/regions.csv", table.to_csv(index=False).encode())


def _write_load(folder: str, load: pd.Series) -> None:
    replace_file(f"{folder}/load.csv", load.to_csv(date_format="%Y-%m-%dT%H:%M:%SZ").encode())
