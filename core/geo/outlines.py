"""The borders, in degrees, around the centres of grid cells and scattered points.

Each polygon is continuous in longitude, so one that crosses 180 degrees reaches past it.
"""

import itertools

import numpy as np
import scipy
import shapely

from windshed.kernels.arrays import Floats, Indices, Shapes
from windshed.kernels.sun import east_and_north, unit_vectors

EARTH_RADIUS_KM = 6371.0088
_STRAIGHT_KM = 5  # a great circle this short is a straight line in degrees too


def great_circle_km(here: Floats, there: Floats) -> Floats:
    """Between unit vectors, which lie along the last axis."""
    chord = np.linalg.norm(here - there, axis=-1)
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1)))


def grid_lines(lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
    """Where the rows, and the columns, of a regular or Gaussian grid begin and end."""
    return np.clip(_edges(lat), -90, 90), _edges(np.unwrap(lon, period=360))


def curvilinear_outlines(lat: Floats, lon: Floats) -> Shapes:
    """Quadrilaterals whose corners lie amid four centres."""
    mesh = _edges(_edges(unit_vectors(lat, lon)).swapaxes(0, 1)).swapaxes(0, 1)
    corners = np.stack([mesh[:-1, :-1], mesh[:-1, 1:], mesh[1:, 1:], mesh[1:, :-1]], axis=2)
    return _polygons(corners.reshape(-1, 3), np.repeat(np.arange(lat.size), 4), lon.ravel())


def voronoi_outlines(lat: Floats, lon: Floats, max_distance_km: float) -> Shapes:
    """What is nearest to each point on the sphere, within a distance of it.

    Of several points at one place, the first covers it and the others get None.
    """
    outlines = np.full(lat.size, None)
    distinct = _distinct(unit_vectors(lat, lon))
    lat, lon = lat[distinct], lon[distinct]
    reach = max_distance_km / EARTH_RADIUS_KM
    frames = np.stack([*east_and_north(lat, lon), unit_vectors(lat, lon)], axis=1)
    corners, cell = _voronoi_corners(frames[:, 2], reach)
    # On the plane that touches the sphere at a point, great circles are straight.
    local = np.einsum("nij,nj->ni", frames[cell], corners)
    flat = shapely.convex_hull(shapely.multipoints(local[:, :2] / local[:, 2:], indices=cell))
    disc = shapely.Point(0, 0).buffer(np.tan(reach), quad_segs=64)
    too_wide = ~shapely.contains(disc, flat)
    flat[too_wide] = shapely.intersection(flat[too_wide], disc)
    flat = shapely.segmentize(flat, _STRAIGHT_KM / EARTH_RADIUS_KM)
    xy, cell = shapely.get_coordinates(flat, return_index=True)
    corners = np.einsum("ni,nij->nj", np.column_stack([xy, np.ones(len(xy))]), frames[cell])
    outlines[distinct] = _polygons(corners, cell, lon)
    return outlines


def _edges(centres: Floats) -> Floats:
    """Half way between centres along the first axis, and half a step past the outer ones."""
    outer = 2 * centres[:1] - centres[1:2], 2 * centres[-1:] - centres[-2:-1]
    padded = np.concatenate([outer[0], centres, outer[1]])
    return (padded[:-1] + padded[1:]) / 2


def _distinct(points: Floats) -> Indices:
    twins = scipy.spatial.KDTree(points).query_pairs(0.01 / EARTH_RADIUS_KM, output_type="ndarray")
    return np.setdiff1d(np.arange(len(points)), twins[:, 1])


def _voronoi_corners(points: Floats, reach: float) -> tuple[Floats, Indices]:
    """The corners of all cells, and the cell of each in ascending order."""
    # Guards close the diagram around even a single point, from too far to take any of its ground.
    guards = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if any(step)])
    guards = guards / np.linalg.norm(guards, axis=1, keepdims=True)
    guards = guards[(points @ guards.T).max(axis=0) < np.cos(2 * reach + 0.01)]
    diagram = scipy.spatial.SphericalVoronoi(np.concatenate([points, guards]))
    corners = diagram.regions[: len(points)]
    cell = np.repeat(np.arange(len(points)), [len(numbers) for numbers in corners])
    return diagram.vertices[np.concatenate(corners)], cell


def _polygons(corners: Floats, cell: Indices, centre_lon: Floats) -> Shapes:
    """Join each cell's corners, given in order as vectors, at longitudes near its centre's."""
    x, y, z = corners.T
    lat = np.degrees(np.arctan2(z, np.hypot(x, y)))
    lon = centre_lon[cell] + (np.degrees(np.arctan2(y, x)) - centre_lon[cell] + 180) % 360 - 180
    rings = shapely.linearrings(lon, lat, indices=cell)
    polygons = np.asarray(shapely.polygons(rings))
    bounds = shapely.bounds(rings)
    for wide in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
        polygons[wide] = _around_pole(shapely.get_coordinates(rings[wide]))
    return polygons


def _around_pole(ring: Floats) -> shapely.Geometry:
    """A ring that circles a pole encloses all that lies between itself and the pole."""
    lon, lat = np.unwrap(ring[:, 0], period=360), ring[:, 1]
    pole = np.copysign(90, lat[0])
    over_pole = [(lon[-1], pole), (lon[0], pole)] if abs(lon[-1] - lon[0]) > 180 else []
    return shapely.Polygon([*zip(lon, lat, strict=True), *over_pole]).buffer(0)
