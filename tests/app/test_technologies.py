"""Studies with further technologies, from the file to the exports.

Expected values are the study's own targets, sums of the stored hours, and PyPSA's solution.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from numpy.testing import assert_allclose
from report_cases import Page
from small_study import STUDY, windshed_command, write_study

import windshed
from windshed.pipelines.generation import GenerationSettings
from windshed.pipelines.shared import kinds
from windshed.study.registry import headlines

OFFSHORE = {"kind": "wind", "label": "<i>sea</i> wind", "curve": "sea.csv", "capacity_factor": 0.45}
CURVE = "wind_speed_ms,power_kw\n0,0\n3,0\n11,8000\n25,8000\n"
NEW_KIND = '''
"""Output that rises with the temperature."""
from windshed.pipelines.shared.technology import Kind, KindSettings

class MeltSettings(KindSettings):
    full_at_k: float = 320
    capacity_factor: float | None = None

class Melt(Kind):
    settings_model = MeltSettings
    variables = ("temperature",)
    largest_resource, largest_factor = 2, 10
    factor_suffix, factor_meaning, factor_scales = "gain", "factor on the inflow", "inflow is"
    colormap, colour = "Blues", "#298c81"

    def resource(self, weather, middles):
        return weather["temperature"] / self.settings.full_at_k

    def output(self, resource, factor):
        return (resource * factor).clip(0, 1)

KIND = Melt
'''


def study_of(country, folder, entry=OFFSHORE, column="offshore_mw", mw=400, wind=None, **sections):
    """The first five regions have the further technology."""
    name = column.split()[0].lower().removesuffix("_mw")
    generation = {"wind": wind, "technologies": {name: entry}}
    study = write_study(country, folder, generation=generation, **sections)
    table = pd.read_csv(folder / "regions.csv", dtype=str)
    table[column] = mw * (table.index < 5)
    table.to_csv(folder / "regions.csv", index=False)
    (folder / "sea.csv").write_text(CURVE)
    return study


def no_report(patch):
    patch.setattr("windshed.report.page.render_report", lambda result: "")


@pytest.fixture(scope="module")
def result(country, tmp_path_factory):
    folder = tmp_path_factory.mktemp("offshore")
    study = study_of(country, folder / "in", dispatch=STUDY["dispatch"] | {"solar_share": 0.3})
    return windshed.run(study, folder / "out", "threads")


def test_the_summary_counts_the_technology(result):
    figures, rows = result.summary["generation"], result.summary["dispatch"]
    assert figures["offshore_capacity_factor"] == pytest.approx(0.45, abs=1e-4)
    assert figures["offshore_speed_factor"] == result["calibration"]["offshore_speed_factor"]
    capacity, hourly = result["scenarios"].squeeze().compute(), result["generation"].compute()
    mw = {name: hourly[name] * capacity[f"{name}_mw"] for name in hourly}
    lost = result["dispatch"]["curtailment"].sel(grid_strength=0.2).squeeze() / sum(mw.values())
    row, sea = rows[1], mw["offshore"]
    assert row["curtailed_offshore"] == pytest.approx(float((lost * sea).sum() / sea.sum()))
    assert row["offshore_gw"] / row["wind_gw"] == pytest.approx(2 / 11, rel=1e-3)
    assert (row["renewable_share"], row["solar_share"]) == pytest.approx((1, 0.3), rel=1e-9)


def test_the_terminal_and_the_report_show_it(result):
    sentence, table = headlines(result.stages, result.summary)
    assert sentence.endswith("for PV and 45.0% for offshore")
    cells, row = dict(zip(table.headers, table.rows[0], strict=True)), result.summary["dispatch"][0]
    assert cells["Offshore GW"] == f"{row['offshore_gw']:.1f}"
    assert cells["offshore"] == f"{row['curtailed_offshore']:.1%}"
    page = Page(Path(result.report).read_text())
    assert "Today's 2 GW of <i>sea</i> wind have a capacity factor of 45.0 %" in page.text
    assert "logarithmic. A grey region has no such capacity." in page.text
    assert "Total | Wind | PV | <i>sea</i> wind" in page.text
    assert "Curtailment against grid strength: <i>sea</i> wind" in page.images


def test_exports_hold_it(result, tmp_path):
    for format in ("csv", "netcdf", "geojson"):
        windshed.export_result(result, tmp_path, format=format)
    assert "curtailed_offshore" in pd.read_csv(tmp_path / "summary_dispatch.csv")
    by_technology = pd.read_csv(tmp_path / "capacity_factors_by_technology_region.csv")
    assert set(by_technology["technology"]) == {"wind", "pv", "offshore"}
    with xr.open_dataset(tmp_path / "generation.nc") as hourly:
        np.testing.assert_array_equal(hourly["offshore"], result["generation"]["offshore"])
    features = json.loads((tmp_path / "regions.geojson").read_text())["features"]
    assert sum(each["properties"]["offshore_mw"] for each in features) == 2000
    assert "effective_capacity_factor_upscaled_0.2_offshore" in features[0]["properties"]


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_pypsa_finds_the_same_backup(result, tmp_path):
    import pypsa

    network = pypsa.Network(*windshed.export_result(result, tmp_path, format="pypsa"))
    network.consistency_check(strict=["all"])
    gw = network.generators.groupby("carrier").p_nom.sum() / 1000
    assert gw["offshore"] == pytest.approx(result.summary["dispatch"][0]["offshore_gw"])
    model = network.optimize.create_model(hours := network.snapshots[::47])
    model.solve("highs", log_to_console=False)
    ours = result["dispatch"]["backup"].sel(time=hours.values, grid_strength=0.2).sum()
    assert model.objective.value == pytest.approx(float(ours), rel=1e-5)


def test_a_label_redoes_no_step_and_a_curve_file_does(result, tmp_path, monkeypatch):
    no_report(monkeypatch)
    study = yaml.safe_load(Path(result.url, "study.yaml").read_text())
    entry, curve = study["generation"]["technologies"]["offshore"], tmp_path / "other.csv"
    entry |= {"label": "another", "curve": str(curve)}

    def keys(text):
        curve.write_text(text)
        again = windshed.run(study, tmp_path / "out", "threads", only="generation")
        return again.manifest["stages"]["generation"]

    assert keys(CURVE) == result.manifest["stages"]["generation"]
    assert keys(CURVE.replace("11,", "12,")) != result.manifest["stages"]["generation"]


def test_it_runs_beside_a_fleet_and_with_siting(country, tmp_path, monkeypatch):
    no_report(monkeypatch)
    fleet = {"path": "turbines.csv", "outside": "drop", "missing_hub_height": "estimate"}
    place = pd.read_csv(country / "turbines.csv").iloc[0]
    study = study_of(
        *(country, tmp_path, OFFSHORE, "Offshore [GW]", 0.4),
        wind={"source": "fleet", "capacity_factor": 0.25},
        inputs=STUDY["inputs"] | {"atlas": "atlas.zarr", "fleet": fleet},
        siting={"sites": [{"name": "A", "lat": float(place.lat), "lon": float(place.lon)}]},
    )
    summary = windshed.run(study, tmp_path / "out", "threads").summary
    factors = [summary["generation"][f"{name}_capacity_factor"] for name in ("wind", "offshore")]
    assert_allclose(factors, [0.25, 0.45], atol=1e-3)
    row, fleet_mw = summary["dispatch"][0], summary["generation"]["fleet"]["capacity_mw"]
    assert row["offshore_gw"] / row["wind_gw"] == pytest.approx(2000 / fleet_mw)
    assert 0 < summary["siting"][0]["usable_capacity_factor"] < 1


@pytest.mark.parametrize(
    ("name", "column", "mw", "message"),
    [
        ("offshore", "offshore_mw", 400, "are valid"),
        ("offshore", "offshore_mw", 0, "offshore_mw is zero in every region"),
        ("offshore", "offshore_mw", -1, "is negative"),
        ("offshore", "sea_mw", 400, "has no column 'offshore_mw'"),
        ("offshore", "offshore", 1, "has no column 'offshore_mw'"),
        ("p_v", "sea_mw", 400, "'pv_mw' would give both pv_mw and the technology p_v"),
    ],
)
def test_check_looks_at_the_capacity_column(country, tmp_path, capsys, name, column, mw, message):
    study = study_of(country, tmp_path, column=column, mw=mw)
    study.write_text(yaml.safe_dump(STUDY | {"generation": {"technologies": {name: OFFSHORE}}}))
    assert windshed_command("check", study) == (0 if message == "are valid" else 2)
    assert message in " ".join("".join(capsys.readouterr()).split())


def test_a_new_kind_is_one_module(country, tmp_path, monkeypatch, request):
    (folder := tmp_path / "kinds").mkdir()
    (folder / "melt.py").write_text(NEW_KIND)
    monkeypatch.setattr(kinds, "__path__", [*kinds.__path__, str(folder)])
    request.addfinalizer(lambda: sys.modules.pop(f"{kinds.__name__}.melt", None))
    entry = {"kind": "melt", "full_at_k": 300, "capacity_factor": 0.5}
    study = study_of(country, tmp_path, entry, "river_mw", dispatch={"scenarios": "as_given"})
    result = windshed.run(study, tmp_path / "out", "threads")
    assert result.study["generation"]["technologies"] == {"river": entry}
    assert result.summary["generation"]["river_capacity_factor"] == pytest.approx(0.5, abs=1e-4)
    assert result.summary["dispatch"][0]["river_gw"] == 2
    gain, page = result.summary["generation"]["river_gain"], Page(Path(result.report).read_text())
    assert f"River inflow is multiplied by {gain:.3f}" in page.text
    with xr.open_dataset(*windshed.export_result(result, tmp_path / "a.nc", format="pypsa")) as net:
        assert net["carriers_color"].sel(carriers_i="river") == "#298c81"


def test_settings_can_be_keys_of_a_dict():
    entry = {"technologies": {"tall": {"kind": "wind"}}}
    assert (
        len({GenerationSettings(), GenerationSettings(**entry), GenerationSettings(**entry)}) == 2
    )
