"""The stage as a study uses it: the steps "wind_bins", "wind_map" and "wind_map_overview"."""

from functools import partial

from windshed.pipelines import Context, Stage, Step
from windshed.pipelines.shared.curves import power_curve
from windshed.pipelines.shared.handover import Coverage, Downscaled
from windshed.pipelines.shared.maps.tiles import study_atlas, study_window
from windshed.pipelines.wind_map.binning import bin_wind
from windshed.pipelines.wind_map.maps import wind_map
from windshed.pipelines.wind_map.settings import WindMapSettings
from windshed.pipelines.wind_map.summary import headline, overview, summarise


def steps(settings: WindMapSettings, context: Context) -> list[Step]:
    """The bins serve any curve at the same hub height."""
    inputs, (downscaled,) = context.inputs, context.offered(Downscaled)
    atlas = study_atlas(inputs)
    study_window(inputs, settings.bbox)
    weather, height = inputs.weather_over(downscaled.box), settings.hub_height_m
    curve = power_curve(settings.curve, smoothing=settings.smoothing)
    hours = (weather.attrs["fingerprint"], height)
    chosen = atlas.attrs["fingerprint"], settings.bbox, settings.blend, curve.output, curve.cut_out
    return [
        Step("wind_bins", partial(bin_wind, weather, hub_height_m=height), ("mapping",), hours),
        Step("wind_map", partial(wind_map, atlas, settings=settings), ("wind_bins",), chosen),
        Step("wind_map_overview", overview, ("wind_map",), ()),
    ]


STAGE = Stage(
    name="wind_map",
    settings=WindMapSettings,
    inputs=("weather", "atlas"),
    needs=("downscale",),
    requests=lambda settings: [Coverage(settings.bbox)],
    steps=steps,
    summarise=summarise,
    headline=headline,
    report="windshed.report.wind_map",
    intermediate=("*_bins", "*_overview"),
    csv_dims=(),
    position=20,
)
