"""The century stage's parts, against plain xarray and cases with a known answer."""

import dask.array
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from made_weather import places, regions_of, weather_at

from windshed.catalogs.weather import open_weather
from windshed.errors import InputError
from windshed.pipelines.century import (
    CenturySettings,
    analyse,
    monthly_generation,
    nao_index,
    relations,
    seasonal_means,
)
from windshed.pipelines.century.resampling import TimeBins, sum_runs
from windshed.pipelines.century.weights import cell_weights, frozen_fleet
from windshed.pipelines.shared.seasons import SEASONS

SETTINGS = CenturySettings()
YEARS = np.arange(1901, 2011)


def ensemble(steps=4 * 800):
    one = [weather_at(places([50, 51], [7, 8, 9]), steps, "2000-01-01", "6h", s) for s in (0, 1)]
    return xr.concat(one, "member").rename(wind_speed_100m="wind_speed_10m")


def plain_output(weather):
    speed = weather["wind_speed_10m"].astype(float) * 8 ** (1 / 7)
    return ((speed**3 - 3.5**3) / (12**3 - 3.5**3)).clip(0, 1) * (speed <= 25)


def yearly(values, **coords):
    return xr.DataArray(values, {**coords, "year": YEARS}, (*coords, "year"))


def test_seasons_are_plain_xarrays_and_a_winter_has_its_januarys_year(no_compute):
    weather = ensemble()
    with no_compute():
        months = monthly_generation(weather.chunk(time=500), SETTINGS)
        seasons = seasonal_means(months["capacity_factor"], range(2000, 2003))
    seasons, output = seasons.compute(), plain_output(weather)
    for season, span in {"DJF": ("2000-12", "2001-02"), "annual": ("2001", "2001")}.items():
        expected = output.sel(time=slice(*span)).mean("time")
        np.testing.assert_allclose(seasons.sel(season=season, year=2001), expected, rtol=1e-5)
    is_whole = seasons.notnull().all(["member", "lat", "lon"])
    assert is_whole.sel(season="DJF").values.tolist() == [False, True, True]
    assert is_whole.sel(season="annual").values.tolist() == [True, True, False]
    days = output.weighted(np.cos(np.radians(output["lat"]))).mean(["member", "lat", "lon"])
    daily = days.coarsen(time=4).mean()
    np.testing.assert_allclose(months["daily_capacity_factor"], daily, rtol=1e-5)


@pytest.mark.parametrize("chunks", [{"time": 37}, {"time": 250, "member": 1, "lon": 2}])
def test_no_result_depends_on_chunks(chunks):
    weather = ensemble(500)
    weather["wind_speed_10m"][0, 100:103] = np.nan
    whole = monthly_generation(weather, SETTINGS).compute()
    xr.testing.assert_allclose(
        monthly_generation(weather.chunk(chunks), SETTINGS).compute(), whole, rtol=1e-12
    )


@pytest.mark.parametrize("chunk", [1, 4, 7, 25, 100])
def test_bins_that_cross_chunks_have_the_sums_of_pandas(chunk):
    rng = np.random.default_rng(0)
    labels, values = np.sort(rng.integers(0, 20, 100)), rng.random((100, 3))
    bins = TimeBins(labels, dask.array.ones(100, chunks=chunk).chunks[0])
    spans = sum_runs(values, bins.spans.compute())
    total = bins.total(dask.array.from_array(spans, (bins.spans.chunks[0], 2)), fewest=3)
    np.testing.assert_allclose(total, pd.DataFrame(values).groupby(labels).sum())


def test_each_chunk_is_read_once():
    reads, weather = [], ensemble(600).chunk(time=100)
    speed = weather["wind_speed_10m"].data
    counted = speed.map_blocks(lambda block: reads.append(1) or block, meta=speed._meta)
    weather["wind_speed_10m"].data = counted
    monthly_generation(weather, SETTINGS).compute()
    assert len(reads) == 6


def test_a_gap_never_counts_as_calm():
    weather = ensemble(4 * 60)
    weather["wind_speed_10m"][:] = 12
    weather["wind_speed_10m"][0, :4, 0, 0] = np.nan
    weather["wind_speed_10m"][0, -40:, 0, 0] = -999
    months = monthly_generation(weather, SETTINGS).compute()
    np.testing.assert_array_equal(months["capacity_factor"][:, 0, 0, 0], [1, np.nan])
    assert months["values_skipped"].values.tolist() == [4, 0]


def test_uneven_and_monthly_steps_are_named():
    weather = ensemble(400)
    with pytest.raises(InputError, match="2000-01-02T12:00 follows 2000-01-02T00:00"):
        monthly_generation(weather.drop_isel(time=5), SETTINGS)
    with pytest.raises(InputError, match="century_series"):
        monthly_generation(weather.resample(time="MS").mean(), SETTINGS)


def test_a_planted_trend_and_cycle_are_recovered_in_any_unit():
    middle = YEARS - YEARS.mean()
    noise = 0.01 * np.random.default_rng(0).standard_normal(YEARS.size)
    series = yearly(1 + 0.002 * middle + 0.1 * np.cos(2 * np.pi * middle / 27.5) + noise)
    found = analyse(series, SETTINGS)
    assert found["trend_per_century"] == pytest.approx(0.2, abs=0.01)
    assert found["peak_period"] == pytest.approx(27.5, rel=0.02)
    assert found["peak_p"] < 0.01
    assert found["lifetime_max"] == pytest.approx(1 + 0.1 * np.sinc(20 / 27.5), abs=0.005)
    window = found["detrended"].sel(year=slice(1979, 2010)).mean()
    assert found["modern_bias"] == pytest.approx(float(window) - 1)
    assert found["long_term_factor"] == pytest.approx(1 / float(window))
    for factor in (1e-9, 1e9):
        scaled = analyse(factor * series, SETTINGS).drop_vars("long_term_mean")
        xr.testing.assert_allclose(scaled, found.drop_vars("long_term_mean"), atol=1e-12)


def test_seasonality_is_winter_over_summer_and_the_cold_half_over_the_warm():
    swing = 0.1 * np.cos(2 * np.pi * (YEARS - YEARS.mean()) / 55)
    series = yearly(
        [2 + swing, 3 + 3 * swing, 2 + 0.2 * swing, 1 - swing, 1 - swing], season=list(SEASONS)
    )
    found = relations.between_seasons(analyse(series, SETTINGS))
    first = swing[:20].mean()
    assert found["seasonality"][0].values == pytest.approx((1 + first) / (1 - first))
    cold, warm = 1 + 2 * first / 4, 1 - 0.8 * first / 3
    assert found["extended_seasonality"][0].values == pytest.approx(cold / warm)
    assert found["season_r"].sel(season="DJF", other_season="JJA").values == pytest.approx(-1)


@pytest.mark.parametrize(("sign", "offset"), [(1, 0), (-1, 0.5)])
def test_regions_offset_each_other_only_in_opposite_phase(sign, offset):
    swing = 0.1 * np.cos(2 * np.pi * (YEARS - YEARS.mean()) / 55)
    series = yearly([[1 + swing], [1 + sign * swing]], region=["A", "B"], season=["annual"])
    shares = xr.DataArray([0.75, 0.25], dims="region")
    found = relations.between_regions(analyse(series, SETTINGS), shares)
    assert found["offset"].values == pytest.approx(offset, abs=1e-9)
    np.testing.assert_allclose(found["r_with_others"], sign)


def test_validation_has_the_modern_reanalysis_as_y():
    days = {"day": pd.date_range("2000", periods=50)}
    long = xr.DataArray(np.random.default_rng(0).uniform(0, 0.5, 50), days)
    annual = yearly(1 + 0.001 * (YEARS - YEARS.mean()))
    found = relations.validation(long, 2 * long, annual, annual, 20).compute()
    assert (found["r"], found["slope"]) == pytest.approx((1, 2))
    assert found["rmse"] == pytest.approx(float((long**2).mean() ** 0.5))
    assert found["modern_trend_per_century"] == pytest.approx(0.1)


def test_a_frozen_fleet_weighs_cells_by_capacity_and_leaves_empty_regions_their_area():
    regions = regions_of(shapely.box(6.5, 49.5, 8.5, 50.5), shapely.box(8.5, 49.5, 9.5, 51.5))
    regions = regions.assign(name=regions["region"])
    fleet = pd.DataFrame(
        {
            "lat": [50, 50.55, 50, 50],  # the second is 6 km off its region
            "lon": [7, 7, 8, 8],
            "power_kw": [3000, 1000, 500, 500],
            "commissioned": pd.to_datetime(["2000", "2016", "2017", "1990"]),
            "decommissioned": pd.to_datetime([None, "2020", None, "2010"]),
        }
    )
    frozen = frozen_fleet(fleet, regions, 2016, "error")
    weights = cell_weights(ensemble(2), regions, frozen, 500, "error")
    np.testing.assert_allclose(weights.overall, [0.75, 0, 0, 0.25, 0, 0])
    np.testing.assert_allclose(weights.regional.toarray()[1], [0, 0, 0.5, 0, 0, 0.5], atol=0.01)
    with pytest.raises(InputError, match="1 of 2 turbines over 15 km outside the regions"):
        frozen_fleet(fleet.assign(lat=[50, 51, 50, 50]), regions, 2016, "error")


def test_the_nao_is_nceps_first_component(shared):
    folder = shared / "data/century"
    found = nao_index(open_weather(folder / "ncep_slp_djf_1949_2010.nc"), SETTINGS).compute()
    expected = pd.read_csv(folder / "ncep_nao_pc1.csv")
    np.testing.assert_array_equal(found["year"], expected["year"])
    np.testing.assert_allclose(found["index"], expected["value"], atol=1e-5)
    assert found["explained_variance"] == pytest.approx(0.4817, abs=5e-5)


def test_the_nao_of_daily_pressure_is_high_when_iceland_is_low():
    weather = weather_at(places([20, 45, 65, 80], [-90, -20, 40]), 366 * 12, "2000-01-01", "D")
    winter = weather["time"].dt.year + (weather["time"].dt.month == 12)
    weather["pressure_msl"] = 1e5 + 0 * weather["ghi"] - 500 * (winter % 2) * (weather["lat"] > 60)
    index = nao_index(weather.chunk(time=1000), SETTINGS)["index"].compute()
    assert index["year"].values.tolist() == list(range(2001, 2012))
    np.testing.assert_array_equal(index > 0, index["year"] % 2)
    with pytest.raises(InputError, match="needs pressure over 20-80N"):
        nao_index(weather.isel(lon=[0, 1]), SETTINGS)
