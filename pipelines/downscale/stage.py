"""The stage as a study uses it: the steps "mapping", and with a fleet "fleet" and "downscale"."""

import logging
from functools import partial

from windshed.core.geo.rasters import Box
from windshed.pipelines import Context, Stage, Step
from windshed.pipelines.downscale.domain import area_to_map, weather_domain
from windshed.pipelines.downscale.mapping import train_mapping
from windshed.pipelines.downscale.settings import DownscaleSettings
from windshed.pipelines.downscale.stored import refuse_replacing
from windshed.pipelines.downscale.summary import headline, summarise
from windshed.pipelines.downscale.turbines import downscale_fleet
from windshed.pipelines.shared.curves import turbine_curves
from windshed.pipelines.shared.handover import Downscaled
from windshed.pipelines.shared.local_wind.placement import place_fleet
from windshed.pipelines.steps import identity

logger = logging.getLogger(__name__)


def steps(settings: DownscaleSettings, context: Context) -> list[Step]:
    """Without a fleet, only the mapping is trained."""
    inputs, box = context.inputs, weather_domain(settings, context)
    trained = mapping_step(settings, context, box)
    if context.out:
        refuse_replacing(settings, context.out)
    if inputs.fleet is None:
        context.offer(Downscaled(settings, box, trained.build(), None))
        return [trained]
    weather, outside = inputs.weather_over(box), inputs.given("fleet").outside
    turbines = place_fleet(inputs.fleet, trained.build(), inputs.atlas, outside=outside)
    context.offer(Downscaled(settings, box, trained.build(), turbines))
    placed = (turbines.coords.to_dataset(), turbines.attrs, identity(inputs.atlas))
    distinct = dict.fromkeys(turbine_curves(turbines, settings.curve, settings.smoothing))
    curves = [(curve.output, curve.cut_out) for curve in distinct]
    chosen = (identity(weather), curves, settings.common_height_m, settings.keep_series)
    build = partial(downscale_fleet, weather, settings=settings)
    return [
        trained,
        Step("fleet", lambda: turbines, depends_on=placed, validates=True),
        Step("downscale", build, ("mapping", "fleet"), chosen),
    ]


def mapping_step(settings: DownscaleSettings, context: Context, box: Box | None) -> Step:
    inputs = context.inputs
    weather = inputs.weather_over(box, settings.calibration)
    reference = None if settings.mapping else inputs.reference_over(area_to_map(settings, context))
    height = None if inputs.atlas is None else inputs.atlas.attrs["height_m"]
    mapping = train_mapping(weather, settings, height_m=height, reference=reference)
    if settings.mapping and inputs.given("reference") and "reference_knots" not in mapping:
        logger.warning("inputs.reference is not used: downscale.mapping was trained without one.")
    sources = [mapping] if settings.mapping else [weather, reference]
    made_with = None if settings.mapping else mapping.attrs
    return Step("mapping", lambda: mapping, depends_on=(*map(identity, sources), made_with))


STAGE = Stage(
    name="downscale",
    settings=DownscaleSettings,
    inputs=("weather", "reference", "atlas", "fleet", "regions"),
    steps=steps,
    summarise=summarise,
    headline=headline,
    report="windshed.report.downscale",
    intermediate=("mapping", "fleet"),
    csv_dims=("turbine",),
    position=10,
)
