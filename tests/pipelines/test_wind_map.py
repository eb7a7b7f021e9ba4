"""The expected values are the paper's equations in plain NumPy, unless a test says otherwise."""

import pickle

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_atlas import RANGES, degrees_of, made_atlas, plain_cube, raw_atlas, weather_over_atlas
from scipy import stats

from windshed.catalogs.atlas import open_atlas
from windshed.core.runtime.graph import LazyGraph
from windshed.errors import InputError
from windshed.kernels.curves import generic_curve
from windshed.kernels.kappa import kappa_quantile
from windshed.pipelines.downscale import DownscaleSettings, place_fleet, train_mapping, turbine_wind
from windshed.pipelines.shared.maps import binning
from windshed.pipelines.shared.maps.overlay import AtlasOverlay
from windshed.pipelines.wind_map import (
    WindMapSettings,
    bin_wind,
    fit_atlas,
    wind_cube,
    wind_map,
)
from windshed.pipelines.wind_map.summary import overview

HUB = WindMapSettings(hub_height_m=140)


def trained(weather, height_m=100):
    mapping = train_mapping(weather, DownscaleSettings(), height_m=height_m).compute()
    return mapping, bin_wind(weather, mapping, hub_height_m=140).compute()


@pytest.fixture(scope="module")
def weather():
    weather = weather_over_atlas()
    for speed in weather.values():
        speed[100:130, 1] = np.nan
    return weather


@pytest.fixture(scope="module")
def mapping(weather):
    return trained(weather)[0]


@pytest.fixture(scope="module")
def bins(weather):
    return trained(weather)[1]


def germany_sized():
    raw = raw_atlas(shape=(2, 2), cell_m=25)
    centres = 25.0 * np.arange(23_900)
    values = dask.array.full((23_900, 23_900), 0.5, chunks=1024, dtype="f4")
    coords = {"y": raw.y.values[0] - centres, "x": raw.x.values[0] + centres, "utm": raw.utm}
    variables = {name: (("y", "x"), values, raw[name].attrs) for name in raw}
    return open_atlas(xr.Dataset(variables, coords, raw.attrs))


@pytest.mark.parametrize("kind", RANGES)
@pytest.mark.parametrize("height_m", [10, 100])
@pytest.mark.parametrize("cell_m", [500, 6000])
def test_cube_and_maps_follow_the_papers_equations(weather, kind, height_m, cell_m):
    atlas = made_atlas(kind, (5, 6), cell_m=cell_m, height_m=height_m)
    (mapping, bins), exact = trained(weather, height_m), plain_cube(weather, atlas, 140)
    np.testing.assert_allclose(wind_cube(weather, mapping, atlas, height_m=140), exact, atol=0.005)
    maps, output = wind_map(atlas, bins, HUB).compute(), generic_curve()(exact)
    np.testing.assert_allclose(maps["mean_speed"], np.nanmean(exact, 0), atol=0.02)
    np.testing.assert_allclose(maps["power_density"], 0.6125 * np.nanmean(exact**3, 0), rtol=0.01)
    np.testing.assert_allclose(maps["capacity_factor"], np.nanmean(output, 0), atol=0.002)


@pytest.mark.parametrize("blend", [False, True])
def test_maps_do_not_depend_on_tiles_chunks_or_the_order_of_rows(weather, mapping, bins, blend):
    atlas, settings = (
        made_atlas(shape=(60, 70), cell_m=200),
        HUB.model_copy(update={"blend": blend}),
    )
    whole = wind_map(atlas, bins, settings).compute()
    rebinned = bin_wind(weather.chunk(time=700, lon=1), mapping.chunk(cell=5), hub_height_m=140)
    tiled = wind_map(atlas.sortby("y"), rebinned, settings, tile=37).compute()
    xr.testing.assert_allclose(tiled.sortby("y", ascending=False), whole, rtol=1e-5)


@pytest.mark.parametrize("is_scattered", [False, True])
def test_the_lattice_finds_the_same_coarse_cells_as_asking_for_each(weather, is_scattered):
    if is_scattered:
        weather = weather.stack(point=["lat", "lon"]).reset_index("point").isel(point=[0, 5, 6, 9])
    atlas = made_atlas("mean_speed", (403, 610), cell_m=25)
    overlay = AtlasOverlay.of(atlas, train_mapping(weather, DownscaleSettings(), height_m=100))
    y, x = atlas.y.values, atlas.x.values
    found = overlay.find_in_tile(y, x)
    assert overlay.stride == 16
    assert np.unique(found).size > 1
    np.testing.assert_array_equal(found, overlay.find(y[:, None], x))
    for rows, columns in ((1, 610), (2, 300), (403, 7), (17, 594)):
        np.testing.assert_array_equal(
            overlay.find_in_tile(y[:rows], x[-columns:]), found[:rows, -columns:]
        )


@pytest.mark.parametrize("turn", [0, 360])
def test_an_atlas_in_degrees_finds_its_coarse_cells_without_a_projection(mapping, turn):
    """It reaches past the weather. The expected cells are asked for place by place."""
    lat, lon = 51.9 - np.arange(90) / 81, 7 + np.arange(120) / 71
    raw = xr.Dataset(
        {"mean_speed": (("lat", "lon"), np.full((90, 120), 6.0))}, {"lat": lat, "lon": lon + turn}
    )
    overlay = AtlasOverlay.of(open_atlas(raw, height_m=100), mapping)
    expected = overlay.cells.find(*np.meshgrid(lat, lon, indexing="ij"))
    assert expected.min() < 0 < expected.max()
    np.testing.assert_array_equal(overlay.find_in_tile(lat, lon + turn), expected)


def test_blending_hides_the_edges_of_coarse_cells(bins):
    raw = raw_atlas("mean_speed", (3, 300), cell_m=100)
    atlas = open_atlas(raw.assign(mean_speed=xr.full_like(raw["mean_speed"], 7)))
    sharp, blended = (
        wind_map(atlas, bins, WindMapSettings(hub_height_m=140, blend=blend))["mean_speed"].values
        for blend in (False, True)
    )
    assert np.abs(np.diff(blended)).max() < np.abs(np.diff(sharp)).max() / 50


def test_cells_without_data_or_weather_are_nan_and_counted(weather, mapping, bins):
    raw = raw_atlas(shape=(12, 30))
    raw["h"][2, 3:6] = np.nan
    atlas, beyond = open_atlas(raw), degrees_of(raw)[1] > 8.375
    maps = wind_map(atlas, bins, HUB, tile=8)
    expected = np.where(raw["h"].isnull(), 1, 2 * beyond)
    np.testing.assert_array_equal(maps["status"], expected)
    np.testing.assert_array_equal(maps["capacity_factor"].isnull(), expected > 0)
    np.testing.assert_array_equal(wind_cube(weather, mapping, atlas)[0].isnull(), expected > 0)
    counts = overview(maps).sum().compute()
    assert (counts["no_data"], counts["no_weather"]) == (3, beyond.sum())


def test_bad_input_is_named(bins):
    raw = raw_atlas()
    raw["k"][1, 2] = -9999
    with pytest.raises(InputError, match=r"`k`.* -9999 at x 406250, y 5696250"):
        wind_map(open_atlas(raw), bins, HUB).compute()
    with pytest.raises(InputError, match="outside the weather"):
        wind_map(open_atlas(raw.assign_coords(y=raw.y - 1e6)), bins, HUB)
    with pytest.raises(InputError, match="trained for 100 m"):
        wind_map(made_atlas(height_m=10), bins, HUB)
    with pytest.raises(InputError, match="made for 140 m"):
        wind_map(made_atlas(), bins, WindMapSettings())


def test_the_graph_grows_with_tiles_alone(bins, no_compute):
    with no_compute():
        graph = dict(wind_map(germany_sized(), bins, HUB).__dask_graph__())
    assert len(graph) < 12 * 24**2
    assert len(pickle.dumps(graph)) < 4000 * 24**2


def test_overview_agrees_with_xarrays_coarsening(bins):
    raw = raw_atlas("mean_speed", (9, 1301), cell_m=25)
    raw["mean_speed"][:5, :6] = np.nan
    maps = wind_map(open_atlas(raw), bins, HUB, tile=500).persist()
    squares = overview(maps).compute()
    expected = maps["mean_speed"].compute().coarsen(y=4, x=4, boundary="pad")
    np.testing.assert_allclose(squares["mean_speed"], expected.mean(), rtol=1e-6)
    np.testing.assert_array_equal(squares["mean_speed_max"], expected.max())
    np.testing.assert_allclose(squares.x[:-1], expected.mean().x[:-1])


def test_a_cube_of_germanys_size_computes_only_what_is_selected(weather, mapping, no_compute):
    atlas = germany_sized()
    with no_compute():
        cube = wind_cube(weather, mapping, atlas, height_m=140)
        window = cube.sel(time=slice("2020-02-01", "2020-02-02")).isel(y=[7, 2], x=slice(5, 8))
    exact = plain_cube(weather, atlas.isel(y=[7, 2], x=slice(5, 8)).compute(), 140)
    assert cube.chunks is None
    np.testing.assert_allclose(window, exact[744:792], atol=0.005)
    with pytest.raises(InputError, match=r"Select less, or call \.chunk"):
        cube.load()


def test_any_selection_of_the_cube_gives_the_same_values(weather, mapping):
    cube = wind_cube(weather, mapping, made_atlas())
    whole = cube.compute()
    sites = {"y": xr.DataArray([9, 0, 4]), "x": xr.DataArray([1, 15, 1])}
    for chosen in ({"time": 5, "y": 3, "x": 2}, {"time": slice(90, 9, -7)}, sites, {"x": []}):
        xr.testing.assert_allclose(cube.isel(chosen), whole.isel(chosen))
    sent = pickle.loads(pickle.dumps(cube))
    xr.testing.assert_allclose(sent.chunk(time=1200, x=9).compute(), whole)


def test_a_fitted_atlas_has_the_distribution_that_was_drawn_from(no_compute):
    probability = (np.arange(4000) + 0.5) / 4000
    known = stats.kappa4.ppf(probability, 0.3, 0.15, 5, 3)
    speeds = np.tile(known, (2, 3, 1))
    speeds[0, 0], speeds[0, 1, 50:] = 5, np.nan
    speeds[0, 2] = stats.t.ppf(probability, 2) / 20 + 5  # its tails are too heavy for a Kappa
    series = xr.DataArray(speeds, {"lat": [50, 51], "lon": [7, 8, 9]}, ("lat", "lon", "time"))
    with no_compute():
        atlas = fit_atlas(series, height_m=100)
    atlas = atlas.compute()
    fitted = kappa_quantile(probability, *(atlas[name].values[1, 1] for name in RANGES["kappa"]))
    np.testing.assert_allclose(fitted, known, atol=0.05)
    assert atlas["loc"].isnull().values.tolist() == [[True, True, False], [False] * 3]
    assert atlas["fallback"].values.tolist() == [[0, 0, 1], [0, 0, 0]]


def test_a_record_that_is_nearly_always_calm_is_not_scaled_past_90_m_s():
    weather, atlas = weather_over_atlas(), made_atlas("mean_speed").isel(y=[3], x=[4])
    weather = weather * (np.arange(2000) % 30 == 0)[:, None, None]
    mapping = train_mapping(weather, DownscaleSettings(), height_m=100).compute()
    lat, lon = (degrees.ravel() for degrees in degrees_of(atlas))
    fleet = pd.DataFrame({"lat": lat, "lon": lon, "power_kw": 2000, "hub_height_m": 100})
    at_turbine = turbine_wind(weather, mapping, place_fleet(fleet, mapping, atlas))
    unbounded = plain_cube(weather, atlas, 100).ravel()
    assert unbounded.max() > 200
    for speed in (wind_cube(weather, mapping, atlas), at_turbine):
        np.testing.assert_allclose(speed.values.ravel(), np.minimum(unbounded, 90), rtol=1e-4)


@pytest.mark.parametrize("blend", [False, True])
def test_a_tile_waits_only_for_the_bins_near_it(blend, monkeypatch):
    lat, lon = np.arange(49.5, 51.7, 0.1), np.arange(7.5, 8.3, 0.1)
    weather = weather_over_atlas(200).interp(lon=lon, kwargs={"fill_value": None}).clip(min=0.1)
    weather = weather.isel(lat=np.arange(lat.size) % 3).assign_coords(lat=lat)
    bins, atlas = trained(weather)[1], made_atlas("mean_speed", (48, 8), cell_m=4000)
    settings = WindMapSettings(hub_height_m=140, blend=blend)
    whole = wind_map(atlas, bins, settings).compute()
    monkeypatch.setattr(binning, "_CELLS_PER_CHUNK", 2 * lon.size)
    maps = wind_map(atlas, bins, settings, tile=8)
    xr.testing.assert_allclose(maps.compute(), whole, rtol=1e-5)
    monkeypatch.setattr("windshed.pipelines.shared.maps.tiles._MOST_AREAS", 2)
    xr.testing.assert_identical(wind_map(atlas, bins, settings, tile=8).compute(), maps.compute())
    speed = maps["mean_speed"].data
    needed = LazyGraph(speed.dask).needs([(speed.name, 0, 0)])
    assert 0 < sum("by_number" in str(key) for key in needed) <= 6  # of 11
