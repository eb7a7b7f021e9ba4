"""The stage's figures for summary.json, and its warnings."""

import logging
from typing import Any

import xarray as xr

from windshed.errors import joined, listed
from windshed.pipelines.generation.model import capacity_weights
from windshed.pipelines.headlines import Summary, percent
from windshed.pipelines.shared.technology import default_label, technologies_in
from windshed.pipelines.steps import OpenStep

logger = logging.getLogger(__name__)

_LARGE_FACTOR = 1.5


def summarise(open_step: OpenStep) -> dict[str, Any]:
    time = open_step("generation").indexes["time"]
    start, end = (f"{hour:%Y-%m-%dT%H:%MZ}" for hour in (time[0], time[-1]))
    period = {"start": start, "end": end, "hours": len(time)}
    return {"period": period, "generation": _figures(open_step)}


def _figures(open_step: OpenStep) -> dict[str, Any]:
    """Warns of what the calibration found amiss."""
    calibration = open_step("calibration").compute()
    generation, regions = open_step("generation"), open_step("regions")
    technologies = technologies_in(generation)
    means = generation.mean("time", dtype=float).compute()
    factors = {each.factor: float(calibration[each.factor]) for each in technologies}
    filled = {str(name): int(n) for name, n in calibration["values_filled"].to_series().items()}
    _warn_of(factors, filled, float(calibration["bright_night_hours"]))
    has_fleet = "turbines" in calibration
    return {
        "wind_source": "fleet" if has_fleet else "weather",
        **factors,
        **{
            f"{t.name}_capacity_factor": float(capacity_weights(regions, t) @ means[t.name].values)
            for t in technologies
        },
        "values_filled": filled,
        "largest_distance_km": float(generation.attrs["largest_distance_km"]),
        **({"fleet": _fleet_figures(calibration, regions)} if has_fleet else {}),
    }


def _fleet_figures(calibration: xr.Dataset, regions: xr.Dataset) -> dict[str, Any]:
    turbines, idle_hours = calibration["turbines"].values, calibration["idle_hours"].values
    capacity = regions["wind_mw"].values
    if (unseen := (turbines == 0) & (capacity > 0)).any():
        logger.warning(
            "%s MW of wind are in regions that have no turbine with data, and follow a stand-in "
            "on wind that is not downscaled: %s.",
            *(f"{capacity[unseen].sum():,.0f}", listed(regions["name"].values[unseen], most=5)),
        )
    return {
        "turbines": int(turbines.sum()),
        **regions.attrs["fleet"],
        "regions_without_turbines": int((turbines == 0).sum()),
        "stand_in_capacity_mw": float(capacity[unseen].sum()),
        "regions_with_idle_hours": int((idle_hours > 0).sum()),
        "idle_region_hours": int(idle_hours.sum()),
        "values_filled": int(calibration["fleet_values_filled"]),
    }


def _warn_of(factors: dict[str, float], filled: dict[str, int], bright_night_hours: float) -> None:
    if bright_night_hours:
        logger.warning(
            "The weather has daylight in %g hours of night, which give no PV output. Check that "
            "its time stamps are in UTC and mark the start of each interval, and its longitudes.",
            bright_night_hours,
        )
    if counts := [f"{count:,} of {name}" for name, count in filled.items() if count]:
        logger.warning("Missing or impossible weather values were filled: %s.", listed(counts))
    for name, factor in factors.items():
        if not 1 / _LARGE_FACTOR <= factor <= _LARGE_FACTOR:
            message = "The capacity_factor needs %s %s of %.2f. Check that it suits this period."
            logger.warning(message, "an" if name[0] in "aeiou" else "a", name, factor)


def headline(summary: Summary) -> str:
    factors = joined(
        f"{percent(factor)} for {default_label(key.removesuffix('_capacity_factor'))}"
        for key, factor in summary["generation"].items()
        if key.endswith("_capacity_factor")
    )
    return f"Generation: today's capacity factors are {factors}"
