"""Reduce maps to a few hundred squares a side, for the summary and the report."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from windshed.core.geo.rasters import cell_size_m, crs_of, georeferenced, step_of
from windshed.core.runtime.work import as_work
from windshed.kernels.arrays import Array, Flags
from windshed.pipelines.shared.graphs import blockwise

_MOST_SQUARES = 600
_SECONDS_A_VALUE = 1e-9


def coarsen_tiles(reduce: Callable[..., Array], maps: list[xr.DataArray], layers: int) -> Any:
    """What `reduce` makes of the squares' side and each tile of the maps, on (layer, y, x)."""
    side = _side(maps[0])
    tiles = {axis: -(-maps[0].chunksizes[axis][0] // side) * side for axis in "yx"}
    inputs = (side, None), *((one.chunk(tiles).data, one.dims) for one in maps)
    shorter = dict.fromkeys("yx", lambda size: -(-size // side))
    options = {"new_axes": {"layer": layers}, "adjust_chunks": shorter, "concatenate": True}
    squares = blockwise(reduce, ("layer", "y", "x"), *inputs, dtype=np.float32, **options)
    as_work(squares, _SECONDS_A_VALUE * layers * tiles["y"] * tiles["x"])
    return squares.rechunk(-1, method="tasks")


def overview_dataset(variables: dict[str, Any], maps: xr.Dataset) -> xr.Dataset:
    """Variables from `coarsen_tiles`, with the squares' places and the maps' attributes."""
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


def block_reduce(operation: np.ufunc, values: Array, side: int) -> Array:
    """Reduce down the columns first, which runs along whole rows and is much the faster."""
    bands = [operation.reduce(values[top : top + side]) for top in range(0, len(values), side)]
    return np.asarray(operation.reduceat(bands, np.arange(0, values.shape[1], side), axis=1))


def block_count(is_counted: Flags, side: int) -> Array:
    return block_reduce(np.add, is_counted.astype(np.float32), side)


def block_mean(values: Array, count: Array, side: int) -> Array:
    """The mean in each square of the `count` values that are not NaN. None may be negative."""
    total = block_reduce(np.add, np.fmax(values, 0), side)
    return np.asarray(total / np.where(count > 0, count, np.float32("nan")))
