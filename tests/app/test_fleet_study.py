"""A study whose wind comes from the synthetic fleet, from its file to its report."""

from pathlib import Path

import dask.array
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from small_study import STUDY, write_study

from windshed import InputError, run
from windshed.pipelines.steps import Step
from windshed.study.cost import step_costs
from windshed.study.model import load_study
from windshed.study.planning import StudyPlan

FLEET = {"path": "turbines.csv", "outside": "drop", "missing_hub_height": "estimate"}
INPUTS = STUDY["inputs"] | {"atlas": "atlas.zarr", "fleet": FLEET}


def study_of(country, folder, downscale=None, **wind):
    sections = {"downscale": downscale} if downscale else {}
    generation = {"wind": {"source": "fleet"} | wind}
    return write_study(country, folder, inputs=INPUTS, generation=generation, **sections)


def test_the_dispatch_gets_the_downscaled_turbines_output(country, tmp_path):
    study = study_of(country, tmp_path, smoothing=False)
    table = pd.read_csv(tmp_path / "regions.csv", dtype=str)
    table.drop(columns="wind_mw").to_csv(tmp_path / "regions.csv", index=False)
    result = run(study, tmp_path / "out", cluster="threads")
    own, capacity = result["downscale"].compute(), result["regions"]["wind_mw"].compute()
    assert_allclose(
        result["generation"]["wind"].weighted(capacity).mean("region"), own["output"], atol=1e-5
    )
    wind_mw = result["scenarios"]["wind_mw"].squeeze().values
    assert_allclose(wind_mw / wind_mw.sum(), capacity / capacity.sum())
    figures = result.summary["generation"]
    assert figures["wind_source"] == "fleet"
    assert figures["fleet"]["capacity_mw"] == pytest.approx(float(own["capacity"].mean()))
    assert figures["fleet"]["regions_without_turbines"] == (capacity == 0).sum()
    report = Path(result.report).read_text()
    assert "downscaled turbines" in report
    assert "its level does not compare" in report
    assert not any(
        "region table" in text or "wind_mw" in text for text in result.manifest["warnings"]
    )
    stored = load_study(tmp_path / "out/study.yaml").generation.wind
    assert not stored.model_fields_set & {"hub_height_m", "curve"}  # a rerun keeps each one's own


def test_a_capacity_factor_out_of_reach_is_refused_before_anything_is_written(country, tmp_path):
    with pytest.raises(InputError, match=r"capacity_factor: 0\.95 cannot be reached"):
        run(study_of(country, tmp_path, capacity_factor=0.95), tmp_path / "out", cluster="threads")
    assert not list(tmp_path.glob("out/*"))


def test_keys_change_with_what_the_wind_depends_on_and_nothing_else(country, tmp_path):
    study = load_study(study_of(country, tmp_path)).model_dump(mode="json", exclude_unset=True)

    def key(downscale=None, **wind):
        sections = {"downscale": downscale, "generation": {"wind": {"source": "fleet"} | wind}}
        return StudyPlan(load_study(study | sections)).keys["generation"]

    plain = key()
    assert key({"keep_series": True, "smoothing": True, "common_height_m": 50}) == plain
    generic = key({"curve": "generic"})
    assert key({"curve": "E-82/2300"}, curve="generic") == generic
    assert len({plain, generic, key(hub_height_m=77), key({"shear": 0.2})}) == 4


def test_only_generation_downscales_first_and_a_fleet_is_required(country, tmp_path):
    plan = StudyPlan(load_study(study_of(country, tmp_path)), only="generation")
    names = [cost.name for cost in step_costs(plan.steps)]
    assert (names[0], names[-1]) == ("mapping", "generation")
    study = write_study(country, tmp_path, generation={"wind": {"source": "fleet"}})
    with pytest.raises(InputError, match=r"needs inputs\.fleet"):
        StudyPlan(load_study(study))


def test_a_step_is_costed_though_its_variables_are_chunked_differently():
    """As the mapping of a whole country is."""
    uneven = xr.Dataset(
        {name: ("cell", dask.array.ones(6, chunks=n)) for name, n in [("a", 2), ("b", 3)]}
    )
    (cost,) = step_costs([Step("mapping", lambda: uneven)])
    assert cost.stored_bytes == 2 * 6 * 8
