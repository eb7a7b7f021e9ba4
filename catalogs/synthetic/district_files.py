"""Write the synthetic district as the files that a user would bring."""

import numpy as np
import pandas as pd
import xarray as xr
import yaml

from windshed.catalogs.synthetic.atlas import make_atlas, make_reference
from windshed.catalogs.synthetic.district import (
    as_registered,
    make_district,
    make_fleet,
    make_sites,
)
from windshed.catalogs.synthetic.history import Simulation, make_history
from windshed.catalogs.synthetic.land import Land
from windshed.core.geo.rasters import TILE
from windshed.core.runtime.writer import finished_key, write_blocks
from windshed.core.storage.outputs import replace_file

_HOURS_A_YEAR = 8760


def write_district(folder: str, rng: np.random.Generator, land: Land, key: str) -> None:
    """Write the atlas, reference, turbines and sites, and with a year of weather their history."""
    for_district, for_reference, for_fleet, for_history = rng.spawn(4)
    district = make_district(for_district, land)
    fleet = make_fleet(for_fleet, district)
    register = as_registered(for_fleet, fleet)
    replace_file(f"{folder}/turbines.csv", register.to_csv(index=False).encode())
    replace_file(f"{folder}/sites.csv", make_sites(district).to_csv(index=False).encode())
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
    lost = hourly["curtailed"].groupby(pd.DatetimeIndex(hourly.index).year).sum() / 1000
    tables = {
        "observed_wind": {"time": time, "wind_mw": hourly["generation"].round(2)},
        "curtailed_wind": {"year": lost.index, "curtailed_gwh": lost.round(2)},
    }
    for name, columns in tables.items():
        replace_file(f"{folder}/{name}.csv", pd.DataFrame(columns).to_csv(index=False).encode())
    replace_file(f"{folder}/true_effects.yaml", yaml.safe_dump(simulation.true_effects()).encode())
