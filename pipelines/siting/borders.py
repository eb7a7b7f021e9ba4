"""How the regions lie on the coarse cells, and on the cells of an atlas.

As with a site, a cell whose centre lies up to 15 km off a border joins the nearest region.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyproj
import shapely
import xarray as xr
from scipy.spatial import KDTree

from windshed.catalogs.regions import shapes_of
from windshed.catalogs.regions.places import OFF_BORDER_KM
from windshed.core.geo.coarse_cells import CoarseCells
from windshed.core.geo.geometry import edges, moved
from windshed.core.geo.outlines import EARTH_RADIUS_KM
from windshed.core.geo.rasters import atlas_bounds, crs_of, describe_bounds, step_of, to_degrees
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Flags, Floats, Indices, Shapes
from windshed.kernels.sun import unit_vectors
from windshed.pipelines.shared.maps.overlay import find_by_squares, stride_of

_LONGEST_EDGE_DEG = 0.01  # bends by a few centimetres in another projection
_REACH = OFF_BORDER_KM / EARTH_RADIUS_KM  # radians
_ALONG_AN_EDGE = np.array([[0], [0.01], [0.5], [0.99], [1]])  # an end may go to another region
_HALVINGS = 17  # of such an edge leave a centimetre


def clip_regions(atlas: xr.Dataset, regions: xr.Dataset) -> Shapes:
    """Each region's part near the atlas, in degrees and with short edges. It may be empty."""
    west, south, east, north = atlas_bounds(atlas)
    box = shapely.box(west, south, east + 360 * (east < west), north)
    box = shapely.buffer(box, _reach_deg(max(-south, north)), join_style="mitre")
    shapes = shapely.intersection(shapes_of(regions), box | moved(box, -360))
    shapes = np.array([_polygons(shape) for shape in shapes])
    if shapely.is_empty(shapes).all():
        raise InputError(
            f"{atlas.attrs.get('source', 'The atlas')}: the map, at {describe_bounds(atlas)}, lies "
            "outside the regions. Check the atlas's CRS and siting.bbox."
        )
    return np.asarray(shapely.segmentize(shapes, _LONGEST_EDGE_DEG))


def _polygons(shape: Any) -> Any:
    parts = shapely.get_parts(shape)
    return shapely.MultiPolygon(list(parts[shapely.area(parts) > 0]))


def _reach_deg(lat: Any) -> Any:
    """A little more than a region reaches past its border, to the east and so in any direction."""
    return 1.1 * np.degrees(_REACH) / np.cos(np.radians(lat)).clip(min=0.1)


def pairs_in_reach(cells: CoarseCells, shapes: Shapes) -> tuple[Indices, Indices]:
    """The coarse cell and the region of each pair that a place may belong to, ordered by cell."""
    parts, region = shapely.get_parts(shapes, return_index=True)
    points, part = _outer_points(parts)
    outer, part = np.unique(part, return_inverse=True)
    hulls = shapely.convex_hull(shapely.linestrings(points, indices=part))
    lat = np.abs(shapely.bounds(hulls)[:, 1::2]).max(axis=1)
    buffers = shapely.buffer(hulls, _reach_deg(lat), quad_segs=4)
    buffers = shapely.segmentize(buffers, 5 * _LONGEST_EDGE_DEG)
    cell, shape = overlapping_pairs(cells, np.append(parts, buffers))
    region = np.append(region, region[outer])[shape]
    return np.divmod(np.unique(cell * len(shapes) + region), len(shapes))


def overlapping_pairs(cells: CoarseCells, shapes: Shapes) -> tuple[Indices, Indices]:
    """The cell and the shape of each pair that overlaps, in no order and some of them twice.

    A cell either lies within a shape, or the border passes through it. Cells are convex, so an edge
    with both ends in one cell meets no other. The remaining edges are halved until that is so.
    """
    centres = shapely.points(cells.lon.ravel(), cells.lat.ravel())
    found = [shapely.STRtree(centres).query(shapes, predicate="intersects")[::-1]]
    start, end, owner = edges(shapes)
    for _ in range(_HALVINGS):
        first, last = (cells.find(points[:, 1], points[:, 0]) for points in (start, end))
        found.append(np.array([first, owner]))
        start, end, owner = (array[first != last] for array in (start, end, owner))
        middle = (start + end) / 2
        start, end, owner = np.vstack([start, middle]), np.vstack([middle, end]), np.tile(owner, 2)
    cell, shape = np.hstack(found)
    return cell[cell >= 0], shape[cell >= 0]


def _outer_points(shapes: Shapes) -> tuple[Floats, Indices]:
    """Longitudes and latitudes along the edges that no two shapes share, and the shape of each."""
    start, end, owner = edges(shapes)
    middles = (start + end).round(7) @ [1, 1j]
    _, edge, count = np.unique(middles, return_inverse=True, return_counts=True)
    start, end, owner = (array[count[edge] != 2] for array in (start, end, owner))
    points = start[:, None] + _ALONG_AN_EDGE * (end - start)[:, None]
    return points.reshape(-1, 2), owner.repeat(len(_ALONG_AN_EDGE))


@dataclass(frozen=True, eq=False)
class _BorderBuffer:
    """The places just off the outer borders, in an atlas's own coordinates."""

    points: KDTree
    region: Indices
    """The number of each point's region plus 1, and then 0 for no point."""
    crs: str
    stride: int

    @classmethod
    def of(cls, atlas: xr.Dataset, shapes: Shapes) -> Self:
        points, region = _outer_points(shapes)
        points, first = np.unique(points.round(9) @ [1, 1j], return_index=True)
        tree = KDTree(unit_vectors(points.imag, points.real))
        return cls(tree, np.append(region[first] + 1, 0), crs_of(atlas), stride_of(atlas))

    def find(self, y: Floats, x: Floats, chosen: Flags) -> Indices:
        """The nearest region within reach, or -1, of the `chosen` centres on (y, x)."""
        if self.stride > 1:
            return find_by_squares(self._nearest, y, x, self.stride)[chosen] - 1
        rows, columns = np.nonzero(chosen)
        return self._nearest(y[rows], x[columns]) - 1

    def _nearest(self, y: Floats, x: Floats) -> Indices:
        places = np.nan_to_num(unit_vectors(*to_degrees(self.crs, x, y)))
        return np.asarray(self.region[self.points.query(places, distance_upper_bound=_REACH)[1]])


@dataclass(frozen=True, eq=False)
class RegionOverlay:
    """The regions in an atlas's own coordinates."""

    shapes: Shapes
    region: Indices
    """The number of each shape's region, descending."""
    steps: tuple[float, float]
    """Of the atlas along x and y."""
    buffer: _BorderBuffer

    @classmethod
    def of(cls, atlas: xr.Dataset, regions: xr.Dataset) -> Self:
        crs, in_degrees = pyproj.CRS(crs_of(atlas)), clip_regions(atlas, regions)
        project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
        shapes = shapely.transform(in_degrees, project, interleaved=False)
        turns = (-360, 0, 360) if crs.is_geographic else (0,)  # its x may run past 180 degrees
        shapes = np.column_stack([moved(shapes, turn) for turn in turns]).ravel()
        region = np.arange(shapes.size) // len(turns)
        steps = step_of(atlas["x"]), step_of(atlas["y"])
        return cls(shapes[::-1], region[::-1], steps, _BorderBuffer.of(atlas, in_degrees))

    def find_in_tile(self, y: Floats, x: Floats) -> Array:
        """The region of each centre on (y, x), or -1. Where several overlap, it is the first."""
        from rasterio import Affine, features

        (dx, dy), found = self.steps, np.full((y.size, x.size), -1, np.int32)
        left, right = sorted((x[0] - dx, x[-1] + dx))
        bottom, top = sorted((y[0] - dy, y[-1] + dy))
        pieces = shapely.clip_by_rect(self.shapes, left, bottom, right, top)
        if (near := np.flatnonzero(shapely.area(pieces) > 0)).size:
            grid = Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2)
            numbered = zip(pieces[near], self.region[near].tolist(), strict=True)
            features.rasterize(numbered, out=found, transform=grid)
        if (is_outside := found < 0).any():
            found[is_outside] = self.buffer.find(y, x, is_outside)
        return found
