"""The expected values are the hourly equations in plain NumPy and scipy, unless a test says so."""

import pickle

import dask.array
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from made_atlas import RANGES, degrees_of, made_atlas, plain_cube, raw_atlas, weather_over_atlas
from made_weather import regions_of

from windshed.catalogs.atlas import open_atlas
from windshed.catalogs.regions.places import regions_at
from windshed.core.geo.rasters import georeferenced
from windshed.errors import InputError
from windshed.kernels.curves import generic_curve
from windshed.pipelines.downscale import DownscaleSettings, train_mapping
from windshed.pipelines.shared.local_wind.coarse import coarse_cells
from windshed.pipelines.shared.maps import binning
from windshed.pipelines.siting import (
    SitingSettings,
    bin_used_wind,
    place_sites,
    site_output,
    siting_map,
)
from windshed.pipelines.siting.borders import (
    RegionOverlay,
    clip_regions,
    overlapping_pairs,
    pairs_in_reach,
)
from windshed.pipelines.siting.maps import overview
from windshed.pipelines.wind_map import WindMapSettings, bin_wind, wind_map

HUB = SitingSettings(hub_height_m=140)
# A slanted border cuts through coarse cells, C is a hole in A, and the east lies in no region.
HOLE = shapely.box(7.64, 51.31, 7.72, 51.37)
SHAPES = [
    shapely.Polygon([(7.4, 51), (7.6, 51), (7.95, 51.6), (7.4, 51.6)]) - HOLE,
    shapely.Polygon([(7.6, 51), (8.0, 51), (8.0, 51.6), (7.95, 51.6)]),
    HOLE,
]
REGIONS = regions_of(*SHAPES).assign(name=("region", np.array(["Aa", "Bb", "Cc"], object)))


@pytest.fixture(scope="module")
def weather():
    weather = weather_over_atlas()
    for speed in weather.values():
        speed[100:130, 1] = np.nan
    return weather


def trained(weather, height_m=100):
    return train_mapping(weather, DownscaleSettings(), height_m=height_m).compute()


def made_dispatch(weather, strengths=(0.2, np.inf)):
    """Power is used in calm hours, in those with much shear, or by chance."""
    low, high = (weather[f"wind_speed_{z}m"].values[:, 0, 0] for z in (10, 100))
    dice = np.random.default_rng(0).random((2, len(strengths), low.size, 3))
    use = np.stack([high < 7, high / low > 1.6, low > 0], axis=1) & (dice < 0.8)
    cases = {"scenario": ["upscaled", "as_given"], "grid_strength": list(strengths)}
    coords = cases | {"time": weather["time"], "region": REGIONS["region"]}
    return xr.Dataset({"marginal_use": (tuple(coords), use)}, coords).chunk(time=700, scenario=1)


def region_of(lat, lon):
    return np.select([shapely.contains_xy(shape, lon, lat) for shape in SHAPES], range(3), -1)


def joined_region(lat, lon):
    """By the rule for sites, which measures the distance to each shape."""
    return regions_at(REGIONS, lat.ravel(), lon.ravel())[0].reshape(lat.shape)


def hourly_means(weather, atlas, dispatch):
    """Gross on (y, x) and usable on (scenario, grid_strength, y, x)."""
    output, region = (
        generic_curve()(plain_cube(weather, atlas, 140)),
        joined_region(*degrees_of(atlas)),
    )
    usable = np.nanmean(dispatch["marginal_use"].values[..., region] * output, axis=2, dtype=float)
    return np.nanmean(output, axis=0, dtype=float), np.where(region < 0, np.nan, usable)


def sites_at(lat, lon, hub_height_m=140):
    names = [f"S{number}" for number in range(len(lat))]
    return pd.DataFrame({"lat": lat, "lon": lon, "hub_height_m": hub_height_m}, names)


def mapped(weather, atlas, dispatch, settings=HUB, **options):
    mapping = trained(weather, atlas.attrs["height_m"])
    bins = bin_used_wind(weather, mapping, dispatch, atlas, REGIONS, settings).compute()
    return siting_map(atlas, bins, REGIONS, settings, **options)


@pytest.mark.parametrize(("kind", "height_m"), [*((kind, 10) for kind in RANGES), ("kappa", 100)])
def test_sites_and_map_follow_the_hourly_calculation(weather, kind, height_m):
    atlas, dispatch = made_atlas(kind, (5, 7), 5500, height_m), made_dispatch(weather)
    gross, usable = hourly_means(weather, atlas, dispatch)
    (lat, lon), mapping = degrees_of(atlas), trained(weather, height_m)
    assert set(region_of(lat, lon).flat) == {-1, 0, 1, 2}

    maps = mapped(weather, atlas, dispatch).compute()
    np.testing.assert_allclose(maps["capacity_factor"], gross, atol=0.003)
    np.testing.assert_allclose(maps["usable_capacity_factor"], usable, atol=0.003)

    inside = joined_region(lat, lon) >= 0
    sites = place_sites(sites_at(lat[inside], lon[inside]), mapping, REGIONS, atlas)
    found = site_output(weather, mapping, sites, dispatch, HUB).compute()
    np.testing.assert_allclose(found["capacity_factor"], gross[inside], atol=2e-4)
    np.testing.assert_allclose(found["usable_capacity_factor"], usable[..., inside], atol=2e-4)
    assert set(found["hours"].values) == {1970, 2000}


def test_steps_within_an_hour_take_that_hours_use():
    """The weather starts and ends within an hour, which the dispatch leaves out."""
    weather = weather_over_atlas(1203)
    hourly = weather.isel(time=slice(2, -1, 6)).assign_coords(time=weather.time[1:201].values)
    weather["time"] = pd.date_range("2020-01-01 00:40", periods=1203, freq="10min")
    dispatch, atlas = made_dispatch(hourly), made_atlas("weibull", (2, 2))
    output = generic_curve()(plain_cube(weather, atlas, 140))[2:-1, 0, 0]
    expected = (dispatch["marginal_use"].values[..., 0].repeat(6, axis=2) * output).mean(axis=2)

    mapping, (lat, lon) = trained(weather), degrees_of(atlas)
    sites = place_sites(sites_at(lat[0, :1], lon[0, :1]), mapping, REGIONS, atlas)
    found = site_output(weather, mapping, sites, dispatch, HUB).squeeze("site")
    np.testing.assert_allclose(found["usable_capacity_factor"], expected, atol=2e-4)
    assert found["hours"] == pytest.approx(200)
    usable = mapped(weather, atlas, dispatch)["usable_capacity_factor"]
    np.testing.assert_allclose(usable.isel(y=0, x=0), expected, atol=0.003)


def test_without_an_atlas_a_site_has_its_cells_wind_at_its_own_height(weather, no_compute):
    mapping, dispatch = trained(weather), made_dispatch(weather)
    settings = SitingSettings(speed_factor=0.9)
    with no_compute():
        sites = place_sites(sites_at([51.5] * 2, [7.5] * 2, [100, 10]), mapping, REGIONS)
        found = site_output(weather, mapping, sites, dispatch, settings)
    cell = weather.sel(lat=51.5, lon=7.5)
    expected = [generic_curve()(0.9 * cell[f"wind_speed_{z}m"]).mean() for z in (100, 10)]
    np.testing.assert_allclose(found["capacity_factor"], expected, atol=2e-4)


def test_the_map_does_not_depend_on_tiles_or_on_how_cells_and_cases_are_grouped(
    weather, monkeypatch
):
    atlas, dispatch = made_atlas(shape=(30, 40), cell_m=900), made_dispatch(weather, range(7))
    last = mapped(weather, atlas, dispatch.isel(grid_strength=[6])).compute()
    monkeypatch.setattr(binning, "_CELLS_PER_CHUNK", 3)
    maps = mapped(weather, atlas.sortby("y"), dispatch, tile=24).persist()
    assert maps.chunksizes["grid_strength"] == (6, 1)
    found = maps.isel(grid_strength=[6]).sortby("y", ascending=False)
    xr.testing.assert_allclose(found, last, rtol=1e-5)
    usable = overview(maps)["usable_capacity_factor"]
    np.testing.assert_allclose(usable, maps["usable_capacity_factor"], rtol=1e-6)


def test_the_gross_map_is_the_wind_map(weather):
    atlas, settings = made_atlas(), WindMapSettings(hub_height_m=140)
    plain = wind_map(atlas, bin_wind(weather, trained(weather), hub_height_m=140), settings)
    gross = mapped(weather, atlas, made_dispatch(weather))["capacity_factor"]
    np.testing.assert_allclose(gross, plain["capacity_factor"], rtol=1e-5)


@pytest.mark.parametrize("is_scattered", [False, True])
def test_the_pairs_of_cells_and_regions_are_those_of_a_fine_lattice(weather, is_scattered):
    if is_scattered:
        weather = weather.stack(point=["lat", "lon"]).reset_index("point").isel(point=[0, 5, 6, 9])
    cells = coarse_cells(train_mapping(weather, DownscaleSettings(), height_m=100))
    lat, lon = np.meshgrid(np.arange(51.0003, 51.6, 0.001), np.arange(7.4003, 8, 0.001))
    expected = set(zip(cells.find(lat, lon).flat, region_of(lat, lon).flat, strict=True))
    found = overlapping_pairs(cells, shapely.segmentize(SHAPES, 0.01))
    assert set(zip(*found, strict=True)) == {pair for pair in expected if min(pair) >= 0}


@pytest.mark.parametrize(("cell_m", "every"), [(2500, 1), (100, 23)])
def test_a_cell_off_a_border_joins_the_region_that_a_site_there_would(weather, cell_m, every):
    """North of the tip that they share, both regions are equally near."""
    west, east = (shapely.Polygon([(lon, 51.3), (7.7, 51.3), (7.7, 51.4)]) for lon in (7.6, 7.75))
    regions = regions_of(east, west)
    atlas = made_atlas("weibull", (30_000 // cell_m, 45_000 // cell_m), cell_m)
    found = RegionOverlay.of(atlas, regions).find_in_tile(atlas.y.values, atlas.x.values)
    found, lat, lon = (array[::every, ::every].ravel() for array in (found, *degrees_of(atlas)))
    expected, km = regions_at(regions, lat, lon)
    assert set(expected[km > 0]) == {-1, 0, 1}
    is_clear = (abs(km - 15) > 0.1) & (abs(lon - 7.7) > 0.003)
    np.testing.assert_array_equal(found[is_clear], expected[is_clear])
    cells = coarse_cells(trained(weather))
    pairs = set(zip(*pairs_in_reach(cells, clip_regions(atlas, regions)), strict=True))
    assert {
        pair for pair in zip(cells.find(lat, lon), found, strict=True) if min(pair) >= 0
    } <= pairs


def test_regions_are_found_on_an_atlas_that_runs_past_180_degrees():
    raw = xr.Dataset(coords={"y": [1.5, 0.5], "x": [178.5, 179.5, 180.5, 181.5]})
    atlas = georeferenced(raw, pyproj.CRS(4326), (1, 1))
    regions = regions_of(shapely.box(179, 0, 180, 2), shapely.box(-180, 1, -170, 2))
    found = RegionOverlay.of(atlas, regions).find_in_tile(atlas.y.values, atlas.x.values)
    assert found.tolist() == [[-1, 0, 1, 1], [-1, 0, -1, -1]]


def test_the_graph_of_571_million_cells_grows_with_tiles_alone(weather, no_compute):
    raw, centres = raw_atlas(shape=(2, 2), cell_m=25), 25.0 * np.arange(23_900)
    values = dask.array.full((23_900, 23_900), 0.5, chunks=1024, dtype="f4")
    coords = {"y": raw.y.values[0] - centres, "x": raw.x.values[0] + centres, "utm": raw.utm}
    variables = {name: (("y", "x"), values, raw[name].attrs) for name in raw}
    atlas, mapping = open_atlas(xr.Dataset(variables, coords, raw.attrs)), trained(weather)
    with no_compute():
        bins = bin_used_wind(weather, mapping, made_dispatch(weather), atlas, REGIONS, HUB)
        graph = dict(siting_map(atlas, bins, REGIONS, HUB).__dask_graph__())
    assert len(graph) < 12 * 24**2
    assert len(pickle.dumps(graph)) < 4000 * 24**2


def test_sites_outside_anything_are_named(weather):
    mapping, atlas = trained(weather), made_atlas(shape=(12, 30))

    def place(lat, lon, atlas=atlas, mapping=mapping):
        return place_sites(sites_at([51.3, *lat], [7.6, *lon]), mapping, REGIONS, atlas)

    with pytest.raises(InputError, match=r"'S1' \(lat 51.1, .* atlas.*'S2' .* 15 km outside"):
        place([51.1, 51.3], [7.6, 8.3])
    with pytest.raises(InputError, match=r"'S1' .* swapped"):
        place([7.6], [51.3], atlas=None)
    with pytest.raises(InputError, match=r"'S1' .* outside the weather"):
        place([51.3], [7.99], mapping=trained(weather.isel(lon=[0, 1])))
    assert place([51.3], [8.1])["region"].values.tolist() == ["A", "B"]
    raw = raw_atlas()
    raw["h"][:, 8:] = np.nan
    with pytest.raises(InputError, match=r": 'S1' .* lies where the atlas has no data"):
        place([51.3], [7.99], atlas=open_atlas(raw)).compute()
