"""The stages that a study can ask for, in the order in which they run."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import pandas as pd
import xarray as xr

from windshed.errors import InputError
from windshed.pipelines import (
    century,
    dispatch,
    downscale,
    drivers,
    generation,
    power_curves,
    siting,
    wind_map,
)
from windshed.pipelines.downscale.stage import study_weather
from windshed.pipelines.generation.chunks import hour_starts
from windshed.pipelines.generation.fleet import RegionalFleet
from windshed.pipelines.inputs import Inputs
from windshed.pipelines.steps import OpenStep, Step
from windshed.study.model import Study


@dataclass(frozen=True)
class Stage:
    steps: Callable[[Study, Inputs], list[Step]]
    """Opens and checks the inputs, and computes nothing."""
    summarise: Callable[[OpenStep], dict[str, Any]]
    """The stage's entries in summary.json."""
    _: KW_ONLY
    working: tuple[str, ...]
    """Patterns of the steps that only later steps or the report read. Exports leave them out."""
    needs: tuple[str, ...] = ()
    also_needs: Callable[[Study], tuple[str, ...]] = lambda study: ()
    """The stages that only some of its settings call for."""


def _regions_step(regions: xr.Dataset) -> Step:
    return Step("regions", lambda: regions, depends_on=(regions, regions.attrs))


def _downscale_steps(study: Study, inputs: Inputs) -> list[Step]:
    return inputs.once(downscale.steps, study)


def _century_steps(study: Study, inputs: Inputs) -> list[Step]:
    """The report's maps need the regions stored, which generation does where it runs."""
    is_alone = not study.model_fields_set & {"generation", "dispatch", "siting"}
    regions = [_regions_step(inputs.regions)] if study.inputs.regions and is_alone else []
    return [*regions, *century.steps(study, inputs)]


def _generation_needs(study: Study) -> tuple[str, ...]:
    return ("downscale",) if study.generation.wind.source == "fleet" else ()


def _regional_fleet(study: Study, inputs: Inputs) -> RegionalFleet | None:
    if study.generation.wind.source != "fleet":
        return None
    if study.inputs.fleet is None:
        raise InputError(
            "generation.wind.source is fleet, so the study needs inputs.fleet. "
            "Add `fleet: turbines.csv` under `inputs:`."
        )
    downscaled = {step.name: step.build for step in _downscale_steps(study, inputs)}
    return generation.regional_fleet(
        *(study_weather(study, inputs), downscaled["mapping"](), downscaled["fleet"]()),
        *(inputs.regions, study.generation, study.downscale),
        outside=study.inputs.fleet.outside,
    )


def _regions(study: Study, inputs: Inputs) -> xr.Dataset:
    """With the fleet's wind capacity, where the study takes that."""
    fleet = inputs.once(_regional_fleet, study)
    return fleet.regions if fleet else inputs.regions


def _generation_steps(study: Study, inputs: Inputs) -> list[Step]:
    regions, fleet = _regions(study, inputs), inputs.once(_regional_fleet, study)
    return [
        _regions_step(regions),
        *generation.steps(inputs.weather, regions, study.generation, fleet),
    ]


def _generation_summary(open_step: OpenStep) -> dict[str, Any]:
    time = open_step("generation").indexes["time"]
    start, end = (f"{hour:%Y-%m-%dT%H:%MZ}" for hour in (time[0], time[-1]))
    period = {"start": start, "end": end, "hours": len(time)}
    return {"period": period, "generation": generation.summarise(open_step)}


def _dispatch_steps(study: Study, inputs: Inputs) -> list[Step]:
    hours = _hours_of_generation(inputs.weather)
    load = dispatch.national_load(
        inputs.load, hours, study.dispatch, study.generation.max_gap_hours
    )
    return dispatch.steps(load, _regions(study, inputs), study.dispatch)


def _hours_of_generation(weather: xr.Dataset) -> pd.DatetimeIndex:
    hours = pd.DatetimeIndex(hour_starts(weather))
    if hours[0] != hours[0].floor("h"):
        raise InputError(
            f"{weather.attrs['source']}: its stamps are off the hour ({hours[0]:%H:%M} UTC), so "
            "they cannot be balanced against hourly load. Give weather on whole hours of UTC."
        )
    return hours


STAGES = {
    "downscale": Stage(_downscale_steps, downscale.summarise, working=("mapping", "fleet")),
    "wind_map": Stage(
        wind_map.steps, wind_map.summarise, working=("*_bins", "*_overview"), needs=("downscale",)
    ),
    "power_curves": Stage(
        power_curves.steps, power_curves.summarise, working=("national_wind",), needs=("downscale",)
    ),
    "drivers": Stage(
        drivers.steps, drivers.summarise, working=("frozen_wind",), needs=("power_curves",)
    ),
    "century": Stage(
        _century_steps, century.summarise, working=("century_modern", "century_months_*")
    ),
    "generation": Stage(
        _generation_steps,
        _generation_summary,
        working=("weather_survey", "calibration"),
        also_needs=_generation_needs,
    ),
    "dispatch": Stage(_dispatch_steps, dispatch.summarise, working=(), needs=("generation",)),
    "siting": Stage(
        siting.steps,
        siting.summarise,
        working=("sites", "*_bins", "*_overview"),
        needs=("downscale", "dispatch"),
        also_needs=siting.also_needs,
    ),
}
