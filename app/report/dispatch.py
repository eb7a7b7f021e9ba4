"""The section on curtailment and effective capacity factors, after Kies et al. (2016)."""

import math
from typing import Any

import numpy as np
import xarray as xr

from windshed.errors import joined
from windshed.pipelines.shared.technology import STANDARD, Technology
from windshed.report import charts
from windshed.report.figures import Group
from windshed.report.generation import labelled_technologies
from windshed.report.maps import Mapmaker
from windshed.report.published import KIES_2016
from windshed.report.scales import Scale, linear_scale, log_scale
from windshed.report.section import Columns, Section
from windshed.report.wording import SCENARIOS, grid_name, number, percent
from windshed.study.result import Result

Row = dict[str, Any]

_PAPERS_LIMITED_STRENGTH = 0.2
_SCENARIO_COLOURS = dict(zip(SCENARIOS, (charts.BLUE, charts.ORANGE, charts.GREEN), strict=True))
_GRID_COLOURS = (charts.SKY, charts.AMBER)
_CHANGE = "Change in capacity factor (%)"


def make_section(result: Result) -> Section:
    mapmaker = Mapmaker(result["regions"].compute())
    factors = result["capacity_factors"].compute()
    strengths = shown_strengths(factors["grid_strength"].values.tolist())
    technologies = list(labelled_technologies(result))
    factors = factors.sel(grid_strength=strengths, technology=[t.name for t in technologies])
    factors = factors.assign_coords(
        title=("technology", [each.title for each in technologies]),
        colormap=("technology", [each.kind.colormap for each in technologies]),
        is_solar=("technology", [each.kind.is_solar for each in technologies]),
    )
    rows = _by_scenario(result.summary["dispatch"])
    content = {
        "rows": rows,
        "technologies": technologies,
        "published": _by_scenario(KIES_2016),
        "published_technologies": [Technology.of(name) for name in STANDARD],
        "strengths": strengths,
        "settings": result.study["dispatch"],
        "load": result.summary["load"],
        "grid_maps": _grid_maps(mapmaker, result["link_capacity"]["capacity_mw"].compute()),
        "load_maps": _load_maps(mapmaker, result["regions"]),
        "strength_charts": _strength_charts(rows, technologies) if len(strengths) > 1 else None,
        **_effects(mapmaker, factors),
    }
    return Section("Curtailment", content, _region_columns(factors))


def shown_strengths(strengths: list[float]) -> list[float]:
    """The unlimited grid, and the limited one nearest the paper's. No grid is the last choice."""
    limited = [strength for strength in strengths if math.isfinite(strength)]
    limited.sort(key=lambda strength: (strength == 0, abs(strength - _PAPERS_LIMITED_STRENGTH)))
    return [math.inf, *limited[:1]]


def _by_scenario(rows: list[Row]) -> dict[str, dict[float, Row]]:
    """Each scenario's rows by ascending grid strength, with infinity for the unlimited grid."""
    nested: dict[str, dict[float, Row]] = {}
    for row in rows:
        strength = math.inf if row["grid_strength"] is None else row["grid_strength"]
        nested.setdefault(row["scenario"], {})[strength] = row
    return {scenario: dict(sorted(found.items())) for scenario, found in nested.items()}


def _grid_maps(mapmaker: Mapmaker, capacity_mw: xr.DataArray) -> Group | None:
    if not capacity_mw.size:
        return None
    capacity_gw = capacity_mw / 1000
    maps = {f"Grid, {_name(one).lower()}": one for one in capacity_gw.transpose("scenario", ...)}
    return mapmaker.links(maps, log_scale("Link capacity (GW)", capacity_gw, "grid"))


def _load_maps(mapmaker: Mapmaker, regions: xr.Dataset) -> list[Group]:
    regions = regions[["population", "area_km2", "gdp"]].compute()
    density = regions["population"] / regions["area_km2"]
    gdp_share = 100 * regions["gdp"] / regions["gdp"].sum()
    return [
        mapmaker.regions({"Population": density}, log_scale("People per km²", density, "people")),
        mapmaker.regions({"GDP": gdp_share}, log_scale("Share of total (%)", gdp_share, "people")),
    ]


def _strength_charts(rows: dict[str, dict[float, Row]], technologies: list[Technology]) -> Group:
    strengths = np.array(list(next(iter(rows.values()))))
    total = joined([technologies[0].title, *(each.label for each in technologies[1:])])
    columns = {total: "curtailed"} | {each.title: f"curtailed_{each.name}" for each in technologies}
    curves = {title: _curves(rows, column) for title, column in columns.items()}
    top = 1.08 * np.nanmax([1, *np.ravel([list(lines.values()) for lines in curves.values()])])
    labels = ("Grid strength", "Generation curtailed (%)")
    panels = [
        charts.limit_chart(title, strengths, lines, labels, top)
        for title, lines in curves.items()
        if title == total or np.isfinite(list(lines.values())).any()
    ]
    return Group(panels, key={SCENARIOS[name]: _SCENARIO_COLOURS[name] for name in rows})


def _curves(rows: dict[str, dict[float, Row]], column: str) -> dict[str, Any]:
    return {
        _SCENARIO_COLOURS[name]: 100 * np.array([row[column] for row in found.values()], float)
        for name, found in rows.items()
    }


def _effects(mapmaker: Mapmaker, factors: xr.Dataset) -> dict[str, Any]:
    """The figures by technology. A technology that nobody has built is left out of them."""
    effective = 100 * factors["effective_capacity_factor"].dropna("technology", how="all")
    if not effective.size:
        return {"change_maps": []}
    change = (effective / factors["capacity_factor"] - 100).clip(-100, 0)  # Eq. 25
    generation = factors["generation_mw"].sum("technology")
    solar = (factors["generation_mw"] * factors["is_solar"]).sum("technology")
    solar_share = 100 * solar / generation
    renewable_share = 100 * generation / factors["load_mw"]
    scale = linear_scale(_CHANGE, np.append(change, 0), "loss")
    by_grid, by_technology = _each(change, "grid_strength"), _each(effective, "technology")
    return {
        "change_maps": [_change_maps(mapmaker, one, scale) for one in by_grid],
        "effective_maps": [_effective_maps(mapmaker, one) for one in by_technology],
        "solar_boxes": _box_plots(change, solar_share, "Solar share (%)", scale),
        "renewable_boxes": _box_plots(change, renewable_share, "Renewable share (%)", scale),
    }


def _change_maps(mapmaker: Mapmaker, change: xr.DataArray, scale: Scale) -> Group:
    maps = {_title(one): one for one in _each(change, "technology", "scenario")}
    return mapmaker.regions(maps, scale)


def _effective_maps(mapmaker: Mapmaker, effective: xr.DataArray) -> Group:
    cases = _each(effective, "grid_strength", "scenario")
    maps = {f"{_title(one)}\n{_grid(one)}": one for one in cases}
    scale = linear_scale("Effective capacity factor (%)", effective, effective["colormap"].item())
    return mapmaker.regions(maps, scale)


def _box_plots(change: xr.DataArray, share: xr.DataArray, label: str, scale: Scale) -> Group:
    panels = [
        charts.box_chart(
            _title(one),
            share.sel(scenario=one["scenario"]).values,
            dict(zip(_GRID_COLOURS, one.transpose("grid_strength", ...).values, strict=False)),
            (label, _CHANGE),
            bottom=1.03 * scale.bounds[0],
        )
        for one in _each(change, "technology", "scenario")
    ]
    names = [grid_name(strength).capitalize() for strength in change["grid_strength"].values]
    return Group(panels, key=dict(zip(names, _GRID_COLOURS, strict=False)))


def _region_columns(factors: xr.Dataset) -> Columns:
    columns = {"Load (MW)": {"mean": [number(mw) for mw in factors["load_mw"].values]}}
    for effective in _each(factors["effective_capacity_factor"], "technology", "scenario"):
        columns[f"{_title(effective)}: effective factor (%)"] = {
            _grid(one): [percent(factor, unit=False) for factor in one.values]
            for one in _each(effective, "grid_strength")
        }
    return columns


def _each(array: xr.DataArray, *dims: str) -> list[xr.DataArray]:
    """The slices at every combination of places along `dims`, the last of which runs fastest."""
    places = np.ndindex(*(array.sizes[dim] for dim in dims))
    return [array.isel(dict(zip(dims, place, strict=True))) for place in places]


def _name(one: xr.DataArray) -> str:
    return SCENARIOS[one["scenario"].item()]


def _grid(one: xr.DataArray) -> str:
    return grid_name(one["grid_strength"].item())


def _title(one: xr.DataArray) -> str:
    return f"{one['title'].item()}, {_name(one).lower()}"
