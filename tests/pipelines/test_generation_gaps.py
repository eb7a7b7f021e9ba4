import numpy as np
import pytest
import xarray as xr
from made_weather import places, regions_of, weather_at
from shapely import box

from windshed.errors import InputError
from windshed.kernels.sun import top_of_atmosphere, unit_vectors
from windshed.pipelines.generation import (
    GenerationSettings,
    calibrate,
    chunks,
    gaps,
    regional_generation,
)

GRID = places([50, 51, 52], [9, 10, 11])
REGIONS = regions_of(box(8.5, 49.5, 9.5, 50.5), box(10.5, 51.5, 11.5, 52.5))  # two corner cells
SETTINGS = GenerationSettings()


@pytest.fixture
def daily_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "_VALUES_PER_CHUNK", 1)
    monkeypatch.setattr(gaps, "_VALUES_IN_CACHE", 10)


def generate(weather, regions=REGIONS, settings=SETTINGS):
    return regional_generation(weather, regions, settings).compute()


def filled(weather, settings=SETTINGS):
    return calibrate(weather, REGIONS, settings).values_filled.to_series().to_dict()


def with_gap(weather, variable, rows, value=np.nan):
    weather = weather.copy(deep=True)
    weather[variable][rows, 0, 0] = value
    return weather


@pytest.mark.usefixtures("daily_chunks")
@pytest.mark.parametrize("start", [0, 18, 19, 23, 24, 45, 66, 68])
def test_a_gap_is_filled_as_by_numpy_wherever_it_lies_among_the_chunks(start):
    weather = with_gap(weather_at(GRID, 74), "wind_speed_100m", slice(start, start + 6))
    speed = weather.wind_speed_100m.values[:, 0, 0]
    valid = np.flatnonzero(np.isfinite(speed))
    line = np.interp(np.arange(74), valid, speed[valid])
    expected = generate(with_gap(weather, "wind_speed_100m", slice(None), line))
    xr.testing.assert_allclose(generate(weather), expected, atol=1e-6)
    assert filled(weather) == {"ghi": 0, "temperature": 0, "wind_speed_100m": 6}


@pytest.mark.parametrize("freq", ["h", "20min"])
def test_no_result_depends_on_the_chunks(freq, request):
    weather = weather_at(GRID, 219, freq=freq)
    weather = weather.where(np.random.default_rng(1).random(weather.ghi.shape) > 0.2)
    whole, count = generate(weather), filled(weather)
    request.getfixturevalue("daily_chunks")
    assert len(regional_generation(weather, REGIONS, SETTINGS).chunks["time"]) > 2
    xr.testing.assert_identical(generate(weather), whole)
    assert filled(weather) == count
    assert count["ghi"] == weather.ghi[:, 0, 0].isnull().sum() + weather.ghi[:, 2, 2].isnull().sum()


@pytest.mark.parametrize("start", [0, 2, 9, 16, 19])
def test_filled_irradiance_follows_the_sun_and_night_stays_dark(start):
    weather = weather_at(GRID)
    middles = weather.time.values + np.timedelta64(30, "m")
    weather["ghi"][:, 0, 0] = 0.6 * top_of_atmosphere(middles, unit_vectors([50], [9]))[:, 0]
    output = generate(with_gap(weather, "ghi", slice(start, start + 6)))
    xr.testing.assert_allclose(output, generate(weather), atol=1e-5)


def test_a_gap_that_swallows_a_short_day_is_not_zero_output():
    weather = weather_at(places([62, 63], [0, 1]), start="2020-12-20")
    weather["ghi"][9:15] = np.nan
    output = generate(weather, regions_of(box(0, 62, 0.4, 62.4))).pv[:, 0]
    assert (output[11:13] > 0).all()
    assert not output[[8, 15]].any()


@pytest.mark.parametrize("value", [-999, 9999, 9.96921e36, np.inf, -np.inf])
@pytest.mark.parametrize("variable", ["wind_speed_100m", "temperature", "ghi"])
def test_impossible_values_count_as_missing(variable, value):
    weather = with_gap(weather_at(GRID), variable, slice(10, 13), value)
    xr.testing.assert_identical(
        generate(weather), generate(with_gap(weather, variable, slice(10, 13)))
    )
    assert filled(weather)[variable] == 3


def test_a_wrong_unit_is_named():
    weather = weather_at(GRID)
    with pytest.raises(InputError, match=r"temperature is impossible \(15, outside 175 to 340 K\)"):
        filled(weather.assign(temperature=0 * weather.temperature + 15))


def test_cells_that_no_region_uses_may_be_empty():
    weather = weather_at(GRID)
    sea = weather.where(weather.lat != 51)
    xr.testing.assert_identical(generate(sea), generate(weather))
    assert not any(filled(sea).values())


@pytest.mark.usefixtures("daily_chunks")
@pytest.mark.parametrize("start", [0, 17, 18, 21, 23, 24, 67])
@pytest.mark.parametrize("use", [filled, generate])
def test_a_gap_of_one_hour_too_many_is_refused_wherever_it_lies(start, use):
    weather = with_gap(weather_at(GRID, 74), "ghi", slice(start, start + 7))
    with pytest.raises(InputError, match=r"made.nc: ghi is missing .* \(7 h\)"):
        use(weather)
    assert filled(weather, GenerationSettings(max_gap_hours=7))["ghi"] == 7


@pytest.mark.usefixtures("daily_chunks")
def test_the_first_long_gap_is_reported_whole_by_date_and_place():
    weather = with_gap(weather_at(GRID, 24 * 40), "temperature", slice(30, 24 * 20))
    weather = with_gap(weather, "ghi", slice(24 * 30, None))
    place = "temperature is missing at latitude 50, longitude 9"
    with pytest.raises(
        InputError, match=f"{place} from 2020-06-02 06:00 to at least 2020-06-20 23:00"
    ):
        filled(weather)


def test_a_short_record_with_no_value_at_all_is_refused():
    with pytest.raises(InputError, match="wind_speed_100m is missing"):
        generate(with_gap(weather_at(GRID, 3), "wind_speed_100m", slice(None)))


def test_no_gap_is_filled_when_none_is_allowed():
    weather, strict = weather_at(GRID), GenerationSettings(max_gap_hours=0)
    assert not any(filled(weather, strict).values())
    with pytest.raises(InputError, match=r"\(1 h\)"):
        filled(with_gap(weather, "ghi", 12), strict)
