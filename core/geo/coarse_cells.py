"""Find the coarse cell of any place, by the coverage rule that all stages share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from windshed.core.geo.cells import cell_centres, is_scattered
from windshed.core.geo.outlines import EARTH_RADIUS_KM, great_circle_km
from windshed.kernels.arrays import Flags, Floats, Floats32, Indices
from windshed.kernels.sun import unit_vectors

_NEIGHBOURS = 4
_ON_EDGE = 1e-7  # of a step, so that rounding does not decide the cell of a place on an edge


@dataclass(frozen=True, eq=False)
class CoarseCells:
    """Cells numbered in C order. It is small, and can be sent to workers.

    A grid reaches half a step past its outer centres. A scattered point covers what is nearest
    to it, out to `max_distance_km`.
    """

    layout: str
    """One of "grid", "curvilinear" and "points"."""
    lat: Floats
    """On (row, column), or in one dimension for points."""
    lon: Floats
    max_distance_km: float
    has_weather: Flags
    """For each cell. One without covers nothing."""

    @classmethod
    def of(cls, weather: xr.Dataset, max_distance_km: float) -> Self:
        lat, lon = cell_centres(weather)
        if is_scattered(weather):
            layout, lat, lon = "points", lat.ravel(), lon.ravel()
        else:
            layout = "grid" if weather["lat"].ndim == 1 else "curvilinear"
        return cls(layout, lat, lon, max_distance_km, np.ones(lat.size, bool))

    def find(self, lat: ArrayLike, lon: ArrayLike) -> Indices:
        """The cell of each place, or -1 where none covers it. The arguments are broadcast."""
        lat, lon = np.asarray(lat, float), np.asarray(lon, float)
        cell = self._on_grid(lat, lon) if self.layout == "grid" else self._nearest(lat, lon)
        return cell if self.has_weather.all() else np.where(self.has_weather[cell], cell, -1)

    def blend(
        self, lat: ArrayLike, lon: ArrayLike, found: Indices | None = None
    ) -> tuple[Indices, Floats32]:
        """Four cells around each place and their weights, along a new last axis.

        The weights change continuously and sum to 1, or are all 0 where no cell covers the place.
        They are bilinear on a regular grid. Otherwise they fall with distance, to reach zero at
        that of the fifth nearest cell. `found` is what `find` gives, if the caller has it.
        """
        lat, lon = np.broadcast_arrays(np.asarray(lat, float), np.asarray(lon, float))
        is_covered = (self.find(lat, lon) if found is None else found) >= 0
        lat, lon = np.where(is_covered, lat, 0), np.where(is_covered, lon, 0)
        cells, weights = (self._bilinear if self.layout == "grid" else self._by_distance)(lat, lon)
        weights *= self.has_weather[cells] & is_covered[..., None]
        weights /= np.maximum(weights.sum(axis=-1, keepdims=True), 1e-300)
        return cells, weights.astype(np.float32)

    def around(self, lat: Floats, lon: Floats) -> list[list[int]]:
        """At least the cells that `find` and `blend` can give in each area.

        The arguments are on (area, place): its middle first, and then places around its edge.
        """
        is_placed = np.isfinite(lat + lon)
        places = unit_vectors(np.where(is_placed, lat, 0), np.where(is_placed, lon, 0))
        radius = 1.1 * np.linalg.norm(places - places[:, :1], axis=-1).max(axis=1)
        reach = np.where(is_placed.all(axis=1), radius + 2 * self._widest, np.inf)
        return list(self._tree.query_ball_point(places[:, 0], reach))

    def distance_km(self, lat: ArrayLike, lon: ArrayLike, cell: Indices) -> Floats:
        """From each place to the centre of the cell given for it."""
        places = unit_vectors(np.asarray(lat, float), np.asarray(lon, float))
        return great_circle_km(places, self._centres[cell])

    @property
    def extent(self) -> str:
        """For messages."""
        lat, lon = (f"{axis.min():g} to {axis.max():g}" for axis in (self.lat, self.lon))
        return f"latitudes {lat} and longitudes {lon}"

    def _row_and_column(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """Fractional numbers on a regular grid."""
        rows, columns, west = self._axes
        return _position(lat, rows), _position(west + (lon - west) % 360, columns)

    @cached_property
    def _axes(self) -> tuple[Floats, Floats, float]:
        """A regular grid's centres with one more at each end, and its western edge."""
        lat, lon = self.lat[:, 0], np.unwrap(self.lon[0], period=360)
        rows, columns = (np.pad(axis, 1, "reflect", reflect_type="odd") for axis in (lat, lon))
        return rows, columns, lon[0] - (0.5 + _ON_EDGE) * (lon[1] - lon[0])

    def _on_grid(self, lat: Floats, lon: Floats) -> Indices:
        row, column = map(_rounded, self._row_and_column(lat, lon), self.lat.shape)
        return np.where((row < 0) | (column < 0), -1, row * self.lat.shape[1] + column)

    def _bilinear(self, lat: Floats, lon: Floats) -> tuple[Indices, Floats]:
        rows, columns = map(_two_around, self._row_and_column(lat, lon), self.lat.shape)
        cells = [row * self.lat.shape[1] + column for row, _ in rows for column, _ in columns]
        weights = [north * east for _, north in rows for _, east in columns]
        return np.stack(cells, axis=-1), np.stack(weights, axis=-1)

    def _nearest(self, lat: Floats, lon: Floats) -> Indices:
        lat, lon = np.broadcast_arrays(lat, lon)
        is_placed = np.isfinite(lat + lon)
        places = unit_vectors(np.where(is_placed, lat, 0), np.where(is_placed, lon, 0))
        chord, cell = self._padded_tree.query(places)
        if self.layout == "points":
            is_placed &= chord <= 2 * np.sin(self.max_distance_km / EARTH_RADIUS_KM / 2)
        return np.where(is_placed & (cell < self.lat.size), cell, -1)

    def _by_distance(self, lat: Floats, lon: Floats) -> tuple[Indices, Floats]:
        """Franke and Little's weights. With too few cells, the missing ones are infinitely far."""
        chord, cells = self._tree.query(unit_vectors(lat, lon), k=_NEIGHBOURS + 1)
        nearness = 1 / np.maximum(chord, 1e-12)
        weights = (nearness[..., :-1] - (1 - 1e-9) * nearness[..., -1:]) ** 2
        return np.minimum(cells[..., :-1], self.lat.size - 1), weights

    @cached_property
    def _centres(self) -> Floats:
        return unit_vectors(self.lat.ravel(), self.lon.ravel())

    @property
    def _widest(self) -> float:
        """More than any cell's diagonal, as a chord of the unit sphere."""
        if self.layout == "points":
            return np.inf
        mesh = self._centres.reshape(*self.lat.shape, 3)
        return sum(float(np.linalg.norm(np.diff(mesh, axis=a), axis=-1).max()) for a in (0, 1))

    @cached_property
    def _tree(self) -> "scipy.spatial.KDTree":
        return scipy.spatial.KDTree(self._centres)

    @cached_property
    def _padded_tree(self) -> "scipy.spatial.KDTree":
        """Around a curvilinear grid, one more ring of centres takes all that lies outside it."""
        if self.layout == "points":
            return self._tree
        mesh = self._centres.reshape(*self.lat.shape, 3)
        mesh = np.pad(mesh, [(1, 1), (1, 1), (0, 0)], "reflect", reflect_type="odd")
        ring = np.concatenate([mesh[0], mesh[-1], mesh[1:-1, 0], mesh[1:-1, -1]])
        ring /= np.linalg.norm(ring, axis=1, keepdims=True)
        return scipy.spatial.KDTree(np.concatenate([self._centres, ring]))


def _position(places: Floats, padded: Floats) -> Floats:
    """From -1 to the number of centres, which may run either way. NaN counts as outside."""
    sign = np.sign(padded[1] - padded[0])
    position = np.interp(sign * places, sign * padded, np.arange(-1, padded.size - 1))
    return np.asarray(np.fmax(position, -1))


def _rounded(position: Floats, size: int) -> Indices:
    is_inside = np.abs(position - (size - 1) / 2) <= size / 2 + _ON_EDGE
    nearest = np.minimum((position + (0.5 + _ON_EDGE)).astype(np.intp), size - 1)
    return np.where(is_inside, nearest, -1)


def _two_around(position: Floats, size: int) -> list[tuple[Indices, Floats]]:
    position = np.clip(position, 0, size - 1)
    below = np.minimum(position.astype(np.intp), size - 2)
    return [(below, below + 1 - position), (below + 1, position - below)]
