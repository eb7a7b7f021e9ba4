"""The dispatch stage on small systems. Expected values are worked by hand or in plain NumPy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dispatch_oracle import backup_saved

from windshed import InputError
from windshed.pipelines import dispatch
from windshed.pipelines.dispatch import DispatchSettings, blocks
from windshed.pipelines.dispatch.stage import dispatch_steps
from windshed.pipelines.dispatch.summary import summarise
from windshed.pipelines.shared.technology import technologies_in


def make_regions(wind_mw, pv_mw, links, population=None, gdp=None):
    ids = np.array(list("ABCDEFGH"[: len(wind_mw)]), dtype=object)
    even = np.ones(ids.size)
    columns = {"wind_mw": wind_mw, "pv_mw": pv_mw, "population": population, "gdp": gdp}
    variables = {
        name: ("region", even if values is None else np.array(values, dtype=float))
        for name, values in columns.items()
    }
    for end, name in enumerate(["link_from", "link_to"]):
        variables[name] = ("link", np.array([link[end] for link in links], dtype=object))
    variables["length_km"] = ("link", 10.0 + np.arange(len(links)))
    return xr.Dataset(variables, {"region": ids})


def hours(count):
    return pd.date_range("2020-02-28", periods=count, freq="h")


def make_generation(regions, wind, pv):
    dims = ("time", "region")
    coords = {"time": hours(len(wind)), "region": regions["region"]}
    return xr.Dataset({"wind": (dims, np.float32(wind)), "pv": (dims, np.float32(pv))}, coords)


def build(regions, generation, load_mw, **options):
    """Every step, chained lazily as in a notebook."""
    settings = DispatchSettings(**options)
    time = generation.indexes["time"]
    national = dispatch.national_load({"total": pd.Series(load_mw, time)}, time, settings)
    built = {"generation": generation}
    for step in dispatch_steps(national, regions, technologies_in(generation), settings):
        built[step.name] = step.build(*(built[name] for name in step.needs))
    return built


@pytest.fixture
def system(monkeypatch):
    monkeypatch.setattr(blocks, "_MOST_HOURS", 100)
    rng = np.random.default_rng(1)
    regions = make_regions(
        wind_mw=[90, 40, 0, 5, 0],
        pv_mw=[5, 20, 30, 60, 0],
        links=["AB", "BC", "CD", "BD", "DE"],
        population=[1, 2, 3, 4, 5],
        gdp=[1, 1, 5, 1, 2],
    )
    wind, pv = (rng.random((250, 1)) * rng.random((250, 5)) for _ in range(2))
    return regions, make_generation(regions, wind, pv), rng.uniform(50, 150, 250)


def mismatch_of(built):
    scenarios, generation = built["scenarios"], built["generation"]
    output = scenarios.wind_mw * generation.wind + scenarios.pv_mw * generation.pv
    return (output - built["load"].load_mw).transpose("scenario", "time", "region").compute()


def test_building_computes_nothing(system, no_compute):
    with no_compute():
        built = build(*system)
    assert built["capacity_factors"].effective_capacity_factor.chunks is not None


def test_tasks_grow_with_blocks_alone(system):
    regions, generation, load = system

    def tasks(count):
        built = build(regions, generation.isel(time=slice(count)), load[:count])
        return len(built["dispatch"].__dask_graph__())

    assert tasks(150) == tasks(200) < tasks(201)


def test_unlimited_grid_curtails_the_national_surplus_and_no_grid_each_regions(system):
    built = build(*system)
    hourly, mismatch = built["dispatch"].compute(), mismatch_of(built)
    unlimited, alone = hourly.sel(grid_strength=np.inf), hourly.sel(grid_strength=0)
    national = mismatch.sum("region")
    np.testing.assert_allclose(unlimited.curtailment.sum("region"), national.clip(0), atol=1e-4)
    np.testing.assert_allclose(unlimited.backup.sum("region"), (-national).clip(0), atol=1e-4)
    np.testing.assert_allclose(alone.curtailment, mismatch.clip(0), atol=1e-4)


def test_marginal_use_is_where_highs_saves_backup_with_more_generation(system):
    built = build(*system, scenarios="upscaled", grid_strength=[0, 0.2])
    used, links = built["dispatch"].marginal_use.compute(), [[0, 1], [1, 2], [2, 3], [1, 3], [3, 4]]
    assert used.dims == built["dispatch"].curtailment.dims
    mismatch, sized = (
        mismatch_of(built).values[0, ::5],
        built["link_capacity"].capacity_mw.values[0],
    )
    for found, capacity in zip(used[0], (0 * sized, 0.2 * sized, sized + np.inf), strict=True):
        saved = backup_saved(mismatch, links, capacity, extra=1e-4)
        np.testing.assert_array_equal(found[::5], saved > 0.5, strict=True)


def test_links_get_the_99th_percentile_and_limit_the_flows(system):
    built = build(*system, keep_flows=True, grid_strength=[0.3])
    flow, capacity = abs(built["dispatch"].flow).compute(), built["link_capacity"].capacity_mw
    expected = np.percentile(flow.sel(grid_strength=np.inf).astype(float), 99, axis=1)
    np.testing.assert_allclose(capacity, expected, rtol=1e-6)
    np.testing.assert_allclose(flow.sel(grid_strength=0.3).max("time"), 0.3 * capacity, rtol=1e-4)


def test_three_nodes_of_the_paper():
    """Kies et al., Figure 6b: B serves C, and A, which is further away, curtails."""
    regions = make_regions([1, 1, 0], [0, 0, 0], ["AB", "BC"], [0, 0, 1], [0, 0, 1])
    generation = make_generation(regions, np.ones((1, 3)), np.zeros((1, 3)))
    built = build(regions, generation, [1.0], scenarios="as_given", keep_flows=True)
    hourly = built["dispatch"].sel(grid_strength=np.inf).squeeze()
    np.testing.assert_allclose(hourly.flow, [0, 1], atol=1e-3)
    np.testing.assert_allclose(hourly.curtailment, [1, 0, 0], atol=1e-3)


def test_curtailment_is_split_by_each_hours_mix_in_a_region_without_links():
    # Hour 1 makes 60 + 20 MW for a load of 40: half is lost. Hour 2 makes 0 + 40: none is.
    regions = make_regions([100], [50], [])
    generation = make_generation(regions, [[0.6], [0.0]], [[0.4], [0.8]])
    built = build(regions, generation, [40.0, 40.0], scenarios="as_given")
    means = built["capacity_factors"].sel(grid_strength=np.inf).squeeze()
    np.testing.assert_allclose(means.capacity_factor, [0.3, 0.6], rtol=1e-6)
    np.testing.assert_allclose(means.effective_capacity_factor, [0.15, 0.5], rtol=1e-6)
    row = summarise(built.get)["dispatch"][0]
    assert row == pytest.approx(
        {
            "scenario": "as_given",
            "grid_strength": None,
            "renewable_share": 1.5,
            "solar_share": 0.5,
            "wind_gw": 0.1,
            "pv_gw": 0.05,
            "grid_gw_km": 0,
            "curtailed": 1 / 3,
            "curtailed_wind": 1 / 2,
            "curtailed_pv": 1 / 6,
            "backup": 0,
            "fallback_hours": 0,
        },
        abs=1e-6,
    )


def test_scenarios_reach_their_shares(system, caplog):
    regions = system[0]
    scenarios = ["upscaled", "self-sufficient", "as_given"]
    built = build(*system, scenarios=scenarios, renewable_share=0.8, solar_share=0.3)
    means, capacity = built["capacity_factors"], built["scenarios"].compute()
    output, load = means.generation_mw.compute(), means.load_mw.compute()
    upscaled, local = output.sel(scenario="upscaled"), output.sel(scenario="self_sufficient")
    np.testing.assert_allclose(upscaled.sum("region") / load.sum(), [0.8 * 0.7, 0.8 * 0.3])
    np.testing.assert_allclose(local.sum("technology"), 0.8 * load)
    mix = capacity.pv_mw / (capacity.pv_mw + capacity.wind_mw)
    np.testing.assert_allclose(mix[1, :4], mix[0, :4])
    wind_mw = capacity.wind_mw.values
    np.testing.assert_allclose(wind_mw[0] / wind_mw[0].sum(), regions.wind_mw / 135)
    np.testing.assert_array_equal(wind_mw[2], regions.wind_mw)
    assert "national mix to regions with no capacity: E" in caplog.text


def test_a_solar_share_without_pv_is_refused(system):
    regions, generation, load = system
    with pytest.raises(InputError, match="pv_mw is zero in every region"):
        build(regions.assign(pv_mw=regions.pv_mw * 0), generation, load, solar_share=0.3)


def test_an_absent_technology_has_no_effective_capacity_factor(system):
    built = build(*system, scenarios="upscaled", solar_share=0, grid_strength=[])
    effective = built["capacity_factors"].effective_capacity_factor.squeeze()
    np.testing.assert_array_equal(effective.notnull(), [[1, 1, 0, 1, 0], [0] * 5])
    assert summarise(built.get)["dispatch"][0]["curtailed_pv"] is None


def test_load_is_split_by_gdp_and_population():
    """Kies et al., Eqs. 22 to 24, after doubling the load to its asked mean."""
    regions = make_regions([1, 1], [1, 1], ["AB"], population=[1, 3], gdp=[4, 1])
    settings = DispatchSettings(industrial_share=0.25, mean_load_mw=80)
    one = {"total": pd.Series(40.0, hours(2))}
    two = {"industrial": pd.Series(10.0, hours(2)), "domestic": pd.Series(30.0, hours(2))}
    for series in (one, two):
        national = dispatch.national_load(series, hours(2), settings)
        np.testing.assert_allclose(dispatch.regional_load(national, regions).load_mw[0], [31, 49])


def test_short_gaps_in_the_load_are_filled_and_counted(caplog):
    load = pd.Series([10, np.nan, np.nan, 40], hours(4).tz_localize("UTC"))
    national = dispatch.national_load({"total": load}, hours(5), DispatchSettings())
    np.testing.assert_allclose(national.industrial + national.domestic, [10, 20, 30, 40, 40])
    assert national.attrs["filled_hours"] == 3
    assert "filled in 3 of the period's hours, first at 2020-02-28 01:00" in caplog.text


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda load: load.drop(load.index[25:32]), "2020-02-29 01:00 to 2020-02-29 07:00"),
        (lambda load: load.shift(-365, freq="D"), "runs from 2019-02-28 to 2019-03-01"),
        (lambda load: -load, "-5 MW at 2020-02-28 00:00"),
        (lambda load: 0 * load, "zero throughout"),
    ],
)
def test_unusable_load_is_named(spoil, message):
    load = spoil(pd.Series(5.0, hours(48)))
    with pytest.raises(InputError, match=message):
        dispatch.national_load({"total": load}, hours(48), DispatchSettings())
