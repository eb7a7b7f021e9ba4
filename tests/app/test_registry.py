"""How stages are found and ordered, and what is refused. The stages here are made up."""

import json
import sys
from importlib import metadata
from pathlib import Path
from types import ModuleType

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pydantic import BaseModel

import windshed
from windshed import InputError
from windshed.pipelines import HeadlineTable, NewInput, Settings, Stage, Step
from windshed.pipelines.steps import step_key
from windshed.study import registry
from windshed.study.model import load_study
from windshed.study.planning import StudyPlan, summarise


class Plain(Settings):
    """No keys."""


def step(name, *needs, **options):
    return Step(name, lambda *_: xr.Dataset({"v": ("tariff", [1.0, 2.0])}), needs, **options)


def stage(name, *steps, **fields):
    defaults = {
        "settings": Plain,
        "steps": lambda settings, context: steps or [step(name)],
        "summarise": lambda open_step: {name: 1},
    }
    return Stage(name=name, **defaults | fields)


@pytest.fixture
def install(monkeypatch):
    """Add stages to the installed ones, each under its own name or under a given one."""
    module, entries = ModuleType("made_up"), list(registry._entry_points())
    monkeypatch.setitem(sys.modules, "made_up", module)
    monkeypatch.setattr(registry, "_entry_points", lambda: metadata.EntryPoints(entries))

    def add(*stages, **named):
        for name, one in [*((one.name, one) for one in stages), *named.items()]:
            setattr(module, attribute := f"stage_{len(entries)}", one)
            entries.append(metadata.EntryPoint(name, f"made_up:{attribute}", registry.GROUP))

    return add


def plan(*sections, only=None, **keys):
    return StudyPlan(load_study(dict.fromkeys(sections) | keys), only)


def test_stages_run_after_their_needs_and_else_by_position(install):
    install(stage("a", needs=("c",), position=1), stage("b", position=2), stage("c", position=3))
    assert list(plan("a", "b").stages) == ["b", "c", "a"]
    assert [step.name for step in plan("a", "b", only="a").steps] == ["c", "a"]


def test_an_optional_need_counts_only_where_it_runs_anyway(install):
    install(stage("a", optional_needs=("b",)), stage("b"), stage("c", needs=("b",)))
    assert list(plan("a").stages) == ["a"]
    assert [step.name for step in plan("a", "c", only="a").steps] == ["b", "a"]


def test_requests_go_to_earlier_stages_and_offers_to_later_ones(install):
    def doubling(settings, context):
        context.offer(2.0 * sum(context.requested(int)))
        return []

    def named_by_offer(settings, context):
        return [step(f"is_{offer:g}") for offer in context.offered(float)]

    later = stage("b", needs=("a",), requests=lambda settings: [3, "x", 4], steps=named_by_offer)
    install(stage("a", steps=doubling), later)
    assert list(plan("b").keys) == ["is_14"]


def test_the_first_stage_that_opens_the_regions_stores_them(install, country, tmp_path):
    def by_region(settings, context):
        areas = context.inputs.regions[["area_km2"]].rename(area_km2="size")
        return [Step("b", lambda: areas.reset_coords(drop=True))]

    install(stage("a"), stage("b", steps=by_region, inputs=("regions",)))
    study = {"a": None, "b": None, "inputs": {"regions": country / "regions.geojson"}}
    result = windshed.run(study, tmp_path / "out", "threads")
    assert result.keys() == ["a", "regions", "b"]
    (file,) = windshed.export_result(result, tmp_path / "b.geojson", format="geojson")
    assert Path(file).read_text().count('"size') == result["regions"].sizes["region"]


def test_an_input_is_in_the_key_however_it_is_read(install, tmp_path):
    def late(settings, context):
        return [Step("late", lambda: context.inputs.regions)]

    install(stage("a", inputs=("fees",)), stage("late", steps=late))
    fees, keys = tmp_path / "fees.csv", set()
    for text in ("1", "500"):
        fees.write_text(text)
        keys.add(plan("a", inputs={"fees": fees}).keys["a"])
    assert len(keys) == 2
    with pytest.raises(InputError, match="unknown key 'unit'"):  # which nothing would read
        plan("a", inputs={"fees": {"path": fees, "unit": "GW"}})
    with pytest.raises(InputError, match=r"inputs\.regions\.shapes is opened by a step's `build`"):
        plan("late", inputs={"regions": fees}).steps[0].build()


def test_a_key_follows_numbers_and_tables():
    parts = [
        np.int64(1),
        np.int64(2),
        pd.Series([1.0]),
        pd.Series([1 + 1e-15]),
        pd.Series([1.0], [7]),
    ]
    assert len({step_key(step("a", depends_on=(part,)), []) for part in parts}) == len(parts)


def test_a_summary_becomes_plain_json(install):
    figures = {"count": np.int64(3), "means": np.array([0.5, np.nan], "f4")}
    install(
        stage("a", summarise=lambda _: {"a": figures}), stage("b", summarise=lambda _: {"b": {1}})
    )
    assert json.dumps(summarise(["a"], None)) == '{"a": {"count": 3, "means": [0.5, null]}}'
    with pytest.raises(InputError, match="b: its summary cannot be written as JSON"):
        summarise(["b"], None)


def test_a_clash_of_other_stages_does_not_hide_a_typo(install):
    install(stage("a", inputs=(NewInput("curtailed_wind", ""),)))
    with pytest.raises(InputError, match="unknown key 'dispach'"):
        plan("dispach")


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ([stage("a", step("x")), stage("b", step("x"))], "Two steps are called 'x'.* a and b"),
        ([stage("a", step("x")), stage("b", step("X"))], "Two steps are called 'X'"),
        ([stage("a", step("x"), step("x"))], "Two steps are called 'x'.* a and a"),
        ([stage("a", step("../x"))], "needs a name of letters"),
        ([stage("a", step("x", "y"), step("y"))], "'x' needs y, which no earlier step"),
        ([stage("a"), stage("b", step("x", "a"))], "'x' needs a, which no earlier step"),
        ([stage("a", needs=("b",)), stage("b", needs=("a",))], "need each other"),
        ([stage("a", needs=("dispach",))], "No stage 'dispach' is installed. Did you mean"),
        ([stage("dispatch")], "Two stages are called 'dispatch'"),
        ([stage("a", report="json")], "a: its report needs .*html"),
        ([stage("period")], "cannot be called 'period'"),
        ([stage("a", inputs=(NewInput("weather", ""),))], "inputs.weather is defined twice"),
        (
            [stage(n, inputs=(NewInput("x", "", kind),)) for n, kind in [("a", int), ("b", str)]],
            "inputs.x is defined twice",
        ),
    ],
)
def test_stages_that_do_not_fit_together_are_refused(install, stages, message):
    install(*stages)
    with pytest.raises(InputError, match=message):
        plan(*(one.name for one in stages))


def test_a_badly_made_stage_is_refused(install):
    with pytest.raises(TypeError, match="must subclass"):
        stage("a", settings=BaseModel)
    with pytest.raises(TypeError, match=r"such as \('dispatch',\)"):
        stage("a", needs="dispatch")
    install(b=stage("a"))
    with pytest.raises(InputError, match="must be a Stage with the name of its entry point"):
        plan("b")


def test_a_broken_package_stops_only_the_studies_that_use_it(install, caplog):
    install(stage("a"), stage("broken"))
    del sys.modules["made_up"].__dict__[registry._entry_points()["broken"].attr]
    assert list(plan("a", inputs={"observed_wind": "a.csv"}).stages) == ["a"]
    assert "inputs.observed_wind is not used" in caplog.text
    with pytest.raises(InputError, match="'broken' cannot be loaded from made_up"):
        plan("broken")


def test_a_needed_stage_with_a_required_key_asks_for_it(install):
    class Required(Settings):
        limit: float

    install(stage("a", settings=Required), stage("b", needs=("a",)))
    with pytest.raises(InputError, match="section a: limit is missing"):
        plan("b")


def test_no_stage_overwrites_the_summary_of_another(install, tmp_path):
    install(stage("a"), stage("b", summarise=lambda open_step: {"a": 2}))
    with pytest.raises(InputError, match="b: the summary has a from another stage"):
        windshed.run({"a": None, "b": None}, tmp_path, "threads")


def test_a_stage_without_a_report_shows_its_headline_as_text_and_exports(install, tmp_path):
    table = HeadlineTable("Prices", ("Tariff", "EUR"), [("<b>night</b>", "2")])
    install(stage("a", headline=lambda summary: ["<i>cheap</i>", table]), stage("a_b"))
    result = windshed.run({"a": None, "a_b": None}, tmp_path / "out", "threads")
    report = Path(result.report).read_text()
    assert "<p>&lt;i&gt;cheap&lt;/i&gt;</p>" in report
    assert "<th>&lt;b&gt;night&lt;/b&gt;</th><td>2</td>" in report

    files = windshed.export_result(result, tmp_path / "all", format="csv")
    assert {"a_by_tariff.csv", "a_b_by_tariff.csv"} <= {Path(file).name for file in files}
    windshed.export_result(result, tmp_path / "one", format="csv", stage="a")
    assert "a_b" not in (tmp_path / "one/summary_of_a.csv").read_text()
