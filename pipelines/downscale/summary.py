"""The stage's figures for summary.json, and its warnings."""

import logging
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from windshed.core.geo.cells import FAR_KM
from windshed.errors import listed
from windshed.pipelines.headlines import Summary, percent
from windshed.pipelines.shared.local_wind.sites import NO_ATLAS
from windshed.pipelines.shared.turbines import list_turbines
from windshed.pipelines.steps import OpenStep

logger = logging.getLogger(__name__)

_NEARLY_A_YEAR = pd.Timedelta(days=360)


def summarise(open_step: OpenStep) -> dict[str, Any]:
    """The entry `downscale`: the mapping, and any fleet with its means."""
    mapping = open_step("mapping")
    figures = _mapping_figures(mapping)
    try:
        fleet, result = open_step("fleet"), open_step("downscale")
    except FileNotFoundError:  # the study has no fleet
        return {"downscale": figures}
    result = result.drop_vars("wind_speed", errors="ignore").compute()
    _warn_of_turbines(result)
    _warn_of_weather(result, mapping, has_atlas=fleet.attrs["atlas_kind"] != NO_ATLAS)
    rows = {name: fleet.attrs[name] for name in ("left_out", "dropped", "estimated")}
    return {"downscale": figures | rows | _fleet_figures(result)}


def _mapping_figures(mapping: xr.Dataset) -> dict[str, Any]:
    cells = mapping[["samples"]].compute()
    lost = np.flatnonzero((cells["samples"] == 0) & cells["weather_lat"].notnull())
    if lost.size:
        places = zip(cells["lat"].values[lost], cells["lon"].values[lost], strict=True)
        logger.warning(
            "%d of %d coarse cells have too few values to be mapped, and give no wind: %s.",
            *(lost.size, cells.sizes["cell"], listed((f"({y:g}, {x:g})" for y, x in places), 5)),
        )
    return {
        "height_m": float(mapping.attrs["height_m"]),
        "calibration": dict(zip(("start", "end"), mapping.attrs["calibration"], strict=True)),
        "has_reference": "reference_knots" in mapping,
        "cells": cells.sizes["cell"],
        "cells_without_data": int((cells["samples"] == 0).sum()),
    }


def _fleet_figures(result: xr.Dataset) -> dict[str, Any]:
    is_present = result["output"].notnull()
    return {
        "turbines": result.sizes["turbine"],
        "turbines_without_data": int((~result["has_data"]).sum()),
        "generic_curves": result.attrs["generic_curves"],
        "hours_left_out": float(result["hours_left_out"]),
        "largest_distance_km": result.attrs["largest_distance_km"],
        "common_height_m": result.attrs["common_height_m"],
        "mean_hub_speed": _mean(result["hub_speed"], is_present),
        "mean_common_speed": _mean(result["common_speed"], is_present),
        "capacity_factor": _mean(result["output"], result["capacity"] * is_present),
    }


def _mean(values: xr.DataArray, weights: xr.DataArray) -> float | None:
    return float(values.astype(float).weighted(weights).mean()) if weights.any() else None


def _warn_of_turbines(result: xr.Dataset) -> None:
    lost = result.isel(turbine=~result["has_data"].values)
    if count := lost.sizes["turbine"]:
        logger.warning(
            "%d turbines have no data in the atlas or the weather, and count in no mean: %s.",
            *(count, list_turbines(lost["lat"], lost["lon"], lost["turbine"])),
        )
    if count := result.attrs["generic_curves"]:
        message = "%d turbines have no believable rotor diameter, and got the generic curve."
        logger.warning(message, count)
    if not result["turbines"].any():
        logger.warning("No turbine with data is in service in the period. Check the fleet's dates.")


def _warn_of_weather(result: xr.Dataset, mapping: xr.Dataset, *, has_atlas: bool) -> None:
    if hours := float(result["hours_left_out"]):
        logger.warning("The fleet's means leave out %.0f hours with a gap in the weather.", hours)
    distance = result.attrs["largest_distance_km"]
    if distance > FAR_KM and mapping.attrs["layout"] == "points":
        logger.warning("Some turbines take their weather from a point %.0f km away.", distance)
    start, end = map(pd.Timestamp, mapping.attrs["calibration"])
    if has_atlas and end - start < _NEARLY_A_YEAR:
        logger.warning(
            "The mapping gives %d days the atlas's long-term wind, however windy they were. Set "
            "downscale.calibration to one or more whole years.",
            (end - start).days + 1,
        )


def headline(summary: Summary) -> str:
    figures = summary["downscale"]
    if figures.get("mean_hub_speed") is None:
        return f"Downscaling: trained on {figures['cells']:,} coarse cells"
    return (
        f"Downscaling: {figures['turbines']:,} turbines, {figures['mean_hub_speed']:.2f} m/s at "
        f"their hubs, gross capacity factor {percent(figures['capacity_factor'])}"
    )
