"""`windshed.run` and the result store: what is kept, redone, resumed and refused."""

import json
import logging
import uuid

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_study import STUDY, write_study

import windshed
from windshed.pipelines.dispatch import balance, blocks

DISPATCH_STEPS = ["load", "scenarios", "link_capacity", "dispatch", "capacity_factors"]


@pytest.fixture
def run(monkeypatch, caplog, tmp_path):
    """Runs on threads without drawing the report. Gives the result and the steps it stored."""
    monkeypatch.setattr("windshed.report.page.render_report", lambda result: "<html>")
    caplog.set_level(logging.INFO, "windshed")

    def run(study, out=tmp_path / "out", **options):
        caplog.clear()
        result = windshed.run(study, out, "threads", **options)
        return result, [line.split(":")[0] for line in caplog.messages if ": stored in" in line]

    return run


def test_a_result_opens_again_and_with_plain_xarray_unless_it_is_newer(country, tmp_path, run):
    result, _ = run(write_study(country, tmp_path))
    assert windshed.open_result(tmp_path / "out") == result
    assert result.summary == json.loads((tmp_path / "out/summary.json").read_text())
    assert result.study["generation"]["pv"]["tilt_deg"] == 30  # a needed stage has its defaults
    assert set(result.manifest["inputs"]) == {"weather", "regions.shapes", "regions.table", "load"}
    hourly = xr.open_zarr(tmp_path / "out/dispatch.zarr")
    assert hourly.curtailment.dims == ("scenario", "grid_strength", "time", "region")
    assert (hourly.sizes["time"], hourly.backup.units, "flow" in hourly) == (14 * 24, "MW", False)
    with pytest.raises(KeyError, match="Did you mean 'dispatch'"):
        result["dispach"]
    newer = json.dumps(result.manifest | {"format_version": 99})
    (tmp_path / "out/manifest.json").write_text(newer)
    with pytest.raises(windshed.InputError, match="format version 99"):
        windshed.open_result(result.url)


def test_a_rerun_redoes_exactly_what_changed(country, tmp_path, run):
    first, stored = run(write_study(country, tmp_path))
    assert stored == ["regions", "calibration", "generation", *DISPATCH_STEPS]
    again, stored = run(tmp_path / "out/study.yaml")
    assert (stored, again.summary) == ([], first.summary)

    study = tmp_path / "study.yaml"
    study.write_text(study.read_text().replace("0.2", "0.3"))
    assert run(study)[1] == ["dispatch", "capacity_factors"]

    table = pd.read_csv(tmp_path / "regions.csv", dtype={"id": str})
    table.assign(population=table.population[::-1].values).to_csv(tmp_path / "regions.csv")
    changed, stored = run(study)
    assert stored == ["regions", *DISPATCH_STEPS]
    assert changed.summary == run(study, tmp_path / "fresh")[0].summary


@pytest.mark.usefixtures("smallest_blocks")
def test_an_interrupted_run_resumes_and_never_looks_finished(country, tmp_path, run, monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_HOURS", 42)
    study = write_study(country, tmp_path)
    clean, _ = run(study, tmp_path / "clean")
    solve, solved = balance.solve_flows, []

    def stop_at_the_sixth_of_eight(mismatch, links, length, capacity):
        if capacity is not None and np.isfinite(capacity).all():
            solved.append(len(mismatch))
            if len(solved) == 6:
                raise RuntimeError("power cut")
        return solve(mismatch, links, length, capacity)

    monkeypatch.setattr(balance, "solve_flows", stop_at_the_sixth_of_eight)
    run(study, only="generation")
    study = tmp_path / "out/study.yaml"  # which must outlast the run that it started
    with pytest.raises(RuntimeError, match="power cut"):
        run(study)
    with pytest.raises(windshed.InputError, match="no finished result"):
        windshed.open_result(tmp_path / "out")
    before = len(solved)
    resumed, stored = run(study)
    assert stored == ["dispatch", "capacity_factors"]
    assert len(solved) - before < 8
    xr.testing.assert_identical(resumed["dispatch"], clean["dispatch"])


def test_only_keeps_a_later_stage_just_while_it_still_holds(country, tmp_path, run):
    study = write_study(country, tmp_path)
    assert run(study, only="generation")[0].stages == ("generation",)
    assert run(study)[1] == DISPATCH_STEPS
    assert run(study, only="generation")[0].stages == ("generation", "dispatch")
    study = write_study(country, tmp_path, generation={"pv": {"tilt_deg": 10}})
    assert "dispatch" not in run(study, only="generation")[0].summary
    assert not (tmp_path / "out/dispatch.zarr").exists()


def test_bad_input_leaves_the_earlier_result_whole(country, tmp_path, run):
    study = write_study(country, tmp_path)
    result, _ = run(study)
    weather = xr.load_dataset(tmp_path / "weather.zarr", engine="zarr").drop_encoding()
    weather.temperature[100:110] = float("nan")
    weather.to_netcdf(tmp_path / "gap.nc")
    study = write_study(country, tmp_path, inputs=STUDY["inputs"] | {"weather": "gap.nc"})
    with pytest.raises(windshed.InputError, match="temperature"):
        run(study)
    assert windshed.open_result(result.url) == result


def test_a_folder_that_is_not_a_result_is_left_alone(country, tmp_path, run):
    study = write_study(country, tmp_path)
    before = sorted(tmp_path.rglob("*"))
    for out in (tmp_path, study):
        with pytest.raises(windshed.InputError, match="not a windshed result"):
            run(study, out)
    assert sorted(tmp_path.rglob("*")) == before


def test_study_inputs_and_result_can_all_be_urls(country, tmp_path, run):
    local, _ = run(write_study(country, tmp_path / "in"))
    bucket = f"memory://{uuid.uuid4()}"
    fsspec.filesystem("memory").put(str(tmp_path / "in"), f"{bucket}/in", recursive=True)
    run(f"{bucket}/in/study.yaml", f"{bucket}/out")
    assert windshed.open_result(f"{bucket}/out").summary == local.summary


def test_one_region_needs_no_grid(country, tmp_path, run):
    study = write_study(country, tmp_path, dispatch={"keep_flows": True})
    shapes = json.loads((tmp_path / "regions.geojson").read_text())
    (tmp_path / "regions.geojson").write_text(
        json.dumps(shapes | {"features": shapes["features"][:1]})
    )
    pd.read_csv(tmp_path / "regions.csv", dtype=str)[:1].to_csv(
        tmp_path / "regions.csv", index=False
    )
    rows = run(study)[0].summary["dispatch"]
    assert [row["curtailed"] for row in rows] == pytest.approx([rows[0]["curtailed"]] * 8)
    assert {row["grid_gw_km"] for row in rows} == {0}
