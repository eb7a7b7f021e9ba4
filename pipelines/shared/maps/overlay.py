"""How an atlas lies on the coarse cells: the coarse cell of each of its own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from windshed.core.geo.coarse_cells import CoarseCells
from windshed.core.geo.rasters import (
    cell_size_m,
    crs_of,
    describe_bounds,
    is_in_degrees,
    to_degrees,
)
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Floats, Indices
from windshed.pipelines.shared.local_wind.coarse import coarse_cells, require_same_height

Find = Callable[[Floats, Floats], Indices]

_LATTICE_M = 500  # over this distance, the edge of a coarse cell bends by less than a centimetre
_WIDEST_STRIDE = 16
_FINE_M = 500  # of larger cells, a coarse one holds too few to share a lattice of sums
_PROBES = 200  # along each axis, to see whether the weather reaches the atlas at all


@dataclass(frozen=True, eq=False)
class AtlasOverlay:
    """How an atlas lies on the coarse cells. It is small, and goes to the workers."""

    kind: str
    source: str
    crs: str
    cells: CoarseCells
    stride: int
    is_fine: bool
    """Whether its sums are interpolated. No tile or box may change that, or values would move."""

    @classmethod
    def of(cls, atlas: xr.Dataset, mapping: xr.Dataset) -> Self:
        require_same_height(mapping, atlas)
        source, cells = atlas.attrs.get("source", "The atlas"), coarse_cells(mapping)
        is_fine = cell_size_m(atlas) <= _FINE_M
        return cls(atlas.attrs["kind"], source, crs_of(atlas), cells, stride_of(atlas), is_fine)

    def find(self, y: Floats, x: Floats) -> Indices:
        """The coarse cell of each place, or -1. The arguments broadcast."""
        if is_in_degrees(self.crs):  # a regular grid is then searched along each axis alone
            return self.cells.find(y, (x + 180) % 360 - 180)
        return self.cells.find(*to_degrees(self.crs, x, y))

    def find_in_tile(self, y: Floats, x: Floats) -> Array:
        """As `find` on (y, x) for adjacent cells. Coarse cells are convex, so squares serve."""
        return find_by_squares(self.find, y, x, self.stride)


def stride_of(atlas: xr.Dataset) -> int:
    """The side, in cells, of the largest squares that `find_by_squares` should take whole."""
    return int(2 ** int(np.log2(np.clip(_LATTICE_M / cell_size_m(atlas), 1, _WIDEST_STRIDE))))


def find_by_squares(find: Find, y: Floats, x: Floats, stride: int) -> Array:
    """What `find` gives on (y, x), asked in few places.

    Between places that have one number, other than -1, all have it.
    """
    while stride >= max(min(y.size, x.size), 2):
        stride //= 2
    rows, columns = _lattice(y.size, stride), _lattice(x.size, stride)
    corners = find(y[rows, None], x[columns]).astype(np.int32)
    if stride == 1:
        return corners
    sides = _common(corners[:-1], corners[1:])
    squares = _common(sides[:, :-1], sides[:, 1:])
    found = _spread(_spread(squares, stride, x.size, axis=1), stride, y.size, axis=0)
    i, j = np.nonzero(squares < 0)
    # The last squares overlap those before them, so that all are whole.
    rows = np.minimum(rows[i, None], y.size - 1 - stride) + np.arange(stride + 1)
    columns = np.minimum(columns[j, None], x.size - 1 - stride) + np.arange(stride + 1)
    corners = find(y[rows[:, ::stride, None]], x[columns[:, None, ::stride]]).astype(np.int32)
    while stride := stride // 2:
        corners = _halve_squares(find, corners, y[rows[:, ::stride]], x[columns[:, ::stride]])
    found[rows[:, :, None], columns[:, None]] = corners
    return found


def _halve_squares(find: Find, corners: Array, y: Floats, x: Floats) -> Array:
    """From the corners on (square, row, column) to those of a lattice twice as fine, at y and x."""
    finer = np.empty((len(corners), y.shape[1], x.shape[1]), corners.dtype)
    finer[:, ::2, ::2] = corners
    finer[:, ::2, 1::2] = _common(corners[:, :, :-1], corners[:, :, 1:])
    finer[:, 1::2, ::2] = _common(corners[:, :-1], corners[:, 1:])
    falling = _common(corners[:, :-1, :-1], corners[:, 1:, 1:])
    finer[:, 1::2, 1::2] = np.maximum(falling, _common(corners[:, 1:, :-1], corners[:, :-1, 1:]))
    is_open = finer < 0
    is_open[:, ::2, ::2] = False
    square, i, j = np.unravel_index(np.flatnonzero(is_open), is_open.shape)
    finer[square, i, j] = find(y[square, i], x[square, j])
    return finer


def _common(first: Array, second: Array) -> Array:
    return np.where(first == second, first, -1)


def _spread(squares: Array, stride: int, size: int, axis: int) -> Array:
    return squares.take(np.arange(size) // stride, axis=axis, mode="clip")


def group_runs(cell: Array) -> Iterator[tuple[int, Indices]]:
    """Each number in `cell` but -1, with the start and the stop of its stretches, on (run, 2)."""
    edges = np.concatenate([[0], np.flatnonzero(cell[1:] != cell[:-1]) + 1, [cell.size]])
    for number, runs in group_positions(cell[edges[:-1]]):
        yield number, np.column_stack([edges[runs], edges[runs + 1]])


def group_positions(cell: Indices) -> Iterator[tuple[int, Indices]]:
    """Each number in `cell` but -1, with the positions that hold it."""
    narrow = cell.astype(np.min_scalar_type(-int(cell.max(initial=0)) - 1))  # sorts by radix
    order = np.argsort(narrow, kind="stable")
    ordered = narrow[order]
    for places in np.split(order, np.flatnonzero(ordered[1:] != ordered[:-1]) + 1):
        if places.size and cell[places[0]] >= 0:
            yield int(cell[places[0]]), places


def _lattice(size: int, stride: int) -> Indices:
    return np.append(np.arange(0, size - 1, stride), size - 1)


def require_overlap(atlas: xr.Dataset, overlay: AtlasOverlay, section: str) -> None:
    """Refuse a map that the weather misses. `section` is the study's, for the message."""
    y, x = (atlas[axis].values[:: atlas.sizes[axis] // _PROBES + 1] for axis in "yx")
    if (overlay.find(y[:, None], x) < 0).all():
        raise InputError(
            f"{overlay.source}: the map, at {describe_bounds(atlas)}, lies outside the weather, at "
            f"{overlay.cells.extent}. Check the atlas's CRS, {section}.bbox and downscale.bbox."
        )
