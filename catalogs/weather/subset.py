"""Put cells in the canonical order, cut them to a box, and line up the cells of several files."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from windshed.catalogs.weather.space import Cells
from windshed.errors import InputError
from windshed.kernels.arrays import Flags, Floats, Integers
from windshed.kernels.sun import unit_vectors

FARTHEST_POINT_KM = 500
_EARTH_RADIUS_KM = 6371.0
_SAME_DEGREES = 1e-3  # GRIB 1 keeps thousandths of a degree
_EPSILON = 1e-9
_EDGE_SAMPLES = 2048
Picks = tuple[Integers, ...]  # for each axis of the result, the stored index of each position
_Point = tuple[float, float, str | None]  # latitude, longitude and label


class Box(NamedTuple):
    west: float
    south: float
    width: float
    north: float

    @classmethod
    def parse(cls, bbox: Sequence[float]) -> "Box":
        hint = "Give west, south, east, north in degrees, with south not above north."
        try:
            west, south, east, north = (float(edge) for edge in bbox)
        except (TypeError, ValueError):
            raise InputError(f"bbox: found {bbox!r}. {hint}") from None
        # An edge in either convention, plus a whole turn. Anything more is in metres.
        is_on_earth = south <= 90 and north >= -90 and abs(west) <= 720 and abs(east) <= 720
        if not (south <= north and is_on_earth):
            raise InputError(f"bbox: found {west:g}, {south:g}, {east:g}, {north:g}. {hint}")
        width = 360.0 if east - west >= 360 else (east - west) % 360
        return cls(west, max(south, -90), width, min(north, 90))

    def __str__(self) -> str:
        east = self.west + self.width
        return f"{self.west:g}, {self.south:g}, {east - 360 * (east > 360):g}, {self.north:g}"

    def holds(self, lat: Floats, lon: Floats) -> Flags:
        return (lat >= self.south) & (lat <= self.north) & ((lon - self.west) % 360 <= self.width)

    def outline(self) -> tuple[Floats, Floats]:
        west, south, width, north = self
        corners, along = np.arange(5), np.linspace(0, 4, 4 * _EDGE_SAMPLES + 1)
        lat = np.interp(along, corners, [south, south, north, north, south])
        return lat, west + np.interp(along, corners, [0, width, width, 0, 0])


def align(files: Mapping[str, Cells], box: Box | None) -> tuple[Cells, list[Picks]]:
    """The cells of the result, and where each file has them. A pick is -1 for an absent point."""
    if all(cells.grid_type == "points" for cells in files.values()):
        return _pool_points(files, box)
    cuts = {name: _cut(cells, box, name) for name, cells in files.items()}
    first, (shared, _) = next(iter(cuts.items()))
    for name, (cells, _) in cuts.items():
        if not _same_cells(cells, shared):
            raise InputError(
                f"{name} and {first} are on different grids: {_extent(cells)} against "
                f"{_extent(shared)}. Open them apart, or give a bbox that both cover. "
                "Tiles are not joined: download the whole area at once."
            )
    return shared, [picks for _, picks in cuts.values()]


def _same_cells(one: Cells, other: Cells) -> bool:
    pairs = ((one.lat, other.lat), (one.lon, other.lon))
    return one.grid_type == other.grid_type and all(
        a.shape == b.shape and not (np.abs(wrap(a - b)) > _SAME_DEGREES).any() for a, b in pairs
    )


def _extent(cells: Cells) -> str:
    count = cells.lat.size * (cells.lon.size if cells.grid_type == "grid" else 1)
    lat, lon = (f"{np.nanmin(axis):g} to {np.nanmax(axis):g}" for axis in (cells.lat, cells.lon))
    return f"{count:,} cells at latitude {lat} and longitude {lon}"


def wrap(lon: Floats) -> Floats:
    """Into [-180, 180), and exactly as they were if they lay there already."""
    return np.where((lon >= -180) & (lon < 180), lon, ((lon + 180) % 360 - 180).round(10))


def _outside_error(cells: Cells, box: Box, name: str) -> InputError:
    return InputError(
        f"{name}: the box {box} (west, south, east, north) lies outside the data, which has "
        f"{_extent(cells)}. Check the order of the four numbers, and leave out any file of "
        "another area."
    )


def _cut(cells: Cells, box: Box | None, name: str) -> tuple[Cells, Picks]:
    if cells.grid_type == "points":
        points, (picks,) = _pool_points({name: cells}, box)
        return points, picks
    if cells.grid_type == "grid":
        rows, columns = picks = _cut_grid(cells, box, name)
        return Cells("grid", ("lat", "lon"), cells.lat[rows], wrap(cells.lon[columns])), picks
    kept = np.ix_(*(picks := _cut_curvilinear(cells, box, name)))
    return Cells("curvilinear", ("y", "x"), cells.lat[kept], wrap(cells.lon[kept])), picks


def _cut_grid(cells: Cells, box: Box | None, name: str) -> tuple[Integers, Integers]:
    lat, rows = np.unique(cells.lat, return_index=True)
    if lat.size < cells.lat.size or np.isnan(lat).any() or np.isnan(cells.lon).any():
        raise InputError(f"{name}: a latitude is doubled or a coordinate is missing. Correct it.")
    lon, columns, is_global = _sorted_longitudes(cells.lon)
    if box is None:
        return rows, columns
    step = float(np.diff(lat if lat.size > 1 else lon).max())
    kept_rows = _overlapping(lat, box.south, box.north, step)
    kept_columns = _overlapping_columns(lon, box, step, is_global)
    if not kept_rows.size or not kept_columns.size:
        raise _outside_error(cells, box, name)
    return rows[kept_rows], columns[kept_columns]


def _sorted_longitudes(stored: Floats) -> tuple[Floats, Integers, bool]:
    """Rising longitudes from the grid's western edge, their indices, and whether they close."""
    _, columns = np.unique(wrap(stored.round(6)), return_index=True)  # 360 repeats 0
    lon = wrap(stored)[columns]
    gaps = np.diff(lon, append=lon[0] + 360)
    is_global = bool(lon.size > 1 and gaps.max() < 1.5 * gaps.min())
    first = 0 if is_global else (int(gaps.argmax()) + 1) % lon.size
    return np.concatenate([lon[first:], lon[:first] + 360]), np.roll(columns, -first), is_global


def _overlapping(centres: Floats, low: float, high: float, lone_step: float) -> Integers:
    """The cells of a rising axis that reach into a range: at least two, unless there is none."""
    steps = np.diff(centres) if centres.size > 1 else np.array([lone_step])
    middles = (centres[:-1] + centres[1:]) / 2
    edges = np.r_[centres[0] - steps[0] / 2, middles, centres[-1] + steps[-1] / 2]
    margin = _EPSILON if high - low > 2 * _EPSILON else -_EPSILON  # a box may be a line or a point
    kept = np.flatnonzero((edges[1:] > low + margin) & (edges[:-1] < high - margin))
    if kept.size != 1:
        return kept
    first = int(kept[0]) - int((low + high) / 2 < centres[kept[0]])  # add the nearer neighbour
    return _at_least_two(first, first, centres.size)


def _at_least_two(first: int, last: int, size: int) -> Integers:
    first = max(min(first, size - 2), 0)
    return np.arange(first, min(max(last, first + 1), size - 1) + 1)


def _overlapping_columns(lon: Floats, box: Box, lone_step: float, is_global: bool) -> Integers:
    west = lon[0] + (box.west - lon[0]) % 360
    if is_global:
        laps = np.concatenate([lon + 360 * lap for lap in (-1, 0, 1, 2)])
        kept = _overlapping(laps, west, west + box.width, lone_step) % lon.size
        return np.arange(lon.size) if kept.size >= lon.size else kept
    edges = (west - 360, west)
    kept = np.concatenate([_overlapping(lon, edge, edge + box.width, lone_step) for edge in edges])
    return np.arange(kept.min(), kept.max() + 1) if kept.size else kept


def _cut_curvilinear(cells: Cells, box: Box | None, name: str) -> tuple[Integers, Integers]:
    height, width = cells.lat.shape
    if box is None:
        return np.arange(height), np.arange(width)
    places = unit_vectors(cells.lat, cells.lon)
    sides = [np.linalg.norm(np.diff(places, axis=axis), axis=-1) for axis in (0, 1)]
    half_diagonal = np.hypot(*(np.fmax.reduce(side, axis=None, initial=0) for side in sides)) / 2
    kept = _inside_or_nearest(cells.lat.ravel(), cells.lon.ravel(), box, half_diagonal)
    if not kept.size:
        raise _outside_error(cells, box, name)
    rows, columns = np.divmod(kept, width)
    kept_rows = _at_least_two(rows.min(), rows.max(), height)
    return kept_rows, _at_least_two(columns.min(), columns.max(), width)


def _inside_or_nearest(lat: Floats, lon: Floats, box: Box, reach: float) -> Integers:
    """Empty if no place is inside the box or within `reach` Earth radii of it.

    A place outside that is the nearest to some part of the box is so to some part of its outline.
    """
    from scipy.spatial import KDTree

    placed = np.flatnonzero(np.isfinite(lat + lon))
    tree = KDTree(unit_vectors(lat[placed], lon[placed]), balanced_tree=False)
    distance, nearest = tree.query(unit_vectors(*box.outline()))
    inside = np.flatnonzero(box.holds(lat, lon))
    is_near = inside.size or distance.min() <= reach
    return np.union1d(inside, placed[nearest]) if is_near else inside


def _pool_points(files: Mapping[str, Cells], box: Box | None) -> tuple[Cells, list[Picks]]:
    """All the points of all the files, each once, in the order in which they first appear."""
    by_file = [_points_by_key(cells) for cells in files.values()]
    pooled: dict[object, _Point] = {}
    for points in by_file:
        pooled |= {key: point for key, point in points.items() if key not in pooled}
    lat, lon, names = (np.array(column) for column in zip(*pooled.values(), strict=True))
    kept = np.arange(lat.size)
    if box is not None and not np.isnan(lat + lon).all():
        kept = _inside_or_nearest(lat, lon, box, FARTHEST_POINT_KM / _EARTH_RADIUS_KM)
        if not kept.size:
            raise _outside_error(Cells("points", (), lat, lon), box, next(iter(files)))
    labels = names[kept].astype(object) if all(names) else None
    indexes = ({key: index for index, key in enumerate(points)} for points in by_file)
    picks = [np.array([own.get(key, -1) for key in pooled])[kept] for own in indexes]
    return Cells("points", ("point",), lat[kept], lon[kept], labels), [(own,) for own in picks]


def _points_by_key(cells: Cells) -> dict[object, _Point]:
    """A point is known by its position, and by its turn among those that share the position."""
    labels = [None] * cells.lat.size if cells.labels is None else cells.labels
    turns: Counter[object] = Counter()
    points: dict[object, _Point] = {}
    for lat, lon, label in zip(cells.lat, wrap(cells.lon), labels, strict=True):
        position = label if np.isnan(lat + lon) else f"{lat:.4f} {lon:.4f}"
        turns[position] += 1
        points[position, turns[position]] = lat, lon, label
    return points
