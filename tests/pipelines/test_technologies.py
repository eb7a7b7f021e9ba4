"""Further technologies from a notebook. Expected values are identities, or plain NumPy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from made_weather import places, regions_of, weather_at
from numpy.testing import assert_allclose
from shapely import box

from windshed import InputError
from windshed.pipelines import dispatch
from windshed.pipelines.generation import GenerationSettings, calibrate, regional_generation
from windshed.study.model import load_study

WEATHER = weather_at(places([50, 51], [9, 10, 11]))
LINKS = {"link_from": [0, 1], "link_to": [1, 2]}
TALL = {"kind": "wind", "hub_height_m": 150, "capacity_factor": 0.4}
ROOF = {"kind": "pv", "tilt_deg": 10}


def regions_with(**capacities):
    regions = regions_of(*(box(x, 49.5, x + 1, 51.5) for x in (8.5, 9.5, 10.5)))
    figures = {"population": [1, 2, 3], "gdp": [3, 1, 1], **capacities}
    return regions.assign(
        {name: ("region", np.array(values, float)) for name, values in figures.items()}
        | {end: ("link", regions["region"].values[at]) for end, at in LINKS.items()}
        | {"length_km": ("link", [70.0, 80.0])}
    )


def dispatched(regions, technologies, **options):
    output = regional_generation(WEATHER, regions, GenerationSettings(technologies=technologies))
    output, time = output.compute(), output.indexes["time"]
    settings = dispatch.DispatchSettings(grid_strength=[0, 0.3], **options)
    national = dispatch.national_load({"total": pd.Series(100.0, time)}, time, settings)
    load = dispatch.regional_load(national, regions)
    scenarios = dispatch.scenario_capacities(output, load, regions, settings).compute()
    links = dispatch.link_capacities(output, load, scenarios, regions).compute()
    hourly = dispatch.hourly_dispatch(output, load, scenarios, links, regions, settings).compute()
    means = dispatch.capacity_factors(output, load, scenarios, hourly)
    parts = [output, scenarios, links, hourly, means.rename(load_mw="mean_load_mw"), load]
    return xr.merge(parts, compat="no_conflicts").compute()


MIXED = regions_with(wind_mw=[90, 9, 0], pv_mw=[5, 20, 60], tall_mw=[0, 40, 7], roof_mw=[8, 0, 3])


@pytest.fixture(scope="module")
def mixed():
    return dispatched(MIXED, {"tall": TALL, "roof": ROOF}, solar_share=0.3, renewable_share=0.9)


@pytest.mark.parametrize("solar_share", [None, 0.4])
def test_splitting_a_fleet_into_equal_classes_changes_no_total(solar_share):
    options = {"scenarios": ["upscaled", "self_sufficient", "as_given"], "solar_share": solar_share}
    one = dispatched(regions_with(wind_mw=[300, 40, 0], pv_mw=[5, 200, 60]), {}, **options)
    halves = regions_with(
        wind_mw=[100, 40, 0], b_mw=[200, 0, 0], pv_mw=[0, 50, 9], a_mw=[5, 150, 51]
    )
    two = dispatched(halves, {"b": {"kind": "wind"}, "a": {"kind": "pv"}}, **options)
    assert two["technology"].values.tolist() == ["wind", "pv", "a", "b"]
    assert_allclose(two["wind_mw"] + two["b_mw"], one["wind_mw"], rtol=1e-12)
    for name in ("capacity_mw", "curtailment", "backup"):
        assert_allclose(two[name], one[name], atol=1e-3)
    for whole, parts in {"wind": ["wind", "b"], "pv": ["pv", "a"]}.items():
        lost = two["curtailment_mw"].sel(technology=parts).sum("technology")
        assert_allclose(lost, one["curtailment_mw"].sel(technology=whole), atol=1e-4)
    assert one["curtailment_mw"].max() > 1


def test_an_entry_equals_the_standard_section_with_its_keys(mixed):
    regions = MIXED.assign(wind_mw=MIXED["tall_mw"])
    alone = regional_generation(WEATHER, regions, GenerationSettings(wind=TALL, pv=ROOF))
    np.testing.assert_array_equal(mixed["tall"], alone["wind"])
    np.testing.assert_array_equal(mixed["roof"], alone["pv"])
    assert mixed["tall"].weighted(MIXED["tall_mw"]).mean() == pytest.approx(0.4, abs=1e-4)


def test_scenarios_meet_their_energy_and_keep_the_ratios_within_a_group(mixed):
    energy, load = mixed["generation_mw"], mixed["mean_load_mw"]
    upscaled = energy.sel(scenario="upscaled")
    assert_allclose(upscaled.sum(), 0.9 * load.sum(), rtol=1e-12)
    assert_allclose(upscaled.sel(technology=["pv", "roof"]).sum(), 0.3 * upscaled.sum(), rtol=1e-12)
    assert_allclose(energy.sel(scenario="self_sufficient").sum("technology"), 0.9 * load, 1e-12)
    middle = mixed.isel(region=1)
    assert_allclose(middle["tall_mw"] / middle["wind_mw"], 40 / 9, rtol=1e-12)


def test_curtailment_is_borne_by_the_shares_of_each_hours_generation(mixed):
    mw = {name: mixed[name] * mixed[f"{name}_mw"] for name in mixed["technology"].values}
    lost = (mixed["curtailment"] * mw["tall"] / sum(mw.values())).fillna(0).mean("time")
    assert lost.max() > 1
    assert_allclose(mixed["curtailment_mw"].sel(technology="tall"), lost, atol=1e-5)


def test_classes_that_differ_in_one_key_share_no_task():
    """Dask would compute tasks with one name only once."""
    curves = ({"curve": {"specific_power_w_m2": watts}} for watts in (200, 400))
    outputs = [
        regional_generation(WEATHER, MIXED, GenerationSettings(technologies={"tall": TALL | curve}))
        for curve in curves
    ]
    assert abs(outputs[0]["tall"] - outputs[1]["tall"]).max() > 0.01


def test_solar_capacity_of_any_class_can_meet_a_solar_share():
    regions = regions_with(wind_mw=[1, 1, 1], pv_mw=[0, 0, 0], roof_mw=[1, 2, 0])
    energy = dispatched(regions, {"roof": ROOF}, solar_share=0.25)["generation_mw"][0]
    assert_allclose(energy.sel(technology="roof").sum() / energy.sum(), 0.25)


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"a": {"kind": "wnid"}}, r"technologies\.a: unknown kind 'wnid'. Did you mean 'wind'"),
        ({"a": {"kind": "../wind"}}, "unknown kind"),
        ({"a": {"hub_height_m": 90}}, r"technologies\.a: needs a `kind`: pv or wind"),
        ({"a": None}, "needs a `kind`"),
        ({"a": {"kind": "pv", "hub_height_m": 90}}, r"\.a: unknown key 'hub_height_m'"),
        ({"a": {"kind": "wind", "hub_height_m": 1}}, r"technologies\.a\.hub_height_m: should be"),
        ({"a": {"kind": "wind", "source": "fleet"}}, "only generation.wind can have"),
        ({"a": {"kind": "pv", "label": " "}}, r"a\.label: .* at least 1 character"),
        ({"a": {"kind": "pv", "label": "Wind"}}, "'wind' stands for two technologies"),
        (["offshore"], "should give each by its name"),
        ({"wind": TALL}, "Put its keys under generation.wind"),
        ({"offshore_mw": TALL}, "ends in a unit"),
        *(({x: TALL}, "already means") for x in ("time", "load", "backup", "solar", "geometry")),
        *(({x: TALL}, "needs a small") for x in ("../a", "A", "<b>", "", "a\n", "a" * 33, 7, True)),
    ],
)
def test_bad_entries_are_refused(section, message):
    with pytest.raises(InputError, match=message):
        load_study({"generation": {"technologies": section}})


def test_a_standard_technology_keeps_its_kind():
    with pytest.raises(InputError, match="wind cannot be of another kind"):
        load_study({"generation": {"wind": {"kind": "pv"}}})


def test_no_entries_leave_no_trace_in_the_settings():
    dump = GenerationSettings(technologies=None).model_dump()
    assert list(dump) == ["wind", "pv", "max_gap_hours", "max_distance_km"]
    assert not {"kind", "label"} & {*dump["wind"], *dump["pv"]}


@pytest.mark.parametrize(
    ("regions", "entry", "message"),
    [
        (MIXED.drop_vars("tall_mw"), TALL, r"technologies=\['tall'\]"),
        (MIXED.assign(tall_mw=0 * MIXED["tall_mw"]), TALL, "tall_mw is zero in every region"),
        (MIXED, TALL | {"capacity_factor": 0.99}, r"technologies\.tall\.capacity_factor: 0\.99"),
        (MIXED, TALL | {"air_density": True}, r"technologies\.tall\.air_density needs"),
    ],
)
def test_faults_name_the_entry(regions, entry, message):
    weather = WEATHER.drop_vars("pressure_surface", errors="ignore")
    with pytest.raises(InputError, match=message):
        calibrate(weather, regions, GenerationSettings(technologies={"tall": entry})).compute()


def test_a_calibration_must_cover_every_technology():
    factors, settings = calibrate(WEATHER, MIXED, GenerationSettings()), {"tall": TALL}
    with pytest.raises(InputError, match="no tall_speed_factor"):
        regional_generation(WEATHER, MIXED, GenerationSettings(technologies=settings), factors)


def test_the_dispatch_names_capacity_and_generation_that_do_not_match(mixed, caplog):
    settings, load = dispatch.DispatchSettings(), mixed[["load_mw"]]
    with pytest.raises(InputError, match="lack tall_mw"):
        dispatch.scenario_capacities(mixed[["wind", "tall"]], load, MIXED[["wind_mw"]], settings)
    dispatch.scenario_capacities(mixed[["wind", "pv", "tall"]], load, MIXED, settings)
    assert "leaves out roof_mw" in caplog.text
