"""Wind maps against the hourly calculation, and a synthetic atlas of Germany's size in full.

python benchmarks/wind_map.py                    the kernel, on one thread
python benchmarks/wind_map.py --full             and 571 million cells on two workers; 16 GB of disk
python benchmarks/wind_map.py --full --side 3000
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import dask
import dask.array
import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from distributed import Client
from scipy.stats import rankdata
from timing import best_of, peak_gb, print_table, use_one_thread, workers

from windshed.catalogs.atlas import PARAMETERS, atlas_bounds, open_atlas
from windshed.catalogs.atlas.parameters import in_tiles
from windshed.catalogs.synthetic.district import kappa_parameters, relief
from windshed.core.geo.rasters import TILE, georeferenced
from windshed.core.runtime.writer import write_blocks
from windshed.core.storage.outputs import remove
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


def full_rows(client: Client, folder: str, side: int, blend: bool) -> Iterator[list[object]]:
    def store(name: str, dataset: xr.Dataset) -> float:
        start = time.perf_counter()
        write_blocks(dataset, f"{folder}/{name}.zarr", name, name)
        return time.perf_counter() - start

    def stored(name: str) -> xr.Dataset:
        return xr.open_zarr(f"{folder}/{name}.zarr")

    def step(name: str, dataset: xr.Dataset, peer: float | None = None) -> list[object]:
        seconds = store(name, dataset)
        beside = [f"only reading and writing: {peer:,.1f} s", peer / seconds] if peer else ["", ""]
        memory = f"{peak_gb(client):.2f} GB a worker so far"
        return [f"{side**2:,} cells: `{name}`", f"{seconds:,.1f} s", *beside, memory]

    store("atlas", synthetic_atlas(side))
    atlas = open_atlas(f"{folder}/atlas.zarr")
    store("weather", synthetic_weather(atlas))
    tiles, weather = in_tiles(atlas), stored("weather")
    copy = store("copy", tiles[["loc", "scale", "k"]].assign(status=(tiles["h"] > 9).astype("i1")))
    remove(f"{folder}/copy.zarr")
    yield step("mapping", train_mapping(weather, DownscaleSettings(), height_m=ATLAS_HEIGHT))
    yield step("wind_bins", bin_wind(weather, stored("mapping"), hub_height_m=HUB_HEIGHT))
    settings = WindMapSettings(hub_height_m=HUB_HEIGHT, blend=blend)
    yield step("wind_map", wind_map(atlas, stored("wind_bins"), settings), copy)
    yield step("wind_map_overview", overview(stored("wind_map")))
    if (mapped := stored("wind_map_overview")["mapped"].values.sum(dtype=float)) != side**2:
        raise RuntimeError(f"Only {mapped:,.0f} cells were mapped.")


def rows(options: argparse.Namespace) -> Iterator[list[object]]:
    yield from kernel_rows()
    if options.full:
        with tempfile.TemporaryDirectory(prefix="windshed-") as folder, workers(2) as client:
            yield from full_rows(client, folder, options.side, options.blend)


def main() -> None:
    use_one_thread()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--full", action="store_true", help="map a whole atlas, store to store")
    parser.add_argument("--side", type=int, default=GERMANY_SIDE, help="cells along its side")
    parser.add_argument("--blend", action="store_true", help="blend the coarse cells")
    print_table(["Case", "windshed", "Peer", "Times as fast", "Note"], rows(parser.parse_args()))


if __name__ == "__main__":
    main()
