"""The stage as stored steps: "sites" and "siting" for sites, and three more for the map."""

import logging
from functools import partial
from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from windshed.catalogs.sites import listed_sites, read_sites
from windshed.errors import InputError
from windshed.pipelines import downscale
from windshed.pipelines.century.stage import month_steps, read_tables
from windshed.pipelines.downscale.stage import study_weather
from windshed.pipelines.shared.maps.tiles import AtlasOverlay, refuse_apart
from windshed.pipelines.siting.binning import bin_used_wind
from windshed.pipelines.siting.borders import shapes_on
from windshed.pipelines.siting.lifetime import with_lifetime
from windshed.pipelines.siting.maps import overview, siting_map
from windshed.pipelines.siting.output import site_output
from windshed.pipelines.siting.places import place_sites
from windshed.pipelines.siting.settings import SitesFile, SitingSettings, turbine_curve
from windshed.pipelines.steps import Step, identity
from windshed.pipelines.wind_map.stage import study_atlas, study_window

if TYPE_CHECKING:
    from windshed.pipelines.inputs import Inputs
    from windshed.study.model import Study

logger = logging.getLogger(__name__)

_MOST_CELLS_UNASKED = 25_000_000  # a few sites should not wait for a map that takes minutes


def steps(study: "Study", inputs: "Inputs") -> list[Step]:
    """Open and check the inputs. A change of sites leaves the map as it is."""
    settings, mapping = study.siting, inputs.once(downscale.steps, study)[0].build()
    is_mapped = _is_mapped(settings, inputs)
    if not (settings.sites or is_mapped):
        raise InputError(
            "siting: there is nothing to work out. Add `sites: [{name: A, lat: 54.5, lon: 9.1}]` "
            "or `sites: sites.csv`, or for a map give inputs.atlas and leave `map` on."
        )
    at_sites = _site_steps(study, inputs, mapping) if settings.sites else []
    return at_sites + (_map_steps(study, inputs, mapping) if is_mapped else [])


def also_needs(study: "Study") -> tuple[str, ...]:
    return ("century",) if study.siting.sites and "century" in study.model_fields_set else ()


def _is_mapped(settings: SitingSettings, inputs: "Inputs") -> bool:
    if settings.map is not None:
        return settings.map
    if settings.bbox or inputs.atlas is None:
        return bool(settings.bbox)
    cells = inputs.atlas.sizes["y"] * inputs.atlas.sizes["x"]
    if is_spared := bool(settings.sites) and cells > _MOST_CELLS_UNASKED:
        logger.info("siting: set `map: true` to map the atlas's %s cells too.", f"{cells:,}")
    return not is_spared


def _site_steps(study: "Study", inputs: "Inputs", mapping: xr.Dataset) -> list[Step]:
    settings, weather = study.siting, study_weather(study, inputs)
    table = _read(settings, inputs).fillna({"hub_height_m": settings.hub_height_m})
    sites = place_sites(table, mapping, inputs.regions, inputs.atlas)
    months, tables = _long_records(study, inputs) if also_needs(study) else ({}, {})

    def build(*stored: xr.Dataset) -> xr.Dataset:
        mapping, sites, dispatch, *reanalyses = stored
        output = site_output(weather, mapping, sites, dispatch, settings)
        records = dict(zip(months, reanalyses, strict=True)) | tables
        hours = pd.DatetimeIndex(dispatch.indexes["time"])
        return with_lifetime(output, hours, study.century, records) if records else output

    placed = (sites.coords.to_dataset(), sites.attrs, identity(inputs.atlas))
    series = [(name, str(one.index[0]), one.to_numpy()) for name, one in tables.items()]
    chosen = (identity(weather), _curve_key(settings), study.century, months, series)
    return [
        Step("sites", lambda: sites, depends_on=placed, validates=True),
        Step("siting", build, ("mapping", "sites", "dispatch", *months.values()), chosen),
    ]


def _long_records(study: "Study", inputs: "Inputs") -> tuple[dict[str, str], dict[str, pd.Series]]:
    """By their names, the step with each reanalysis's months, and each table's series."""
    months = dict(zip(study.inputs.century_weather or (), month_steps(study), strict=True))
    return months, {name: series for name, (series, _) in inputs.once(read_tables, study).items()}


def _read(settings: SitingSettings, inputs: "Inputs") -> pd.DataFrame:
    if isinstance(source := settings.sites, SitesFile):
        inputs.record_files("sites", [source.path])
        return read_sites(**source.model_dump())
    return listed_sites([site.model_dump() for site in source or ()], "siting.sites")


def _map_steps(study: "Study", inputs: "Inputs", mapping: xr.Dataset) -> list[Step]:
    settings, atlas, regions = study.siting, study_atlas(inputs), inputs.regions
    window = study_window(inputs, settings.bbox)
    refuse_apart(window, AtlasOverlay.of(window, mapping), "siting")
    shapes_on(window, regions)
    weather = study_weather(study, inputs)
    bins = partial(bin_used_wind, weather, atlas=atlas, regions=regions, settings=settings)
    binned = (identity(weather), settings.hub_height_m, identity(window), regions[["geometry"]])
    maps = partial(siting_map, atlas, regions=regions, settings=settings)
    return [
        Step("siting_bins", bins, ("mapping", "dispatch"), binned),
        Step("siting_map", maps, ("siting_bins",), _curve_key(settings)),
        Step("siting_map_overview", overview, ("siting_map",)),
    ]


def _curve_key(settings: SitingSettings) -> tuple[object, ...]:
    curve = turbine_curve(settings)
    return curve.output, curve.cut_out
