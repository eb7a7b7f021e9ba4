"""The stage as a notebook and as a study use it. Nothing here reads the weather's values."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd
import xarray as xr

from windshed.errors import InputError
from windshed.pipelines.context import Context
from windshed.pipelines.generation.calibration import lazy_calibration
from windshed.pipelines.generation.chunks import hour_starts
from windshed.pipelines.generation.conversion import lazy_generation
from windshed.pipelines.generation.fleet import RegionalFleet, regional_fleet
from windshed.pipelines.generation.from_fleet import FromFleet
from windshed.pipelines.generation.plan import TECHNOLOGIES, Plan, fleet_weights
from windshed.pipelines.generation.settings import GenerationSettings
from windshed.pipelines.generation.summary import headline, summarise
from windshed.pipelines.generation.technologies import Wind
from windshed.pipelines.inputs import RegionColumns
from windshed.pipelines.shared.handover import (
    Downscaled,
    Generated,
)
from windshed.pipelines.stage import Stage
from windshed.pipelines.steps import Step, regions_step

# Storms cap a fleet's capacity factor near 0.6, however its wind is scaled.
_DOUBTFUL_TARGET = 0.4


def calibrate(
    weather: xr.Dataset,
    regions: xr.Dataset,
    settings: GenerationSettings,
    *,
    technologies: Sequence[str] = TECHNOLOGIES,
    fleet: RegionalFleet | None = None,
) -> xr.Dataset:
    """The lazy `wind_speed_factor` and `pv_scale` that give today's fleet its `capacity_factor`.

    A factor is 1 where none is asked. The same pass over the weather counts the `values_filled`
    of each `variable`. Computing it raises InputError for the first gap longer than
    `max_gap_hours`, or for a target that cannot be reached. `source: fleet` needs a `fleet`.
    """
    return _calibration(*_planned(weather, regions, settings, technologies, fleet))


def regional_generation(
    weather: xr.Dataset,
    regions: xr.Dataset,
    settings: GenerationSettings,
    calibration: xr.Dataset | None = None,
    *,
    technologies: Sequence[str] = TECHNOLOGIES,
    fleet: RegionalFleet | None = None,
) -> xr.Dataset:
    """Lazy hourly `wind` and `pv` output per unit of capacity, on (time, region).

    `calibration` is a result of `calibrate`, computed or not, and may be of another period.
    Without one, any `capacity_factor` in the settings is met on this weather. While a lazy
    calibration runs, Dask keeps the weather that it has read, so compute it first for long records.
    """
    plan, own = _planned(weather, regions, settings, technologies, fleet)
    if calibration is None and any(getattr(settings, n).capacity_factor for n in technologies):
        calibration = _calibration(plan, own)
    return own.generation(calibration) if own else lazy_generation(plan, calibration)


def _planned(
    weather: xr.Dataset,
    regions: xr.Dataset,
    settings: GenerationSettings,
    technologies: Sequence[str],
    fleet: RegionalFleet | None,
) -> tuple[Plan, FromFleet | None]:
    if "wind" not in technologies or (fleet is None and settings.wind.source == "weather"):
        return Plan.of(weather, regions, settings, technologies), None
    if fleet is None or settings.wind.source == "weather":
        raise InputError("Give both `source: fleet` and `fleet=regional_fleet(...)`, or neither.")
    xr.align(regions["region"], fleet.regions["region"], join="exact")
    with_stand_in = settings.model_copy(update={"wind": fleet.stand_in})
    plan = Plan.of(weather, fleet.regions, with_stand_in, technologies)
    return plan, FromFleet(plan, fleet, settings)


def _calibration(plan: Plan, own: FromFleet | None) -> xr.Dataset:
    return own.calibration(own.survey()) if own else lazy_calibration(plan)


def steps(settings: GenerationSettings, context: Context) -> list[Step]:
    inputs = context.inputs
    fleet = _study_fleet(settings, context) if settings.wind.source == "fleet" else None
    regions, weather = fleet.regions if fleet else inputs.regions, inputs.weather
    made = _generation_steps(weather, regions, settings, fleet)
    hours = pd.DatetimeIndex(hour_starts(weather))
    context.offer(Generated(regions, hours, weather.attrs["source"], settings.max_gap_hours))
    return [regions_step(regions), *made]


def _study_fleet(settings: GenerationSettings, context: Context) -> RegionalFleet:
    inputs, (downscaled,) = context.inputs, context.offered(Downscaled)
    if downscaled.turbines is None:
        raise InputError(
            "generation.wind.source is fleet, so the study needs inputs.fleet. "
            "Add `fleet: turbines.csv` under `inputs:`."
        )
    return regional_fleet(
        *(inputs.weather_over(downscaled.box), downscaled.mapping, downscaled.turbines),
        *(inputs.regions, settings, downscaled.settings),
        outside=inputs.given("fleet").outside,
    )


def _generation_steps(
    weather: xr.Dataset,
    regions: xr.Dataset,
    settings: GenerationSettings,
    fleet: RegionalFleet | None = None,
) -> list[Step]:
    """First "calibration", which is small and finds all faults in the values; then "generation"."""
    plan, own = _planned(weather, regions, settings, TECHNOLOGIES, fleet)
    curves = [(t.curve.output, t.curve.cut_out) for t in plan.technologies if isinstance(t, Wind)]
    inputs = (
        _identity(weather),
        plan.variables,
        settings.model_dump(mode="json", exclude={"wind": {"curve", "capacity_from"}}),
        curves,
        regions["geometry"].values,
    )
    targets = [name for name in TECHNOLOGIES if getattr(settings, name).capacity_factor]
    weighted = (*inputs, [fleet_weights(plan.regions, name) for name in targets])
    ids = regions["region"].values
    if own:
        return _fleet_steps(own, weighted, ids)
    return [
        Step("calibration", partial(lazy_calibration, plan), (), weighted, validates=True),
        Step("generation", partial(lazy_generation, plan), ("calibration",), (*inputs, ids)),
    ]


def _fleet_steps(own: FromFleet, inputs: tuple[object, ...], ids: object) -> list[Step]:
    """The calibration waits for the stored mapping, so "weather_survey" finds the faults for it.

    Only a target that may be out of reach is worth training the mapping twice, to vet it.
    """
    fleet, downscaled = own.fleet, ("mapping", "fleet")

    def on(mapping: xr.Dataset, turbines: xr.Dataset) -> FromFleet:
        return replace(own, fleet=replace(fleet, mapping=mapping, turbines=turbines))

    def calibration(survey: xr.Dataset | None = None, *stored: xr.Dataset) -> xr.Dataset:
        return _calibration(own.plan, own) if survey is None else on(*stored).calibration(survey)

    def generation(factors: xr.Dataset, *stored: xr.Dataset) -> xr.Dataset:
        return on(*stored).generation(factors)

    is_doubtful = (own.settings.wind.capacity_factor or 0) > _DOUBTFUL_TARGET
    cells = own.weather.repairer.lat, own.weather.repairer.lon
    surveyed = (*inputs, _identity(fleet.weather), cells, own.weather.variables)
    curves = [(curve.output, curve.cut_out) for curve in dict.fromkeys(fleet.curves)]
    members = (fleet.members.reset_index().to_numpy(float), curves, ids)
    return [
        Step("weather_survey", own.survey, (), surveyed, validates=True),
        Step(
            "calibration",
            calibration,
            ("weather_survey", *downscaled),
            members,
            validates=is_doubtful,
        ),
        Step("generation", generation, ("calibration", *downscaled), ()),
    ]


def _identity(weather: xr.Dataset) -> object:
    axes = [weather[axis].values for axis in ("time", "lat", "lon")]
    return weather.attrs["fingerprint"], axes


STAGE = Stage(
    name="generation",
    settings=GenerationSettings,
    inputs=("weather", "regions", "fleet"),
    needs=lambda settings: ("downscale",) if settings.wind.source == "fleet" else (),
    requests=lambda settings: [RegionColumns(needs_wind_mw=settings.wind.uses_table)],
    steps=steps,
    summarise=summarise,
    headline=headline,
    report="windshed.report.generation",
    working=("weather_survey", "calibration"),
    subjects=("region", "link"),
    summary_keys=("period",),
    position=60,
)
