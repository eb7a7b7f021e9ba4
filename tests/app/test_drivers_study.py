"""Power curves and drivers from a study file to its summary and report."""

from unittest.mock import Mock

import pytest
from driver_worlds import CHANGES, IS_LATE, World, weather

import windshed
from windshed.errors import InputError
from windshed.study.cost import step_costs
from windshed.study.model import load_study
from windshed.study.planning import StudyPlan


def run(study, folder):
    return windshed.run(study, folder / "out", cluster="threads")


@pytest.fixture
def _no_pictures(monkeypatch):
    """The report keeps its text, and each chart is one pixel."""
    canvas = Mock(**{"return_value.print_to_buffer.return_value": (bytes(4), (1, 1))})
    monkeypatch.setattr("windshed.report.figures.FigureCanvasAgg", canvas)


@pytest.fixture(scope="module")
def sound_study(tmp_path_factory):
    return World().study(tmp_path_factory.mktemp("world"))


def test_the_summary_and_report_hold_the_effects_beside_the_true_ones(tmp_path):
    world = World()
    truth = {driver: round(float(world.true_effect(driver)), 4) for driver in CHANGES}
    world.generation.iloc[100:150] = float("nan")
    study = world.study(tmp_path)
    (tmp_path / "truth.yaml").write_text(str(truth))
    study["drivers"]["true_effects"] = str(tmp_path / "truth.yaml")
    result = run(study, tmp_path)
    drivers, rows = result.summary["drivers"], result.summary["power_curves"]
    assert drivers["effects"] == pytest.approx(truth, abs=0.007)
    assert drivers["true_effects"] == truth
    assert [(row["year"], row["turbines"]) for row in rows] == [(2019, 60), (2020, 60)]
    assert rows[1]["mean_hub_height_m"] == pytest.approx(world.late.table["hub_height_m"].mean())
    assert rows[1]["mean_rotor_diameter_m"] is None
    report = (tmp_path / "out/report.html").read_text()
    assert "50 hours without generation" in report
    assert "True effect" in report
    assert "fit badly" not in report
    assert "exactly zero" not in report
    assert all(f"Figure {number} of Jung" in report for number in (1, 4, 5, 6, 7, 8, 9, "A1"))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"drivers": {"early": [2019, 2020], "late": 2020}}, r"\(2019 to 2020\) .* overlap"),
        ({"drivers": {"early": [2019, 2020]}}, "overlap"),
        ({"drivers": {"early": 2020, "late": 2019}}, "wrong way round"),
        ({"drivers": {"early": [2010, 2012]}}, r"drivers.early \(2010 to 2012\) holds no data"),
        ({"drivers": {"early": [2018, 2019]}}, "reaches past the weather"),
        ({"power_curves": {"years": 2020}}, "takes two years"),
    ],
)
def test_bad_periods_are_named(sound_study, tmp_path, settings, message):
    with pytest.raises(InputError, match=message):
        run(sound_study | settings, tmp_path)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda w: {"fleet": w.fleet.iloc[:, :4]}, "no commissioning date for 120 of 120"),
        (lambda w: {"generation": w.generation.shift(5, "h")}, "5 hours too late"),
        (lambda w: {"generation": w.generation.where(~IS_LATE)}, r"late \(2020\) holds no data"),
        (lambda w: {"generation": w.generation.shift(3000, "D")}, "no year of the weather"),
    ],
)
def test_bad_data_is_named_before_anything_is_written(tmp_path, spoil, message):
    world = World()
    vars(world).update(spoil(world))
    with pytest.raises(InputError, match=message):
        run(world.study(tmp_path) | {"drivers": {"early": 2019, "late": 2020}}, tmp_path)
    assert not (tmp_path / "out").exists()


@pytest.mark.usefixtures("_no_pictures")
def test_one_year_of_six_hourly_weather_has_a_curve_and_no_trend(tmp_path):
    study = World().study(tmp_path)
    weather().isel(time=slice(None, None, 6)).to_netcdf(tmp_path / "weather.nc")
    study = {"inputs": study["inputs"], "period": {"end": 2019}, "power_curves": {"years": 2020}}
    summary = run(study, tmp_path).summary
    (row,) = summary["power_curves"]
    assert (row["year"], row["hours"]) == (2020, 8784)
    assert row["r2"] > 0.95
    assert not any(summary["power_curve_trends"].values())


@pytest.mark.usefixtures("_no_pictures")
def test_the_report_says_when_technology_includes_curtailment_or_zeros(tmp_path):
    world = World()
    world.generation[world.generation["2020":].nlargest(5).index] = 0
    study = world.study(tmp_path)
    del study["inputs"]["curtailed_wind"]
    assert list(step_costs(StudyPlan(load_study(study)).steps))[-1].name == "drivers"
    drivers = run(study, tmp_path).summary["drivers"]
    assert drivers["effects"]["curtailment"] is drivers["shapley"]["curtailment"] is None
    report = (tmp_path / "out/report.html").read_text()
    assert "technology includes it" in report
    assert "exactly zero for 5 hours of good wind, in 2020" in report


@pytest.mark.usefixtures("no_report")
def test_german_curves_from_seven_era5_points(shared, tmp_path):
    """The fleet's means are those noted with the data, which leave out unknown hub heights."""
    rows = run(shared / "studies/power-curves.yaml", tmp_path).summary["power_curves"]
    assert [row["year"] for row in rows if row["r2"] > 0.93] == [2020, 2021]
    assert rows[1]["mean_hub_height_m"] == pytest.approx(97.4, abs=0.5)
    assert rows[1]["mean_power_kw"] == pytest.approx(1990, abs=5)
    assert rows[1]["mean_rotor_diameter_m"] == pytest.approx(81.6, abs=0.05)


@pytest.mark.usefixtures("_no_pictures")
def test_german_drivers_from_four_anemometers(shared, tmp_path):
    """Towers grew, and the curtailed share fell from 2015 to 2020, as the input files show.

    Every tenth turbine stands for the register, since the capacity comes from its own file.
    """
    study = load_study(shared / "studies/drivers.yaml").model_dump(exclude_unset=True)
    lines = (shared / "data/germany/turbines.csv").read_bytes().splitlines(keepends=True)
    (tmp_path / "tenth.csv").write_bytes(b"".join(lines[::10]))
    study["inputs"]["fleet"]["path"] = str(tmp_path / "tenth.csv")
    summary = run(study, tmp_path).summary
    effects = summary["drivers"]["effects"]
    assert effects["hub_height"] > effects["curtailment"] > 0
    assert [row["hours_without_generation"] for row in summary["power_curves"]] == [2] * 7
    assert "this split means little" in (tmp_path / "out/report.html").read_text()
