"""The box of weather that a study's mapping is trained on."""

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
from windshed.pipelines.context import Context
from windshed.pipelines.downscale.settings import DownscaleSettings
from windshed.pipelines.downscale.stored import open_mapping
from windshed.pipelines.shared.handover import Coverage

_MARGIN = 1e-4  # degrees, so that rounding loses no place on the edge of a box


def area_to_map(settings: DownscaleSettings, context: Context) -> Box | None:
    """The settings' box, or else the atlas, or else the turbines and wherever sites may lie."""
    inputs, wanted = context.inputs, context.requested(Coverage)
    if settings.bbox:
        return settings.bbox
    if inputs.atlas is not None:
        is_one_map = inputs.fleet is None and len(wanted) == 1  # perhaps of a large atlas
        return atlas_bounds(atlas_window(inputs.atlas, wanted[0].box if is_one_map else None))
    places = [] if inputs.fleet is None else [inputs.fleet[["lat", "lon"]].to_numpy(float)]
    if any(request.anywhere_in_regions for request in wanted):
        places.append(_open_to_sites(inputs.regions))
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


def weather_domain(settings: DownscaleSettings, context: Context) -> Box | None:
    """With a reference it is the box of that one's centres, some of which lie past the domain."""
    if settings.mapping:
        mapping = open_mapping(settings.mapping)
        return _box_of(loaded_values(mapping["weather_lat"]), loaded_values(mapping["weather_lon"]))
    domain = area_to_map(settings, context)
    reference = context.inputs.reference_over(domain)
    return domain if reference is None else _box_of(*cell_centres(reference))


def _box_of(lat: ArrayLike, lon: ArrayLike) -> Box | None:
    """The narrowest box around the known places, which may cross 180 degrees."""
    is_present = np.isfinite(np.add(lat, lon))
    if not is_present.any():
        return None
    lat, lon = np.asarray(lat)[is_present], np.unique(np.asarray(lon)[is_present])
    last = np.diff(lon, append=lon[0] + 360).argmax()
    west, east = lon[(last + 1) % lon.size], lon[last]
    return west - _MARGIN, lat.min() - _MARGIN, east + _MARGIN, lat.max() + _MARGIN
