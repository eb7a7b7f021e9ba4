"""Which stages a change reaches, by their keys. The expected ones follow from the stages' pages."""

import pandas as pd
import pytest
import xarray as xr
import yaml
from small_study import STUDY, write_study

from windshed.study.model import load_study
from windshed.study.planning import StudyPlan

FLEET = {"path": "turbines.csv", "outside": "drop", "missing_hub_height": "estimate"}
SECTIONS = {"inputs": STUDY["inputs"] | {"atlas": "atlas.zarr", "fleet": FLEET}, "wind_map": {}}


def keys(study):
    plan = StudyPlan(load_study(study))
    return {stage: [plan.keys[step.name] for step in steps] for stage, steps in plan.stages.items()}


@pytest.fixture(scope="module")
def first(country, tmp_path_factory):
    study = write_study(country, tmp_path_factory.mktemp("inputs"), **SECTIONS)
    return study.parent, keys(study)


def redone(first, study):
    return {stage for stage, own in keys(study).items() if own != first[1][stage]}


@pytest.mark.parametrize(
    ("change", "stages"),
    [
        ({"name": "Another title", "cluster": "threads"}, set()),
        ({"wind_map": {"hub_height_m": 140}}, {"wind_map"}),
        ({"downscale": {"keep_series": True}}, {"downscale"}),
        ({"generation": {"pv": {"tilt_deg": 10}}}, {"generation", "dispatch"}),
        ({"period": {"end": "2021-01-10"}}, {"downscale", "wind_map", "generation", "dispatch"}),
    ],
)
def test_a_changed_setting_reaches_exactly_its_stages(first, change, stages):
    study = first[0] / "changed.yaml"
    study.write_text(yaml.safe_dump(STUDY | SECTIONS | change))
    assert redone(first, study) == stages


def test_a_changed_input_reaches_exactly_its_stages(first, tmp_path):
    folder, inputs = first[0], dict(SECTIONS["inputs"])

    def redone_with(**changed):
        study = folder / "changed.yaml"
        study.write_text(yaml.safe_dump(STUDY | SECTIONS | {"inputs": inputs | changed}))
        return redone(first, study)

    (pd.read_csv(folder / "load.csv", index_col=0) * 2).to_csv(tmp_path / "load.csv")
    assert redone_with(load=str(tmp_path / "load.csv")) == {"dispatch"}
    pd.read_csv(folder / "turbines.csv")[::2].to_csv(tmp_path / "turbines.csv", index=False)
    assert redone_with(fleet=FLEET | {"path": str(tmp_path / "turbines.csv")}) == {"downscale"}
    atlas = xr.load_dataset(folder / "atlas.zarr", engine="zarr").drop_encoding()
    atlas.assign(scale=atlas["scale"].copy(data=atlas["scale"] * 1.1)).to_netcdf(tmp_path / "a.nc")
    assert redone_with(atlas=str(tmp_path / "a.nc")) == {"downscale", "wind_map"}
