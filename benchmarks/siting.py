"""The siting map against the wind map on the same synthetic atlas, store to store.

python benchmarks/siting.py                    a fine and a coarse atlas, on one thread
python benchmarks/siting.py --side 23900       and 571 million cells on two workers; 35 GB of disk
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial

import dask
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from timing import peak_gb, print_table, use_one_thread, workers
from wind_map import ATLAS_HEIGHT, GERMANY_SIDE, HUB_HEIGHT, synthetic_atlas, synthetic_weather

from windshed.catalogs.atlas import atlas_bounds, open_atlas
from windshed.core.geo.rasters import to_degrees
from windshed.core.runtime.writer import write_blocks
from windshed.core.storage.outputs import remove
from windshed.pipelines.downscale import DownscaleSettings, train_mapping
from windshed.pipelines.siting import (
    SitingSettings,
    bin_used_wind,
    place_sites,
    site_output,
    siting_map,
)
from windshed.pipelines.wind_map import WindMapSettings, bin_wind, wind_map

HOURS = 8760
REGION_KM = 30  # as Germany's counties
CHECKED_CELLS = 200
CASES = {1: (1, [np.inf]), 2: (1, [0.2, np.inf]), 8: (2, [0, 0.2, 1, np.inf])}
SETTINGS = SitingSettings(hub_height_m=HUB_HEIGHT)


def synthetic_regions(atlas: xr.Dataset) -> xr.Dataset:
    west, south, east, north = atlas_bounds(atlas)
    box = shapely.box(west - 0.1, south - 0.1, east + 0.1, north + 0.1)
    count = max(round((np.ptp(atlas["x"].values) / 1000 / REGION_KM) ** 2), 4)
    centres = np.random.default_rng(0).uniform((west, south), (east, north), (count, 2))
    cells = shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=box)
    names = np.array([f"R{number}" for number in range(count)], object)
    shapes = shapely.to_wkt(shapely.get_parts(cells) & box)
    return xr.Dataset(
        {"geometry": ("region", shapes), "name": ("region", names)}, {"region": names}
    )


def synthetic_dispatch(weather: xr.Dataset, regions: xr.Dataset, cases: int) -> xr.Dataset:
    """The windier an hour is in one corner, the less often its power is used."""
    count, strengths = CASES[cases]
    wind = weather["wind_speed_100m"].isel(lat=0, lon=0).values[:, None]
    shape = (count, len(strengths), wind.size, regions.sizes["region"])
    use = wind < 14 * np.random.default_rng(0).random(shape, np.float32)
    coords = {"scenario": ["upscaled", "self_sufficient"][:count], "grid_strength": strengths}
    dims = (*coords, "time", "region")
    dispatch = xr.Dataset({"marginal_use": (dims, use)}, coords)
    dispatch = dispatch.assign_coords(time=weather["time"], region=regions["region"])
    return dispatch.chunk(scenario=1, grid_strength=1, time=1304)


class Stores:
    def __init__(self, folder: str, clock: Callable[[], float]) -> None:
        self.folder, self.clock = folder, clock

    def __getitem__(self, name: str) -> xr.Dataset:
        return xr.open_zarr(f"{self.folder}/{name}.zarr")

    def make(self, **steps: Callable[[], xr.Dataset]) -> float:
        """The seconds that it takes to build and store the steps."""
        for name in steps:
            remove(f"{self.folder}/{name}.zarr")
        start = self.clock()
        for name, build in steps.items():
            write_blocks(build(), f"{self.folder}/{name}.zarr", name, name)
        return self.clock() - start


def largest_error(stores: Stores, atlas: xr.Dataset, regions: xr.Dataset) -> float:
    """Of the usable map, against sites at some of its cells, which go hour by hour."""
    rng = np.random.default_rng(0)
    cells = {a: xr.DataArray(rng.integers(atlas.sizes[a], size=CHECKED_CELLS)) for a in "yx"}
    mapped = stores["map"]["usable_capacity_factor"].isel(cells)
    lat, lon = to_degrees("EPSG:25832", mapped["x"].values, mapped["y"].values)
    table = pd.DataFrame({"lat": lat, "lon": lon, "hub_height_m": HUB_HEIGHT})
    sites = place_sites(table, stores["mapping"], regions, atlas)
    hourly = site_output(stores["weather"], stores["mapping"], sites, stores["dispatch"], SETTINGS)
    return float(np.abs(mapped.values - hourly["usable_capacity_factor"].values).max())


def compare(
    stores: Stores, title: str, raw: xr.Dataset, cases: list[int], repeats: int
) -> Iterator[list[object]]:
    stores.make(atlas=lambda: raw.chunk(1024))
    atlas = open_atlas(f"{stores.folder}/atlas.zarr")
    stores.make(weather=lambda: synthetic_weather(atlas).isel(time=slice(HOURS)))
    weather, regions = stores["weather"], synthetic_regions(atlas)
    stores.make(mapping=lambda: train_mapping(weather, DownscaleSettings(), height_m=ATLAS_HEIGHT))
    mapping = stores["mapping"]
    plain = {
        "bins": lambda: bin_wind(weather, mapping, hub_height_m=HUB_HEIGHT),
        "map": lambda: wind_map(atlas, stores["bins"], WindMapSettings(hub_height_m=HUB_HEIGHT)),
    }
    usable = {
        "bins": lambda: bin_used_wind(
            weather, mapping, stores["dispatch"], atlas, regions, SETTINGS
        ),
        "map": lambda: siting_map(atlas, stores["bins"], regions, SETTINGS),
    }
    peer = min(stores.make(**plain) for _ in range(repeats))
    for count in cases:
        stores.make(dispatch=partial(synthetic_dispatch, weather, regions, count))
        seconds = min(stores.make(**usable) for _ in range(repeats))
        times = f"{seconds:.3g} s", f"{peer:.3g} s", seconds / count / peer
        yield [
            f"{title}, {regions.sizes['region']} regions",
            count,
            *times,
            f"{largest_error(stores, atlas, regions):.4f}",
        ]


def spread_out(side: int, cell_m: float) -> xr.Dataset:
    atlas, centres = synthetic_atlas(side), cell_m * (np.arange(side) + 0.5)
    return atlas.assign_coords(y=5_950_000 - centres, x=290_000 + centres)


def rows(side: int | None) -> Iterator[list[object]]:
    with tempfile.TemporaryDirectory(prefix="windshed-") as folder:
        with dask.config.set(scheduler="synchronous"):
            stores = Stores(folder, time.process_time)
            yield from compare(stores, "4 million cells of 25 m", spread_out(2048, 25), [*CASES], 2)
            yield from compare(stores, "360,000 cells of 1 km", spread_out(600, 1000), [*CASES], 2)
        if side:
            with workers(2) as client:
                stores, title = Stores(folder, time.perf_counter), f"{side**2:,} cells of 25 m"
                for row in compare(stores, title, synthetic_atlas(side), [8], 1):
                    yield [f"{row[0]}; {peak_gb(client):.2f} GB a worker", *row[1:]]


def main() -> None:
    use_one_thread()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, help=f"of one more atlas: Germany has {GERMANY_SIDE}")
    header = ["Atlas", "Cases", "Siting map", "Wind map", "A case over the wind map", "Error"]
    print_table(header, rows(parser.parse_args().side))


if __name__ == "__main__":
    main()
