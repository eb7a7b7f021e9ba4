"""How an atlas lies on the coarse cells: the coarse cell of each of its own."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from windshed.core.geo.coarse_cells import CoarseCells
from windshed.core.geo.rasters import cell_size_m, crs_of, describe_bounds, to_degrees
from windshed.errors import InputError
from windshed.kernels.arrays import Floats, Indices
from windshed.pipelines.shared.local_wind.coarse import coarse_cells, require_same_height

_LATTICE_M = 500  # over this distance, the edge of a coarse cell bends by less than a centimetre
_WIDEST_STRIDE = 16
_PROBES = 200  # along each axis, to see whether the weather reaches the atlas at all


@dataclass(frozen=True, eq=False)
class AtlasOverlay:
    """How an atlas lies on the coarse cells. It is small, and goes to the workers."""

    kind: str
    source: str
    crs: str
    cells: CoarseCells
    stride: int

    @classmethod
    def of(cls, atlas: xr.Dataset, mapping: xr.Dataset) -> Self:
        require_same_height(mapping, atlas)
        source, cells = atlas.attrs.get("source", "The atlas"), coarse_cells(mapping)
        return cls(atlas.attrs["kind"], source, crs_of(atlas), cells, stride_of(atlas))

    def find(self, y: Floats, x: Floats) -> Indices:
        """The coarse cell of each place, or -1. The arguments broadcast."""
        return self.cells.find(*to_degrees(self.crs, x, y))

    def find_in_tile(self, y: Floats, x: Floats) -> Indices:
        """As `find` on (y, x) for adjacent cells. Coarse cells are convex, so squares serve."""
        return find_by_squares(self.find, y, x, self.stride)


def stride_of(atlas: xr.Dataset) -> int:
    """The side, in cells, of the largest squares that `find_by_squares` should take whole."""
    return int(2 ** int(np.log2(np.clip(_LATTICE_M / cell_size_m(atlas), 1, _WIDEST_STRIDE))))


def find_by_squares(
    find: Callable[[Floats, Floats], Indices], y: Floats, x: Floats, stride: int
) -> Indices:
    """What `find` gives on (y, x), asked in few places.

    A square whose corners have one number, other than -1, has it throughout.
    """
    stride = stride if min(y.size, x.size) > 1 else 1
    found = find(y[_lattice(y.size, stride), None], x[_lattice(x.size, stride)])
    while stride > 1:
        rows, columns = (_lattice(axis.size, stride // 2) for axis in (y, x))
        squares = _common_corner(found).take(columns // stride, axis=1, mode="clip")
        found = squares.take(rows // stride, axis=0, mode="clip")
        i, j = np.divmod(np.flatnonzero(found < 0), columns.size)
        found[i, j], stride = find(y[rows[i]], x[columns[j]]), stride // 2
    return found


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


def _common_corner(corners: Indices) -> Indices:
    """For each square, the cell of its four corners, or -1 if they differ."""
    first = corners[:-1, :-1]
    same = (first == corners[1:, :-1]) & (first == corners[:-1, 1:]) & (first == corners[1:, 1:])
    return np.where(same, first, -1)


def require_overlap(atlas: xr.Dataset, overlay: AtlasOverlay, section: str) -> None:
    """Refuse a map that the weather misses. `section` is the study's, for the message."""
    y, x = (atlas[axis].values[:: atlas.sizes[axis] // _PROBES + 1] for axis in "yx")
    if (overlay.find(y[:, None], x) < 0).all():
        raise InputError(
            f"{overlay.source}: the map, at {describe_bounds(atlas)}, lies outside the weather, at "
            f"{overlay.cells.extent}. Check the atlas's CRS, {section}.bbox and downscale.bbox."
        )
