"""The maps in a few hundred squares a side, and from those the stage's figures and warnings."""

import logging
from typing import Any

import numpy as np
import xarray as xr

from windshed.catalogs.atlas import atlas_bounds
from windshed.kernels.arrays import Array
from windshed.pipelines.headlines import Summary, percent
from windshed.pipelines.shared.maps.overviews import (
    block_count,
    block_mean,
    block_reduce,
    coarsen_tiles,
    overview_dataset,
)
from windshed.pipelines.shared.variables import MAPS
from windshed.pipelines.steps import OpenStep
from windshed.pipelines.wind_map.maps import STATUSES

logger = logging.getLogger(__name__)
_WARNINGS = {
    "no_data": "wind_map: the atlas has no data in %s of %s cells, so the maps have none there.",
    "no_weather": "wind_map: %s of %s cells have no weather, so the maps have no values there.",
}
_LAYERS = [*(f"{name}{end}" for name in MAPS for end in ("", "_min", "_max")), *STATUSES]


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


def overview(maps: xr.Dataset) -> xr.Dataset:
    """The lazy mean, least and greatest value in each square, and its cells of each status."""
    layers = coarsen_tiles(_reduce_tile, [maps[name] for name in (*MAPS, "status")], len(_LAYERS))
    variables = {name: (("y", "x"), layers[i], MAPS.get(name)) for i, name in enumerate(_LAYERS)}
    return overview_dataset(variables, maps)


def _reduce_tile(side: int, *tiles: Array) -> Array:
    *maps, status = tiles
    counts = [block_count(status == number, side) for number in range(len(STATUSES))]
    layers: list[Array] = []
    for values in maps:
        layers.append(block_mean(values, counts[0], side))
        layers += [block_reduce(extreme, values, side) for extreme in (np.fmin, np.fmax)]
    return np.array([*layers, *counts], np.float32)
