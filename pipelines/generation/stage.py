"""The stage as a notebook and as a study use it. Nothing here reads the weather's values."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd
import xarray as xr

from windshed.errors import InputError
from windshed.pipelines import Context, Stage, Step
from windshed.pipelines.generation.calibration import lazy_calibration
from windshed.pipelines.generation.chunks import hour_starts
from windshed.pipelines.generation.conversion import lazy_generation
from windshed.pipelines.generation.fleet import RegionalFleet, regional_fleet
from windshed.pipelines.generation.from_fleet import FleetGeneration
from windshed.pipelines.generation.model import GenerationModel, capacity_weights
from windshed.pipelines.generation.settings import GenerationSettings
from windshed.pipelines.generation.summary import headline, summarise
from windshed.pipelines.inputs import RegionColumns
from windshed.pipelines.shared.handover import Downscaled, Generated
from windshed.pipelines.shared.technology import STANDARD
from windshed.pipelines.steps import regions_step

# Storms cap a fleet's capacity factor near 0.6, however its wind is scaled.
_DOUBTFUL_TARGET = 0.4


def calibrate(
    weather: xr.Dataset,
    regions: xr.Dataset,
    settings: GenerationSettings,
    *,
    technologies: Sequence[str] = STANDARD,
    fleet: RegionalFleet | None = None,
) -> xr.Dataset:
    """Find the factors that give today's fleet of each technology its `capacity_factor`.

    Computing the result raises InputError for the first gap longer than `max_gap_hours`, or for a
    target that cannot be reached.

    Parameters
    ----------
    weather
        From `open_weather`: hourly or finer, with one member.
    regions
        From `read_regions`. Each technology's `NAME_mw` weights the mean.
    settings
        The technologies, each with its target or none.
    technologies
        Which of wind and PV to take. For weather with no irradiance, pass `["wind"]`. Those under
        `settings.technologies` are always taken.
    fleet
        From `regional_fleet`, for `source: fleet`.

    Returns
    -------
    xarray.Dataset
        Lazy. The scalars `wind_speed_factor`, `pv_scale` and their like for further technologies,
        which are 1 where no target is set, and the `values_filled` of each weather `variable`.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.generation import GenerationSettings, calibrate
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr").isel(time=slice(240))
    >>> regions = windshed.open_result("windshed-demo")["regions"].compute()
    >>> settings = GenerationSettings(wind={"capacity_factor": 0.3})
    >>> factors = calibrate(weather, regions, settings).compute()
    >>> print(f"{factors.wind_speed_factor:.2f} {factors.pv_scale:.2f}")
    0.91 1.00
    """
    return _calibration(*_models(weather, regions, settings, technologies, fleet))


def regional_generation(
    weather: xr.Dataset,
    regions: xr.Dataset,
    settings: GenerationSettings,
    calibration: xr.Dataset | None = None,
    *,
    technologies: Sequence[str] = STANDARD,
    fleet: RegionalFleet | None = None,
) -> xr.Dataset:
    """Each technology's hourly output in each region (Kies et al. 2016, section 3.2).

    The weather is converted in each cell, and then averaged over each region by area.

    Parameters
    ----------
    weather, regions, settings, technologies, fleet
        As for `calibrate`.
    calibration
        From `calibrate`, computed or not, and perhaps of another period. Without one, any
        `capacity_factor` in the settings is met on this weather. While a lazy calibration runs,
        Dask keeps the weather that it has read, so compute it first for long records.

    Returns
    -------
    xarray.Dataset
        Lazy `wind`, `pv` and each further technology, as fractions of capacity on (time, region).
        Computing one does no work for the others. A further one has the attribute `kind`.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.generation import GenerationSettings, regional_generation
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr").isel(time=slice(240))
    >>> regions = windshed.open_result("windshed-demo")["regions"].compute()
    >>> regions["tall_mw"] = 0.1 * regions.wind_mw
    >>> settings = GenerationSettings(technologies={"tall": {"kind": "wind", "hub_height_m": 160}})
    >>> output = regional_generation(weather, regions, settings)
    >>> {name: round(float(output[name].mean()), 2) for name in output}
    {'wind': 0.22, 'pv': 0.07, 'tall': 0.27}
    """
    model, from_fleet = _models(weather, regions, settings, technologies, fleet)
    chosen = (given for t, given in settings.by_technology.items() if t.name in model.converters)
    if calibration is None and any(given.capacity_factor for given in chosen):
        calibration = _calibration(model, from_fleet)
    return from_fleet.generation(calibration) if from_fleet else lazy_generation(model, calibration)


def _models(
    weather: xr.Dataset,
    regions: xr.Dataset,
    settings: GenerationSettings,
    technologies: Sequence[str],
    fleet: RegionalFleet | None,
) -> tuple[GenerationModel, FleetGeneration | None]:
    if "wind" not in technologies or (fleet is None and settings.wind.source == "weather"):
        return GenerationModel(weather, regions, settings, technologies), None
    if fleet is None or settings.wind.source == "weather":
        raise InputError("Give both `source: fleet` and `fleet=regional_fleet(...)`, or neither.")
    xr.align(regions["region"], fleet.regions["region"], join="exact")
    with_stand_in = settings.model_copy(update={"wind": fleet.stand_in})
    model = GenerationModel(weather, fleet.regions, with_stand_in, technologies)
    return model, FleetGeneration(model, fleet, settings.wind.capacity_factor)


def _calibration(model: GenerationModel, from_fleet: FleetGeneration | None) -> xr.Dataset:
    return from_fleet.calibration() if from_fleet else lazy_calibration(model)


def steps(settings: GenerationSettings, context: Context) -> list[Step]:
    inputs = context.inputs
    fleet = _study_fleet(settings, context) if settings.wind.source == "fleet" else None
    regions, weather = fleet.regions if fleet else inputs.regions, inputs.weather
    made = generation_steps(weather, regions, settings, fleet)
    hours = pd.DatetimeIndex(hour_starts(weather))
    source, technologies = weather.attrs["source"], list(settings.by_technology)
    context.offer(Generated(regions, technologies, hours, source, settings.max_gap_hours))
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


def generation_steps(
    weather: xr.Dataset,
    regions: xr.Dataset,
    settings: GenerationSettings,
    fleet: RegionalFleet | None = None,
) -> list[Step]:
    """First "calibration", which is small and finds all faults in the values; then "generation"."""
    model, from_fleet = _models(weather, regions, settings, STANDARD, fleet)
    inputs = (
        _identity(weather),
        model.variables,
        _settings_in_key(settings),
        [part for converter in model.converters.values() for part in converter.depends_on],
        regions["geometry"].values,
    )
    targets = [each for each, given in settings.by_technology.items() if given.capacity_factor]
    weighted = (*inputs, [capacity_weights(model.regions, each) for each in targets])
    ids = regions["region"].values
    if from_fleet:
        return _fleet_steps(from_fleet, weighted, ids)
    return [
        Step("calibration", partial(lazy_calibration, model), (), weighted, validates=True),
        Step("generation", partial(lazy_generation, model), ("calibration",), (*inputs, ids)),
    ]


def _fleet_steps(
    from_fleet: FleetGeneration, inputs: tuple[object, ...], ids: object
) -> list[Step]:
    """The calibration waits for the stored mapping, so "weather_survey" finds the faults for it.

    Only a target that may be out of reach is worth training the mapping twice, to try it first.
    """
    fleet, downscaled = from_fleet.fleet, ("mapping", "fleet")

    def on(mapping: xr.Dataset, turbines: xr.Dataset) -> FleetGeneration:
        return replace(from_fleet, fleet=replace(fleet, mapping=mapping, turbines=turbines))

    def calibration(survey: xr.Dataset | None = None, *stored: xr.Dataset) -> xr.Dataset:
        return (on(*stored) if stored else from_fleet).calibration(survey)

    def generation(factors: xr.Dataset, *stored: xr.Dataset) -> xr.Dataset:
        return on(*stored).generation(factors)

    is_doubtful = (from_fleet.target or 0) > _DOUBTFUL_TARGET
    cells = from_fleet.weather.filler.lat, from_fleet.weather.filler.lon
    surveyed = (*inputs, _identity(fleet.weather), cells, from_fleet.weather.variables)
    curves = [(curve.output, curve.cut_out) for curve in dict.fromkeys(fleet.curves)]
    members = (fleet.members.reset_index().to_numpy(float), curves, ids)
    needs = ("weather_survey", *downscaled)
    return [
        Step("weather_survey", from_fleet.survey, (), surveyed, validates=True),
        Step("calibration", calibration, needs, members, validates=is_doubtful),
        Step("generation", generation, ("calibration", *downscaled), ()),
    ]


def _settings_in_key(settings: GenerationSettings) -> dict[str, object]:
    """A label changes no value."""
    return {
        each.name: given.model_dump(mode="json", exclude={"label", *each.kind.keys_outside_steps})
        for each, given in settings.by_technology.items()
    } | settings.model_dump(mode="json", exclude={*STANDARD, "technologies"})


def _identity(weather: xr.Dataset) -> object:
    axes = [weather[axis].values for axis in ("time", "lat", "lon")]
    return weather.attrs["fingerprint"], axes


STAGE = Stage(
    name="generation",
    settings=GenerationSettings,
    inputs=("weather", "regions", "fleet"),
    needs=lambda settings: ("downscale",) if settings.wind.source == "fleet" else (),
    requests=lambda settings: [
        RegionColumns(settings.wind.uses_table, tuple(settings.technologies))
    ],
    steps=steps,
    summarise=summarise,
    headline=headline,
    report="windshed.report.generation",
    intermediate=("weather_survey", "calibration"),
    csv_dims=("region", "link"),
    summary_keys=("period",),
    position=60,
)
