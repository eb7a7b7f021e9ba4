"""The synthetic country goes in by the same doors as real data, and behaves like real weather."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from pvlib import solarposition
from scipy import sparse, stats

from windshed.catalogs.entries import open_entry
from windshed.catalogs.regions import read_regions, shapes_of
from windshed.catalogs.series import read_series
from windshed.catalogs.synthetic import write_country
from windshed.catalogs.synthetic.land import REGIONS, make_land, make_load
from windshed.catalogs.synthetic.weather import LAT, LON, make_weather, spencer_sun
from windshed.catalogs.weather import open_weather
from windshed.errors import InputError


@pytest.fixture(scope="module")
def country(tmp_path_factory):
    folder = tmp_path_factory.mktemp("country")
    write_country(folder, days=14)
    return folder


@pytest.fixture(scope="module")
def regions(country):
    return read_regions(country / "regions.geojson", country / "regions.csv")


@pytest.fixture(scope="module")
def year():
    rng = np.random.default_rng(0)
    return make_weather(rng, make_land(rng), days=365)


def test_weather_is_canonical_as_written(country):
    stored = open_entry("demo_weather", country / "catalog.yaml").dataset
    assert dict(stored.sizes) == {"time": 14 * 24, "lat": 24, "lon": 20}
    assert len(stored) == 6
    opened = open_weather(country / "weather.zarr")
    for name in stored:
        assert np.isfinite(stored[name]).all()
        np.testing.assert_array_equal(opened[name], stored[name])


def test_load_covers_the_weather(country):
    load = read_series(country / "load.csv")
    time = xr.open_zarr(country / "weather.zarr").indexes["time"]
    assert load.index.equals(time.tz_localize("UTC"))
    assert (load > 0).all()


def test_regions_form_one_grid_inside_the_weather(regions):
    ends = [regions.indexes["region"].get_indexer(regions[end]) for end in ("link_from", "link_to")]
    graph = sparse.coo_array((regions["length_km"].values, ends), shape=(REGIONS, REGIONS))
    assert sparse.csgraph.connected_components(graph, directed=False)[0] == 1
    assert len(set(regions["name"].values)) == REGIONS
    assert shapely.box(LON[0], LAT[0], LON[-1], LAT[-1]).contains(shapes_of(regions)).all()


def test_wind_stands_in_the_north_and_pv_and_people_in_the_south(regions):
    def latitude(weight):
        return np.average(regions["lat"], weights=regions[weight])

    assert latitude("wind_mw") > latitude("area_km2") + 0.5
    assert max(latitude("pv_mw"), latitude("population")) < latitude("area_km2")


@pytest.mark.parametrize("seed", range(8))
def test_regions_tile_the_land(seed):
    land = make_land(np.random.default_rng(seed))
    assert shapely.is_valid(land.regions).all()
    assert shapely.coverage_is_valid(land.regions)
    assert shapely.area(land.regions).min() > 50
    assert shapely.area(land.regions).sum() == pytest.approx(land.coast.area)


def test_a_rerun_keeps_the_weather(country):
    def stamps():
        return {path: path.stat().st_mtime_ns for path in (country / "weather.zarr").rglob("*")}

    before, load = stamps(), (country / "load.csv").read_bytes()
    write_country(country, days=14)
    assert stamps() == before
    assert (country / "load.csv").read_bytes() == load


def test_the_seed_decides_the_country_under_any_url(country):
    url = "memory://synthetic-country"
    first = xr.open_zarr(country / "weather.zarr")
    write_country(url, seed=1, days=14)
    assert not xr.open_zarr(f"{url}/weather.zarr").equals(first)
    write_country(url, seed=0, days=14)
    assert xr.open_zarr(f"{url}/weather.zarr").equals(first)
    assert pd.read_csv(f"{url}/regions.csv").equals(pd.read_csv(country / "regions.csv"))


@pytest.mark.parametrize("days", [0, 100_000])
def test_an_impossible_length_is_refused(tmp_path, days):
    with pytest.raises(InputError, match="1 to 1,098 days"):
        write_country(tmp_path, days=days)


def test_wind_is_like_northern_europes(year):
    """Weibull shapes near 2, a memory of about a day, and correlation that fades over 500 km."""
    speed = year["wind_speed_100m"].isel(lon=10)
    south, middle, north = (speed.isel(lat=row).to_series() for row in (3, 12, 21))
    assert 4.5 < south.mean() < north.mean() - 1 < 9
    assert 1.7 < stats.weibull_min.fit(middle, floc=0)[0] < 2.6
    assert middle.autocorr(1) > 0.95
    assert middle.autocorr(96) < 0.2 < middle.autocorr(24) < 0.6
    assert 0.2 < south.corr(north) < 0.7 < south.corr(middle)
    assert middle["2021-01":"2021-02"].mean() > middle["2021-07":"2021-08"].mean()
    assert (year["wind_speed_10m"] < year["wind_speed_100m"]).all()


def test_spencers_series_equal_those_of_pvlib():
    days = np.linspace(1, 3 * 366, 5000)
    declination, minutes = spencer_sun(days)
    np.testing.assert_allclose(declination, solarposition.declination_spencer71(days), atol=1e-14)
    np.testing.assert_allclose(minutes, solarposition.equation_of_time_spencer71(days), atol=1e-12)


def test_sunshine_keeps_to_the_sun_of_pvlib(year):
    cell = year.isel(lat=12, lon=10)
    middles = cell.indexes["time"] + pd.Timedelta("30min")
    elevation = solarposition.get_solarposition(middles, LAT[12], LON[10])["elevation"].to_numpy()
    assert (cell["ghi"].values[elevation < -1] == 0).all()
    assert (cell["ghi"].values[elevation > 2] > 0).all()
    assert (year["direct_horizontal"] <= year["ghi"]).all()
    kwh_per_m2 = year["ghi"].sum("time").mean("lon").values / 1000
    assert 900 < kwh_per_m2[-1] < kwh_per_m2[0] - 200 < 1400


def test_load_follows_the_clock_the_week_and_the_cold(year):
    load = make_load(np.random.default_rng(0), year["temperature"].mean(["lat", "lon"]).to_series())
    by_hour, by_day, by_month = (
        load.groupby(getattr(load.index, part)).mean() for part in ("hour", "day_of_week", "month")
    )
    assert by_hour[13] > 1.3 * by_hour[5]
    assert by_day[2] > 1.1 * by_day[6]
    assert by_month[1] > 1.1 * by_month[7]
