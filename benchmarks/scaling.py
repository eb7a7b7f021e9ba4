"""Two workers against one, and the graphs of studies too large to run here.

    python benchmarks/scaling.py RESULT [--small]

RESULT is a finished curtailment study, whose hours are repeated. The rest is synthetic. Each step
runs from Zarr to Zarr on one-thread workers that have loaded their kernels. The large graphs are
built on stores that hold only metadata, and handed to a scheduler that has no workers.
"""

import argparse
import pickle
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import count
from pathlib import Path

import century
import cloudpickle
import dask
import numpy as np
import pandas as pd
import psutil
import pyproj
import wind_map as maps
import xarray as xr
from distributed import Client, get_task_stream
from timing import peak_gb, print_table, use_one_thread, workers

from windshed.catalogs.atlas import open_atlas
from windshed.catalogs.weather import open_weather
from windshed.core.geo.rasters import georeferenced
from windshed.core.runtime.writer import write_blocks
from windshed.core.storage.outputs import remove
from windshed.pipelines.century import CenturySettings, monthly_generation
from windshed.pipelines.dispatch import DispatchSettings, hourly_dispatch, link_capacities
from windshed.pipelines.downscale import DownscaleSettings, train_mapping
from windshed.pipelines.wind_map import WindMapSettings, bin_wind, wind_map

EUROPE_SIDE = 160_000  # cells of 25 m, over 4,000 km
REPEATS = 2  # of which the fastest counts
DISPATCH = DispatchSettings(grid_strength=[0, 0.2, 1])
MAP = WindMapSettings(hub_height_m=maps.HUB_HEIGHT)
_numbers = count()

Keep = Callable[[xr.Dataset], xr.Dataset]


def stored(folder: Path, dataset: xr.Dataset) -> xr.Dataset:
    write_blocks(dataset, url := f"{folder}/{next(_numbers)}.zarr", "key", "input")
    return xr.open_zarr(url)


def hollow(folder: Path, dataset: xr.Dataset) -> xr.Dataset:
    """As if stored, with none of its lazy values written."""
    url = f"{folder}/{next(_numbers)}.zarr"
    blank = xr.zeros_like(dataset).assign_coords(dataset.coords.to_dataset().compute().coords)
    blank.drop_encoding().to_zarr(url, compute=False, zarr_format=2)
    return xr.open_zarr(url)


def dispatch_steps(result: str, years: int, keep: Keep) -> dict[str, xr.Dataset]:
    def repeated(name: str) -> xr.Dataset:
        once = xr.open_zarr(f"{result}/{name}.zarr")
        hours = pd.date_range("1945", periods=years * once.sizes["time"], freq="h")
        longer = xr.concat([once] * years, "time", data_vars="minimal").assign_coords(time=hours)
        return keep(longer.chunk(time=once.chunksizes.get("time", [8760])[0]))

    regions, scenarios, links = (
        xr.open_zarr(f"{result}/{name}.zarr") for name in ("regions", "scenarios", "link_capacity")
    )
    system, regions = (repeated("generation"), repeated("load"), scenarios), regions.compute()
    return {
        "link_capacity": link_capacities(*system, regions),
        "dispatch": hourly_dispatch(*system, links, regions, DISPATCH),
    }


def map_steps(side: int, keep: Keep) -> dict[str, xr.Dataset]:
    centres = 25 * (np.arange(side) - side / 2 + 0.5)
    atlas = maps.synthetic_atlas(side).drop_vars("spatial_ref", errors="ignore")
    atlas = atlas.assign_coords(y=3_400_000 - centres, x=4_500_000 + centres)
    atlas = open_atlas(keep(georeferenced(atlas, pyproj.CRS(3035), (25, 25))))
    weather = keep(maps.synthetic_weather(atlas).chunk(time=8760, lat=12, lon=12))
    mapping = train_mapping(weather, DownscaleSettings(), height_m=maps.ATLAS_HEIGHT)
    bins = bin_wind(weather, keep(mapping), hub_height_m=maps.HUB_HEIGHT)
    return {"mapping": mapping, "wind_bins": bins, "wind_map": wind_map(atlas, keep(bins), MAP)}


def century_step(folder: Path, years: int) -> xr.Dataset:
    store = folder / f"{next(_numbers)}.zarr"
    century.write_weather(store, years, century.GRIDS["ten times the cells"])
    return monthly_generation(open_weather(store), CenturySettings())


def write(step: xr.Dataset, folder: Path) -> None:
    try:
        write_blocks(step, f"{folder}/out.zarr", f"key{next(_numbers)}", "step")
    finally:
        remove(f"{folder}/out.zarr")


def graph_of(step: xr.Dataset, folder: Path) -> tuple[dict, list]:
    """What the store writer hands to the scheduler."""
    handed = []

    def intercept(graph, keys, **_):
        handed.extend((graph, keys))
        raise StopIteration

    with dask.config.set(scheduler=intercept), suppress(StopIteration):
        write(step, folder)
    return tuple(handed)


def timed(step: xr.Dataset, warm_up: xr.Dataset, folder: Path, size: int) -> tuple[float, ...]:
    """Seconds from the first task to the last, the scheduler's CPU seconds, and a worker's GB."""
    with workers(size) as client:
        write(warm_up, folder)
        with get_task_stream() as stream:
            start = time.process_time()
            write(step, folder)
            used = time.process_time() - start
        spans = [span for task in stream.data for span in task["startstops"]]
        seconds = max(span["stop"] for span in spans) - min(span["start"] for span in spans)
        return seconds, used, peak_gb(client)


def speed_up(name: str, step: xr.Dataset, warm_up: xr.Dataset, folder: Path) -> tuple[object, ...]:
    trials = [[timed(step, warm_up, folder, size) for size in (1, 2)] for _ in range(REPEATS)]
    one, (two, used, memory) = map(min, zip(*trials, strict=True))
    tasks = len(graph_of(step, folder)[0])
    return name, tasks, one[0], two, one[0] / two, 1e3 * used / tasks, memory


def speed_ups(result: str, folder: Path, is_small: bool) -> Iterator[tuple[object, ...]]:
    years, side, long = (1, 3000, 6) if is_small else (2, 8192, century.YEARS)
    keep = partial(stored, folder)
    with workers(2):
        dispatch, mapped = dispatch_steps(result, years, keep), map_steps(side, keep)
    hourly, tiles = dispatch["dispatch"], mapped["wind_map"]
    cases = {
        f"`dispatch`, {years} years": (hourly, hourly.isel(time=slice(24))),
        f"`wind_map`, {side**2:,} cells": (tiles, tiles.isel(y=slice(1024), x=slice(3000))),
        f"century, {long} years": (century_step(folder, long), century_step(folder, 3)),
    }
    for name, (step, warm_up) in cases.items():
        yield speed_up(name, step, warm_up, folder)


def submit(client: Client, graph: dict, keys: list) -> tuple[float, float]:
    """Processor seconds until the scheduler holds all tasks, and the GB this process grew by."""
    memory, start = psutil.Process().memory_info().rss, time.process_time()
    futures = client.get(graph, keys, sync=False)
    while not client.cluster.scheduler.unrunnable and not client.cluster.scheduler.queued:
        time.sleep(0.05)
    client.scheduler_info()  # answered once the scheduler is idle again
    cost = time.process_time() - start, (psutil.Process().memory_info().rss - memory) / 1e9
    del futures
    return cost


def graph_costs(case: str, steps: dict[str, xr.Dataset], folder: Path) -> Iterator[tuple]:
    for name, step in steps.items():
        start = time.process_time()
        graph, keys = graph_of(step, folder)
        built = time.process_time() - start
        size = len(cloudpickle.dumps(graph, pickle.HIGHEST_PROTOCOL))
        with workers(0) as client:
            cost = submit(client, graph, keys)
        yield case, f"`{name}`", len(keys) - 1, len(graph), size / 1e6, built, *cost


def large_graphs(result: str, folder: Path, is_small: bool) -> Iterator[tuple]:
    keep = partial(hollow, folder)
    for years in (8,) if is_small else (8, 80):
        yield from graph_costs(f"{years} years", dispatch_steps(result, years, keep), folder)
    for side in (maps.GERMANY_SIDE,) if is_small else (maps.GERMANY_SIDE, EUROPE_SIDE):
        yield from graph_costs(f"{side**2:,} cells", map_steps(side, keep), folder)


def main() -> None:
    use_one_thread()
    warnings.filterwarnings("ignore", "Sending large graph")  # the table has the sizes
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("result", help="the folder of a finished curtailment study of one year")
    parser.add_argument("--small", action="store_true", help="a quick trial")
    parser.add_argument("--only", choices=["workers", "graphs"])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="windshed-") as scratch:
        case = options.result, Path(scratch), options.small
        if options.only != "graphs":
            times = ("1 worker (s)", "2 workers (s)", "Ratio", "Client and scheduler (ms a task)")
            print_table(("Step", "Tasks", *times, "GB a worker"), speed_ups(*case))
        if options.only != "workers":
            costs = ("Graph (MB)", "Building (CPU s)", "Submitting (CPU s)", "Scheduler (GB)")
            print_table(("Case", "Step", "Blocks", "Tasks", *costs), large_graphs(*case))


if __name__ == "__main__":
    main()
