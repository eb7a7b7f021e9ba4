"""Find the region of any place, by the one rule that all stages share."""

import numpy as np
import shapely
import xarray as xr
from numpy.typing import ArrayLike

from windshed.catalogs.regions.reader import shapes_of
from windshed.core.geo.outlines import EARTH_RADIUS_KM
from windshed.kernels.arrays import Floats, Indices, Shapes

OFF_BORDER_KM = 15  # a simplified coastline leaves some land outside
_KM_A_DEGREE = np.radians(EARTH_RADIUS_KM)


def regions_at(regions: xr.Dataset, lat: ArrayLike, lon: ArrayLike) -> tuple[Indices, Floats]:
    """The number of each place's region, and how many km outside that region it lies.

    A place in no region joins the nearest one within 15 km, and else gets -1 and infinity.
    One on a shared border, or as near to two regions, goes to the first of them.
    """
    lat, lon, shapes = np.asarray(lat, float), np.asarray(lon, float), shapes_of(regions)
    owner, inside = shapely.STRtree(shapely.points(lon, lat)).query(shapes, predicate="intersects")
    region, km = np.full(lat.size, -1), np.full(lat.size, np.inf)
    inside, first = np.unique(inside, return_index=True)
    region[inside], km[inside] = owner[first], 0
    off = np.flatnonzero((region < 0) & np.isfinite(lat + lon))
    for turn in (0, -360, 360):  # the nearest region may lie across 180 degrees
        places, near, distances = _within_reach(shapes, lat[off], lon[off] + turn)
        for number, place, distance in sorted(zip(near, off[places], distances, strict=True)):
            if distance < km[place] * (1 - 1e-9):
                region[place], km[place] = number, distance
    return region, km


def _within_reach(shapes: Shapes, lat: Floats, lon: Floats) -> tuple[Indices, Indices, Floats]:
    """The pairs of a place and a shape that are close enough, and their distance in km."""
    km_a_degree = _KM_A_DEGREE * np.column_stack([np.cos(np.radians(lat)), np.ones(lat.size)])
    centre, reach = np.column_stack([lon, lat]), np.minimum(OFF_BORDER_KM / km_a_degree, 180)
    boxes = shapely.box(*(centre - reach).T, *(centre + reach).T)
    place, near = shapely.STRtree(shapes).query(boxes, predicate="intersects")
    pieces = shapely.intersection(shapes[near], boxes[place])
    points, piece = shapely.get_coordinates(pieces, return_index=True)
    in_km = (points - centre[place[piece]]) * km_a_degree[place[piece]]
    km = shapely.distance(shapely.set_coordinates(pieces, in_km), shapely.Point(0, 0))
    is_close = km <= OFF_BORDER_KM
    return place[is_close], near[is_close], km[is_close]
