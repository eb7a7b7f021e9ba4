"""Wind maps against the hourly calculation, and a synthetic atlas of Germany's size in full.

python benchmarks/wind_map.py                    the kernel, and each kind of atlas, on one thread
python benchmarks/wind_map.py --quick            the same with four tiles, once
python benchmarks/wind_map.py --weather FILE     and on that weather too, which must cover Germany
python benchmarks/wind_map.py --full             and 571 million cells on two workers; 16 GB of disk
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import dask
import dask.array
import numpy as np
import pandas as pd
import pyproj
import rasterio
import xarray as xr
from scipy.stats import rankdata
from timing import best_of, peak_gb, print_table, use_one_thread, workers

from windshed.catalogs import open_weather
from windshed.catalogs.atlas import PARAMETERS, atlas_bounds, open_atlas
from windshed.catalogs.atlas.parameters import in_tiles
from windshed.catalogs.synthetic.district import kappa_parameters, relief
from windshed.core.geo.rasters import TILE, georeferenced
from windshed.core.runtime.writer import write_blocks
from windshed.core.storage.outputs import remove
from windshed.deploy.backend import WORKER_ENVIRONMENT
from windshed.kernels.bins import bin_hours
from windshed.kernels.curves import generic_curve
from windshed.kernels.maps import long_term_means, tabulate_curve
from windshed.kernels.turbines import upper_share
from windshed.pipelines.downscale import DownscaleSettings, train_mapping
from windshed.pipelines.wind_map import WindMapSettings, bin_wind, wind_map
from windshed.pipelines.wind_map.summary import overview

HOURS = 105_192  # 2010 to 2021
ATLAS_HEIGHT, HUB_HEIGHT = 10.0, 120.0
GERMANY_SIDE = 23_900  # cells of 25 m
BINNED_CELLS = 193_600  # one 11 km cell
HOURLY_CELLS = 64
SIDE, QUICK_SIDE = 4 * TILE, 2 * TILE
SHEAR = 0.25  # for weather with one height
TIFFS = {
    "GeoTIFF, tiled": {"tiled": True, "blockxsize": 512, "blockysize": 512, "compress": "deflate"},
    "GeoTIFF, striped": {"compress": "lzw"},
}
FORMS = ("Zarr", *TIFFS)


def terrain_tile() -> np.ndarray:
    """Kappa parameters on (parameter, y, x), different in every cell."""
    ground = relief(np.random.default_rng(0), (TILE, TILE), size=300, slope=2)
    return np.array(list(kappa_parameters(np.exp(0.2 * ground), 3.6).values()))


def hour_by_hour(parameters: np.ndarray, probability: Any, upper: Any, share: float) -> np.ndarray:
    """The paper's equations in float64 NumPy, one cell at a time."""
    aloft, means = upper**share, []
    for loc, scale, k, h in parameters.T.astype(float):
        local = np.maximum(loc + scale / k * (1 - ((1 - probability**h) / h) ** k), 0.1)
        speed = local ** (1 - share) * aloft
        cubed = speed * speed * speed
        output = np.clip((cubed - 3.5**3) / (12**3 - 3.5**3), 0, 1) * (speed <= 25)
        means.append([speed.mean(), 0.6125 * cubed.mean(), output.mean()])
    return np.transpose(means)


def kernel_rows() -> Iterator[list[object]]:
    rng, share = np.random.default_rng(0), float(upper_share(HUB_HEIGHT, ATLAS_HEIGHT))
    speed = 4 * rng.weibull(2, HOURS)
    probability = rankdata(speed) / (HOURS + 1)
    upper = np.maximum(speed, 0.1) * 200 ** np.clip(rng.normal(0.25, 0.1, HOURS), -0.2, 0.8)
    series = np.array([probability, speed / speed.mean(), upper], np.float32)
    cells = terrain_tile().reshape(4, -1)[:, :BINNED_CELLS].copy()
    few, curve = cells[:, :: BINNED_CELLS // HOURLY_CELLS].copy(), generic_curve()

    def binned() -> np.ndarray:
        bins = bin_hours(*series[:, None], share).row(0)
        means = long_term_means("kappa", cells, bins, share, tabulate_curve(curve))
        return means[:, :: BINNED_CELLS // HOURLY_CELLS]

    peer, exact = best_of(5, partial(hour_by_hour, few, probability, upper, share))
    seconds, means = best_of(5, binned)
    peer, seconds = 1e6 * peer / HOURLY_CELLS, 1e6 * seconds / BINNED_CELLS
    speed_error, _, output_error = np.abs(means - exact).max(axis=1).tolist()
    times = f"{seconds:.3g} µs a cell", f"hour by hour in NumPy: {peer:,.0f} µs"
    errors = f"within {speed_error:.2g} m/s, and {output_error:.2g} in capacity factor"
    yield ["Map kernel with its bins, 12 years", *times, peer / seconds, errors]


def synthetic_atlas(side: int) -> xr.Dataset:
    """One tile of terrain over and over, with data in every cell."""
    tile, count = dask.delayed(terrain_tile)(), -(-side // TILE)
    variables = {}
    for number, name in enumerate(PARAMETERS["kappa"]):
        one = dask.array.from_delayed(tile[number], (TILE, TILE), np.float32)
        variables[name] = (("y", "x"), dask.array.tile(one, (count, count))[:side, :side])
    centres = 25 * (np.arange(side) + 0.5)
    coords = {"y": 5_950_000 - centres, "x": 290_000 + centres}
    atlas = xr.Dataset(variables, coords, {"height_m": ATLAS_HEIGHT})
    return georeferenced(atlas, pyproj.CRS(25832), (25, 25))


def synthetic_weather(atlas: xr.Dataset) -> xr.Dataset:
    """Twelve hourly years of random wind at 0.25 degrees."""
    west, south, east, north = atlas_bounds(atlas)
    lat, lon = np.arange(south, north + 0.25, 0.25), np.arange(west, east + 0.25, 0.25)
    rng, shape = dask.array.random.default_rng(0), (HOURS, lat.size, lon.size)
    low = 4 * np.sqrt(rng.standard_exponential(shape, chunks=(-1, 1, -1), dtype=np.float32))
    high = low * (1.2 + rng.random(shape, chunks=low.chunks, dtype=np.float32))
    coords = {"time": pd.date_range("2010", periods=HOURS, freq="h"), "lat": lat, "lon": lon}
    winds = {"wind_speed_10m": (tuple(coords), low), "wind_speed_100m": (tuple(coords), high)}
    return xr.Dataset(winds, coords)


def atlas_of_kind(kappa: xr.Dataset, kind: str) -> xr.Dataset:
    """Much the same wind, told by the parameters of another kind."""
    mean = kappa["loc"] + 0.48 * kappa["scale"]
    shape = 1.0 + 0.55 * kappa["loc"] / kappa["scale"]
    values = dict(kappa.items()) | {"mean_speed": mean}
    values |= {"scale": 1.128 * mean, "shape": shape} if kind == "weibull" else {}
    mapped = {name: values[name].assign_attrs(kappa["loc"].attrs) for name in PARAMETERS[kind]}
    return xr.Dataset(mapped, attrs=kappa.attrs)


def in_degrees(atlas: xr.Dataset) -> xr.Dataset:
    """On the Global Wind Atlas's grid of 9 seconds of arc, within Germany."""
    side = min(atlas.sizes["x"], 2 * TILE)
    steps = (np.arange(side) + 0.5) / 400
    window = atlas.isel(y=slice(side), x=slice(side)).assign_coords(y=54 - steps, x=7 + steps)
    return georeferenced(window, pyproj.CRS(4326), (1 / 400, 1 / 400))


def only_reading_and_writing(atlas: xr.Dataset) -> xr.Dataset:
    """Reads all of the atlas, and holds three maps and a status as `wind_map` does."""
    layers = list(in_tiles(atlas).values())
    maps = {f"map_{n}": layers[n % len(layers)] for n in range(3)}
    return xr.Dataset(maps | {"status": (layers[-1] > 99).astype("i1")})


class Folder:
    """Stores by name, and the time that it takes to write them."""

    def __init__(self, path: str, clock: Callable[[], float]) -> None:
        self.path, self.clock = path, clock

    def __getitem__(self, name: str) -> xr.Dataset:
        return xr.open_zarr(f"{self.path}/{name}.zarr")

    def store(self, name: str, dataset: xr.Dataset) -> float:
        remove(f"{self.path}/{name}.zarr")
        start = self.clock()
        write_blocks(dataset, f"{self.path}/{name}.zarr", name, name)
        return self.clock() - start

    def atlas(self, raw: xr.Dataset, form: str = "Zarr") -> xr.Dataset:
        if form == "Zarr":
            self.store("atlas", raw)
            return open_atlas(f"{self.path}/atlas.zarr")
        (dx, dy), files = (float(raw[a][1] - raw[a][0]) for a in "xy"), {}
        grid = rasterio.Affine(dx, 0, float(raw.x[0]) - dx / 2, 0, dy, float(raw.y[0]) - dy / 2)
        profile = {"crs": raw["spatial_ref"].crs_wkt, "transform": grid, "nodata": -999}
        for name, values in raw.items():
            files[name], size = f"{self.path}/{name}.tif", (*values.shape[::-1], 1)
            options = {"dtype": "float32", **profile, **TIFFS[form]}
            with rasterio.open(files[name], "w", "GTiff", *size, **options) as tiff:
                tiff.write(values.values, 1)
        return open_atlas(files, height_m=ATLAS_HEIGHT)

    def bin_weather(self, name: str, weather: xr.Dataset) -> tuple[float, float]:
        """The seconds of the mapping and of the bins."""
        mapping = train_mapping(weather, DownscaleSettings(shear=SHEAR), height_m=ATLAS_HEIGHT)
        seconds = self.store("mapping", mapping)
        bins = bin_wind(weather, self["mapping"], hub_height_m=HUB_HEIGHT)
        return seconds, self.store(name, bins)

    def copy(self, atlas: xr.Dataset) -> float:
        seconds = self.store("copy", only_reading_and_writing(atlas))
        remove(f"{self.path}/copy.zarr")
        return seconds

    def map(self, atlas: xr.Dataset, bins: str, blend: bool = False) -> float:
        settings = WindMapSettings(hub_height_m=HUB_HEIGHT, blend=blend)
        return self.store("wind_map", wind_map(atlas, self[bins], settings))

    def check_map(self) -> float:
        """The seconds of the overview, which shows that no cell was left out."""
        seconds, cells = self.store("overview", overview(self["wind_map"])), self["wind_map"].status
        if (mapped := self["overview"]["mapped"].values.sum(dtype=float)) != cells.size:
            raise RuntimeError(f"Only {mapped:,.0f} of {cells.size:,} cells were mapped.")
        return seconds


def kind_rows(side: int, repeats: int, real: str | None) -> Iterator[list[object]]:
    """Each map's processor time over that of only reading and writing the same stores."""
    with tempfile.TemporaryDirectory(prefix="windshed-") as path:
        folder, kappa = Folder(path, time.process_time), synthetic_atlas(side).persist()
        cases = [(kind, form, atlas_of_kind(kappa, kind)) for kind in PARAMETERS for form in FORMS]
        cases.append(("mean_speed, 9 seconds of arc", FORMS[1], in_degrees(cases[-1][-1])))
        whole = synthetic_atlas(GERMANY_SIDE)
        folder.store("weather", synthetic_weather(whole).isel(time=slice(8760)))
        weathers = {"synthetic": folder["weather"]} | ({"real": open_weather(real)} if real else {})
        for name, weather in weathers.items():
            folder.bin_weather(name, weather)
        for kind, form, raw in cases:
            atlas, runs = folder.atlas(raw, form), []
            for step in (1, 100):  # fine and coarse cells load all the kernels
                few = atlas.isel(y=slice(0, 900, step), x=slice(0, 9 * step, step))
                folder.map(few, [*weathers][-1])
            for _ in range(repeats):
                runs.append([folder.copy(atlas), *(folder.map(atlas, name) for name in weathers)])
            folder.check_map()
            copy, *maps = np.min(runs, axis=0).tolist()
            cells = raw.sizes["y"] * raw.sizes["x"]
            yield [kind, form, 1e9 * copy / cells, *(seconds / copy for seconds in maps)]


def full_map(side: int = GERMANY_SIDE, blend: bool = False) -> dict[str, float]:
    """On the active cluster: the wall seconds of each step, and of the `copy` beside the map."""
    with tempfile.TemporaryDirectory(prefix="windshed-") as path:
        folder = Folder(path, time.perf_counter)
        atlas = folder.atlas(synthetic_atlas(side))
        folder.store("weather", synthetic_weather(atlas))
        mapping, bins = folder.bin_weather("bins", folder["weather"])
        seconds = {"mapping": mapping, "wind_bins": bins, "copy": folder.copy(atlas)}
        seconds["wind_map"] = folder.map(atlas, "bins", blend)
        return seconds | {"wind_map_overview": folder.check_map()}


def map_over_copy(side: int = GERMANY_SIDE) -> float:
    """Germany's 25 m map over only reading and writing it, on two workers of its own."""
    with workers(2):
        seconds = full_map(side)
    return seconds["wind_map"] / seconds["copy"]


def full_rows(side: int, blend: bool) -> Iterator[list[object]]:
    with workers(2) as client:
        seconds, memory = full_map(side, blend), peak_gb(client)
    for step, own in seconds.items():
        title = "only reading and writing" if step == "copy" else f"`{step}`"
        yield [f"{side**2:,} cells: {title}", own, own / seconds["copy"], memory]


def main() -> None:
    os.environ.update(WORKER_ENVIRONMENT)  # takes effect as `use_one_thread` starts afresh
    use_one_thread()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="a small atlas of each kind, once")
    parser.add_argument("--weather", help="real weather, to map with beside the synthetic")
    parser.add_argument("--full", action="store_true", help="map a whole atlas, store to store")
    parser.add_argument("--side", type=int, default=GERMANY_SIDE, help="cells along its side")
    parser.add_argument("--blend", action="store_true", help="blend the coarse cells")
    options = parser.parse_args()
    print_table(["Case", "windshed", "Peer", "Times as fast", "Note"], kernel_rows())
    header = [
        "Atlas",
        "From",
        "Only reading and writing (ns a cell)",
        "Synthetic weather over that",
    ]
    with dask.config.set(scheduler="synchronous"):
        size = (QUICK_SIDE, 1) if options.quick else (SIDE, 3)
        rows = kind_rows(*size, options.weather)
        print_table(header + ["Real weather over that"] * bool(options.weather), rows)
    if options.full:
        header = ["Step", "Seconds", "Over only reading and writing", "GB a worker"]
        print_table(header, full_rows(options.side, options.blend))


if __name__ == "__main__":
    main()
