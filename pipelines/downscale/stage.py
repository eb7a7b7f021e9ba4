"""The stage as a study uses it: the steps "mapping", and with a fleet "fleet" and "downscale"."""

import logging
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from windshed.catalogs.atlas import atlas_bounds, atlas_window
from windshed.catalogs.regions import shapes_of
from windshed.catalogs.regions.places import OFF_BORDER_KM
from windshed.core.geo.cells import cell_centres
from windshed.core.geo.outlines import EARTH_RADIUS_KM
from windshed.core.geo.rasters import Box
from windshed.core.runtime.lazy_arrays import loaded_values
from windshed.kernels.arrays import Floats
from windshed.pipelines.downscale.fleet import place_fleet
from windshed.pipelines.downscale.mapping import train_mapping
from windshed.pipelines.downscale.stored import open_mapping
from windshed.pipelines.downscale.turbines import downscale_fleet
from windshed.pipelines.shared.turbines import turbine_curves
from windshed.pipelines.steps import Step, identity

if TYPE_CHECKING:
    from windshed.pipelines.inputs import Inputs
    from windshed.study.model import Study

logger = logging.getLogger(__name__)

_MARGIN = 1e-4  # degrees, so that rounding loses no place on the edge of a box


def steps(study: "Study", inputs: "Inputs") -> list[Step]:
    """Open and check the inputs. Without a fleet, only the mapping is trained."""
    settings, trained = study.downscale, _mapping_step(study, inputs)
    if inputs.fleet is None or study.inputs.fleet is None:
        return [trained]
    weather, outside = study_weather(study, inputs), study.inputs.fleet.outside
    turbines = place_fleet(inputs.fleet, trained.build(), inputs.atlas, outside=outside)
    placed = (turbines.coords.to_dataset(), turbines.attrs, identity(inputs.atlas))
    curves = [
        (c.output, c.cut_out)
        for c in dict.fromkeys(turbine_curves(turbines, settings.curve, settings.smoothing))
    ]
    chosen = (identity(weather), curves, settings.common_height_m, settings.keep_series)
    build = partial(downscale_fleet, weather, settings=settings)
    return [
        trained,
        Step("fleet", lambda: turbines, depends_on=placed, validates=True),
        Step("downscale", build, ("mapping", "fleet"), chosen),
    ]


def study_weather(study: "Study", inputs: "Inputs") -> xr.Dataset:
    """The study's weather on the cells that its mapping follows, for this stage and later ones."""
    return inputs.weather_over(weather_domain(study, inputs))


def _mapping_step(study: "Study", inputs: "Inputs") -> Step:
    settings = study.downscale
    weather = inputs.weather_over(weather_domain(study, inputs), settings.calibration)
    reference = None if settings.mapping else inputs.reference_over(_domain(study, inputs))
    height = None if inputs.atlas is None else inputs.atlas.attrs["height_m"]
    mapping = train_mapping(weather, settings, height_m=height, reference=reference)
    if settings.mapping and study.inputs.reference and "reference_knots" not in mapping:
        logger.warning("inputs.reference is not used: downscale.mapping was trained without one.")
    sources = [mapping] if settings.mapping else [weather, reference]
    made_with = None if settings.mapping else mapping.attrs
    return Step("mapping", lambda: mapping, depends_on=(*map(identity, sources), made_with))


def _domain(study: "Study", inputs: "Inputs") -> Box | None:
    if study.downscale.bbox:
        return study.downscale.bbox
    has_siting = "siting" in study.model_fields_set
    if inputs.atlas is not None:
        is_one_map = inputs.fleet is None and not has_siting
        only_mapped = study.wind_map.bbox if is_one_map else None  # of a large atlas
        return atlas_bounds(atlas_window(inputs.atlas, only_mapped))
    places = [] if inputs.fleet is None else [inputs.fleet[["lat", "lon"]].to_numpy(float)]
    places += [_open_to_sites(inputs.regions)] if has_siting else []
    return _box_of(*np.vstack(places).T) if places else None


def _open_to_sites(regions: xr.Dataset) -> Floats:
    """Latitudes and longitudes around wherever a site may lie, so new sites retrain nothing."""
    outlines = shapely.segmentize(shapely.envelope(shapely.get_parts(shapes_of(regions))), 1)
    lon, lat = shapely.get_coordinates(outlines).T
    north = np.degrees(OFF_BORDER_KM / EARTH_RADIUS_KM)
    east = north / np.cos(np.radians(lat)).clip(min=0.1)
    corners = [
        ((lat + s * north).clip(-90, 90), (lon + s * east + 180) % 360 - 180) for s in (-1, 1)
    ]
    return np.hstack(corners).T


def weather_domain(study: "Study", inputs: "Inputs") -> Box | None:
    """With a reference it is the box of that one's centres, some of which lie past the domain."""
    if study.downscale.mapping:
        mapping = open_mapping(study.downscale.mapping)
        return _box_of(loaded_values(mapping["weather_lat"]), loaded_values(mapping["weather_lon"]))
    domain = _domain(study, inputs)
    reference = inputs.reference_over(domain)
    return domain if reference is None else _box_of(*cell_centres(reference))


def _box_of(lat: ArrayLike, lon: ArrayLike) -> Box | None:
    """The narrowest box around the known places, which may cross 180 degrees."""
    is_known = np.isfinite(np.add(lat, lon))
    if not is_known.any():
        return None
    lat, lon = np.asarray(lat)[is_known], np.unique(np.asarray(lon)[is_known])
    last = np.diff(lon, append=lon[0] + 360).argmax()
    west, east = lon[(last + 1) % lon.size], lon[last]
    return west - _MARGIN, lat.min() - _MARGIN, east + _MARGIN, lat.max() + _MARGIN
