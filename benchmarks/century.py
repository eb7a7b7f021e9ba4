"""The century stage against a loop over `spectrum` and scipy, and against plain xarray and Dask.

    python benchmarks/century.py [--size small|full]

The weather is synthetic. `full` is 110 three-hourly years of 10 members at 1.25 degrees, on a grid
of Germany's size and on ten times the cells. Every contender runs on windshed's local cluster.
"""

import argparse
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
import zarr
from distributed import default_client
from timing import Result, best_of, peak_gb, print_table, use_one_thread

from windshed.catalogs.ingest.chunking import encoding, series_chunks
from windshed.catalogs.weather import open_weather
from windshed.catalogs.weather.parts import FORMAT, FORMAT_VERSION
from windshed.core.runtime.writer import write_blocks
from windshed.deploy.clusters import connect
from windshed.kernels.spectra import fit_red_noise, inner_bins, multitaper
from windshed.pipelines.century import CenturySettings, monthly_generation, seasonal_means

YEARS, MEMBERS, FIRST_YEAR = 110, 10, 1901
GRIDS = {"Germany": (7, 8), "ten times the cells": (24, 24)}
Row = tuple[object, ...]


def looped_fit(series: np.ndarray) -> float:
    """One series' spectrum and rho, as one writes it with the usual packages."""
    from scipy.ndimage import median_filter
    from scipy.optimize import minimize_scalar
    from spectrum import pmtm

    transforms, _, weights = pmtm(series - series.mean(), NW=2, k=3, NFFT=YEARS, method="eigen")
    density = 2 * (weights @ np.abs(transforms) ** 2 / weights.sum())[inner_bins(YEARS)]
    smooth = median_filter(density, 11, mode="nearest")
    cosine = np.cos(2 * np.pi * np.arange(1, YEARS // 2) / YEARS)

    def misfit(rho: float) -> float:
        red = smooth.mean() * (1 - rho**2) / (1 - 2 * rho * cosine + rho**2)
        return float((np.log(red / smooth) ** 2).sum())

    return float(minimize_scalar(misfit, bounds=(0, 0.99), method="bounded").x)


def batched_fit(series: np.ndarray) -> np.ndarray:
    frequency, density = multitaper(series)
    return fit_red_noise(frequency[inner_bins(YEARS)], density[:, inner_bins(YEARS)])[0]


def spectra(count: int) -> Row:
    series = np.random.default_rng(0).standard_normal((count, YEARS))
    few = series[:200]
    theirs, their_rho = best_of(3, lambda: [looped_fit(one) for one in few])
    ours, our_rho = best_of(3, lambda: batched_fit(series))
    difference = float(np.median(np.abs(our_rho[: len(few)] - their_rho)))
    theirs, ours = 1e3 * theirs / len(few), 1e3 * ours / count
    return count, theirs, ours, theirs / ours, difference


def write_weather(store: Path, years: int, shape: tuple[int, int]) -> None:
    """A store laid out as by `windshed ingest`. One chunk is written, and linked to as the rest."""
    stamps = pd.date_range(str(FIRST_YEAR), str(FIRST_YEAR + years), freq="3h", inclusive="left")
    lazy = dask.array.empty((stamps.size, MEMBERS, *shape), chunks=-1, dtype="f4")
    lat, lon = (start + 1.25 * np.arange(size) for start, size in zip((40, 0), shape, strict=True))
    weather = xr.Dataset(
        {"wind_speed_10m": (("time", "member", "lat", "lon"), lazy, {"units": "m s-1"})},
        {"time": stamps, "member": range(MEMBERS), "lat": lat, "lon": lon},
        {FORMAT: FORMAT_VERSION},
    )
    layout = encoding(weather, series_chunks(weather))
    weather.to_zarr(store, compute=False, zarr_format=2, encoding=layout)
    array = zarr.open_array(folder := store / "wind_speed_10m", mode="r+")
    array.blocks[0, 0, 0, 0] = 5.5 * np.random.default_rng(0).weibull(2, array.chunks)
    for block in list(np.ndindex(array.cdata_shape))[1:]:
        (folder / ".".join(map(str, block))).hardlink_to(folder / "0.0.0.0")


def only_read(store: Path) -> None:
    speed = xr.open_zarr(store)["wind_speed_10m"].data
    speed.map_blocks(lambda block: block[:1, :1, :1, :1].copy(), chunks=(1, 1, 1, 1)).compute()


def plain(store: Path) -> xr.DataArray:
    speed = xr.open_zarr(store)["wind_speed_10m"] * (80 / 10) ** (1 / 7)
    output = ((speed**3 - 3.5**3) / (12**3 - 3.5**3)).clip(0, 1).where(speed <= 25, 0)
    return output.resample(time="QS-DEC").mean().compute()


def fused(store: Path) -> xr.DataArray:
    """As the stage does it: the months and days are stored, and the seasons made from the store."""
    out = str(store.with_name("months.zarr"))
    shutil.rmtree(out, ignore_errors=True)
    write_blocks(monthly_generation(open_weather(store), CenturySettings()), out, "key", "months")
    monthly = xr.open_zarr(out)["capacity_factor"]
    return seasonal_means(
        monthly, range(FIRST_YEAR, monthly.indexes["time"][-1].year + 1)
    ).compute()


def timed(work: Callable[[Path], Result], store: Path, warm_up: Path) -> tuple[float, Result]:
    """Wall seconds, once the workers have loaded their code."""
    work(warm_up)
    start = time.perf_counter()
    result = work(store)
    return time.perf_counter() - start, result


def generation(folder: Path, years: int) -> Iterator[Row]:
    write_weather(warm_up := folder / "warm_up.zarr", 3, GRIDS["Germany"])
    for name, shape in GRIDS.items():
        write_weather(store := folder / f"{shape[0]}.zarr", years, shape)
        with connect("local"):
            ours, found = timed(fused, store, warm_up)
            memory = peak_gb(default_client())
            read = timed(only_read, store, warm_up)[0]
            theirs, expected = timed(plain, store, warm_up)
        summers = found.sel(season="JJA").transpose("year", ...).values
        difference = float(np.abs(summers - expected.values[2::4]).max())
        yield name, read, theirs, ours, theirs / ours, memory, difference


def main() -> None:
    use_one_thread()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", choices=["small", "full"], default="full")
    is_full = parser.parse_args().size == "full"
    header = ("Series", "spectrum and scipy (ms each)", "windshed (ms each)", "Ratio")
    print_table((*header, "Median difference in rho"), [spectra(10_000 if is_full else 2_000)])
    header = ("Grid", "Only reading (s)", "xarray and Dask (s)", "windshed (s)", "Ratio")
    memory = ("windshed (GB a worker)", "Largest difference")
    with tempfile.TemporaryDirectory() as folder:
        print_table(header + memory, generation(Path(folder), YEARS if is_full else 6))


if __name__ == "__main__":
    main()
