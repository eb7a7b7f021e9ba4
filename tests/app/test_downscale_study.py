"""The stage from a study file to its store and report."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from downscale_oracle import atlas_of, by_the_paper, fleet, rasters, wind

import windshed
from windshed.errors import InputError


@pytest.fixture
def study(tmp_path):
    wind(10_000).to_netcdf(tmp_path / "weather.nc")
    atlas_of(rasters("kappa"), "kappa").to_netcdf(tmp_path / "atlas.nc")
    fleet().to_csv(tmp_path / "fleet.csv", index=False)
    files = {"weather": "weather.nc", "atlas": "atlas.nc", "fleet": "fleet.csv"}
    inputs = {name: str(tmp_path / file) for name, file in files.items()}
    return {"inputs": inputs, "downscale": {"keep_series": True}}


def run(study, out):
    return windshed.run(study, out, cluster="threads")


def test_the_store_holds_the_papers_series_and_the_report_shows_the_fleet(study, tmp_path):
    result = run(study, tmp_path / "out")
    speed = xr.open_zarr(tmp_path / "out/downscale.zarr")["wind_speed"]
    expected = by_the_paper(
        wind(10_000), rasters("kappa"), "kappa", fleet(), fleet()["hub_height_m"]
    )
    assert speed.dims == ("time", "turbine")
    np.testing.assert_allclose(speed, expected, rtol=0.005, atol=0.02)
    assert result.summary["downscale"]["mean_hub_speed"] == pytest.approx(
        expected.mean(), abs=0.002
    )
    assert "Mapped to the atlas" in (tmp_path / "out/report.html").read_text()


def test_a_later_year_is_mapped_alike_from_a_stored_mapping_or_a_calibration(
    study, tmp_path, request
):
    wind(1500, freq="3h", seed=5, scale=6).to_netcdf(tmp_path / "reference.nc")
    study["inputs"]["reference"] = str(tmp_path / "reference.nc")
    no_fleet = {name: path for name, path in study["inputs"].items() if name != "fleet"}
    trained = run(study | {"inputs": no_fleet, "period": {"end": 2020}}, tmp_path / "trained")
    assert trained.keys() == ["mapping"]
    request.getfixturevalue("no_report")
    later = study | {"period": {"start": 2021}}
    stored = run(later | {"downscale": {"mapping": trained.url}}, tmp_path / "stored")
    direct = run(later | {"downscale": {"calibration": {"end": 2020}}}, tmp_path / "direct")
    xr.testing.assert_equal(stored["downscale"], direct["downscale"])
    assert "wind_speed" not in stored["downscale"]
    assert stored["downscale"]["hub_speed"].notnull().all()


def test_a_stored_mapping_is_kept_and_its_result_can_be_run_again(study, tmp_path, no_report):
    weather = {"weather": study["inputs"]["weather"]}
    trained = run({"inputs": weather, "downscale": {"shear": 0.25}}, tmp_path / "trained")
    inputs = weather | {"reference": weather["weather"]}
    for name in ("trained/", "trained/mapping.zarr"):
        reusing = {"inputs": inputs, "downscale": {"mapping": f"{tmp_path}/{name}"}}
        with pytest.raises(InputError, match="would replace it"):
            run(reusing, tmp_path / "trained")
    run(reusing, tmp_path / "reused")
    again = run(tmp_path / "reused/study.yaml", tmp_path / "reused")
    xr.testing.assert_equal(again["mapping"], trained["mapping"])
    assert "inputs.reference is not used" in again.manifest["warnings"][0]


def test_the_german_fleet_on_stations_with_real_gaps(shared, tmp_path, no_report):
    """The counts are those noted with the data, and the gaps are counted in the file itself."""
    text = (shared / "studies/drivers.yaml").read_text().replace("../data", str(shared / "data"))
    whole = yaml.safe_load(text)
    inputs = {name: whole["inputs"][name] for name in ("weather", "atlas", "fleet")}
    period = {"start": 2021, "end": 2021}
    result = run({"inputs": inputs, "period": period, "downscale": whole["downscale"]}, tmp_path)
    summary = result.summary["downscale"]
    assert summary["dropped"] == {"outside the atlas": 3}
    assert summary["estimated"] == {"hub_height": 1764}
    with xr.open_dataset(inputs["weather"]) as stations:
        (speed,) = (array for array in stations.values() if array.ndim == 2)
        hours = pd.date_range("2021", periods=8760, freq="h")
        gaps = speed.reindex(time=hours).transpose("time", ...).isnull().values.any(axis=1)
    assert summary["hours_left_out"] == gaps.sum() > 0
