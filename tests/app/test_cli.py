"""The command: exit status, messages, and what it leaves behind."""

import re
import subprocess
import sys
from unittest.mock import Mock

import pandas as pd
import pytest
import xarray as xr
from small_study import STUDY, windshed_command, write_study

from windshed.study.model import load_study

STAGE_MODULE = r"windshed\.pipelines\.\w+\.stage"


def change_table(change):
    def spoil(folder):
        table = pd.read_csv(folder / "regions.csv", dtype={"id": str})
        change(table).to_csv(folder / "regions.csv", index=False)
        return table["id"][0]

    return spoil


def change_weather(change, named):
    def spoil(folder):
        weather = xr.load_dataset(folder / "weather.zarr", engine="zarr").drop_encoding()
        change(weather).to_netcdf(folder / "weather.nc")
        change_study("weather.zarr", "weather.nc", "")(folder)
        return named

    return spoil


def change_study(old, new, named):
    def spoil(folder):
        study = folder / "study.yaml"
        study.write_text(study.read_text().replace(old, new))
        return named

    return spoil


def cut_off(name):
    def spoil(folder):
        change_weather(lambda weather: weather, "")(folder)
        content = (folder / name).read_bytes()
        (folder / name).write_bytes(content[: len(content) // 2 + 3])
        return name

    return spoil


def without_second_day(weather):
    return weather.assign(ghi=weather.ghi.where(weather.time.dt.day != 2))


FAULTS = {
    "region missing from the table": change_table(lambda table: table[1:]),
    "negative capacity": change_table(lambda t: t.assign(wind_mw=t.wind_mw.mask(t.index == 0, -5))),
    "missing variable": change_weather(lambda w: w.drop_vars("temperature"), "temperature"),
    "long gap": change_weather(without_second_day, "-01-02"),
    "period outside the data": change_study("name:", "period: {start: 1990}\nname:", "1990"),
    "cut-off weather": cut_off("weather.nc"),
    "cut-off shapes": cut_off("regions.geojson"),
    "cut-off table": cut_off("regions.csv"),
    "cut-off load": cut_off("load.csv"),
    "misspelt key": change_study("grid_strength", "grid_strenght", "Did you mean 'grid_strength'"),
    "missing file": change_study("load.csv", "lode.csv", "lode.csv"),
    "missing input": change_study("load: load.csv", "", "inputs.load"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_bad_input_exits_2_names_the_cause_and_writes_nothing(fault, country, tmp_path, capsys):
    study, out = write_study(country, tmp_path), tmp_path / "out"
    named = FAULTS[fault](tmp_path)
    for arguments in (["check", study], ["run", study, "--out", out, "--cluster", "threads"]):
        assert windshed_command(*arguments) == 2
        message = capsys.readouterr().err
        assert named in message
        assert "Traceback" not in message
    assert not out.exists()


@pytest.mark.parametrize(
    ("option", "named"),
    [(["--cluster", "thread"], "'threads'"), (["--only", "dispach"], "'dispatch'")],
)
def test_a_misspelt_option_suggests_the_nearest(option, named, country, tmp_path, capsys):
    study = write_study(country, tmp_path)
    assert windshed_command("run", study, "--out", tmp_path / "out", *option) == 2
    assert f"Did you mean {named}" in capsys.readouterr().err


def test_ctrl_c_says_how_to_go_on(monkeypatch, capsys):
    monkeypatch.setattr("windshed.api.run", Mock(side_effect=KeyboardInterrupt))
    assert windshed_command("run", "study.yaml", "--out", "out") == 130
    assert "run the same command again" in capsys.readouterr().err


def test_check_prints_bytes_tasks_and_memory(country, tmp_path, capsys):
    assert windshed_command("check", write_study(country, tmp_path)) == 0
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("MB of weather", "Tasks:", "GB a worker", "valid"))


def test_init_writes_a_study_that_works_and_overwrites_nothing(country, tmp_path):
    write_study(country, tmp_path).unlink()
    assert windshed_command("init", tmp_path) == 0
    assert windshed_command("check", tmp_path / "study.yaml") == 0
    starter = load_study(tmp_path / "study.yaml")
    defaults = load_study({"generation": None, "dispatch": None})
    assert (starter.generation, starter.dispatch) == (defaults.generation, defaults.dispatch)
    assert windshed_command("init", tmp_path) == 2


def test_a_password_in_a_url_is_not_printed(country, tmp_path, capsys):
    inputs = STUDY["inputs"] | {"load": "memory://me:hunter2@host/load.csv?token=hunter2"}
    assert windshed_command("check", write_study(country, tmp_path, inputs=inputs)) == 2
    message = capsys.readouterr().err
    assert "load.csv" in message
    assert "hunter2" not in message


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "windshed", "--help"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in finished.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "dask", "fsspec", "pydantic"}


def test_a_small_study_imports_only_what_it_uses(country, tmp_path):
    study = write_study(country, tmp_path)
    program = "import sys, windshed.cli as c\ntry: c.main()\nfinally: print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", program, "check", study], text=True)
    imported = set(printed.splitlines()[-1].split())
    stages = {name.split(".")[-2] for name in imported if re.fullmatch(STAGE_MODULE, name)}
    assert stages == {"generation", "dispatch"}
    unused = {"intake", "rasterio", "openpyxl", "pvlib", "s3fs", "bokeh", "matplotlib", "clarabel"}
    assert not imported & (unused | {"scipy.stats", "scipy.signal", "windshed.pipelines.century"})
