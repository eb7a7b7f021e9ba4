"""The stage's rows for summary.json, and its warnings."""

import logging
from collections.abc import Iterator
from statistics import median_low
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from windshed.core.geo.cells import FAR_KM
from windshed.errors import listed
from windshed.pipelines.headlines import Headline, HeadlineTable, Summary, percent
from windshed.pipelines.shared.local_wind.coarse import coarse_cells
from windshed.pipelines.shared.local_wind.sites import NO_ATLAS
from windshed.pipelines.shared.variables import CASE
from windshed.pipelines.siting.lifetime import LIFETIME
from windshed.pipelines.steps import OpenStep

logger = logging.getLogger(__name__)

Rows = list[dict[str, Any]]

_COLUMNS = (
    *("site", *CASE, "capacity_factor", "usable_capacity_factor", "gross_rank", "rank"),
    *("region", "lat", "lon", "hub_height_m", "mean_speed", *LIFETIME),
)
_LARGE_FACTOR = 1.3  # more than the wind of any whole year calls for
_NEARLY_A_YEAR_HOURS = 360 * 24
_MOST_SITES = 10
_LONGEST_NAME = 40


def summarise(open_step: OpenStep) -> dict[str, Any]:
    """`siting` has a row for each site and case, and `siting_map` one for each case."""
    entries: dict[str, Any] = {"siting": []}
    if sites := _stored(open_step, "siting"):
        _warn_of_sites(sites, open_step("mapping"))
        _warn_of_lifetimes(sites)
        entries["siting"] = _rows(ranked(sites), _COLUMNS, ["site", *CASE])
    if squares := _stored(open_step, "siting_map_overview"):
        entries["siting_map"] = _map_rows(squares)
    if (hours := open_step("dispatch").sizes["time"]) < _NEARLY_A_YEAR_HOURS:
        message = "siting: %d days leave out some seasons. Study whole years to rank sites."
        logger.warning(message, hours // 24)
    return entries


def ranked(sites: xr.Dataset) -> xr.Dataset:
    """With `gross_rank` and each case's `rank`. The best is 1, and equal sites share a rank."""
    gross, usable = sites["capacity_factor"], sites["usable_capacity_factor"].transpose(..., "site")
    return sites.assign(gross_rank=_ranks(gross), rank=_ranks(usable))


def main_case(rows: Rows) -> tuple[str, float | None]:
    """The case to show first: the first scenario on the middle one of the limited grids.

    No grid at all tells little, so it leads only where the study asks for no other.
    """
    strengths = {row["grid_strength"] for row in rows} - {None}
    return rows[0]["scenario"], median_low(strengths - {0} or strengths) if strengths else None


def _ranks(values: xr.DataArray) -> xr.DataArray:
    rows = pd.DataFrame(values.values.reshape(-1, values.sizes["site"]).round(9))
    ranks = rows.rank(axis=1, method="min", ascending=False).to_numpy()
    return values.copy(data=ranks.reshape(values.shape))


def _stored(open_step: OpenStep, name: str) -> xr.Dataset | None:
    try:
        return open_step(name).compute()
    except FileNotFoundError:  # the study has no sites, or no map
        return None


def _rows(data: xr.Dataset, columns: tuple[str, ...], dims: list[str]) -> Rows:
    table = data.drop_dims("dataset", errors="ignore").to_dataframe(dims).reset_index()
    table = table[[name for name in columns if name in table]].replace(np.inf, np.nan)
    table = table.astype({name: "Int64" for name in table if name.endswith(("rank", "cells"))})
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


def _map_rows(squares: xr.Dataset) -> Rows:
    """Means over the cells that lie in or beside a region."""
    cells = squares["cells_in_regions"].astype(float)
    names = {"capacity_factor_in_regions": "capacity_factor"}
    maps = squares[[*names, "usable_capacity_factor"]].rename(names).astype(float)
    means = maps.weighted(cells).mean(["y", "x"]).assign(cells=cells.sum())
    if not cells.any():
        logger.warning("siting: no cell of the map has data, weather and a region.")
    return _rows(means, (*CASE, "cells", "capacity_factor", "usable_capacity_factor"), [*CASE])


def _warn_of_sites(sites: xr.Dataset, mapping: xr.Dataset) -> None:
    hours, lat, lon = (sites[name].values for name in ("hours", "lat", "lon"))
    _warn(sites, hours == 0, "have no wind in the weather, and so no result")
    has_gaps = (hours > 0) & (hours < sites.attrs["period_hours"] - 1e-6)
    _warn(sites, has_gaps, "have gaps in their weather, which their means leave out")
    if (cells := coarse_cells(mapping)).layout == "points":
        is_far = cells.distance_km(lat, lon, cells.find(lat, lon)) > FAR_KM
        _warn(sites, is_far, f"take their weather from a point over {FAR_KM} km away")


def _warn_of_lifetimes(sites: xr.Dataset) -> None:
    if "p50" not in sites:
        return
    has_lifetime = sites["record_p50"].notnull().any("dataset").values
    _warn(sites, ~has_lifetime, "lie in no long record that holds a lifetime, and have no P50")
    if sites.attrs["atlas_kind"] == NO_ATLAS:
        fault = (
            "are not corrected to the long term, as no long record holds the study's period, or "
            "that is no whole number of the record's months or years"
        )
        factor = sites["long_term_factor"].values
        _warn(sites, has_lifetime & np.isnan(factor), fault)
        fault = "need so large a correction to the long term that their P50 and P90 are rough"
        _warn(sites, (factor > _LARGE_FACTOR) | (factor < 1 / _LARGE_FACTOR), fault)


def _warn(sites: xr.Dataset, is_chosen: Any, fault: str) -> None:
    if len(names := sites["site"].values[is_chosen]):
        logger.warning("siting: these sites %s: %s.", fault, listed(f"'{n}'" for n in names))


def headline(summary: Summary) -> Iterator[Headline]:
    if rows := summary.get("siting"):
        yield _best_sites(rows)
    if rows := summary.get("siting_map"):
        yield _map_means(rows)


def _best_sites(rows: Rows) -> HeadlineTable:
    case, rows = _in_main_case(rows)
    best = sorted(rows, key=lambda row: row["rank"] or len(rows))[:_MOST_SITES]
    shares = {"Gross": "capacity_factor", "Usable": "usable_capacity_factor"}
    shares |= {"P50": "p50", "P90": "p90"} if "p50" in rows[0] else {}
    cells = [
        [_short(row["site"]), *(percent(row[key]) for key in shares.values())]
        + [str(row[key] or "-") for key in ("rank", "gross_rank")]
        for row in best
    ]
    chosen = "Site" if len(best) == len(rows) else f"Best {len(best)} of {len(rows):,} sites"
    return HeadlineTable("Siting", (f"{chosen} ({case})", *shares, "Rank", "by gross"), cells)


def _map_means(rows: Rows) -> str:
    case, (row,) = _in_main_case(rows)
    gross, usable = (percent(row[f"{kind}capacity_factor"]) for kind in ("", "usable_"))
    return f"Siting map: {row['cells']:,} cells, capacity factor {gross}, usable {usable} ({case})"


def _in_main_case(rows: Rows) -> tuple[str, Rows]:
    scenario, strength = case = main_case(rows)
    name = f"{scenario}, {'unlimited grid' if strength is None else f'grid {strength:g}'}"
    return name, [row for row in rows if (row["scenario"], row["grid_strength"]) == case]


def _short(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."
