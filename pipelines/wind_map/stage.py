"""The stage as a study uses it: the steps "wind_bins", "wind_map" and "wind_map_overview"."""

import logging
from functools import partial
from typing import TYPE_CHECKING, Any

import xarray as xr

from windshed.catalogs.atlas import atlas_bounds, atlas_window
from windshed.catalogs.atlas.parameters import read_window
from windshed.core.geo.rasters import TILE, Box
from windshed.errors import InputError
from windshed.pipelines.downscale.stage import study_weather
from windshed.pipelines.shared.curves import power_curve
from windshed.pipelines.shared.maps.tiles import MAPS
from windshed.pipelines.steps import OpenStep, Step
from windshed.pipelines.wind_map.binning import bin_wind
from windshed.pipelines.wind_map.maps import STATUSES, wind_map
from windshed.pipelines.wind_map.overview import overview

if TYPE_CHECKING:
    from windshed.pipelines.inputs import Inputs
    from windshed.study.model import Study

logger = logging.getLogger(__name__)

_WARNINGS = {
    "no_data": "wind_map: the atlas has no data in %s of %s cells, so the maps have none there.",
    "no_weather": "wind_map: %s of %s cells have no weather, so the maps have no values there.",
}


def steps(study: "Study", inputs: "Inputs") -> list[Step]:
    """Open and check the inputs. The bins serve any curve at the same hub height."""
    settings, atlas = study.wind_map, study_atlas(inputs)
    study_window(inputs, settings.bbox)
    weather, height = study_weather(study, inputs), settings.hub_height_m
    curve = power_curve(settings.curve, smoothing=settings.smoothing)
    hours = (weather.attrs["fingerprint"], height)
    chosen = (
        atlas.attrs["fingerprint"],
        settings.bbox,
        settings.blend,
        curve.output,
        curve.cut_out,
    )
    return [
        Step("wind_bins", partial(bin_wind, weather, hub_height_m=height), ("mapping",), hours),
        Step("wind_map", partial(wind_map, atlas, settings=settings), ("wind_bins",), chosen),
        Step("wind_map_overview", overview, ("wind_map",)),
    ]


def study_atlas(inputs: "Inputs") -> xr.Dataset:
    if inputs.atlas is None:
        raise InputError("The study needs inputs.atlas. Add `atlas: atlas.tif` under `inputs:`.")
    return inputs.atlas


def study_window(inputs: "Inputs", bbox: Box | None) -> xr.Dataset:
    """The part of the atlas to map. Reading its first tile finds most faults before any work."""
    window = atlas_window(study_atlas(inputs), bbox)
    read_window(window.isel(y=slice(TILE), x=slice(TILE)))
    return window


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
