"""Time axes and radiation intervals, on synthetic data whose true hourly means are known."""

import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from weather_files import (
    era5,
    first_cell,
    hourly_totals,
    hours,
    packed,
    running_totals,
    saved,
    sunshine,
)

from windshed.catalogs.weather import assembly, open_weather
from windshed.errors import InputError

TIME = hours(72)
HOUR = pd.Timedelta("1h")


def assert_sunshine(weather, step_hours=1, missing=()):
    starts = weather.indexes["time"]
    expected = np.mean([sunshine(starts + hour * HOUR) for hour in range(step_hours)], axis=0)
    expected[list(missing)] = np.nan
    assert_allclose(first_cell(weather.ghi), expected, atol=0.2)


def test_era5_radiation_moves_to_the_start_of_its_hour_and_wind_stays():
    totals = hourly_totals(TIME)
    weather = open_weather(era5(TIME, ssrd=totals, fdir=totals / 2, si10=TIME.hour))
    assert_array_equal(weather.time, TIME)
    assert_sunshine(weather, missing=[-1])
    assert_allclose(weather.direct_horizontal, weather.ghi / 2)
    assert_array_equal(first_cell(weather.wind_speed_10m), TIME.hour)


def test_every_publisher_gives_the_same_hour_the_same_stamp():
    def source(name, stamps, **attrs):
        dataset = era5(stamps, **{name: sunshine(TIME)})
        dataset[name].attrs = {"units": "W m-2", **attrs}
        return dataset

    bounded = source("rsds", TIME + HOUR)
    bounded["bounds"] = (("valid_time", "two"), np.stack([TIME, TIME + HOUR], axis=1))
    bounded.valid_time.attrs["bounds"] = "bounds"
    opened = [
        open_weather(source("SWGDN", TIME + HOUR / 2)),
        open_weather(source("rsds", TIME + HOUR / 2, cell_methods="time: mean")),
        open_weather(bounded),
        open_weather(source("ssrd", TIME + HOUR)),
        open_weather(source("influx", TIME + HOUR)),
        open_weather(source("shortwave_radiation", TIME + HOUR)),
        open_weather(source("ghi", TIME)),
        open_weather(source("dswrf", TIME + HOUR), accumulation="ending"),
        open_weather(source("dswrf", TIME + HOUR / 2), accumulation="centred"),
    ]
    for weather in opened:
        assert_array_equal(weather.time, TIME)
        assert_sunshine(weather)


def test_an_interval_that_nothing_states_is_announced(caplog):
    source = era5(TIME, dswrf=sunshine(TIME))
    source.dswrf.attrs["units"] = "W/m^2"
    assert_sunshine(open_weather(source))
    assert "taken to start at the stamp" in caplog.text


@pytest.mark.parametrize("step", ["3h", "12h", "D", "MS"])
def test_the_accumulation_period_is_not_read_off_the_axis(step):
    with pytest.raises(InputError, match="Give the option accumulation"):
        open_weather(era5(hours(8, step=step), ssrd=1e6))


def test_era5_taken_every_third_hour_still_has_one_hour_totals():
    stamps = hours(24, step="3h")
    weather = open_weather(era5(stamps, ssrd=hourly_totals(stamps)), accumulation="1h")
    assert_array_equal(weather.time, stamps - HOUR)
    assert_sunshine(weather)


def test_monthly_totals_and_monthly_means_of_daily_totals_become_watts():
    months = hours(4, "2020-01-01", "MS")
    means = era5(months, ssrd=100 * 86400)
    means.ssrd.attrs["GRIB_stepType"] = "avgad"
    totals = era5(months, ssrd=100 * 86400 * months.days_in_month)
    for weather in (open_weather(means), open_weather(totals, accumulation="starting")):
        assert_array_equal(weather.time, months)
        assert_allclose(weather.ghi, 100)


@pytest.fixture
def era5_land(tmp_path):
    """Packed files that part in the middle of a day."""
    for number, stamps in enumerate([TIME[:35], TIME[35:]]):
        dataset = era5(stamps, ssrd=running_totals(stamps), t2m=280)
        saved(dataset, tmp_path / f"{number}.nc", encoding=packed(dataset))
    return tmp_path


def test_running_totals_are_undone_across_files_and_chunks(era5_land, monkeypatch):
    monkeypatch.setattr(assembly, "CHUNK_BYTES", 5 * 12 * 4)
    weather = open_weather(era5_land, accumulation="since_00utc")
    assert max(weather.chunks["time"]) == 5
    assert_sunshine(weather, missing=[-1])


@pytest.mark.parametrize(("first", "last"), [(0, 9), (10, 33), (34, 34), (24, 47), (35, 71)])
def test_a_cut_equals_the_same_part_of_the_whole(era5_land, first, last):
    for source, how in (
        (era5_land, "since_00utc"),
        (era5(TIME, ssrd=hourly_totals(TIME), t2m=280), None),
    ):
        cut = open_weather(source, accumulation=how, start=TIME[first], end=TIME[last])
        whole = open_weather(source, accumulation=how)
        xr.testing.assert_equal(cut, whole.isel(time=slice(first, last + 1)))


@pytest.mark.parametrize("dimming", [1, 0.02])
def test_a_running_total_is_not_taken_for_hourly_values(dimming):
    source = era5(TIME, ssrd=running_totals(TIME) * dimming)
    with pytest.raises(InputError, match="since_00utc"):
        open_weather(source, start=TIME[7], end=TIME[9])
    with pytest.raises(InputError, match="since_00utc"):
        open_weather(source, accumulation="1h").compute()


def test_hourly_values_are_not_taken_for_a_running_total():
    with pytest.raises(InputError, match="falls between two stamps"):
        open_weather(era5(TIME, ssrd=hourly_totals(TIME)), accumulation="since_00utc").compute()


def test_three_hourly_totals_from_one_run_a_day():
    stamps = hours(24, "2020-06-01 09:00", "3h")
    weather = open_weather(era5(stamps, ssrd=running_totals(stamps, 6)), accumulation="since_06utc")
    assert_array_equal(weather.time, stamps - 3 * HOUR)
    assert_sunshine(weather, step_hours=3)


def forecasts(runs, leads, values, names=("time", "step")):
    cells = era5().isel(valid_time=0, drop=True).u100
    coords = {names[0]: runs, names[1]: (names[1], leads, {"units": "hours"})}
    totals = xr.DataArray(values, coords, names).broadcast_like(cells)
    return xr.Dataset({"SSRD": totals.assign_attrs(units="W m**-2 s")})


def test_era5_forecast_steps_are_laid_end_to_end(tmp_path):
    runs, leads = hours(6, "2020-06-01 06:00", "12h"), np.arange(1, 13)
    values = [hourly_totals(run + pd.to_timedelta(leads, "h")) for run in runs]
    source = forecasts(runs, leads, values, ("forecast_initial_time", "forecast_hour"))
    weather = open_weather(saved(source, tmp_path / "a.nc"), start="2020-06-01 09:00")
    assert_array_equal(weather.time, hours(69, "2020-06-01 09:00"))
    assert_sunshine(weather)


def test_overlapping_forecasts_are_undone_each_from_its_own_start():
    runs, leads = hours(3, "2020-06-01 06:00", "D"), np.arange(0, 28, 3)
    values = [np.cumsum([0, *hourly_totals(hours(27, run + HOUR))])[leads] for run in runs]
    with pytest.raises(InputError, match="since_forecast_start"):
        open_weather(forecasts(runs, leads, values))
    weather = open_weather(forecasts(runs, leads, values), accumulation="since_forecast_start")
    assert_array_equal(weather.time, hours(25, runs[0], "3h"))
    assert_sunshine(weather, step_hours=3)


def test_of_overlapping_forecasts_the_shortest_wins():
    leads = np.arange(6)
    source = forecasts(hours(3, step="2h"), leads, [leads] * 3).rename(SSRD="si10")
    source.si10.attrs["units"] = "m/s"
    speed = first_cell(open_weather(source).wind_speed_10m)
    assert_array_equal(speed, [0, 1, 0, 1, 0, 1, 2, 3, 4, 5])


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (TIME[-1] - pd.DateOffset(years=1), "out of order, as 2019-06-03 23:00 follows"),
        (TIME[-2], "2020-06-03 22:00 is doubled"),
        (TIME[-1] - HOUR / 2, "irregular. The step is 1 h, but 2020-06-03 22:30"),
    ],
)
def test_a_wrong_stamp_is_named(wrong, message):
    with pytest.raises(InputError, match=message):
        open_weather(era5(TIME[:-1].append(pd.DatetimeIndex([wrong]))))


def test_absent_stamps_are_missing_and_reported(caplog):
    weather = open_weather(era5(TIME.delete([5, 6])))
    assert_array_equal(weather.time, TIME)
    assert_array_equal(np.flatnonzero(np.isnan(first_cell(weather.wind_speed_100m))), [5, 6])
    assert "2 of the 72 stamps (step 1 h), first at 2020-06-01 05:00" in caplog.text


def test_a_coarser_variable_is_missing_between_its_stamps(tmp_path):
    saved(era5(hours(5, step="3h")), tmp_path / "wind.nc")
    saved(era5(hours(3, step="6h"), t2m=[280, 281, 282]), tmp_path / "temperature.nc")
    assert_array_equal(
        first_cell(open_weather(tmp_path).temperature), [280, np.nan, 281, np.nan, 282]
    )


def test_a_padded_axis_is_clipped_and_blank_maps_are_reported(tmp_path, caplog):
    time = hours(24 * 6)
    speed = np.where((time.day >= 2) & (time.day <= 5) & (time != time[50]), 5, np.nan)
    source = era5(time, si100=speed).assign_attrs(
        valid_time_start="2020-06-02",
        valid_time_stop="2020-06-03",
        valid_time_stop_era5t="2020-06-05",
    )
    store = saved(source, tmp_path / "padded.zarr")
    assert_array_equal(open_weather(store).compute().time, time[24:72])
    assert "1 whole maps are missing, first at 2020-06-03 02:00" in caplog.text
    assert_array_equal(open_weather(store, end="2020-06-30").time, time[24:120])
    assert "preliminary" in caplog.text
    with pytest.raises(InputError, match="run from 2020-06-02 00:00 to 2020-06-03 23:00"):
        open_weather(store, end="2020-06-01")


@pytest.mark.parametrize(
    ("start", "end", "kept"),
    [
        ("2020-06-02", "2020-06-02", slice(24, 48)),
        (datetime.date(2020, 6, 2), datetime.date(2020, 6, 2), slice(24, 48)),
        ("2020-06-01T00:30", "2020-06-02 00:00", slice(1, 25)),
        (pd.Timestamp("2020-06-02 02:00", tz="Europe/Berlin"), None, slice(24, None)),
        (1990, "2020-06", slice(None)),
    ],
)
def test_start_and_end_are_inclusive(start, end, kept):
    assert_array_equal(open_weather(era5(TIME), start=start, end=end).time, TIME[kept])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": "01/06/2020"}, "not a date"),
        ({"start": "2021", "end": "2020"}, "after end"),
        ({"start": "2021"}, "run from 2020-06-01 00:00"),
        ({"accumulation": "since_0utc"}, "Did you mean 'since_0"),
        ({"timezone": "Berlin"}, "not a time zone"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        open_weather(era5(), **options)


@pytest.mark.parametrize(
    ("calendar", "missing"), [("noleap", ["02-29"]), ("360_day", ["01-31", "03-31"])]
)
@pytest.mark.parametrize("is_saved", [True, False])
def test_a_model_date_keeps_its_label(tmp_path, caplog, calendar, missing, is_saved):
    days = xr.date_range("2020-01-01", "2020-04-05", calendar=calendar, use_cftime=True)
    source = era5(days, si10=days.month + days.day / 100)
    weather = open_weather(saved(source, tmp_path / "a.nc") if is_saved else source)
    real = pd.date_range("2020-01-01", "2020-04-05")
    expected = np.where(real.strftime("%m-%d").isin(missing), np.nan, real.month + real.day / 100)
    assert_array_equal(weather.time, real)
    assert_allclose(first_cell(weather.wind_speed_10m), expected, rtol=1e-6)
    assert f"the {calendar} calendar" in caplog.text


def test_centuries_of_months_start_on_the_first_whatever_the_file_stamps(tmp_path):
    months = pd.date_range("1850-01-01", "2014-12-01", freq="MS")
    middles = era5(months + pd.Timedelta("14D"), msl=1e5).drop_isel(valid_time=7)
    encoding = {"valid_time": {"units": "hours since 0001-01-01", "calendar": "standard"}}
    path = saved(
        middles.convert_calendar("standard", "valid_time", use_cftime=True),
        tmp_path / "a.nc",
        encoding=encoding,
    )
    weather = open_weather(path)
    assert_array_equal(weather.time, months)
    assert weather.time.dtype == "datetime64[ns]"
    assert_array_equal(np.flatnonzero(np.isnan(first_cell(weather.pressure_msl))), [7])


def test_local_stamps_become_utc_through_the_repeated_hour():
    utc = hours(6, "2020-10-24 22:00")
    local = utc.tz_localize("UTC").tz_convert("Europe/Berlin").tz_localize(None)
    assert_array_equal(open_weather(era5(local), timezone="Europe/Berlin").time, utc)


@pytest.mark.parametrize(
    "time",
    [
        ("valid_time", [0, 1], {"units": "hours since 2020-06-01 02:00:00 +02:00"}),
        ("valid_time", [0, 1], {"units": "hours since 2020-06-01 00:00 UTC"}),
        ["2020-06-01T02:00+02:00", "2020-06-01T03:00+02:00"],
    ],
)
def test_stamps_that_name_their_zone_are_not_moved_again(time):
    source = era5(hours(2)).assign_coords(valid_time=time)
    assert_array_equal(open_weather(source, timezone="Europe/Berlin").time, hours(2))
