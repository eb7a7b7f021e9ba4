"""Weather to regional wind and PV output, against atlite, on one thread.

    python benchmarks/generation.py [--days 365] [--shapes FILE]

The weather is synthetic, on ERA5's grid over Germany. Both tools start from float32 Dask arrays in
memory and end with hourly output for each region in memory. atlite runs at the better of two chunk
lengths, and its cutout already holds the sun's position and the roughness, which are not timed.
"""

import argparse
import warnings
from functools import partial

import atlite
import dask
import geopandas
import numpy as np
import pandas as pd
import shapely
import xarray as xr
from timing import best_of, print_table, use_one_thread

from windshed.kernels.curves import generic_curve
from windshed.kernels.sun import east_and_north, sun_at, unit_vectors
from windshed.pipelines.generation import GenerationSettings, regional_generation
from windshed.pipelines.generation.conversion import lazy_generation
from windshed.pipelines.generation.model import GenerationModel

LAT, LON = np.arange(47, 55.3, 0.25), np.arange(5.5, 15.3, 0.25)
SETTINGS = GenerationSettings(wind={"hub_height_m": 77, "smoothing": False})
ATLITE_CHUNK_HOURS = (100, 2184)  # its default, and windshed's


def synthetic_regions(rng, count=401):
    """Voronoi cells of about 30 corners each, on an oval of Germany's extent."""
    land = shapely.affinity.scale(shapely.Point(10.4, 51.1).buffer(1), 4.4, 3.7)
    seeds = rng.uniform(land.bounds[:2], land.bounds[2:], (3 * count, 2))
    seeds = seeds[shapely.contains_xy(land, *seeds.T)][:count]
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=land))
    return geopandas.GeoSeries(
        shapely.segmentize(shapely.intersection(cells, land), 0.05), crs=4326
    )


def synthetic_fields(rng, time):
    """Every variable that either tool needs, on (time, lat, lon)."""
    lat, lon = np.meshgrid(LAT, LON, indexing="ij")
    sun, extra = sun_at(time.values + np.timedelta64(30, "m"))
    axes = (*east_and_north(lat, lon), unit_vectors(lat, lon))
    east, north, up = (np.einsum("ti,yxi->tyx", sun, axis) for axis in axes)
    above_air = extra[:, None, None] * np.maximum(up, 0)

    def varied(hourly):
        return hourly[:, None, None] * rng.uniform(0.85, 1.15, up.shape)

    clearness = varied(rng.uniform(0.15, 0.65, len(time)))
    speed, roughness = varied(7 * rng.weibull(2, len(time))), varied(np.full(len(time), 0.1))
    return {
        "wnd100m": speed,
        "wnd10m": speed * np.log(10 / roughness) / np.log(100 / roughness),
        "roughness": roughness,
        "temperature": 273 + varied(rng.uniform(0, 20, len(time))),
        "influx_toa": above_air,
        "influx_direct": above_air * clearness**2,
        "influx_diffuse": above_air * clearness * (1 - clearness),
        "albedo": np.full(up.shape, SETTINGS.pv.albedo),
        "solar_altitude": np.arcsin(up),
        "solar_azimuth": np.arctan2(east, north) % (2 * np.pi),
    }


def as_weather(data):
    names = {"wnd100m": "wind_speed_100m", "wnd10m": "wind_speed_10m", "y": "lat", "x": "lon"}
    weather = data.assign(ghi=data.influx_direct + data.influx_diffuse)
    weather = weather.rename(names | {"influx_direct": "direct_horizontal"})
    return weather.chunk(time=2184).persist()


def as_cutout(data, chunk_hours):
    data = data.assign_coords(lon=data.x, lat=data.y).assign_attrs(module="era5")
    return atlite.Cutout("unwritten.nc", data=data.chunk(time=chunk_hours).persist())


def with_atlite(cutout, technology, **regions):
    options = {"per_unit": True, "aggregate_time": None, **regions}
    if technology == "pv":
        return cutout.pv("CSi", {"slope": 30, "azimuth": 180}, **options)
    speed = np.append(np.arange(0, 25.1, 0.5), 25)
    power = np.append(generic_curve()(speed[:-1]), 0)
    return cutout.wind({"V": speed, "POW": power, "P": 1, "hub_height": 77}, **options)


def compare(technology, weather, cutouts, shapes, repeats):
    """One row that includes laying the regions on the grid, and one that does not."""
    regions = xr.Dataset({"geometry": ("region", shapes.to_wkt())}, {"region": shapes.index.values})
    model = GenerationModel(weather, regions, SETTINGS, [technology])
    whole = partial(regional_generation, weather, regions, SETTINGS, technologies=[technology])
    cases = {
        "included": (whole, {"shapes": shapes}),
        "given": (
            partial(lazy_generation, model, None),
            {"matrix": cutouts[0].indicatormatrix(shapes)},
        ),
    }
    for weights, (build, options) in cases.items():
        seconds, ours = best_of(repeats + 1, lambda build=build: build()[technology].values)
        runs = [best_of(repeats, partial(with_atlite, c, technology, **options)) for c in cutouts]
        peer_seconds, theirs = min(runs, key=lambda run: run[0])
        theirs = theirs.transpose("time", ...).values
        correlation = np.corrcoef(ours.ravel(), theirs.ravel())[0, 1]
        agreement = float(ours.mean()), float(theirs.mean()), f"{correlation:.4f}"
        yield technology, weights, seconds, peer_seconds, peer_seconds / seconds, *agreement


def main():
    use_one_thread()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--shapes", help="regions within Germany; default: 401 synthetic ones")
    options = parser.parse_args()
    warnings.filterwarnings("ignore", module="atlite")
    dask.config.set(scheduler="synchronous")
    rng = np.random.default_rng(0)
    time = pd.date_range("2019-01-01", periods=24 * options.days, freq="h", unit="ns")
    fields = synthetic_fields(rng, time)
    variables = {name: (("time", "y", "x"), fields.pop(name).astype("f4")) for name in [*fields]}
    data = xr.Dataset(variables, {"time": time, "y": LAT, "x": LON})
    shapes = (
        geopandas.read_file(options.shapes).geometry.to_crs(4326)
        if options.shapes
        else synthetic_regions(rng)
    )
    weather, cutouts = as_weather(data), [as_cutout(data, hours) for hours in ATLITE_CHUNK_HOURS]
    print(f"{len(time):,} hours, {LAT.size} x {LON.size} cells, {len(shapes)} regions\n")
    header = ["output", "area weights", "windshed s", "atlite s", "ratio", "mean", "atlite's", "r"]
    rows = (compare(name, weather, cutouts, shapes, options.repeats) for name in ("wind", "pv"))
    print_table(header, (row for pair in rows for row in pair))


if __name__ == "__main__":
    main()
