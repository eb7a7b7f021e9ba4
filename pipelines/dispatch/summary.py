"""The national figures of the dispatch: Table 1 of Kies et al., for every grid strength."""

import math
from typing import Any

import xarray as xr

from windshed.pipelines.headlines import Summary, Table, percent
from windshed.pipelines.steps import OpenStep


def summarise(open_step: OpenStep) -> dict[str, Any]:
    links = open_step("link_capacity")
    grid = (links["capacity_mw"] * links["length_km"]).sum("link") / 1000
    means = open_step("capacity_factors").merge(open_step("scenarios"), compat="no_conflicts")
    nation = means.sum("region").assign(grid_gw_km=grid).compute()
    strengths = nation["grid_strength"].values.tolist()
    rows = [
        _row(nation.sel(scenario=scenario, grid_strength=strength))
        for scenario in nation["scenario"].values
        for strength in (strengths[-1], *strengths[:-1])  # the unlimited grid leads
    ]
    filled_hours = open_step("load").attrs["filled_hours"]
    load = {"mean_mw": float(nation["load_mw"]), "filled_hours": filled_hours}
    return {"load": load, "dispatch": rows}


def _row(case: xr.Dataset) -> dict[str, Any]:
    strength = float(case["grid_strength"])
    unlimited = math.isinf(strength)
    (wind, pv), (lost_wind, lost_pv) = case["generation_mw"].values, case["curtailment_mw"].values
    return {
        "scenario": str(case["scenario"].values),
        "grid_strength": None if unlimited else strength,
        "renewable_share": _share(wind + pv, float(case["load_mw"])),
        "solar_share": _share(pv, wind + pv),
        "wind_gw": float(case["wind_mw"]) / 1000,
        "pv_gw": float(case["pv_mw"]) / 1000,
        "grid_gw_km": float(case["grid_gw_km"]) * (1 if unlimited else strength),
        "curtailed": _share(lost_wind + lost_pv, wind + pv),
        "curtailed_wind": _share(lost_wind, wind),
        "curtailed_pv": _share(lost_pv, pv),
        "backup": _share(float(case["backup_mw"]), float(case["load_mw"])),
        "fallback_hours": int(case["fallback_hours"]),
    }


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole > 0 else None


def headline(summary: Summary) -> Table:
    headers = ("Scenario", "Grid", "GW km", "Wind GW", "PV GW", "Curtailed", "wind", "PV")
    return Table("Dispatch", headers, [_dispatch_cells(row) for row in summary["dispatch"]])


def _dispatch_cells(row: dict[str, Any]) -> tuple[str, ...]:
    return (
        row["scenario"],
        "unlimited" if row["grid_strength"] is None else f"{row['grid_strength']:g}",
        f"{row['grid_gw_km']:,.0f}",
        *(f"{row[key]:,.1f}" for key in ("wind_gw", "pv_gw")),
        *(percent(row[key]) for key in ("curtailed", "curtailed_wind", "curtailed_pv")),
    )
