"""Repair polygons, measure them on the ellipsoid wherever they lie, and find their neighbours."""

from typing import Any

import numpy as np
import shapely
from pyproj import Geod

from windshed.kernels.arrays import Floats, Indices, Shapes

_EARTH = Geod(ellps="WGS84")
_LONGEST_EDGE_DEG = 0.25  # short enough to stay straight in another projection

# These are shares of a region's size, the square root of its area.
_TOLERANCES = (2e-4, 1e-3, 5e-3)
_SHORTEST_INEXACT_BORDER = 4e-3

_LARGEST_SIZE_KM = 100  # so that no gap over 500 m is bridged
_CORNER_TOLERANCES = 5  # a corner keeps about two tolerances of outline within one tolerance


def repaired(shapes: Shapes) -> Shapes:
    """Valid, flat polygons, without the stray lines and points of a collection."""
    shapes = shapely.force_2d(shapes)
    is_mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    is_broken = ~shapely.is_valid(shapes) | is_mixed
    fixed = shapely.make_valid(shapes[is_broken], method="structure", keep_collapsed=False)
    shapes[is_broken] = [_polygons_of(shape) for shape in fixed]
    return shapes


def _polygons_of(shape: Any) -> Any:
    parts = shapely.get_parts(shape)
    return shapely.union_all(parts[shapely.get_dimensions(parts) == 2])


def within_180(shapes: Shapes) -> Shapes:
    """Shapes in longitudes from -180 to 180, cut in two where they cross that meridian."""
    west, _, east, _ = shapely.bounds(shapes).T
    shapes = shapes.copy()
    for at in np.flatnonzero((east - west > 180) | (east > 180) | (west < -180)):
        parts = [shapely.transform(part, _unwrapped) for part in shapely.get_parts(shapes[at])]
        whole = shapely.union_all(repaired(np.array(parts)))
        pieces = [moved(whole, turn) & shapely.box(-180, -90, 180, 90) for turn in (-360, 0, 360)]
        shapes[at] = shapely.union_all([_polygons_of(piece) for piece in pieces])
    return shapes


def _unwrapped(points: Floats) -> Floats:
    """Remove jumps in longitude, unless the ring runs round a pole or along the map's edge."""
    lon = np.unwrap(points[:, 0], period=360)
    spans_map = (np.abs(np.diff(points[:, 0])) == 360).any() and np.ptp(lon) in (0, 360)
    return points if spans_map else np.column_stack([lon, points[:, 1]])


def moved(shapes: Any, degrees_east: float) -> Any:
    return shapely.transform(shapes, lambda points: points + np.array([degrees_east, 0]))


def centroids(shapes: Shapes) -> tuple[Floats, Floats]:
    """Longitudes and latitudes, found in an equidistant projection about each shape itself."""
    shapes = shapely.segmentize(shapes, _LONGEST_EDGE_DEG)
    points, owner = shapely.get_coordinates(shapes, return_index=True)
    lon, lat = shapely.get_coordinates(shapely.point_on_surface(shapes)).T
    for _ in range(2):  # the second pass is centred well enough to be free of distortion
        azimuth, _, metres = _EARTH.inv(lon[owner], lat[owner], points[:, 0], points[:, 1])
        plane = np.column_stack([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
        flat = shapely.set_coordinates(shapes.copy(), plane * metres[:, None])
        x, y = shapely.get_coordinates(shapely.centroid(flat)).T
        lon, lat, _ = _EARTH.fwd(lon, lat, np.degrees(np.arctan2(x, y)), np.hypot(x, y))
    return lon, lat


def areas_km2(shapes: Shapes) -> Floats:
    oriented = shapely.orient_polygons(shapely.segmentize(shapes, _LONGEST_EDGE_DEG))
    return np.array([abs(_EARTH.geometry_area_perimeter(shape)[0]) / 1e6 for shape in oriented])


def distances_km(lon: Floats, lat: Floats, pairs: Indices) -> Floats:
    start, end = ((lon[ends].tolist(), lat[ends].tolist()) for ends in pairs.T)
    return np.array([metres / 1e3 for metres in _EARTH.inv(*start, *end)[2]])


def edges(shapes: Shapes) -> tuple[Floats, Floats, Indices]:
    """The start and the end of each edge of some polygons, on (edge, 2), and its shape's number."""
    polygons, shape = shapely.get_parts(shapes, return_index=True)
    rings, polygon = shapely.get_rings(polygons, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    start = np.flatnonzero(ring[:-1] == ring[1:])
    return points[start], points[start + 1], shape[polygon[ring[start]]]


def neighbours(shapes: Shapes, area_km2: Floats, *, in_degrees: bool) -> Indices:
    """The pairs of shapes that share a border of positive length, sorted, lower number first.

    The shapes are in their file's own coordinates, where their edges are straight. Their borders
    need not match exactly.
    """
    size = np.sqrt(shapely.area(shapes) * np.minimum(1, _LARGEST_SIZE_KM**2 / area_km2))
    owner = np.arange(len(shapes))
    if in_degrees:  # copies of the westernmost shapes meet those across the map's seam
        west, _, east, _ = shapely.bounds(shapes).T
        seam = np.flatnonzero(west + 360 < east.max() + 0.01)
        owner, shapes = np.append(owner, seam), np.append(shapes, moved(shapes[seam], 360))
    pairs = np.sort(owner[_bordering(shapes, size[owner])], axis=1)
    return np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)


def _bordering(shapes: Shapes, size: Floats) -> Indices:
    tree = shapely.STRtree(shapes)
    pairs = tree.query(shapes, "dwithin", distance=size * _TOLERANCES[-1]).T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    outlines = shapely.boundary(shapes)
    is_linked = shapely.length(shapely.intersection(*outlines[pairs.T])) > 0
    for at in np.flatnonzero(~is_linked):
        is_linked[at] = _run_side_by_side(tree, pairs[at], size[pairs[at]].min())
    return np.asarray(pairs[is_linked])


def _run_side_by_side(tree: shapely.STRtree, pair: Indices, size: float) -> bool:
    """Whether one's outline runs near or inside the other for a while, with no third between."""
    one, other = tree.geometries[pair]
    if one.within(other) or other.within(one):
        return True
    for tolerance in size * np.array(_TOLERANCES):
        shortest = max(size * _SHORTEST_INEXACT_BORDER, _CORNER_TOLERANCES * tolerance)
        border = one.boundary & _surroundings(other, one, tolerance)
        for third in np.setdiff1d(tree.query(border, "dwithin", distance=tolerance), pair):
            if border.length > shortest:
                border -= _surroundings(tree.geometries[third], border, tolerance)
        if border.length > shortest:
            return True
    return False


def _surroundings(shape: Any, near: Any, tolerance: float) -> Any:
    """A shape widened by the tolerance. Only the part that matters is, as widening is slow."""
    window = shapely.envelope(near).buffer(2 * tolerance).envelope
    return (shape & window).buffer(tolerance, quad_segs=2)
