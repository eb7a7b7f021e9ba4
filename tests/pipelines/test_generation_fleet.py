"""Regional wind from a synthetic fleet, against each turbine's calculation in plain NumPy."""

import pickle

import dask
import numpy as np
import pandas as pd
import pytest
import shapely
from downscale_oracle import RANGES, atlas_of, by_the_paper, fleet, generic_output, rasters, wind
from made_weather import regions_of
from numpy.testing import assert_allclose, assert_array_equal

from windshed.errors import InputError
from windshed.pipelines import generation
from windshed.pipelines.downscale import DownscaleSettings, place_fleet, train_mapping
from windshed.pipelines.generation import GenerationSettings, chunks
from windshed.pipelines.shared.local_wind import sites

HOURS = 1200
# The turbines stand south of 50.7 degrees, so the third region has none.
REGIONS = regions_of(
    shapely.box(7.76, 49.76, 8.5, 50.7),
    shapely.box(8.5, 49.76, 9.24, 50.7),
    shapely.box(7.76, 50.7, 8.24, 50.74),
    wind_mw=[10.0, 30, 20],
)
PLAIN = {"source": "fleet", "curve": "generic", "smoothing": False}


class Case:
    def __init__(self, weather, turbines, kind="kappa", layers=None, outside="error", **options):
        self.weather, self.settings = weather, GenerationSettings(wind=PLAIN | options)
        mapping = train_mapping(weather, DownscaleSettings(), height_m=10).compute()
        atlas = kind and atlas_of(rasters(kind) if layers is None else layers, kind)
        placed = place_fleet(turbines, mapping, atlas).compute()
        self.fleet = generation.regional_fleet(
            weather, mapping, placed, REGIONS, self.settings, outside=outside
        )

    def call(self, function, *more):
        options = {"technologies": ["wind"], "fleet": self.fleet}
        return function(self.weather, REGIONS, self.settings, *more, **options)

    def calibration(self):
        return self.call(generation.calibrate).compute()

    def wind(self, calibration=None):
        return self.call(generation.regional_generation, calibration)["wind"]


def by_turbine(weather, turbines, kind="kappa", gain=1, curve=generic_output):
    speed = by_the_paper(weather, rasters(kind), kind, turbines, turbines["hub_height_m"])
    return curve(gain * speed)


def by_region(output, turbines, running=True):
    power = np.broadcast_to(running * turbines["power_kw"].to_numpy(), output.shape)
    west = turbines["lon"].to_numpy() < 8.5
    return np.transpose([np.average(output[:, i], 1, power[:, i]) for i in (west, ~west)])


def assert_follows(found, expected):
    """Speeds come from tables, so a turbine now and then is on the other side of its cut-out."""
    error = np.abs(np.asarray(found)[:, :2] - expected)
    assert np.quantile(error, 0.998) < 2e-3
    assert error.mean() < 2e-4


@pytest.mark.parametrize("kind", RANGES)
def test_a_region_is_the_mean_of_its_turbines_by_power(kind):
    weather, turbines = wind(HOURS), fleet(30)
    case = Case(weather, turbines, kind, wake_loss=0.1)
    assert_follows(case.wind(), by_region(by_turbine(weather, turbines, kind, 0.9), turbines))
    by_side = turbines.groupby(turbines["lon"] > 8.5)["power_kw"].sum() / 1000
    assert_allclose(case.fleet.regions["wind_mw"], [*by_side, 0])


def test_each_turbine_has_its_own_curve_and_a_given_height_replaces_its_hub():
    weather, turbines = wind(HOURS), fleet(30)
    rating = (1000 * turbines["power_kw"] / (np.pi / 4 * turbines["rotor_diameter_m"] ** 2)).round()
    rated_cubed = (2 * rating / 1.225 / 0.44).to_numpy()

    def own(speed):
        return np.where(speed > 25, 0, np.clip((speed**3 - 27) / (rated_cubed - 27), 0, 1))

    case = Case(weather, turbines, curve="specific_power", hub_height_m=77)
    output = by_turbine(weather, turbines.assign(hub_height_m=77), curve=own)
    assert_follows(case.wind(), by_region(output, turbines))


def test_smoothing_is_the_mean_over_normally_spread_speeds():
    weather, turbines = wind(HOURS), fleet(6)
    mean, speed = np.linspace(0, 100, 501)[:, None], np.linspace(0.01, 24.99, 1250)
    spread = 0.6 + 0.2 * mean
    density = np.exp(-0.5 * ((speed - mean) / spread) ** 2) / (spread * np.sqrt(2 * np.pi))
    table = density @ generic_output(speed) * 0.02
    output = by_turbine(weather, turbines, curve=lambda v: np.interp(v, mean[:, 0], table))
    assert_follows(Case(weather, turbines, smoothing=True).wind(), by_region(output, turbines))


def test_a_region_without_turbines_has_a_stand_in_on_its_own_weather():
    weather, turbines = wind(HOURS)[["wind_speed_10m"]], fleet()
    case = Case(weather, turbines, None)
    hub = np.average(turbines["hub_height_m"], weights=turbines["power_kw"]).round(1)
    speed = weather["wind_speed_10m"].sel(lat=50.5, lon=8).values * (hub / 10) ** (1 / 7)
    assert_allclose(case.wind().sel(region="C"), generic_output(speed), atol=1e-4)
    assert case.calibration()["turbines"].sel(region="C") == 0


def test_air_density_is_that_of_each_turbines_cell_hour_and_hub(monkeypatch):
    """The expected density is the standard atmosphere's formula, from the ground's values."""
    monkeypatch.setattr(chunks, "_MOST_DAYS_PER_CHUNK", 20)
    weather, turbines, rng = wind(HOURS), fleet(), np.random.default_rng(0)
    like = weather["wind_speed_10m"]
    with pytest.raises(InputError, match=r"no variable pressure_surface.*air_density needs"):
        Case(weather, turbines, air_density=True).wind()
    for name, ends in {"pressure_surface": (70e3, 105e3), "temperature": (250, 310)}.items():
        weather[name] = like.dims, rng.uniform(*ends, like.shape)
    air = weather.sel({axis: turbines[axis].to_xarray() for axis in ("lat", "lon")}, "nearest")
    ground = air["temperature"].values + 0.0065 * 2
    at_hub = ground - 0.0065 * turbines["hub_height_m"].to_numpy()
    density = air["pressure_surface"].values * (at_hub / ground) ** 5.2559 / (287.05 * at_hub)
    case = Case(weather, turbines, air_density=True, capacity_factor=0.2)
    calibration = case.calibration()
    gain = float(calibration["wind_speed_factor"]) * np.cbrt(density / 1.225)
    output = by_turbine(weather, turbines, gain=gain)
    assert_follows(case.wind(calibration), by_region(output, turbines))
    assert np.average(output.mean(axis=0), weights=turbines["power_kw"]) == pytest.approx(0.2, 1e-3)
    assert case.fleet.stand_in.air_density


def dated():
    """The west always has a turbine running, and the east only from 10 to 31 January."""
    opened = [None, "2020-01-20", "2030-01-01", "1990-01-01", "2020-01-10", "2020-01-15"]
    closed = [None, None, None, "2020-02-05", "2020-01-25", "2020-02-01"]
    return fleet(6).assign(
        lon=[8.002, 8.102, 8.202, 8.302, 9.002, 9.102],
        commissioned=pd.to_datetime(opened),
        decommissioned=pd.to_datetime(closed),
    )


def test_turbines_count_while_in_service_and_all_do_while_none_is():
    weather, turbines = wind(HOURS), dated()
    time = weather["time"].values[:, None]
    running = ~(time < turbines["commissioned"].values) & ~(
        time >= turbines["decommissioned"].values
    )
    mean_mw = running.mean(axis=0) * turbines["power_kw"].to_numpy() / 1000
    idle = ~running[:, 4:].any(axis=1)
    running[idle, 4:] = True
    case = Case(weather, turbines)
    assert_follows(case.wind(), by_region(by_turbine(weather, turbines), turbines, running))
    assert_allclose(case.fleet.regions["wind_mw"], [mean_mw[:4].sum(), mean_mw[4:].sum(), 0])
    counts = case.calibration()
    assert_array_equal(counts["idle_hours"], [0, HOURS - 22 * 24, 0])
    assert_array_equal(counts["turbines"], [3, 2, 0])


@pytest.mark.parametrize("capacity_from", ["fleet", "table"])
def test_one_factor_on_speed_meets_the_capacity_factor(capacity_from):
    options = {"curve": "specific_power", "smoothing": True, "wake_loss": 0.05}
    case = Case(wind(HOURS), dated(), capacity_factor=0.2, capacity_from=capacity_from, **options)
    weights = (REGIONS if capacity_from == "table" else case.fleet.regions)["wind_mw"]
    assert float(case.wind().weighted(weights).mean()) == pytest.approx(0.2, abs=1e-5)


def test_the_factor_acts_on_every_turbines_speed():
    weather, turbines = wind(HOURS), fleet()
    case = Case(weather, turbines, capacity_factor=0.2)
    calibration = case.calibration()
    output = by_turbine(weather, turbines, gain=float(calibration["wind_speed_factor"]))
    assert_follows(case.wind(calibration), by_region(output, turbines))
    assert np.average(output.mean(axis=0), weights=turbines["power_kw"]) == pytest.approx(0.2, 1e-3)


def test_no_result_depends_on_chunks_or_on_the_order_of_rows(monkeypatch):
    weather = wind(HOURS)
    weather["wind_speed_10m"][166:170] = np.nan  # across the end of the first week
    options = {"curve": "specific_power", "capacity_factor": 0.3}
    whole = Case(weather, dated(), **options).wind().values
    monkeypatch.setattr(chunks, "_MOST_DAYS_PER_CHUNK", 7)
    monkeypatch.setattr(sites, "_SITES_PER_CHUNK", 2)
    monkeypatch.setattr(sites, "_VALUES_IN_CACHE", 1)
    parts = Case(weather.chunk(time=500, lon=1), dated()[::-1], **options).wind()
    assert parts.data.npartitions == 8
    assert_allclose(parts, whole, atol=1e-6)


def test_finer_weather_is_converted_and_then_averaged():
    weather, turbines = wind(2 * HOURS + 1, start="2019-12-31 23:30", freq="30min"), fleet()
    halves = by_region(by_turbine(weather, turbines), turbines)[1:]
    found = Case(weather, turbines).wind()
    assert found["time"][0] == np.datetime64("2020-01-01")
    assert_follows(found, halves.reshape(HOURS, 2, 2).mean(axis=1))


def test_short_gaps_are_filled_and_counted_and_long_ones_refused():
    weather, turbines = wind(HOURS), fleet(1).assign(lat=50, lon=9)
    weather["wind_speed_100m"][10:13, 0, 2] = np.nan
    filled = weather.interpolate_na("time")
    case = Case(weather, turbines)
    assert_allclose(case.wind(), Case(filled, turbines).wind(), atol=5e-3)  # 3 more ranks
    assert case.calibration()["fleet_values_filled"] == 3
    weather["wind_speed_100m"][10:20, 0, 2] = np.nan
    with pytest.raises(InputError, match=r"wind_speed_100m is missing .* from 2020-01-01 10:00"):
        Case(weather, turbines).calibration()


def test_a_turbine_without_atlas_data_keeps_its_capacity_and_follows_its_neighbours():
    weather, turbines, layers = wind(HOURS), fleet(), rasters("kappa")
    cell = layers.sel(y=turbines["lat"][0], x=turbines["lon"][0], method="nearest")
    layers["scale"].loc[{"y": cell["y"], "x": cell["x"]}] = np.nan
    case, others = Case(weather, turbines, layers=layers), turbines[1:]
    assert_follows(case.wind(), by_region(by_turbine(weather, others), others))
    assert case.fleet.regions["wind_mw"].sum() == pytest.approx(turbines["power_kw"].sum() / 1000)
    with pytest.raises(InputError, match="no value at any turbine"):
        Case(weather, turbines[:1], layers=layers).calibration()


def test_turbines_off_the_border_join_and_those_far_outside_are_named(caplog):
    weather = wind(HOURS, lon=[8, 9, 10])
    turbines = fleet(3).assign(lat=50, lon=[8, 9.4, 9.6], power_kw=[1000, 2000, 4000])
    with pytest.raises(InputError, match=r"1 of 3 turbines over 15 km outside .* turbine 2 \(lat"):
        Case(weather, turbines, None)
    regions = Case(weather, turbines, None, outside="drop").fleet.regions
    assert_allclose(regions["wind_mw"], [1, 2, 0])
    assert regions.fleet["turbines_off_border"] == regions.fleet["turbines_outside"] == 1
    assert "fleet has 3 MW of wind in service and the region table 60 MW" in caplog.text


def test_building_computes_nothing_and_the_graph_does_not_grow_with_turbine_hours(no_compute):
    def graph(count):
        case = Case(wind(HOURS), fleet(count), capacity_factor=0.2)
        # Which tasks Dask fuses depends on Python's hash seed, so count them unfused.
        with no_compute(), dask.config.set(array_optimize=None):
            return dict(case.wind().__dask_graph__())

    few, many = graph(20), graph(2000)
    assert len(few) == len(many)
    assert len(pickle.dumps(many)) - len(pickle.dumps(few)) < 2000 * 200


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"source": "fleet", "shear": 0.2}, "remove `shear` and set downscale.shear"),
        ({"capacity_from": "fleet"}, "needs `source: fleet`"),
    ],
)
def test_settings_that_would_do_nothing_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        GenerationSettings(wind=settings)


def test_a_fleet_that_is_absent_or_never_runs_is_refused():
    with pytest.raises(InputError, match="fleet=regional_fleet"):
        generation.regional_generation(wind(HOURS), REGIONS, GenerationSettings(wind=PLAIN))
    with pytest.raises(InputError, match="no turbine is in service from 2020-01-01 to 2020-02-19"):
        Case(wind(HOURS), fleet().assign(commissioned=pd.Timestamp("2021")))
