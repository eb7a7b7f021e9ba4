"""Reduce maps to a few hundred squares a side, for the summary and the report."""

from collections.abc import Callable
from typing import Any

import dask.array
import numpy as np
import pyproj
import xarray as xr

from windshed.core.geo.rasters import cell_size_m, crs_of, georeferenced, step_of
from windshed.kernels.arrays import Array

_MOST_SQUARES = 600


def in_squares(reduce: Callable[..., Array], maps: list[xr.DataArray], layers: int) -> Any:
    """What `reduce` makes of the squares' side and each tile of the maps, on (layer, y, x)."""
    side = _side(maps[0])
    tiles = {axis: -(-maps[0].chunksizes[axis][0] // side) * side for axis in "yx"}
    arrays = [one.chunk(tiles) for one in maps]
    return dask.array.blockwise(
        *(reduce, ("layer", "y", "x"), side, None),
        *(item for array in arrays for item in (array.data, array.dims)),
        new_axes={"layer": layers},
        adjust_chunks=dict.fromkeys("yx", lambda size: -(-size // side)),
        concatenate=True,
        meta=np.empty((0, 0, 0), np.float32),
    ).rechunk(-1, method="tasks")


def on_squares(variables: dict[str, Any], maps: xr.Dataset) -> xr.Dataset:
    """Variables from `in_squares`, with the squares' places and the maps' attributes."""
    side, steps = _side(maps), {axis: step_of(maps[axis]) for axis in "yx"}
    coords = {
        axis: maps[axis].values[0] + step * (np.arange(0, maps.sizes[axis], side) + (side - 1) / 2)
        for axis, step in steps.items()
    }
    attrs = maps.attrs | {"cells_per_side": side, "cell_size_m": cell_size_m(maps)}
    size = (side * steps["x"], side * steps["y"])
    return georeferenced(xr.Dataset(variables, coords, attrs), pyproj.CRS(crs_of(maps)), size)


def _side(maps: xr.Dataset | xr.DataArray) -> int:
    longest = max(maps.sizes["y"], maps.sizes["x"], _MOST_SQUARES)
    return int(2 ** np.ceil(np.log2(longest / _MOST_SQUARES)))


def by_square(operation: np.ufunc, values: Array, side: int) -> Array:
    """Reduce down the columns first, which runs along whole rows and is much the faster."""
    bands = [operation.reduce(values[top : top + side]) for top in range(0, len(values), side)]
    return np.asarray(operation.reduceat(bands, np.arange(0, values.shape[1], side), axis=1))
