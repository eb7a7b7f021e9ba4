"""The ground that each weather cell stands for, and how regions lie on it.

Cells are numbered in C order over the weather's space dimensions.
"""

import logging
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import shapely
import xarray as xr
from scipy import sparse

from windshed.core.geo.geometry import edges
from windshed.core.geo.outlines import (
    curvilinear_outlines,
    great_circle_km,
    grid_lines,
    voronoi_outlines,
)
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Array, Floats, Indices, Shapes
from windshed.kernels.coverage import areas_in_grid, signed_areas
from windshed.kernels.sun import unit_vectors

logger = logging.getLogger(__name__)


FAR_KM = 50  # weather from a point beyond this brings a warning
_COVERED = 0.999  # of a region's area; the rest allows for rounded coordinates
_SLIVER = 1e-9  # of a region's area
_TURNS = (-360, 0, 360)  # cells and regions may spell one longitude a whole turn apart


@dataclass(frozen=True, eq=False)
class Overlap:
    """The cells that some regions use."""

    cells: Indices
    """Their numbers, in ascending order."""
    lat: Floats
    lon: Floats
    shares: sparse.csr_array
    """On (region, cell): the part of each region's area that lies in each cell. Rows sum to 1."""
    largest_distance_km: float
    """From a cell's centre to the farthest place in a region; on a regular grid, to a corner."""


class _Borders(NamedTuple):
    """The edges of some polygons, with the inside on their left."""

    start: Floats
    end: Floats
    owner: Indices


class _Pieces(NamedTuple):
    """What the regions and the cells have in common."""

    region: Indices
    cell: Indices
    area: Floats
    distance_km: Floats


def source_name(weather: xr.Dataset) -> str:
    return str(weather.attrs.get("source", "The weather"))


def space_dims(weather: xr.Dataset) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(str, weather["lat"].dims + weather["lon"].dims)))


def cell_centres(weather: xr.Dataset) -> tuple[Floats, Floats]:
    """Latitude and longitude on the space dimensions. Weather without them is refused."""
    if {"lat", "lon"} <= set(weather.variables):
        sizes = {dim: weather.sizes[dim] for dim in space_dims(weather)}
        both: list[Any] = [weather.variables[name] for name in ("lat", "lon")]
        lat, lon = (array.set_dims(sizes).values.astype(float, order="C") for array in both)
        if np.isfinite(lat + lon).all():
            return lat, lon
    raise InputError(
        f"{source_name(weather)}: the position of the weather is not stated, so it cannot be "
        "matched to regions. Add `lat` and `lon` coordinates, in degrees, for every point."
    )


def is_scattered(weather: xr.Dataset) -> bool:
    """A grid of one row or column counts as scattered, since its step is unknown."""
    sizes = [weather.sizes[dim] for dim in space_dims(weather)]
    return len(sizes) < 2 or min(sizes) < 2


def overlap(
    weather: xr.Dataset, shapes: Shapes, names: Array, *, max_distance_km: float = 500
) -> Overlap:
    """Lay regions, as polygons in degrees, on the cells. One that is not covered is an error.

    A grid reaches half a step past its outer centres. A scattered point covers what is nearest to
    it, out to `max_distance_km`.
    """
    pieces, area = _cut(weather, shapes, max_distance_km)
    is_real = pieces.area > _SLIVER * area[pieces.region]
    pieces = _Pieces._make(part[is_real] for part in pieces)
    covered = np.bincount(pieces.region, pieces.area, minlength=len(shapes))
    _refuse_uncovered(weather, names, covered / area, max_distance_km)
    cells, column = np.unique(pieces.cell, return_inverse=True)
    lat, lon = (centres.ravel()[cells] for centres in cell_centres(weather))
    shares = sparse.csr_array((pieces.area / covered[pieces.region], (pieces.region, column)))
    distance = float(pieces.distance_km.max())
    if distance > FAR_KM and is_scattered(weather):
        message = "%s: some places take their weather from a point %.0f km away."
        logger.warning(message, source_name(weather), distance)
    return Overlap(cells, lat, lon, shares, distance)


def _cut(weather: xr.Dataset, shapes: Shapes, max_distance_km: float) -> tuple[_Pieces, Floats]:
    """The pieces, and the area of each whole region."""
    lat, lon = cell_centres(weather)
    borders = _borders(shapes)
    if is_scattered(weather):
        outlines = voronoi_outlines(lat.ravel(), lon.ravel(), max_distance_km)
        parts = [_cut_by_outlines(shapes, outlines, lat, lon, turn) for turn in _TURNS]
    elif weather["lat"].ndim == 2:
        outlines = curvilinear_outlines(lat, lon)
        parts = [_cut_by_outlines(shapes, outlines, lat, lon, turn) for turn in _TURNS]
    else:
        parts = [_cut_by_grid(borders, lat[:, 0], lon[0], turn) for turn in _TURNS]
    return _Pieces(*map(np.concatenate, zip(*parts, strict=True))), _areas(borders, len(shapes))


def _cut_by_grid(borders: _Borders, lat: Floats, lon: Floats, turn: int) -> _Pieces:
    rows, columns = np.argsort(lat), np.argsort(np.unwrap(lon, period=360))
    y, x = grid_lines(lat[rows], lon[columns])
    x += turn
    if x[-1] <= borders.start[:, 0].min() or x[0] >= borders.start[:, 0].max():
        borders = _Borders._make(part[:0] for part in borders)
    region, row, column, area = areas_in_grid(*borders, x, y)
    centre = unit_vectors(lat[rows[row]], lon[columns[column]])
    corners = [unit_vectors(y[row + i], x[column + j]) for i in (0, 1) for j in (0, 1)]
    distance = great_circle_km(np.array(corners), centre).max(axis=0)
    return _Pieces(region, rows[row] * lon.size + columns[column], area, distance)


def _cut_by_outlines(
    shapes: Shapes, outlines: Shapes, lat: Floats, lon: Floats, turn: int
) -> _Pieces:
    west, _, east, _ = shapely.total_bounds(shapes) - turn
    bounds = shapely.bounds(outlines)
    near = np.flatnonzero((bounds[:, 0] < east) & (bounds[:, 2] > west))
    outlines = shapely.transform(outlines[near], lambda points: np.add(points, (turn, 0)))
    region, found = shapely.STRtree(outlines).query(shapes, predicate="intersects")
    cell, pieces = near[found], _intersections(shapes[region], outlines[found])
    corners, piece = shapely.get_coordinates(pieces, return_index=True)
    centre = unit_vectors(lat.ravel()[cell], lon.ravel()[cell])[piece]
    distance = np.zeros(len(pieces))
    np.maximum.at(distance, piece, great_circle_km(unit_vectors(*corners.T[::-1]), centre))
    return _Pieces(region, cell, _areas(_borders(pieces), len(pieces)), distance)


def _intersections(shapes: Shapes, outlines: Shapes) -> Shapes:
    """Cells well inside a large region need no cutting."""
    shapely.prepare(shapes)
    on_border = ~shapely.contains_properly(shapes, outlines)
    pieces = outlines.copy()
    pieces[on_border] = shapely.intersection(shapes[on_border], outlines[on_border])
    return pieces


def _borders(shapes: Shapes) -> _Borders:
    return _Borders(*edges(shapely.orient_polygons(shapes)))


def _areas(borders: _Borders, count: int) -> Floats:
    return np.bincount(borders.owner, signed_areas(borders.start, borders.end), count).astype(float)


def _refuse_uncovered(
    weather: xr.Dataset, names: Array, covered: Array, max_distance_km: float
) -> None:
    short = np.flatnonzero(~(covered >= _COVERED))
    if not short.size:
        return
    lat, lon = cell_centres(weather)
    remedy = "Use weather for a larger area, or leave these regions out"
    if is_scattered(weather):
        remedy += f", or raise max_distance_km from {max_distance_km:g}"
    regions = listed(f"{names[i]} ({covered[i]:.1%} covered)" for i in short)
    raise InputError(
        f"{source_name(weather)}: the weather does not cover the regions {regions}. Its cells "
        f"lie at latitudes {lat.min():g} to {lat.max():g} and longitudes {lon.min():g} to "
        f"{lon.max():g}. {remedy}."
    )
