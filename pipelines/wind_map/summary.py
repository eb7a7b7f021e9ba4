"""The stage's figures for summary.json, and its warnings."""

import logging
from typing import Any

import xarray as xr

from windshed.catalogs.atlas import atlas_bounds
from windshed.pipelines.headlines import Summary, percent
from windshed.pipelines.shared.variables import MAPS
from windshed.pipelines.steps import OpenStep
from windshed.pipelines.wind_map.maps import STATUSES

logger = logging.getLogger(__name__)
_WARNINGS = {
    "no_data": "wind_map: the atlas has no data in %s of %s cells, so the maps have none there.",
    "no_weather": "wind_map: %s of %s cells have no weather, so the maps have no values there.",
}


def summarise(open_step: OpenStep) -> dict[str, Any]:
    """The numbers of cells, and each map's mean, least and greatest value over its cells."""
    squares = open_step("wind_map_overview").compute()
    counts = {status: int(squares[status].values.sum(dtype=float)) for status in STATUSES}
    total = sum(counts.values())
    for status, message in _WARNINGS.items():
        if counts[status]:
            logger.warning(message, f"{counts[status]:,}", f"{total:,}")
    entries = {
        "hub_height_m": squares.attrs["hub_height_m"],
        "bbox": [round(edge, 5) for edge in atlas_bounds(open_step("wind_map"))],
        "cells": total,
        **{f"{status}_cells": count for status, count in counts.items()},
        **{name: _spread(squares, name) if counts["mapped"] else None for name in MAPS},
    }
    return {"wind_map": entries}


def _spread(squares: xr.Dataset, name: str) -> dict[str, float]:
    return {
        "min": float(squares[f"{name}_min"].min()),
        "mean": float(squares[name].astype(float).weighted(squares["mapped"].astype(float)).mean()),
        "max": float(squares[f"{name}_max"].max()),
    }


def headline(summary: Summary) -> str:
    figures, means = summary["wind_map"], ""
    if figures["mapped_cells"]:
        speed, factor = figures["mean_speed"]["mean"], figures["capacity_factor"]["mean"]
        means = f", {speed:.2f} m/s, gross capacity factor {percent(factor)}"
    return f"Wind map: {figures['mapped_cells']:,} cells at {figures['hub_height_m']:g} m{means}"
