"""The package that docs/architecture.md shows is installed, and works with no edit to windshed."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from manual import ROOT, blocks
from small_study import STUDY, windshed_command, write_study

import windshed
from windshed.study import registry
from windshed.study.model import load_study
from windshed.study.planning import StudyPlan
from windshed.study.store import ResultStore

FEE = 2


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The folder that pip has installed the package into."""
    source, site = tmp_path_factory.mktemp("package"), tmp_path_factory.mktemp("site")
    for block in blocks(ROOT / "docs/architecture.md"):
        if named := re.match(r"\{?# ([\w/]+\.\w+)", block.code):
            (source / named[1]).parent.mkdir(exist_ok=True)
            (source / named[1]).write_text(block.code)
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    pip = [sys.executable, "-m", "pip", "install", "--quiet", *offline, "--target", site, source]
    subprocess.run(pip, check=True)
    return site


@pytest.fixture
def on_path(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    registry._entry_points.cache_clear()
    yield
    registry._entry_points.cache_clear()


def revenue_study(country, folder, fee=FEE):
    inputs = {name: STUDY["inputs"][name] for name in ("weather", "regions")}
    study = {"inputs": inputs | {"prices": "prices.csv"}, "revenue": {"fee_eur_mwh": fee}}
    write_study(country, folder).write_text(json.dumps(study))
    ids = pd.read_csv(folder / "regions.csv", dtype=str)["id"]
    prices = pd.DataFrame({"region": ids, "eur_mwh": 50.0 + np.arange(len(ids))})
    prices.to_csv(folder / "prices.csv", index=False)
    return folder / "study.yaml"


@pytest.fixture(scope="module")
def finished(site, country, tmp_path_factory):
    """The study, its result, and what the installed command printed."""
    study = revenue_study(country, tmp_path_factory.mktemp("revenue"))
    out, command = study.with_name("out"), Path(sys.executable).with_name("windshed")
    printed = subprocess.check_output(
        [command, "run", study, "--out", out, "--cluster", "threads"],
        env=os.environ | {"PYTHONPATH": str(site)},
        text=True,
    )
    return study, windshed.open_result(out), printed


def by_hand(study, result):
    price = pd.read_csv(study.with_name("prices.csv"), dtype={"region": str}, index_col="region")
    return result["generation"].wind.to_pandas().astype(float).sum() * (price["eur_mwh"] - FEE)


def test_it_shows_in_the_summary_the_terminal_and_the_report(finished):
    study, result, printed = finished
    best = by_hand(study, result).max()
    assert result.stages == ("generation", "revenue")
    assert result.summary["revenue"] == {"best": pytest.approx(best)}
    assert result.study["revenue"] == {"fee_eur_mwh": FEE}
    assert result.manifest["inputs"]["prices"]["source"].endswith("prices.csv")
    assert result.manifest["versions"]["windshed-revenue"] == "1.0"
    assert result.manifest["warnings"] == []
    assert f"Revenue: up to {best:,.0f} EUR a MW" in printed
    report = Path(result.report).read_text()
    assert f"a MW of wind earns {best:,.0f} EUR" in report
    assert '<a href="#revenue">Revenue</a>' in report
    assert "<th>EUR a MW</th>" in report


@pytest.mark.parametrize("is_installed", [True, False])
def test_it_is_exported_even_once_it_is_uninstalled(finished, is_installed, request, tmp_path):
    if is_installed:
        request.getfixturevalue("on_path")
    study, result, _ = finished
    assert ("Revenue" in result._repr_html_()) == is_installed
    assert windshed_command("export", result.url, "--format", "csv", "--out", tmp_path) == 0
    table = pd.read_csv(tmp_path / "revenue_by_region.csv", dtype={"region": str})
    expected = by_hand(study, result)
    np.testing.assert_allclose(table["revenue_eur"], expected[table["region"]])
    assert "revenue.best" in (tmp_path / "summary.csv").read_text()
    (file,) = windshed.export_result(result, tmp_path / "a.nc", format="netcdf", stage="revenue")
    np.testing.assert_allclose(xr.load_dataset(file).revenue, expected[table["region"]])


@pytest.mark.usefixtures("on_path")
def test_check_lists_its_step_and_finds_its_faults(country, tmp_path, capsys):
    study = revenue_study(country, tmp_path)
    assert windshed_command("check", study) == 0
    assert re.search(r"revenue +\d+", capsys.readouterr().out)

    (tmp_path / "prices.csv").write_text("region,eur_mwh\n")
    assert windshed_command("check", study) == 2
    assert "has no price for" in capsys.readouterr().err

    study.write_text(study.read_text().replace('"prices":', '"prizes":').replace("fee_", "fe_"))
    assert windshed_command("check", study) == 2
    assert re.findall(r"mean '(\w+)'", capsys.readouterr().err) == ["prices", "fee_eur_mwh"]


@pytest.mark.usefixtures("on_path")
def test_its_step_is_redone_when_its_section_input_code_or_version_changes(
    finished, site, tmp_path, monkeypatch
):
    study, result, _ = finished

    def pending(**changes):
        plan = StudyPlan(load_study(result.study | changes))
        return [step.name for step in plan.pending(ResultStore(result.url))]

    dearer = tmp_path / "prices.csv"
    dearer.write_text(study.with_name("prices.csv").read_text().replace(",50.0", ",99.0"))
    assert pending() == []
    assert pending(revenue={"fee_eur_mwh": 3}) == ["revenue"]
    assert pending(inputs=result.study["inputs"] | {"prices": dearer}) == ["revenue"]
    (package,) = result.manifest["code"].keys() - {"windshed"}
    (site / package / "helper.py").write_text("FACTOR = 2")
    assert pending() == ["revenue"]
    (site / package / "helper.py").unlink()
    assert pending() == []
    monkeypatch.setattr(type(registry._entry_points()["revenue"].dist), "version", "1.1")
    assert pending() == ["revenue"]
