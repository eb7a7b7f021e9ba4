"""The stage as stored steps: "sites" and "siting" for sites, and three more for the map."""

import logging
from functools import partial

import pandas as pd
import xarray as xr

from windshed.catalogs.sites import listed_sites, read_sites
from windshed.errors import InputError
from windshed.pipelines import Context, Inputs, Stage, Step
from windshed.pipelines.shared.handover import Coverage, Downscaled, LongRecords
from windshed.pipelines.shared.maps.overlay import AtlasOverlay, require_overlap
from windshed.pipelines.shared.maps.tiles import study_atlas, study_window
from windshed.pipelines.siting.binning import bin_used_wind
from windshed.pipelines.siting.borders import clip_regions
from windshed.pipelines.siting.lifetime import with_lifetime
from windshed.pipelines.siting.maps import overview, siting_map
from windshed.pipelines.siting.output import site_output
from windshed.pipelines.siting.places import place_sites
from windshed.pipelines.siting.settings import SitesFile, SitingSettings, turbine_curve
from windshed.pipelines.siting.summary import headline, summarise
from windshed.pipelines.steps import identity

logger = logging.getLogger(__name__)

_MOST_CELLS_UNASKED = 25_000_000  # a few sites should not wait for a map that takes minutes


def steps(settings: SitingSettings, context: Context) -> list[Step]:
    """A change of sites leaves the map as it is."""
    inputs, (downscaled,) = context.inputs, context.offered(Downscaled)
    is_mapped = _is_mapped(settings, inputs)
    if not (settings.sites or is_mapped):
        raise InputError(
            "siting: there is nothing to work out. Add `sites: [{name: A, lat: 54.5, lon: 9.1}]` "
            "or `sites: sites.csv`, or for a map give inputs.atlas and leave `map` on."
        )
    weather, mapping = inputs.weather_over(downscaled.box), downscaled.mapping
    at_sites = _site_steps(settings, context, weather, mapping) if settings.sites else []
    return at_sites + (_map_steps(settings, inputs, weather, mapping) if is_mapped else [])


def _is_mapped(settings: SitingSettings, inputs: Inputs) -> bool:
    if settings.map is not None:
        return settings.map
    if settings.bbox or inputs.atlas is None:
        return bool(settings.bbox)
    cells = inputs.atlas.sizes["y"] * inputs.atlas.sizes["x"]
    if is_skipped := bool(settings.sites) and cells > _MOST_CELLS_UNASKED:
        logger.info("siting: set `map: true` to map the atlas's %s cells too.", f"{cells:,}")
    return not is_skipped


def _site_steps(
    settings: SitingSettings, context: Context, weather: xr.Dataset, mapping: xr.Dataset
) -> list[Step]:
    inputs = context.inputs
    table = _read(settings, inputs).fillna({"hub_height_m": settings.hub_height_m})
    sites = place_sites(table, mapping, inputs.regions, inputs.atlas)
    ((century, months, tables),) = context.offered(LongRecords) or [LongRecords(None, {}, {})]

    def build(*stored: xr.Dataset) -> xr.Dataset:
        mapping, sites, dispatch, *reanalyses = stored
        output = site_output(weather, mapping, sites, dispatch, settings)
        records = dict(zip(months, reanalyses, strict=True), **tables)
        hours = pd.DatetimeIndex(dispatch.indexes["time"])
        return with_lifetime(output, hours, century, records) if records else output

    placed = (sites.coords.to_dataset(), sites.attrs, identity(inputs.atlas))
    series = [(name, str(one.index[0]), one.to_numpy()) for name, one in tables.items()]
    chosen = (identity(weather), _curve_key(settings), century, months, series)
    return [
        Step("sites", lambda: sites, depends_on=placed, validates=True),
        Step("siting", build, ("mapping", "sites", "dispatch", *months.values()), chosen),
    ]


def _read(settings: SitingSettings, inputs: Inputs) -> pd.DataFrame:
    if isinstance(source := settings.sites, SitesFile):
        inputs.record_files("sites", [source.path])
        return read_sites(**source.model_dump())
    return listed_sites([site.model_dump() for site in source or ()], "siting.sites")


def _map_steps(
    settings: SitingSettings, inputs: Inputs, weather: xr.Dataset, mapping: xr.Dataset
) -> list[Step]:
    atlas, regions = study_atlas(inputs), inputs.regions
    window = study_window(inputs, settings.bbox)
    require_overlap(window, AtlasOverlay.of(window, mapping), "siting")
    clip_regions(window, regions)
    bins = partial(bin_used_wind, weather, atlas=atlas, regions=regions, settings=settings)
    binned = (identity(weather), settings.hub_height_m, identity(window), regions[["geometry"]])
    maps = partial(siting_map, atlas, regions=regions, settings=settings)
    return [
        Step("siting_bins", bins, ("mapping", "dispatch"), binned),
        Step("siting_map", maps, ("siting_bins",), _curve_key(settings)),
        Step("siting_map_overview", overview, ("siting_map",), ()),
    ]


def _curve_key(settings: SitingSettings) -> tuple[object, ...]:
    curve = turbine_curve(settings)
    return curve.output, curve.cut_out


STAGE = Stage(
    name="siting",
    settings=SitingSettings,
    inputs=("weather", "regions", "atlas"),
    needs=("downscale", "dispatch"),
    optional_needs=lambda settings: ("century",) if settings.sites else (),
    requests=lambda settings: [Coverage(anywhere_in_regions=True)],
    steps=steps,
    summarise=summarise,
    headline=headline,
    report="windshed.report.siting",
    intermediate=("sites", "*_bins", "*_overview"),
    csv_dims=("site",),
    position=80,
)
