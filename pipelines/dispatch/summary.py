"""The national figures of the dispatch: Table 1 of Kies et al., for every grid strength."""

import math
from typing import Any

import xarray as xr

from windshed.pipelines.headlines import HeadlineTable, Summary, percent
from windshed.pipelines.shared.technology import Technology, technologies_in
from windshed.pipelines.steps import OpenStep


def summarise(open_step: OpenStep) -> dict[str, Any]:
    links = open_step("link_capacity")
    grid = (links["capacity_mw"] * links["length_km"]).sum("link") / 1000
    means = open_step("capacity_factors").merge(open_step("scenarios"), compat="no_conflicts")
    nation = means.sum("region").assign(grid_gw_km=grid).compute()
    strengths = nation["grid_strength"].values.tolist()
    technologies = technologies_in(open_step("generation"))
    rows = [
        _row(nation.sel(scenario=scenario, grid_strength=strength), technologies)
        for scenario in nation["scenario"].values
        for strength in (strengths[-1], *strengths[:-1])  # the unlimited grid leads
    ]
    filled_hours = open_step("load").attrs["filled_hours"]
    load = {"mean_mw": float(nation["load_mw"]), "filled_hours": filled_hours}
    return {"load": load, "dispatch": rows}


def _row(case: xr.Dataset, technologies: list[Technology]) -> dict[str, Any]:
    strength = float(case["grid_strength"])
    unlimited = math.isinf(strength)
    output, lost = (case[name].to_series() for name in ("generation_mw", "curtailment_mw"))
    solar = [each.name for each in technologies if each.kind.is_solar]
    return {
        "scenario": str(case["scenario"].values),
        "grid_strength": None if unlimited else strength,
        "renewable_share": _share(output.sum(), float(case["load_mw"])),
        "solar_share": _share(output[solar].sum(), output.sum()),
        **{f"{each.name}_gw": float(case[each.capacity]) / 1000 for each in technologies},
        "grid_gw_km": float(case["grid_gw_km"]) * (1 if unlimited else strength),
        "curtailed": _share(lost.sum(), output.sum()),
        **{f"curtailed_{name}": _share(lost[name], mw) for name, mw in output.items()},
        "backup": _share(float(case["backup_mw"]), float(case["load_mw"])),
        "fallback_hours": int(case["fallback_hours"]),
    }


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole > 0 else None


def headline(summary: Summary) -> HeadlineTable:
    rows = summary["dispatch"]
    fleets = [Technology.of(key.removesuffix("_gw")) for key in rows[0] if key.endswith("_gw")]
    headers = ["Scenario", "Grid", "GW km", *(f"{each.title} GW" for each in fleets)]
    headers += ["Curtailed", *(each.label for each in fleets)]
    return HeadlineTable("Dispatch", headers, [_dispatch_cells(row, fleets) for row in rows])


def _dispatch_cells(row: dict[str, Any], technologies: list[Technology]) -> tuple[str, ...]:
    return (
        row["scenario"],
        "unlimited" if row["grid_strength"] is None else f"{row['grid_strength']:g}",
        f"{row['grid_gw_km']:,.0f}",
        *(f"{row[f'{each.name}_gw']:,.1f}" for each in technologies),
        percent(row["curtailed"]),
        *(percent(row[f"curtailed_{each.name}"]) for each in technologies),
    )
