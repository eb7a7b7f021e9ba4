"""Study files: what they mean, and how faults in them are named."""

import numpy as np
import pandas as pd
import pytest

from windshed import InputError
from windshed.pipelines.period import Period
from windshed.study.model import load_study


@pytest.fixture
def study_file(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "study.yaml"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def test_paths_are_relative_to_the_study_file(study_file, tmp_path):
    text = "inputs:\n  weather: [../a.nc, s3://b/c.nc]\n  load: {path: d.csv, column: Load}\n"
    inputs = load_study(study_file(text)).inputs
    assert inputs.weather.path == (str(tmp_path.parent / "a.nc"), "s3://b/c.nc")
    assert (inputs.load.path, inputs.load.options) == ((f"{tmp_path}/d.csv",), {"column": "Load"})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_any_usual_encoding_is_read(study_file, encoding, caplog):
    assert load_study(study_file("name: Lübeck\r\ndispatch:\r\n", encoding)).name == "Lübeck"
    assert ("not UTF-8" in caplog.text) == (encoding == "cp1252")


def test_no_break_spaces_count_as_spaces_in_the_layout_only(study_file):
    study = load_study(study_file("name:\xa05\xa0GW\ndispatch:\n\xa0\xa0solar_share:\xa00.3"))
    assert (study.name, study.dispatch.solar_share) == ("5\xa0GW", 0.3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dispach:", "unknown key 'dispach'. Did you mean 'dispatch'"),
        ("generation: {wind: {hub_hight_m: 1}}", "generation.wind: .* mean 'hub_height_m'"),
        ("inputs: {load: {path: a, colum: b}}", "inputs.load: .* mean 'column'"),
        ("inputs: {load: {industrial: a}}", "inputs.load.domestic is missing"),
        ("dispatch: {scenarios: [upscale]}", "Did you mean 'upscaled'"),
        ("dispatch: {solar_share: 35}", r"solar_share: should be less .* \(found 35\)"),
        ("dispatch: {solar_share: yes}", "solar_share: should be a number"),
        ("dispatch: {grid_strength: [-1]}", "grid_strength: should be greater"),
        ("dispatch: {grid_strength: [yes]}", "grid_strength: should be numbers"),
        ("dispatch:\n  grid_strength: 0,2", "grid_strength: should be a valid number"),
        ("generation: {wind: {curve: 300}}", "generation.wind.curve: should be"),
        ("dispatch: {renewable_share: .nan}", "renewable_share: should be a finite"),
        ("dispatch: true", "dispatch: should be a section"),
        ("dispatch:\ndispatch:", "line 2: .* 'dispatch' is given twice"),
        ("dispatch:\n\tsolar_share: 1", "line 2: .* spaces, not tabs"),
        ("period: {start: 01/02/2020}", "period.start: should be a date written year first"),
        ("period: {end: 2019-02-30}", "period.end: should be a date"),
        ("period: {start: 2020, end: 2019}", "starts .* after it ends"),
        ("name: !!python/object/apply:print [1]", "cannot be read as YAML"),
        ("name: " + "[" * 5000, "limit of 50 levels"),
        ("name: &a [*a]", "past the limit"),
        ("", "holds no study"),
    ],
)
def test_faults_are_named(study_file, text, message):
    with pytest.raises(InputError, match=f"study.yaml.*{message}"):
        load_study(study_file(text))


def test_a_folder_is_not_taken_for_its_study(tmp_path):
    with pytest.raises(InputError, match=r"is a folder.*study\.yaml"):
        load_study(tmp_path)


def test_aliases_cannot_expand_without_bound(study_file):
    lines = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 12)]
    with pytest.raises(InputError, match="500,000 values"):
        load_study(study_file("\n".join(["a0: &a0 [1]", *lines])))


@pytest.mark.parametrize(
    ("given", "first", "last_minute"),
    [
        (2020, "2020-01-01", "2020-12-31 23:59"),
        ("2020-02", "2020-02-01", "2020-02-29 23:59"),
        ("2020/2/3", "2020-02-03", "2020-02-03 23:59"),
        ("3.2.2020", "2020-02-03", "2020-02-03 23:59"),
        ("2020-02-03T06:00+01:00", "2020-02-03 05:00", "2020-02-03 05:59"),
        ("2020-02-03 05:10", "2020-02-03 05:10", "2020-02-03 05:10"),
        (20200203, "2020-02-03", "2020-02-03 23:59"),
    ],
)
def test_both_ends_of_a_period_count_whole(given, first, last_minute):
    period = Period(start=given, end=given)
    assert period.first == pd.Timestamp(first)
    assert period.last.floor("min") == pd.Timestamp(last_minute)


@pytest.mark.parametrize("given", ["0, 0.5, 1, unlimited", np.linspace(0, 1, 3), {1, 0.5, 0}])
def test_a_list_may_lack_its_brackets_or_be_any_collection(given):
    section = {"grid_strength": given, "scenarios": "As given, upscaled"}
    settings = load_study({"dispatch": section}).dispatch
    assert (settings.grid_strength, settings.scenarios) == ((0, 0.5, 1), ("as_given", "upscaled"))


def test_a_period_one_hour_past_the_weather_is_refused():
    day = pd.date_range("2020-01-01", periods=24, freq="h")
    period = Period(start="2020-01-01", end="2020-01-01")
    period.check_covered(day, "era5.nc")
    with pytest.raises(InputError, match=r"era5\.nc: the weather ends at 2020-01-01 22:00"):
        period.check_covered(day[:-1], "era5.nc")
    with pytest.raises(InputError, match="starts at 2020-01-01 01:00"):
        period.check_covered(day[1:], "era5.nc")
