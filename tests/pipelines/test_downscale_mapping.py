"""Training and applying the mapping. Expected values are scipy's ranks and known answers."""

import pickle

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from downscale_oracle import wind
from made_weather import places
from scipy import stats

from windshed.core.geo.coarse_cells import CoarseCells
from windshed.core.geo.outlines import curvilinear_outlines, voronoi_outlines
from windshed.errors import InputError
from windshed.pipelines.downscale import DownscaleSettings, train_mapping
from windshed.pipelines.shared.local_wind.coarse import coarse_cells, coarse_wind

DEFAULTS = DownscaleSettings()


def mapped(weather, settings=DEFAULTS, *, height_m=10, **options):
    mapping = train_mapping(weather, settings, height_m=height_m, **options)
    return coarse_wind(weather, mapping).compute()


def flat(array):
    return array.values.reshape(len(array), -1)


def lambert(rows=5, columns=6, step=20e3):
    project = pyproj.Proj(proj="lcc", lat_0=50.25, lon_0=8.5, lat_1=50, lat_2=50)
    x, y = np.meshgrid(*(step * (np.arange(n) - n / 2) for n in (columns, rows)))
    lon, lat = project(x + 0.2 * y, y - 0.2 * x, inverse=True)
    return places(lat, lon, ("y", "x"))


def outlines(cells):
    """The polygons by which regions are laid on the weather, which share no code with `find`."""
    lat, lon = (axis.values for axis in xr.broadcast(cells["lat"], cells["lon"]))
    if lat.ndim == 1:
        return voronoi_outlines(lat, lon, 60)
    shapes = curvilinear_outlines(lat, lon)
    return shapely.transform(shapes, lambda xy: xy % 360)


def reference_for(weather, cells):
    """Six-hourly, and known multiples of the nearest weather cell."""
    nearest = weather.sel(lat=cells["lat"], lon=cells["lon"], method="nearest")
    reference = nearest.assign_coords(cells.coords).isel(time=slice(None, None, 6)) * 1.2
    reference["wind_speed_100m"] *= 1.1
    return reference.assign_attrs(source="reference.nc")


def mast(weather, speed):
    series = {"wind_speed_100m": (("time", "point"), np.float32(speed)[:, None])}
    coords = {"time": weather["time"], "lat": ("point", [50.1]), "lon": ("point", [8.1])}
    return xr.Dataset(series, coords, {"source": "mast.csv"})


def test_probability_and_upper_speed_follow_eqs_4_and_5():
    weather = wind()
    found, (u10, u100) = mapped(weather), map(flat, weather.values())
    np.testing.assert_allclose(found["probability"], stats.rankdata(u10, axis=0) / 2001, rtol=1e-6)
    np.testing.assert_array_equal(found["speed"], u10)
    u10, u100 = np.maximum(u10, 0.1), np.maximum(u100, 0.1)
    exponent = np.clip(np.log10(u100 / u10), -0.2, 0.8)
    np.testing.assert_allclose(found["upper_speed"], u10 * 200**exponent, rtol=1e-5)


def test_one_height_uses_the_shear():
    weather = wind()[["wind_speed_10m"]] + 0.1
    found = mapped(weather, DownscaleSettings(shear=0.25), height_m=100)
    speed = flat(weather["wind_speed_10m"])
    np.testing.assert_allclose(found["speed"], speed * 10**0.25, rtol=1e-6)
    np.testing.assert_allclose(found["upper_speed"], speed * 200**0.25, rtol=1e-6)


def test_a_six_hourly_lambert_reference_is_learnt_at_both_heights(no_compute):
    weather, cells = wind(9000), lambert()
    reference = reference_for(weather, cells)
    with no_compute():
        mapping = train_mapping(
            weather.chunk(time=700), DEFAULTS, height_m=100, reference=reference
        )
        found = coarse_wind(weather, mapping)
    near = weather.sel(lat=cells["lat"], lon=cells["lon"], method="nearest")
    is_covered = (
        (abs(cells["lat"] - 50.25) < 0.5) & (abs(cells["lon"] - 8.5) < 0.75)
    ).values.ravel()
    assert 0 < is_covered.sum() < is_covered.size
    speed, given = found["speed"].values, flat(near["wind_speed_100m"])
    in_range = (given <= given[::6].max(axis=0)) & (given >= given[::6].min(axis=0)) & is_covered
    np.testing.assert_allclose(speed[in_range], 1.32 * given[in_range], rtol=1e-5)
    assert np.isfinite(speed[:, is_covered]).all()
    assert np.isnan(speed[:, ~is_covered]).all()
    found_cells = coarse_cells(mapping).find(cells["lat"], cells["lon"]).ravel()
    np.testing.assert_array_equal(found_cells, np.where(is_covered, np.arange(30), -1))


def test_a_mast_with_gaps_sets_the_level_and_keeps_the_weathers_shear():
    weather = wind().clip(min=0.1)
    own = weather.isel(lat=0, lon=0)
    record = 0.8 * own["wind_speed_100m"].values
    record[np.argsort(record)[500:1400]] = np.nan
    found = mapped(weather, height_m=100, reference=mast(weather, record)).squeeze("cell")
    np.testing.assert_allclose(found["speed"], 0.8 * own["wind_speed_100m"], rtol=1e-5)
    exponent = np.log10(own["wind_speed_100m"] / own["wind_speed_10m"]).clip(-0.2, 0.8)
    upper = found["speed"].clip(min=0.1) * 20**exponent
    np.testing.assert_allclose(found["upper_speed"], upper, rtol=1e-5)


def test_too_short_an_overlap_is_named_before_and_after_gaps():
    weather = wind()
    with pytest.raises(InputError, match=r"mast.csv: the overlap .* share 999 time stamps"):
        mapped(weather, reference=mast(weather, np.ones(2000)).isel(time=slice(999)))
    with pytest.raises(InputError, match=r"mast.csv: the overlap .* once gaps are left out"):
        mapped(weather, reference=mast(weather, np.where(np.arange(2000) < 999, 5, np.nan)))


def test_a_reference_elsewhere_is_named():
    elsewhere = mast(wind(), np.ones(2000)).assign_coords(lat=("point", [10.0]))
    with pytest.raises(InputError, match=r"mast.csv: .* lies outside the weather"):
        mapped(wind(), reference=elsewhere)


def test_gaps_codes_and_an_empty_cell_stay_nan_and_the_rest_finishes():
    weather = wind()
    weather["wind_speed_10m"][:, 0, 0] = np.nan
    weather["wind_speed_10m"][:2, 0, 1] = [-999, 9999]
    weather["wind_speed_100m"][2, 0, 1] = np.nan
    is_gap = np.zeros((2000, 6), bool)
    is_gap[:, 0] = is_gap[:3, 1] = True
    for found in mapped(weather).values():
        np.testing.assert_array_equal(found.isnull(), is_gap)
    with pytest.raises(InputError, match="holds no wind in the training period"):
        mapped(weather * np.nan)


@pytest.mark.parametrize("name", ["mapping.zarr", "mapping.nc"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_stored_mapping_maps_a_later_year_on_a_wider_grid(tmp_path, name):
    wide = wind(12_000, lon=[7.5, 8, 8.5, 9])
    weather = wide.isel(lon=slice(1, None))
    reference = reference_for(weather, lambert(3, 3))
    trained = train_mapping(weather.sel(time="2020"), DEFAULTS, height_m=10, reference=reference)
    (trained.to_netcdf if name.endswith(".nc") else trained.to_zarr)(tmp_path / name)
    stored = train_mapping(wide, DownscaleSettings(mapping=tmp_path / name), height_m=10)
    whole = mapped(weather, DownscaleSettings(calibration={"end": 2020}), reference=reference)
    xr.testing.assert_equal(coarse_wind(wide.sel(time="2021"), stored), whole.sel(time="2021"))


def test_what_does_not_suit_a_stored_mapping_is_named(tmp_path):
    mapping = train_mapping(wind(), DEFAULTS, height_m=10)
    mapping.to_netcdf(path := tmp_path / "mapping.nc")
    with pytest.raises(InputError, match="lacks 4 of the cells"):
        coarse_wind(wind(lon=[8, 8.6, 9.2]), mapping)
    with pytest.raises(InputError, match="has no wind at 100 m"):
        coarse_wind(wind()[["wind_speed_10m"]], mapping)
    with pytest.raises(InputError, match="for an atlas at 10 m, but this one lies at 100 m"):
        train_mapping(wind(), DownscaleSettings(mapping=path), height_m=100)
    with pytest.raises(InputError, match=r"downscale.shear is 0.3"):
        train_mapping(wind(), DownscaleSettings(mapping=path, shear=0.3))
    with pytest.raises(InputError, match="holds no trained mapping"):
        train_mapping(wind(), DownscaleSettings(mapping=tmp_path))


@pytest.mark.parametrize("period", [{"start": 2019}, {"start": 2021}, {"end": 2019}, {"end": 2020}])
def test_a_calibration_period_past_the_weather_is_named(period):
    with pytest.raises(InputError, match=r"does not cover downscale.calibration"):
        train_mapping(wind(), DownscaleSettings(calibration=period))


def test_the_box_cuts_the_cells():
    mapping = train_mapping(wind(), DownscaleSettings(bbox=(8.4, 50, 9, 50.5)))
    assert mapping["lon"].values.tolist() == [8.5, 9, 8.5, 9]
    assert mapping.attrs["height_m"] == 100


@pytest.mark.parametrize(
    "cells",
    [
        places([49.5, 50, 50.7, 51], [8, 8.5, 9]),
        places([49.5, 50, 50.5], [179.25, 179.75, -179.75, -179.25]),
        places([50, 50.6, 49.7], [8, 8.4, 9], "point"),
        places([50], [8], "point"),
        lambert(),
    ],
    ids=["grid", "across 180", "points", "one point", "lambert"],
)
def test_a_place_lies_in_the_outline_of_its_cell_and_blends_smoothly(cells):
    rng, west = np.random.default_rng(0), float(cells["lon"].values.flat[0])
    lat, lon = rng.uniform(49, 51.5, 3000), west + rng.uniform(-1, 2.5, 3000)
    finder = pickle.loads(pickle.dumps(CoarseCells.of(cells, 60)))
    expected = np.full(lat.size, -1)
    for number, outline in enumerate(outlines(cells)):
        expected[shapely.contains_xy(outline, lon, lat)] = number
    found = finder.find(lat, (lon + 180) % 360 - 180)
    assert np.mean(found == expected) > 0.998  # outlines are straight in degrees
    np.testing.assert_allclose(finder.blend(lat, lon)[1].sum(axis=1), found >= 0, atol=1e-6)
    numbers, weights = finder.blend(50.1, west + np.linspace(0.3, 0.7, 2000))
    assert np.abs(np.diff((numbers * weights).sum(axis=1))).max() < 0.02
