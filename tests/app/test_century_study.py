"""Whole studies of a century: on real data, on the synthetic reanalyses, and with faults."""

import numpy as np
import pandas as pd
import pytest
from made_weather import places, weather_at

import windshed
from windshed.catalogs.synthetic.century import CYCLE_YEARS, write_reanalyses
from windshed.errors import InputError
from windshed.study.cost import step_costs
from windshed.study.model import load_study
from windshed.study.planning import StudyPlan


def annual_rows(result):
    return {row["dataset"]: row for row in result.summary["century"] if row["season"] == "annual"}


def write_years(path, years, seed=0):
    values = np.random.default_rng(seed).uniform(4, 6, len(years))
    pd.DataFrame({"year": years, "value": values}).to_csv(path, index=False)
    return str(path)


def daily_wind(years):
    weather = weather_at(places([50, 51], [7, 8]), round(365.25 * years), "1981-01-01", "D")
    return weather[["wind_speed_100m"]].drop_attrs()


def write_wind(weather, path):
    weather["wind_speed_100m"].attrs["units"] = "m s-1"
    weather.to_netcdf(path)
    return str(path)


def test_maastricht_gives_the_values_of_an_independent_trial(shared, tmp_path, no_report):
    result = windshed.run(shared / "studies/century.yaml", tmp_path, "threads")
    row = annual_rows(result)["maastricht"]
    keys = ("trend_per_century", "lifetime_min", "lifetime_max", "cash_min", "cash_max")
    assert [round(row[key], 3) for key in keys] == [1.334, 0.680, 1.338, 0.645, 1.452]
    lifetime = result["century"]["lifetime"].sel(season="annual").squeeze().to_series()
    assert (lifetime.count(), lifetime.idxmin(), lifetime.idxmax()) == (89, 1918, 1951)
    assert round(result.summary["nao"]["explained_variance"], 4) == 0.4817


def test_what_is_planted_in_the_synthetic_reanalyses_is_found(country, tmp_path, no_compute):
    write_reanalyses(tmp_path)
    names = ("steady", "drifting", "ensemble", "modern", "pressure")
    entry = {n: {"path": f"catalog:demo_{n}", "catalog": tmp_path / "catalog.yaml"} for n in names}
    inputs = {
        "regions": {"shapes": country / "regions.geojson", "table": country / "regions.csv"},
        "century_weather": {name: entry[name] for name in names[:3]},
        "modern_weather": entry["modern"],
        "sea_level_pressure": entry["pressure"],
    }
    plan = StudyPlan(load_study({"inputs": inputs, "century": {}}))
    with no_compute():
        assert sum(cost.tasks for cost in step_costs(plan.steps)) < 3000
    result = windshed.run({"inputs": inputs, "century": {}}, tmp_path / "out", "threads")
    rows = annual_rows(result)
    assert [row["trend_p"] < 0.001 for row in rows.values()] == [False, True, True]
    for name, row in rows.items():
        assert row["peak_p"] < 0.01
        assert row["peak_period"] == pytest.approx(CYCLE_YEARS, rel=0.1)
        periods = result[f"century_cells_{name}"]["significant_period"].sel(season="annual")
        assert np.nanmedian(periods) == pytest.approx(CYCLE_YEARS, rel=0.1)
    for row in result.summary["century_datasets"]:
        assert row["validation_r"] > 0.9
        assert row["nao_r"] > 0.5
        assert row["regions_offset"] > row["regions_offset_yearly"]  # the seesaw is slow
    report = (tmp_path / "out/report.html").read_text()
    assert all(f"Figure {number} of Wohland" in report for number in range(1, 7))
    assert not result.manifest["warnings"]


def test_blank_cells_are_counted_and_missing_years_named(tmp_path):
    weather = daily_wind(45)
    speed = weather["wind_speed_100m"]
    speed[:, 0, 0], speed[:, 0, 1] = np.nan, 7
    speed.loc["1990-03":"1991-05"] = np.nan
    inputs = {
        "century_weather": {"<b>": write_wind(weather, tmp_path / "wind.nc")},
        "century_series": {"own": write_years(tmp_path / "own.csv", np.r_[1901:1930, 1933:1960])},
        "nao_index": write_years(tmp_path / "nao.csv", range(1950, 2020), seed=1),
    }
    result = windshed.run({"inputs": inputs, "century": {}}, tmp_path / "out", "threads")
    cells = result[f"century_cells_{result['century'].attrs['stores']['<b>']}"].sel(season="annual")
    assert cells["p90"].isnull().values.tolist() == [[True, True], [False, False]]
    grid, own = result.summary["century_datasets"]
    assert (grid["cells_empty"], grid["cells_constant"], grid["cells_with_gaps"]) == (1, 1, 2)
    assert (grid["missing_years"], own["missing_years"]) == ([1990, 1991], [1930, 1931, 1932])
    warnings = " ".join(result.manifest["warnings"])
    assert "1990-1991. The spectrum is of the longest unbroken stretch, 1992-2025" in warnings
    assert "1930-1932. The spectrum is of the longest unbroken stretch, 1901-1929" in warnings
    assert all(row["lifetime_min"] for row in annual_rows(result).values())
    assert "<b></i>" not in (tmp_path / "out/report.html").read_text()


def test_days_and_their_months_give_the_same_seasons(tmp_path):
    days = daily_wind(22)["wind_speed_100m"].isel(lat=0, lon=0).to_series().astype(float)
    days.to_csv(tmp_path / "days.csv")
    days.resample("MS").mean().to_csv(tmp_path / "months.csv")
    series = {name: tmp_path / f"{name}.csv" for name in ("days", "months")}
    plan = StudyPlan(load_study({"inputs": {"century_series": series}, "century": {}}))
    generation = plan.steps[0].build()["generation"].compute()
    np.testing.assert_allclose(generation.sel(dataset="days"), generation.sel(dataset="months"))
    winter = generation.sel(dataset="months", season="DJF", year=1983)
    assert winter == pytest.approx(days["1982-12":"1983-02"].mean())


def test_an_index_of_other_years_is_named(tmp_path, no_report):
    days = daily_wind(22)["wind_speed_100m"].isel(lat=0, lon=0).to_series()
    days.resample("MS").mean().to_csv(tmp_path / "months.csv")
    inputs = {
        "century_series": {"own": tmp_path / "months.csv"},
        "nao_index": write_years(tmp_path / "nao.csv", range(1901, 1922)),
    }
    result = windshed.run({"inputs": inputs, "century": {}}, tmp_path / "out", "threads")
    assert "own: has no correlation with the NAO" in " ".join(result.manifest["warnings"])


def test_a_record_of_one_december_is_too_short(tmp_path):
    (path := tmp_path / "days.csv").write_text("date,v\n1950-12-01,1\n1950-12-02,2")
    with pytest.raises(InputError, match="0 whole years"):
        StudyPlan(load_study({"inputs": {"century_series": {"a": path}}, "century": {}}))


def test_a_record_shorter_than_the_lifetime_is_named(tmp_path):
    for inputs in (
        {"century_weather": {"a": write_wind(daily_wind(19), tmp_path / "short.nc")}},
        {"century_series": {"a": write_years(tmp_path / "short.csv", range(1981, 2000))}},
    ):
        with pytest.raises(InputError, match=r"short\..* 19 whole years, fewer than the lifetime"):
            StudyPlan(load_study({"inputs": inputs, "century": {}}))
