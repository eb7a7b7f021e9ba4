"""The curtailment study on real German data, against Kies et al. 2016."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import windshed
from windshed.catalogs import read_series
from windshed.pipelines import dispatch

# Table 1 and section 5.3: curtailed with the unlimited grid, with none, and the grid in GW km.
PAPER = {"upscaled": (0.28, 0.67, 27_065), "self_sufficient": (0.39, 0.49, 13_800)}
# Table 1: the curtailed shares of wind and of PV, with the unlimited grid.
PAPERS_SHARES = {"upscaled": (0.27, 0.29), "self_sufficient": (0.14, 0.52)}


@pytest.fixture(scope="module")
def result(shared, tmp_path_factory):
    out = tmp_path_factory.mktemp("kies")
    command = Path(sys.executable).with_name("windshed")
    subprocess.run([command, "run", shared / "studies/curtailment.yaml", "--out", out], check=True)
    return windshed.open_result(out)


@pytest.mark.parametrize("scenario", PAPER)
def test_curtailment_and_grid_are_near_the_papers(result, scenario):
    rows = {r["grid_strength"]: r for r in result.summary["dispatch"] if r["scenario"] == scenario}
    unlimited, no_grid, grid_gw_km = PAPER[scenario]
    assert rows[None]["curtailed"] == pytest.approx(unlimited, abs=0.08)
    assert rows[0]["curtailed"] == pytest.approx(no_grid, abs=0.08)
    assert rows[None]["grid_gw_km"] == pytest.approx(grid_gw_km, rel=0.25)
    assert rows[0]["curtailed"] > rows[0.2]["curtailed"] > rows[1]["curtailed"]


def curtailed_shares(generation, capacity, curtailment):
    """Of wind and of PV, where each bears its share of a region's generation in each hour."""
    wind, pv = (generation[x].values * capacity[f"{x}_mw"].values for x in ("wind", "pv"))
    lost = np.divide(curtailment.values, wind + pv, out=np.zeros(wind.shape), where=wind + pv > 0)
    return [(lost * mw).sum() / mw.sum() for mw in (wind, pv)]


def test_the_split_between_wind_and_pv_is_that_of_plain_numpy(result):
    generation = result["generation"].compute()
    for row in result.summary["dispatch"]:
        strength = np.inf if row["grid_strength"] is None else row["grid_strength"]
        lost = result["dispatch"].curtailment.sel(scenario=row["scenario"], grid_strength=strength)
        expected = curtailed_shares(
            generation, result["scenarios"].sel(scenario=row["scenario"]), lost
        )
        assert [row["curtailed_wind"], row["curtailed_pv"]] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("scenario", PAPER)
def test_pvs_share_is_near_the_papers_and_winds_is_a_tenth_higher(result, scenario):
    """docs/validation.md states wind's gap, and the next test traces it to the weather."""
    rows = {r["grid_strength"]: r for r in result.summary["dispatch"] if r["scenario"] == scenario}
    wind, pv = PAPERS_SHARES[scenario]
    assert rows[None]["curtailed_pv"] == pytest.approx(pv, abs=0.05)
    assert 0.09 < rows[None]["curtailed_wind"] - wind < 0.12
    no_grid = {"upscaled": 0.73, "self_sufficient": 0.32}[scenario]  # section 5.3
    assert rows[0]["curtailed_wind"] == pytest.approx(no_grid, abs=0.08)


def test_with_the_observed_timing_of_wind_its_share_is_the_papers(result, shared):
    """Each hour's wind is scaled to the observed national output. Regions keep their energy."""
    names = ("generation", "load", "scenarios", "link_capacity", "regions")
    generation, load, scenarios, links, regions = (result[name].compute() for name in names)
    observed = read_series(shared / "data/germany/wind_onshore_2015_2022.csv").tz_convert(None)
    observed = observed.reindex(generation.indexes["time"]).interpolate().to_numpy()
    wind = generation.wind * (observed / (generation.wind.values @ regions.wind_mw.values))[:, None]
    generation["wind"] = wind * generation.wind.mean("time") / wind.mean("time")
    unlimited = dispatch.DispatchSettings(grid_strength=[])
    hourly = dispatch.hourly_dispatch(generation, load, scenarios, links, regions, unlimited)
    for scenario, (wind_share, pv_share) in PAPERS_SHARES.items():
        lost = hourly.curtailment.sel(scenario=scenario, grid_strength=np.inf)
        found = curtailed_shares(generation, scenarios.sel(scenario=scenario), lost)
        assert found[0] == pytest.approx(wind_share, abs=0.03)
        assert found[1] == pytest.approx(pv_share, abs=0.06)


def test_the_graph_is_the_expected_one(result, shared):
    expected = pd.read_csv(shared / "data/germany/links.csv", dtype={"from": str, "to": str})
    links = result["regions"][["link_from", "link_to", "length_km"]].to_dataframe()
    assert (
        links[["link_from", "link_to"]].values.tolist() == expected[["from", "to"]].values.tolist()
    )
    np.testing.assert_allclose(links["length_km"], expected["length_km"], rtol=0.005)


def test_unlimited_curtailment_is_the_national_surplus(result):
    capacity, generation = result["scenarios"], result["generation"]
    output = capacity.wind_mw * generation.wind + capacity.pv_mw * generation.pv
    surplus = (output - result["load"].load_mw).sum("region").clip(0)
    curtailed = result["dispatch"].curtailment.sel(grid_strength=np.inf).astype(float).sum("region")
    np.testing.assert_allclose(curtailed, surplus, rtol=1e-6, atol=1e-3)


def test_the_fast_solver_takes_nearly_every_hour(result):
    assert max(row["fallback_hours"] for row in result.summary["dispatch"]) < 9  # of 8,760
