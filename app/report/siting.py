"""The section on siting: the sites' order before and after curtailment, and the maps.

Figures show a site by its `place`, and never by its name.
"""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from windshed.kernels.arrays import Floats
from windshed.pipelines.shared.local_wind.sites import NO_ATLAS
from windshed.pipelines.siting.lifetime import LIFETIME
from windshed.pipelines.siting.summary import main_case, ranked
from windshed.report.charts import BLUE, GREY, ORANGE, chart
from windshed.report.figures import Group, Panel, embed
from windshed.report.rasters import MARK, Marks, trimmed_map
from windshed.report.section import Section
from windshed.report.wording import SCENARIOS
from windshed.study.result import Result

Case = dict[str, Any]  # a scenario and a grid strength

_MOST_SHOWN = 12
_MOST_STRENGTHS = 5  # side by side in a table or chart
_MOVES = {"climbs": BLUE, "falls": ORANGE, "keeps its rank": GREY}


def make_section(result: Result) -> Section:
    scenario, strength = main_case(result.summary["siting"] or result.summary["siting_map"])
    case = {"scenario": scenario, "grid_strength": math.inf if strength is None else strength}
    content: dict[str, Any] = {"case": case, "study": result.study, "sites": None, "map": None}
    content["fleet_speed_factor"] = float(result["calibration"]["wind_speed_factor"])
    marks = []
    if "siting" in result:
        content["sites"] = sites = _sites(ranked(result["siting"].compute()), case)
        marks = [(row["place"], row["lat"], row["lon"]) for row in sites["shown"]]
    if "siting_map_overview" in result:
        content["map"] = _map(result, case, marks)
    return Section("Siting", content)


def _sites(sites: xr.Dataset, case: Case) -> dict[str, Any]:
    """Sites go by their `place` in the main case, which is also their label in the figures."""
    order = np.argsort(sites["rank"].sel(case).values, kind="stable")
    sites = sites.isel(site=order).assign_coords(place=("site", np.arange(order.size) + 1))
    sites["climb"] = (sites["gross_rank"] - sites["rank"]).transpose(..., "site")
    table = sites.sel(case).drop_dims("dataset", errors="ignore").to_dataframe()
    rows = table.reset_index().to_dict("records")
    few = sites.sel(grid_strength=_few_strengths(sites, case))
    shown = few.isel(site=slice(_MOST_SHOWN))
    is_ranked = sites["capacity_factor"].count() > 1
    return {
        "rows": rows,
        "shown": rows[:_MOST_SHOWN],
        "windiest": min(rows, key=lambda row: np.nan_to_num(row["gross_rank"], nan=np.inf)),
        "moved": int((abs(sites["climb"].sel(case)) > 0).sum()),
        "scenarios": list(sites["scenario"].values),
        "strengths": list(few["grid_strength"].values),
        "by_case": {name: _by_site(shown[name]) for name in ("usable_capacity_factor", "climb")},
        "changes": _changes(few) if is_ranked else {},
        "orders": order_charts(ranked(shown)) if is_ranked else None,
        "outputs": output_chart(sites.sel(case), _MOST_SHOWN) if is_ranked else None,
        "records": list(sites["dataset"].values) if LIFETIME[0] in sites else [],
        "corrected": int(sites[LIFETIME[0]].count()) if LIFETIME[0] in sites else 0,
        "has_atlas": sites.attrs["atlas_kind"] != NO_ATLAS,
        "off_border": int((sites["off_border_km"] > 0).sum()),
        "with_gaps": int((sites["hours"] < sites.attrs["period_hours"] - 1e-6).sum()),
    }


def _by_site(values: xr.DataArray) -> list[list[float]]:
    return list(values.transpose("site", ...).values.reshape(values.sizes["site"], -1).tolist())


def _few_strengths(sites: xr.Dataset, case: Case) -> list[float]:
    """From the unlimited grid down, with the main case among them."""
    strengths = sites["grid_strength"].values
    if strengths.size > _MOST_STRENGTHS:
        strengths = strengths[np.linspace(0, strengths.size - 1, _MOST_STRENGTHS - 1).astype(int)]
    return sorted({*strengths.tolist(), case["grid_strength"]}, reverse=True)


def _changes(sites: xr.Dataset) -> dict[str, dict[float, dict[str, Any]]]:
    return {
        scenario: {
            strength: _change(sites.sel(scenario=scenario, grid_strength=strength))
            for strength in sites["grid_strength"].values.tolist()
        }
        for scenario in sites["scenario"].values
    }


def _change(sites: xr.Dataset) -> dict[str, Any]:
    """How one case's order differs from that by gross output."""
    rank, climb = sites["rank"].to_series(), sites["climb"].to_series()
    return {
        "best": rank.idxmin(),
        "moved": int((climb.abs() > 0).sum()),
        "up": (climb.idxmax(), climb.max()),
        "down": (climb.idxmin(), climb.min()),
    }


def _map(result: Result, case: Case, marks: Marks) -> dict[str, Any]:
    squares = result["siting_map_overview"].sel(case, drop=True).compute()
    gross, usable = squares["capacity_factor"], squares["usable_capacity_factor"]
    inside = squares["capacity_factor_in_regions"]
    change = usable.copy(data=(usable / inside.where(inside > 0) - 1).values)
    wanted = main_case(result.summary["siting_map"])
    rows = {(row["scenario"], row["grid_strength"]): row for row in result.summary["siting_map"]}
    return {
        "attrs": squares.attrs,
        "means": rows[wanted],
        "rows": result.summary["siting_map"],
        "figure": [
            trimmed_map("Gross", 100 * gross, "Capacity factor (%)", "wind", marks),
            trimmed_map("Usable", 100 * usable, "Capacity factor (%)", "wind", marks),
            trimmed_map("Usable against gross", 100 * change, "Change (%)", "loss", marks),
        ],
    }


def order_charts(sites: xr.Dataset) -> Group:
    """Each site's rank by gross output, and then on each grid. One panel for each scenario."""
    sites = sites.isel(site=sites["gross_rank"].notnull().values)
    panels = [_order_chart(sites.sel(scenario=name)) for name in sites["scenario"].values]
    return Group(panels, key=_MOVES)


def _order_chart(sites: xr.Dataset) -> Panel:
    ranks = np.vstack([sites["gross_rank"].values, sites["rank"].transpose(..., "site").values])
    figure, axes = chart("Grid strength", "Rank", (ranks.max() + 0.6, 0.4))
    colours = _colours(ranks[0] - ranks[-1])
    for rank, place, colour in zip(ranks.T, sites["place"].values, colours, strict=True):
        axes.plot(rank, color=colour, linewidth=1.3, marker="o", markersize=2.5)
        axes.text(0, rank[0], f"{place:d}", **MARK)
    names = ["unlimited" if math.isinf(s) else f"{s:g}" for s in sites["grid_strength"].values]
    axes.set_xticks(range(len(ranks)), ["gross", *names])
    axes.set_xlim(-0.35, len(ranks) - 0.65)
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.grid(False)
    return embed(SCENARIOS[sites["scenario"].item()], figure)


def output_chart(sites: xr.Dataset, labelled: int) -> Group:
    """Usable against gross capacity factor in one case, with the first sites labelled."""
    gross, usable = (100 * sites[f"{kind}capacity_factor"].values for kind in ("", "usable_"))
    figure, axes = chart("Gross capacity factor (%)", "Usable capacity factor (%)", _span(usable))
    axes.set_xlim(_span(gross))
    is_few = gross.size <= labelled
    colours = _colours(sites["climb"].values)
    axes.scatter(gross, usable, 6, colours, linewidths=0)
    for place in reversed(np.flatnonzero(np.isfinite(gross)) if is_few else []):
        ring = MARK["bbox"] | {"ec": colours[place], "lw": 1.3}
        axes.text(gross[place], usable[place], f"{place + 1:d}", **MARK | {"bbox": ring})
    return Group([embed("Usable against gross", figure)], key=_MOVES)


def _span(percents: Floats) -> tuple[float, float]:
    low, high = np.nanmin(percents), np.nanmax(percents)
    margin = max(0.08 * (high - low), 0.05)
    return low - margin, high + margin


def _colours(climb: Floats) -> list[str]:
    return list(np.select([climb > 0, climb < 0], [BLUE, ORANGE], GREY).tolist())
