"""Quantile mapping against xsdba, and turbine series against the formula in float64 NumPy.

    python benchmarks/downscale.py [--turbines 28000] [--years 12] [--keep-series] [--reference]

All data is synthetic. The comparisons run on one thread, from arrays in memory to results in
memory. The whole stage runs from ingested stores to Zarr on two one-thread workers, at the size
given, with two heights on ERA5's grid over Germany and a Kappa atlas. `--reference` adds 6-hourly
wind on an 11 km Lambert grid, as UERRA has.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from functools import partial

import dask
import dask.array
import numpy as np
import pandas as pd
import pyproj
import xarray as xr
from timing import best_of, peak_gb, print_table, use_one_thread, workers

from windshed.catalogs.atlas import open_atlas
from windshed.catalogs.ingest import ingest
from windshed.catalogs.weather import open_weather
from windshed.core.runtime.writer import write_blocks
from windshed.kernels.quantile_mapping import apply_map, train_quantiles
from windshed.pipelines.downscale import (
    DownscaleSettings,
    downscale_fleet,
    place_fleet,
    train_mapping,
)
from windshed.pipelines.shared.local_wind.coarse import coarse_cells, coarse_wind
from windshed.pipelines.shared.local_wind.sites import Sites, site_series

LAT, LON = np.arange(47, 55.3, 0.25), np.arange(5.5, 15.3, 0.25)
SETTINGS = DownscaleSettings()


def synthetic_weather(years, lat=LAT, lon=LON, seed=0, freq="h"):
    """Lazy Weibull wind at 10 and 100 m, with no memory from one hour to the next."""
    stamps = pd.date_range("2010", str(2010 + years), freq=freq, inclusive="left", unit="ns")
    rng, size = dask.array.random.default_rng(seed), (stamps.size, lat.size, lon.size)
    low = 4.5 * rng.weibull(2, size, chunks=(3_000_000 // (lat.size * lon.size), -1, -1))
    high = low * 10 ** rng.uniform(0.05, 0.4, size, chunks=low.chunks)
    winds = {"wind_speed_10m": low, "wind_speed_100m": high}
    dims, coords = ("time", "lat", "lon"), {"time": stamps, "lat": lat, "lon": lon}
    return xr.Dataset(
        {n: (dims, w.astype("f4"), {"units": "m/s"}) for n, w in winds.items()}, coords
    )


def synthetic_reference(years):
    """5,040 cells, about as many as UERRA has in Germany's box."""
    x, y = np.meshgrid(11e3 * np.arange(-30, 30), 11e3 * np.arange(-42, 42))
    lon, lat = pyproj.Proj(proj="lcc", lat_0=51.1, lat_1=48, lon_0=10.4)(x, y, inverse=True)
    winds = synthetic_weather(years, y[:, 0], x[0], seed=1, freq="6h")
    winds = winds.drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    return winds.assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))


def synthetic_atlas():
    rng = np.random.default_rng(1)
    ranges = {"loc": (2, 4), "scale": (1.5, 2.5), "k": (0.02, 0.2), "h": (0.05, 0.5)}
    layers = {n: (("y", "x"), rng.uniform(*r, (900, 1100)).astype("f4")) for n, r in ranges.items()}
    coords = {"y": np.linspace(55.5, 46.5, 900), "x": np.linspace(5, 16, 1100)}
    return open_atlas(xr.Dataset(layers, coords), kind="kappa", height_m=10, crs=4326)


def synthetic_fleet(count, lat=LAT, lon=LON):
    """Turbines that all run all the time, which is the most work."""
    rng = np.random.default_rng(2)
    rotor = rng.choice(np.arange(40, 160, 4), count)
    columns = {
        "lat": rng.uniform(lat[0], lat[-1], count),
        "lon": rng.uniform(lon[0], lon[-1], count),
        "power_kw": np.round(rng.uniform(0.2, 0.36, count) * rotor**2, -2),
        "hub_height_m": rng.uniform(50, 160, count),
        "rotor_diameter_m": rotor,
    }
    return pd.DataFrame(columns)


def with_xsdba(speed, *references):
    """Map to each reference in turn."""
    from xsdba import EmpiricalQuantileMapping

    for reference in references:
        trained = EmpiricalQuantileMapping.train(reference, speed, nquantiles=50, kind="+")
        speed = trained.adjust(speed, interp="linear", extrapolation="constant").rename(speed.name)
    return speed.transpose(*reference.dims).values


def with_kernels(speed, reference):
    rows, wanted = (array.values.reshape(-1, array.sizes["time"]) for array in (speed, reference))
    return apply_map(rows, *train_quantiles(rows, wanted), tail_slope=1).reshape(speed.shape)


def with_stage(speed, reference=None):
    """Through Dask to the probability. This also extrapolates to 2,000 m."""
    weather, finer = speed.to_dataset(), None if reference is None else reference.to_dataset()
    mapping = train_mapping(weather, SETTINGS, reference=finer).compute()
    return coarse_wind(weather, mapping).compute()["probability"].values.T.reshape(speed.shape)


def mapping_rows(years):
    box = {"lat": LAT[:8], "lon": LON[:8]}
    fields = (synthetic_weather(years, **box, seed=seed)["wind_speed_10m"] for seed in (0, 1))
    speed, finer = (field.transpose(..., "time").compute() for field in fields)
    for array, factor in ((speed, 1), (finer, 1.2)):  # time runs fastest, as suits xsdba
        array.values = np.ascontiguousarray(array.values * factor)
    uniform = speed.copy(data=np.random.default_rng(3).random(speed.shape, np.float32))
    cases = {
        "Mapping kernels, to a reference": (partial(with_kernels, speed, finer), [finer]),
        "Mapping stage, to probability": (partial(with_stage, speed), [uniform]),
        "Mapping stage, to a reference and on": (
            partial(with_stage, speed, finer),
            [finer, uniform],
        ),
    }
    for name, (ours, references) in cases.items():
        peer_seconds, expected = best_of(2, partial(with_xsdba, speed, *references))
        seconds, found = best_of(3, ours)
        peer, ours = (1e9 * s / speed.size for s in (peer_seconds, seconds))
        yield compared(
            name, ours, "xsdba", peer, f"{np.abs(found - expected).mean():.2g} in the mean"
        )


def compared(name, ours, peer_name, peer, difference):
    times = f"{ours:.3g} ns a value", f"{peer_name}: {peer:.3g} ns"
    return name, *times, peer / ours, f"differs by {difference}"


def with_numpy(wind, turbines, cell):
    """Eqs. 1, 6 and 7, for 32 turbines at a time so that NumPy too works in cache."""
    probability, upper = (
        wind[name].values.T.astype(float, "C") for name in ("probability", "upper_speed")
    )
    names = ("loc", "scale", "k", "h", "hub_height_m")
    columns = np.array([turbines[name].values for name in names], float)[..., None]
    speed = np.empty((cell.size, probability.shape[1]))
    for first in range(0, cell.size, 32):
        part = slice(first, first + 32)
        loc, scale, k, h, hub = columns[:, part]
        local = loc + scale / k * (1 - ((1 - probability[cell[part]] ** h) / h) ** k)
        local = np.maximum(local, 0.1)
        exponent = np.log(upper[cell[part]] / local) / np.log(2000 / 10)
        speed[part] = local * (hub / 10) ** exponent
    return speed.T


def series_rows(years, count=2048, sample=128):
    """With Germany's turbines to a cell. NumPy starts from the coarse wind, for a sample."""
    box = {"lat": LAT[:8], "lon": LON[:8]}
    weather = synthetic_weather(years, **box).compute()
    mapping = train_mapping(weather, SETTINGS, height_m=10).compute()
    turbines = place_fleet(synthetic_fleet(count, **box), mapping, synthetic_atlas()).compute()
    few = turbines.isel(turbine=slice(sample))
    cell = coarse_cells(mapping).find(few["lat"], few["lon"])
    plain = partial(with_numpy, coarse_wind(weather, mapping).compute(), few, cell)
    peer_seconds, expected = best_of(2, plain)
    sites = Sites.of(weather, mapping, turbines)
    known = replace(sites, position=sites.position.persist(), upper=sites.upper.persist())
    for name, start in {"coarse wind": known, "weather": sites}.items():
        # Every block is computed whole, and then all but the sample is let go.
        blocks, chunks = (
            site_series(start, None, frozen=False).data,
            (sites.steps.chunks[0], sample),
        )
        kept = blocks.map_blocks(lambda block: block[:, :sample].copy(), chunks=chunks)
        seconds, found = best_of(3, kept.compute)
        peer, ours = 1e9 * peer_seconds / expected.size, 1e9 * seconds / blocks.size
        difference = f"{np.abs(found - expected).max():.2g} m/s at most"
        yield compared(f"Turbine series, from the {name}", ours, "NumPy", peer, difference)


def stored_weather(weather, url):
    return open_weather(ingest(weather, url))


def stage_rows(folder, options):
    settings = DownscaleSettings(keep_series=options.keep_series)
    weather, finer = stored_weather(synthetic_weather(options.years), f"{folder}/era5.zarr"), None
    if options.reference:
        finer = stored_weather(synthetic_reference(options.years), f"{folder}/uerra.zarr")
    write_blocks(synthetic_atlas().chunk(), f"{folder}/atlas.zarr", "atlas", "atlas")
    atlas, stored = open_atlas(f"{folder}/atlas.zarr"), {}
    fleet = synthetic_fleet(options.turbines, LAT[2:-2], LON[3:-3])
    steps = {
        "mapping": lambda: train_mapping(weather, settings, height_m=10, reference=finer),
        "fleet": lambda: place_fleet(fleet, stored["mapping"], atlas),
        "downscale": lambda: downscale_fleet(weather, *stored.values(), settings),
    }
    with workers(2) as client:
        for name, build in steps.items():
            start = time.perf_counter()
            write_blocks(build(), f"{folder}/{name}.zarr", name, name)
            stored[name] = xr.open_zarr(f"{folder}/{name}.zarr")
            case = f"{options.turbines:,} turbines, {options.years} years: `{name}`"
            memory = f"{peak_gb(client):.2f} GB a worker so far"
            yield case, f"{time.perf_counter() - start:.3g} s", "", "", memory


def rows(options):
    if options.turbines:
        with tempfile.TemporaryDirectory(prefix="windshed-") as folder:
            yield from stage_rows(folder, options)
    with dask.config.set(scheduler="synchronous"):
        yield from mapping_rows(options.years)
        yield from series_rows(options.years)


def main():
    use_one_thread()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turbines", type=int, default=28_000, help="0 for the comparisons alone")
    parser.add_argument("--years", type=int, default=12)
    parser.add_argument("--keep-series", action="store_true")
    parser.add_argument("--reference", action="store_true")
    print_table(["Case", "windshed", "Peer", "Times as fast", "Note"], rows(parser.parse_args()))


if __name__ == "__main__":
    main()
