import cloudpickle
import dask.array
import numpy as np
import pandas as pd
import pvlib
import pytest
import xarray as xr
from made_weather import places, regions_of, weather_at
from shapely import box

from windshed.catalogs.regions import read_regions
from windshed.catalogs.series import read_series
from windshed.catalogs.weather import open_weather
from windshed.errors import InputError
from windshed.pipelines.generation import GenerationSettings, calibrate, regional_generation
from windshed.pipelines.generation.stage import generation_steps
from windshed.pipelines.generation.summary import summarise
from windshed.pipelines.steps import step_key

GRID = places([50, 51, 52], [9, 10, 11, 12])
# A is the cell at (50, 9); B is a quarter in the cell at (51, 10) and the rest in (51, 11).
REGIONS = regions_of(
    box(8.5, 49.5, 9.5, 50.5), box(10.25, 50.5, 11.25, 51.5), wind_mw=[3, 1], pv_mw=[1, 4]
)
DEFAULTS = GenerationSettings()
TARGETS = GenerationSettings(wind={"capacity_factor": 0.2}, pv={"capacity_factor": 0.11})


def cubic(speed):
    return np.clip((speed**3 - 3.5**3) / (12**3 - 3.5**3), 0, 1) * (speed <= 25)


def wind_in_a(fields, **wind):
    """The unsmoothed output in weather that is the same everywhere and always."""
    weather = weather_at(GRID, 2)
    weather = weather.assign({name: 0 * weather.temperature + v for name, v in fields.items()})
    settings = GenerationSettings(wind={"smoothing": False, **wind})
    output = regional_generation(weather[list(fields)], REGIONS, settings, technologies=["wind"])
    return float(output.wind[0, 0])


def test_wind_is_converted_in_each_cell_and_then_averaged_by_area():
    weather = weather_at(GRID)
    output = regional_generation(weather, REGIONS, GenerationSettings(wind={"smoothing": False}))
    in_cells = cubic(weather.wind_speed_100m.values * 0.77 ** (1 / 7))
    expected = [in_cells[:, 0, 0], 0.25 * in_cells[:, 1, 1] + 0.75 * in_cells[:, 1, 2]]
    np.testing.assert_allclose(output.wind.T, expected, atol=1e-5)
    assert output.wind.dims == output.pv.dims == ("time", "region")
    assert output.wind.values.dtype == output.pv.values.dtype == np.float32
    assert output.wind.units == output.pv.units == "1"


@pytest.mark.parametrize(
    ("speeds", "hub", "expected"),
    [
        ({10: 5}, 80, 5 * 8 ** (1 / 7)),
        ({10: 4, 100: 8}, 140, 8 * 1.4 ** np.log10(2)),
        ({10: 4, 100: 8}, 100, 8),
        ({10: 4, 80: 8, 100: 9, 200: 9}, 60, 4 * 6 ** (1 / 3)),
        ({10: 1, 50: 4, 100: 6}, 200, 9),
        ({10: 0, 100: 0}, 77, 0),
    ],
)
def test_the_power_law_runs_through_the_heights_around_the_hub(speeds, hub, expected):
    fields = {f"wind_speed_{height}m": speed for height, speed in speeds.items()}
    assert wind_in_a(fields, hub_height_m=hub) == pytest.approx(cubic(expected), abs=1e-5)


@pytest.mark.parametrize(
    ("lat", "pv", "warns"),
    [
        (-34, {}, True),
        (50, {"azimuth_deg": 0}, True),
        (-34, {"azimuth_deg": 0}, False),
        (-34, {"tilt_deg": 0}, False),
        (-5, {}, False),
        (50, {"azimuth_deg": 90}, False),
    ],
)
def test_modules_that_face_the_pole_give_a_warning(lat, pv, warns, caplog):
    weather = weather_at(places([lat, lat + 1], [9, 10]), 2)
    regional_generation(weather, regions_of(box(9, lat, 10, lat + 1)), GenerationSettings(pv=pv))
    assert ("away from the equator" in caplog.text) == warns


def test_wakes_slow_the_wind_and_leave_the_peak():
    options = {"hub_height_m": 100, "wake_loss": 0.1}
    assert wind_in_a({"wind_speed_100m": 10}, **options) == pytest.approx(cubic(9), abs=1e-5)
    assert wind_in_a({"wind_speed_100m": 20}, **options) == 1


def test_thin_air_gives_less():
    fields = {"wind_speed_100m": 9, "temperature": 288.15, "pressure_surface": 80_000}
    density = 1.2133 * 80_000 / 101_325  # ISO 2533 at 100 m, at a lower pressure
    output = wind_in_a(fields, hub_height_m=100, air_density=True)
    assert output == pytest.approx(cubic(9 * np.cbrt(density / 1.225)), abs=1e-4)


@pytest.mark.parametrize(("lat", "lon", "azimuth"), [(50, 9, 180), (-33, -70, 0)])
def test_pv_equals_pvlib_with_the_sun_at_the_middle_of_the_hour(lat, lon, azimuth):
    weather = weather_at(places([lat], [lon], "point"))
    regions = regions_of(box(lon, lat, lon + 0.1, lat + 0.1))
    output = regional_generation(weather, regions, GenerationSettings(pv={"azimuth_deg": azimuth}))
    middles = weather.indexes["time"] + pd.Timedelta("30min")
    sun = pvlib.solarposition.get_solarposition(middles, lat, lon)
    ghi, air = weather.ghi.values[:, 0], weather.temperature.values[:, 0] - 273.15
    split = pvlib.irradiance.erbs(ghi, sun.zenith, middles)
    tilted = pvlib.irradiance.get_total_irradiance(
        30, azimuth, sun.zenith, sun.azimuth, split.dni, ghi, split.dhi, albedo=0.2, model="klucher"
    ).poa_global
    dc = pvlib.pvsystem.pvwatts_dc(tilted, air + 0.036 * tilted, 1, -0.004)
    np.testing.assert_allclose(
        output.pv[:, 0], pvlib.inverter.pvwatts(dc, 1 / 0.98, 0.98), atol=1e-3
    )


def test_finer_weather_is_converted_and_then_averaged_over_whole_hours():
    weather = weather_at(GRID, 2 + 4 * 30 + 1, start="2020-06-01 00:30", freq="15min")
    settings = GenerationSettings(wind={"smoothing": False, "hub_height_m": 100})
    output = regional_generation(weather, REGIONS, settings)
    expected = cubic(weather.wind_speed_100m[2:-1, 0, 0]).resample(time="h").mean()
    np.testing.assert_array_equal(output.time, expected.time)
    np.testing.assert_allclose(output.wind[:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("smoothing", [True, False])
@pytest.mark.parametrize(("wind", "pv"), [(0.2, 0.11), (0.55, 0.35)])
def test_calibration_meets_the_targets_as_means_of_the_fleet(smoothing, wind, pv):
    settings = GenerationSettings(
        wind={"capacity_factor": wind, "smoothing": smoothing}, pv={"capacity_factor": pv}
    )
    output = regional_generation(weather_at(GRID, 8784), REGIONS, settings).compute()
    mean = output.mean("time", dtype=float)
    assert np.average(mean.wind, weights=[3, 1]) == pytest.approx(wind, abs=1e-5)
    assert np.average(mean.pv, weights=[1, 4]) == pytest.approx(pv, abs=1e-5)
    assert 0 <= output.to_dataarray().min() <= output.to_dataarray().max() <= 1


def test_calibration_weighs_by_area_where_there_is_no_capacity():
    regions = REGIONS.assign(pv_mw=0 * REGIONS.pv_mw, area_km2=("region", [1.0, 9.0]))
    mean = regional_generation(weather_at(GRID), regions, TARGETS).pv.mean("time")
    assert np.average(mean, weights=[1, 9]) == pytest.approx(0.11, abs=1e-5)


def test_a_known_factor_is_found_and_the_other_stays_1():
    weather = weather_at(GRID)
    weather["wind_speed_100m"][:] = 8
    wind = {"hub_height_m": 100, "smoothing": False, "capacity_factor": cubic(10.0)}
    found = calibrate(weather, REGIONS, GenerationSettings(wind=wind)).compute()
    assert found.wind_speed_factor == pytest.approx(1.25, abs=1e-5)
    assert found.pv_scale == 1


@pytest.mark.parametrize("technology", ["wind", "pv"])
def test_a_target_out_of_reach_says_what_can_be_reached(technology):
    settings = GenerationSettings(**{technology: {"capacity_factor": 0.95}})
    with pytest.raises(InputError, match=rf"{technology}.capacity_factor: 0.95 .* to 0\.[5-7]"):
        calibrate(weather_at(GRID), REGIONS, settings).compute()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda w: w.drop_vars("ghi"), "made.nc: no variable ghi; found wind_speed_100m"),
        (lambda w: w.drop_vars("wind_speed_100m"), "no variable wind_speed_<height>m"),
        (lambda w: w.isel(time=slice(None, None, 3)), "time step is 3 h.*Use hourly weather"),
        (lambda w: w.isel(time=[0, 1, 3]), "time step is 1 h and 2 h"),
        (lambda w: w.isel(time=[]), "no whole hour"),
        (lambda w: w.expand_dims(member=3, axis=1), "3 ensemble members.*Choose one"),
        (lambda w: w.isel(lon=[1, 2]), r"does not cover the regions A \(0.0% covered\)\."),
        (lambda w: w.assign(ghi=w.ghi.isel(lat=0, drop=True)), "ghi lies on"),
    ],
)
def test_unfit_weather_is_refused_before_any_is_read(change, message, no_compute):
    with no_compute(), pytest.raises(InputError, match=message):
        generation_steps(change(weather_at(GRID).chunk()), REGIONS, DEFAULTS)


def test_air_density_needs_pressure():
    with pytest.raises(InputError, match=r"no variable pressure_surface.*air_density needs"):
        generation_steps(weather_at(GRID), REGIONS, GenerationSettings(wind={"air_density": True}))


@pytest.mark.parametrize(
    "change",
    [
        lambda w: w.expand_dims(member=1, axis=1),
        lambda w: w.chunk(time=7, lat=2, lon=1),
        lambda w: w.transpose("lon", "time", "lat").astype(float),
        lambda w: w.isel(lat=slice(None, None, -1)),
    ],
)
def test_the_layout_of_the_weather_does_not_matter(change):
    weather = weather_at(GRID)
    expected = regional_generation(weather, REGIONS, DEFAULTS)
    xr.testing.assert_allclose(regional_generation(change(weather), REGIONS, DEFAULTS), expected)


def lazy_weather(hours, read=None):
    """Steady weather that costs no memory. `read` hears of each variable's chunks being read."""

    def chunk(name, value):
        if read:
            read(name)
        return np.full((2184, 3, 4), value, "f4")

    def field(name, value):
        chunks = ((2184,) * (hours // 2184), (3,), (4,))
        return dask.array.map_blocks(
            chunk, name, value, chunks=chunks, meta=np.empty((0, 0, 0), "f4")
        )

    values = {"wind_speed_100m": 7, "ghi": 300, "temperature": 280}
    fields = {name: (("time", "lat", "lon"), field(name, v)) for name, v in values.items()}
    time = pd.date_range("2000", periods=hours, freq="h", unit="ns")
    return GRID.assign(fields).assign_coords(time=time).assign_attrs(fingerprint="steady")


def test_graphs_are_lazy_small_and_grow_with_chunks_alone(no_compute):
    with no_compute():
        weather = lazy_weather(2184 * 40)
        first, last = generation_steps(weather, REGIONS, TARGETS)
        output = last.build(first.build())
    assert (first.name, last.name) == ("calibration", "generation")
    assert dict(output.chunks) == {"time": (2184,) * 40, "region": (2,)}
    assert len(output.__dask_graph__()) < 40 * 25
    assert len(cloudpickle.dumps(dict(output.__dask_graph__()))) < 300_000


def test_wind_alone_reads_nothing_for_pv():
    read = set()
    regional_generation(lazy_weather(2184, read.add), REGIONS, DEFAULTS).wind.compute()
    assert read == {"wind_speed_100m"}


def keys(weather=None, regions=REGIONS, settings=TARGETS):
    return [
        step_key(step, [])
        for step in generation_steps(weather or weather_at(GRID), regions, settings)
    ]


def test_keys_change_with_what_matters_and_nothing_else(tmp_path):
    base, other_fleet = keys(), REGIONS.assign(wind_mw=("region", [1, 1]))
    assert keys(regions=REGIONS.assign(gdp=("region", [1, 2]))) == base
    assert keys(regions=other_fleet)[0] != base[0]
    assert keys(regions=other_fleet, settings=DEFAULTS) == keys(settings=DEFAULTS)
    assert keys(regions=REGIONS.assign_coords(region=["X", "Y"]))[1] != base[1]
    for weather in weather_at(GRID, seed=1), weather_at(GRID, start="2021-06-01"):
        assert not set(keys(weather)) & set(base)
    curve = tmp_path / "curve.csv"
    by_curve = set()
    for rated in (11, 12):
        curve.write_text(f"wind_speed_ms,power_kw\n3,0\n{rated},900\n25,900\n")
        by_curve |= set(keys(settings=GenerationSettings(wind={"curve": curve})))
    assert len(by_curve) == 4


def summary_of(weather, regions, settings):
    first, last = generation_steps(weather, regions, settings)
    stored = {"regions": regions, first.name: first.build().compute()}
    stored[last.name] = last.build(stored[first.name])
    return summarise(stored.__getitem__)["generation"]


def test_the_summary_warns_of_fills_large_factors_and_a_wrong_clock(caplog):
    weather = weather_at(GRID)
    assert summary_of(weather, REGIONS, DEFAULTS)["pv_scale"] == 1
    assert not caplog.text
    weather["temperature"][5:7, 0, 0] = np.nan
    late = weather.assign_coords(time=weather.time + np.timedelta64(6, "h"))
    summary = summary_of(late, REGIONS, GenerationSettings(wind={"capacity_factor": 0.02}))
    assert summary["values_filled"] == {"ghi": 0, "temperature": 2, "wind_speed_100m": 0}
    assert summary["wind_capacity_factor"] == pytest.approx(0.02, abs=1e-5)
    for words in ("filled: 2 of temperature", "needs a wind_speed_factor of 0.", "hours of night"):
        assert words in caplog.text


def test_german_pv_follows_the_observed_feed_in(shared):
    folder = shared / "data/germany"
    weather = open_weather(folder / "weather_grid_2018_2019.nc")
    regions = read_regions(folder / "counties.geojson", folder / "counties.csv")
    output = regional_generation(weather, regions, DEFAULTS, technologies=["pv"])
    national = (output.pv * regions.pv_mw).sum("region").to_series().tz_localize("UTC")
    observed = read_series(folder / "pv_2018_2019.csv")
    by_lag = {lag: national.corr(observed.shift(lag)) for lag in (-1, 0, 1)}
    assert by_lag[0] == max(by_lag.values()) > 0.98
