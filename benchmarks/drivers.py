"""Power curves and drivers against one pass of the downscaling stage.

    python benchmarks/drivers.py [--turbines 28000] [--years 12]

All data is synthetic, as in downscale.py, and every turbine runs all the time, which is the most
work. Each step runs from Zarr to Zarr on two one-thread workers. The downscaling pass is the one
step that makes the fleet's hourly means, without the training of its mapping.
"""

import argparse
import tempfile
import time

import numpy as np
import pandas as pd
import xarray as xr
from downscale import SETTINGS, synthetic_atlas, synthetic_fleet, synthetic_weather
from timing import peak_gb, print_table, use_one_thread, workers

from windshed.catalogs.weather import open_weather
from windshed.core.runtime.writer import write_blocks
from windshed.pipelines.downscale import downscale_fleet, place_fleet, train_mapping
from windshed.pipelines.drivers import DriverSettings, driver_effects, frozen_wind
from windshed.pipelines.power_curves import (
    PowerCurveSettings,
    fit_curves,
    national_wind,
    observed_output,
)

CURVES = PowerCurveSettings()
OURS = ("observed", "national_wind", "power_curves", "frozen_wind", "drivers")


def generation(downscaled):
    power = (downscaled["output"] * downscaled["capacity"]).to_series()
    return power * np.random.default_rng(0).uniform(0.9, 1, len(power))


def steps(weather, count):
    """Each step's name, the function that builds it, and the stored steps that it takes."""
    fleet = synthetic_fleet(count).assign(commissioned=pd.Timestamp("2000"), decommissioned=pd.NaT)
    placed, fits = ("mapping", "fleet"), ("observed", "national_wind")
    return [
        ("mapping", lambda: train_mapping(weather, SETTINGS, height_m=10), ()),
        ("fleet", lambda mapping: place_fleet(fleet, mapping, synthetic_atlas()), ("mapping",)),
        ("downscale", lambda *d: downscale_fleet(weather, *d, SETTINGS), placed),
        (
            "observed",
            lambda d: observed_output(weather, fleet, generation(d), CURVES),
            ("downscale",),
        ),
        ("national_wind", lambda *d: national_wind(weather, *d, CURVES), placed),
        ("power_curves", lambda *d: fit_curves(*d, CURVES), (*fits, "fleet")),
        ("frozen_wind", lambda *d: frozen_wind(weather, *d), (*placed, "power_curves")),
        (
            "drivers",
            lambda *d: driver_effects(*d, DriverSettings()),
            (*fits, "power_curves", "frozen_wind"),
        ),
    ]


def timed_steps(client, folder, count, years):
    write_blocks(synthetic_weather(years), f"{folder}/weather.zarr", "weather", "weather")
    for name, build, needs in steps(open_weather(f"{folder}/weather.zarr"), count):
        start, used = time.perf_counter(), sum(client.run(time.process_time).values())
        stored = (xr.open_zarr(f"{folder}/{need}.zarr") for need in needs)
        write_blocks(build(*stored), f"{folder}/{name}.zarr", name, name)
        used = sum(client.run(time.process_time).values()) - used
        yield name, (time.perf_counter() - start, used, peak_gb(client))


def rows(costs, options):
    wall, used, _ = costs["downscale"]
    parts = {f"`{name}`": [name] for name in OURS}
    for part, names in (
        parts | {"scenarios and intervals": OURS[-2:], "both stages": OURS}
    ).items():
        seconds, cpu = np.sum([costs[name][:2] for name in names], axis=0)
        passes = f"{seconds / wall:.2f} passes, {cpu / used:.2f} by the workers' CPU"
        note = f"{passes}; {costs[names[-1]][2]:.2f} GB a worker so far"
        case = f"{options.turbines:,} turbines, {options.years} years: {part}"
        yield case, f"{seconds:.3g} s", f"one downscaling pass: {wall:.3g} s", wall / seconds, note


def main():
    use_one_thread()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turbines", type=int, default=28_000)
    parser.add_argument("--years", type=int, default=12, help="2 or more")
    options = parser.parse_args()
    with workers(2) as client:
        for size in ((20, 2), (options.turbines, options.years)):  # the first loads the kernels
            with tempfile.TemporaryDirectory() as folder:
                costs = dict(timed_steps(client, folder, *size))
    print_table(["Case", "windshed", "Peer", "Times as fast", "Note"], rows(costs, options))


if __name__ == "__main__":
    main()
