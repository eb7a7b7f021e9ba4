"""The parameters of each kind of atlas: what they may be, and their values at sites."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Literal

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from windshed.core.geo.rasters import GRID_MAPPING, STORED_CHUNKS, TILE, describe_bounds, positions
from windshed.core.runtime.sources import part_in_use
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Array, Floats32

Kind = Literal["kappa", "weibull", "mean_speed"]

PARAMETERS: dict[str, tuple[str, ...]] = {
    "kappa": ("loc", "scale", "k", "h"),
    "weibull": ("scale", "shape"),
    "mean_speed": ("mean_speed",),
}

# Wide enough for any wind climate. Above the first value, and up to the second.
_RANGES: dict[str, list[tuple[float, float]]] = {
    "kappa": [(-1e3, 1e3), (0, 1e4), (-1, 20), (-10, 20)],
    "weibull": [(0, 60), (0.3, 20)],
    "mean_speed": [(0, 50)],
}
_WIDEST_TILE = 16  # times a square one; lower tiles would hold too little of each coarse cell


def _validated(
    values: Sequence[Array], kind: str, source: str, place: Callable[..., str]
) -> list[Floats32]:
    """The parameters, all NaN where one is. An invalid one is an error.

    `place` words a cell's position, given its index. Arrays that need no change are not copied.
    """
    arrays = [np.require(array, np.float32, ["C", "W"]) for array in values]
    least = [array.min(initial=np.inf) for array in arrays]
    if np.isnan(least).any():
        if len(arrays) > 1:
            is_gap = reduce(np.logical_or, map(np.isnan, arrays))
            arrays = [np.where(is_gap, np.float32("nan"), array) for array in arrays]
        least = [np.fmin.reduce(array, axis=None) for array in arrays]
    named = zip(PARAMETERS[kind], arrays, least, _RANGES[kind], strict=True)
    for name, array, lowest, (low, high) in named:
        if lowest <= low or np.fmax.reduce(array, axis=None, initial=-np.inf) > high:
            cells = np.argwhere((array <= low) | (array > high))
            found = listed((f"{array[*cell]:g} at {place(*cell)}" for cell in cells[:3]), most=3)
            raise InputError(
                f"{source}: `{name}` of a {kind} atlas must lie above {low:g} and up to {high:g}, "
                f"but is {found}. Correct such cells, or declare their value as no-data."
            )
    return arrays


def checked_window(
    values: Sequence[Array], kind: str, source: str, y: Array, x: Array
) -> list[Floats32]:
    """Each checked parameter on (cell of the window,), and NaN where there is no data."""
    arrays = _validated(values, kind, source, lambda i, j: f"x {x[j]:.9g}, y {y[i]:.9g}")
    return [array.ravel() for array in arrays]


def read_window(window: xr.Dataset) -> Floats32:
    """The `checked_window` of a small part of an atlas, read without a cluster."""
    kind, source = window.attrs["kind"], window.attrs.get("source", "The atlas")
    window = window.compute(scheduler="synchronous")
    values = [window[name].transpose("y", "x").values for name in PARAMETERS[kind]]
    return np.array(checked_window(values, kind, source, window["y"].values, window["x"].values))


def atlas_at(atlas: xr.Dataset, lat: ArrayLike, lon: ArrayLike) -> xr.Dataset:
    """The lazy parameters of the cell that holds each place, on `site`. NaN where it has no data.

    Only the tiles with a site are read. Computing raises an error for an invalid parameter.
    """
    lat, lon = (np.ravel(degrees).astype(float) for degrees in np.broadcast_arrays(lat, lon))
    rows, columns = positions(atlas, lat, lon)
    kind, source = atlas.attrs["kind"], atlas.attrs.get("source", "The atlas")
    if places := [f"({lat[i]:g}, {lon[i]:g})" for i in np.flatnonzero((rows < 0) | (columns < 0))]:
        raise InputError(
            f"{source}: the places (lat, lon) {listed(places)} lie outside the atlas, which "
            f"covers {describe_bounds(atlas)}. Leave them out, or use a wider one."
        )
    part_in_use(atlas.attrs, rows, columns)
    tiles = in_tiles(atlas)
    picked = dask.array.stack([tiles[name].data.vindex[rows, columns] for name in PARAMETERS[kind]])
    values = picked.rechunk(-1).map_blocks(
        _validated_sites, kind, source, lat, lon, meta=np.empty((0, 0), np.float32)
    )
    variables = {name: ("site", values[i]) for i, name in enumerate(PARAMETERS[kind])}
    return xr.Dataset(variables, attrs=atlas.attrs)


def in_tiles(atlas: xr.Dataset, tile: int = TILE) -> xr.Dataset:
    """The parameters as Dask arrays of tiles with up to `tile` squared cells."""
    names = list(PARAMETERS[atlas.attrs["kind"]])
    return atlas[[*names, GRID_MAPPING]].transpose("y", "x").chunk(tile_sides(atlas, tile))


def tile_sides(atlas: xr.Dataset, tile: int = TILE) -> dict[str, int]:
    """They are equal, unless the file is stored in strips: a tile decodes all that it touches."""
    names = PARAMETERS[atlas.attrs["kind"]]
    stored, times = atlas[names[0]].encoding.get(STORED_CHUNKS, {}), 1
    height, width = (np.max(stored.get(axis, tile)) for axis in "yx")
    widest = min(_WIDEST_TILE, tile // height)
    while tile * times < min(width, atlas.sizes["x"]) and 2 * times <= widest:
        times *= 2
    return {"y": tile // times, "x": tile * times}


def _validated_sites(values: Array, kind: str, source: str, lat: Array, lon: Array) -> Floats32:
    arrays = _validated(list(values), kind, source, lambda i: f"lat {lat[i]:.5f}, lon {lon[i]:.5f}")
    return np.array(arrays)
