"""The siting stage in whole studies of the synthetic country."""

import contextlib
import html
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_study import STUDY, windshed_command, write_study

import windshed
from windshed.kernels.curves import generic_curve
from windshed.pipelines.siting.summary import main_case
from windshed.study.model import load_study
from windshed.study.planning import StudyPlan

ODD_NAMES = ["<script>alert(1)</script>", r"$\frac$ [/bold] :smile:", "=1+1"]
WITH_ATLAS = STUDY["inputs"] | {"atlas": "atlas.zarr"}


def sites_of(country):
    return pd.read_csv(country / "sites.csv").to_dict("records")


def keys(folder, **sections):
    with contextlib.chdir(folder):
        return StudyPlan(load_study(STUDY | sections)).keys


def test_sites_without_an_atlas_or_a_fleet_are_ranked_and_their_names_stay_text(
    country, tmp_path, capsys
):
    regions = windshed.catalogs.read_regions(country / "regions.geojson").isel(region=[0, 33, 60])
    places = zip(
        ODD_NAMES, regions["lat"].values.tolist(), regions["lon"].values.tolist(), strict=True
    )
    sites = [{"name": name, "lat": lat, "lon": lon} for name, lat, lon in places]
    inputs = STUDY["inputs"] | {"century_series": {"ours": "record.csv"}}
    study = write_study(country, tmp_path, inputs=inputs, century=None, siting={"sites": sites})
    record = {"year": range(1950, 2010), "wind": np.random.default_rng(0).uniform(8, 12, 60)}
    pd.DataFrame(record).to_csv(tmp_path / "record.csv", index=False)
    out = tmp_path / "out"
    assert windshed_command("run", study, "--out", out, "--cluster", "threads") == 0

    result = windshed.open_result(out)
    weather = xr.open_zarr(country / "weather.zarr")["wind_speed_100m"]
    use = result["dispatch"]["marginal_use"].compute()
    rows = result.summary["siting"]
    assert [(row["site"], row["grid_strength"]) for row in rows] == [
        (name, strength) for name in ODD_NAMES for strength in (0.2, None)
    ]
    p90 = float(result["century"]["p90"].sel(dataset="ours", season="annual"))
    for row, region in zip(rows, regions["region"].values.repeat(2), strict=True):
        output = generic_curve()(weather.sel(lat=row["lat"], lon=row["lon"], method="nearest"))
        used = use.sel(scenario="upscaled", grid_strength=row["grid_strength"] or np.inf)
        usable = (output * used.sel(region=region).values).mean()
        assert row["capacity_factor"] == pytest.approx(output.mean(), abs=1e-5)
        assert row["usable_capacity_factor"] == pytest.approx(usable, abs=1e-5)
        assert row["p90"] == pytest.approx(usable * p90, abs=1e-5)
    best = max(rows[::2], key=lambda row: row["usable_capacity_factor"])
    assert best["rank"] == 1

    page, printed = (out / "report.html").read_text(), capsys.readouterr().out
    assert "<script>" not in page
    assert all(name in html.unescape(page) and name in printed for name in ODD_NAMES)
    assert "The plant is small" in page
    assert any("not corrected to the long term" in text for text in result.manifest["warnings"])


def test_the_map_comes_with_an_atlas_and_new_sites_redo_only_the_sites(country):
    sites = sites_of(country)
    few, more, none, unmapped = (
        keys(country, inputs=WITH_ATLAS, siting=siting)
        for siting in (
            {"sites": sites[:1]},
            {"sites": "sites.csv"},
            None,
            {"sites": sites, "map": False},
        )
    )
    assert {step for step in few if few[step] != more[step]} == {"sites", "siting"}
    assert none == {step: key for step, key in more.items() if step not in ("sites", "siting")}
    assert unmapped == {step: key for step, key in more.items() if not step.startswith("siting_")}


def test_the_stored_study_has_the_same_steps_and_each_comes_once(country, tmp_path):
    record = tmp_path / "record.csv"
    pd.DataFrame({"year": range(1980, 2010), "wind": 8}).to_csv(record, index=False)
    inputs = WITH_ATLAS | {"century_series": {"ours": str(record)}}
    sections = {"century": None, "wind_map": None, "siting": {"sites": "sites.csv"}}
    with contextlib.chdir(country):
        plan = StudyPlan(load_study({"inputs": inputs} | sections))
    assert [step.name for step in plan.steps] == list(plan.keys)
    assert StudyPlan(load_study(plan.resolved_study())).keys == plan.keys


@pytest.mark.parametrize(
    ("strengths", "leading"), [([0, 0.2, 0.5, 1, None], 0.5), ([0, None], 0), ([None], None)]
)
def test_the_report_leads_with_a_grid_that_the_study_asks_for(strengths, leading):
    rows = [{"scenario": "upscaled", "grid_strength": strength} for strength in strengths]
    assert main_case(rows) == ("upscaled", leading)


def test_without_an_atlas_the_mapping_reaches_sites_far_from_the_fleet(country):
    fleet = {"path": "turbines.csv", "outside": "drop", "missing_hub_height": "estimate"}
    regions = windshed.catalogs.read_regions(country / "regions.geojson")
    far = regions.isel(region=regions["lon"].values.argmin())
    near, wide = (
        keys(country, inputs=STUDY["inputs"] | {"fleet": fleet}, siting={"sites": [site]})
        for site in (
            sites_of(country)[0],
            {"name": 1, "lat": far.lat.item(), "lon": far.lon.item()},
        )
    )
    assert near["mapping"] == wide["mapping"]


@pytest.mark.parametrize(
    ("siting", "message"),
    [
        (None, "nothing to work out"),
        ({"map": True}, "needs inputs.atlas"),
        ({"sites": [{"name": "A", "lat": 50}]}, "has no `lon`"),
        ({"sites": [{"name": "A", "lat": 1, "lon": 2}]}, "'A' (lat 1, lon 2) lies over 15 km"),
        ({"sites": [{"name": "A", "lat": 1, "lon": 2}] * 2}, "sites 1, 2: 'A'"),
    ],
)
def test_bad_sites_are_refused_before_anything_is_written(country, tmp_path, siting, message):
    with contextlib.chdir(country), pytest.raises(windshed.InputError, match=re.escape(message)):
        windshed.run(STUDY | {"siting": siting}, tmp_path / "out", "threads")
    assert not (tmp_path / "out").exists()


def test_the_german_study_agrees_with_its_map(shared, tmp_path, monkeypatch):
    """Sites go hour by hour and the map by bins. Each site is moved to the centre of its cell."""
    monkeypatch.setattr("windshed.report.page.render_report", lambda result: "<html>")
    study = load_study(shared / "studies/siting.yaml").model_dump(exclude_unset=True)
    study["period"] = {"start": "2019-03-01", "end": "2019-03-07"}
    atlas = windshed.catalogs.open_atlas(
        study["inputs"]["atlas"]["path"], kind="mean_speed", height_m=100
    )
    for site in study["siting"]["sites"]:
        centre = atlas.sel(y=site["lat"], x=site["lon"], method="nearest")
        site.update(lat=centre["y"].item(), lon=centre["x"].item())
    result = windshed.run(study, tmp_path, "threads")
    sites = result["siting"].compute()
    assert sites["off_border_km"].sel(site="Husum") > 0
    cells = result["siting_map"].compute().sel(y=sites["lat"], x=sites["lon"], method="nearest")
    for name in ("capacity_factor", "usable_capacity_factor"):
        np.testing.assert_allclose(cells[name], sites[name], atol=0.003)
