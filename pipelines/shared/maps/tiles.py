"""The graph of a map: a task for each tile, which waits only for the coarse cells near it."""

from collections import ChainMap
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize
from dask.typing import Key

from windshed.catalogs.atlas import PARAMETERS, atlas_window
from windshed.catalogs.atlas.parameters import checked_window, read_window
from windshed.core.geo.rasters import GRID_MAPPING, TILE, Box, to_degrees
from windshed.core.runtime.sources import part_in_use
from windshed.core.runtime.work import as_work
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Floats, Floats32
from windshed.pipelines.inputs import Inputs
from windshed.pipelines.shared.graphs import as_one_argument, blockwise, from_tasks
from windshed.pipelines.shared.maps.overlay import AtlasOverlay

Mapper = Callable[[Mapping[int, Any], Floats, Floats, list[Floats32]], Floats32]

_SECONDS_A_VALUE = 1e-8
_MOST_AREAS = 48  # along each axis, for which the cells nearby are looked up
_PROBES = np.array([0.5, 0, 0.25, 0.75, 1])  # along each side of a tile, the middle first


def map_tiles(
    mapper: Mapper,
    tiles: xr.Dataset,
    overlay: AtlasOverlay,
    parts: dask.array.Array,
    layers: int,
) -> dask.array.Array:
    """What `mapper` gives for each tile of an atlas, on (layer, y, x).

    Each chunk of `parts` holds something for each of its coarse cells, by the cell's number.
    The mapper takes those of the cells near its tile, the tile's y and x, and its `checked_window`.
    """
    y, x = (dask.array.from_array(tiles[a].values, (tiles.chunksizes[a],)) for a in "yx")
    parameters = ((tiles[name].data, "yx") for name in PARAMETERS[overlay.kind])
    shared = as_one_argument((mapper, overlay.kind, overlay.source))
    inputs = (shared, None), (y, "y"), (x, "x"), (_near(tiles, overlay, parts), "yx"), *parameters
    maps = blockwise(_map_tile, "lyx", *inputs, dtype=np.float32, new_axes={"l": layers})
    return as_work(maps, _SECONDS_A_VALUE * maps.size / maps.npartitions)


def layer_of(maps: dask.array.Array, number: int, dtype: type = np.float32) -> dask.array.Array:
    """`maps[number]`, without a task for each tile in the graph."""
    return blockwise(_layer, "yx", (maps, "lyx"), (number, None), (dtype, None), dtype=dtype)


def _layer(tile: list[Floats32], number: int, dtype: type) -> Array:
    return np.asarray(tile[0][number], dtype)


def on_grid(variables: dict[str, Any], atlas: xr.Dataset, attrs: dict[str, Any]) -> xr.Dataset:
    """Maps with the atlas's coordinates and grid mapping."""
    coords = {name: atlas[name].variable for name in ("y", "x", GRID_MAPPING)}
    maps = xr.Dataset(variables, coords, attrs)
    return maps.assign({name: maps[name].assign_attrs(grid_mapping=GRID_MAPPING) for name in maps})


def _near(tiles: xr.Dataset, overlay: AtlasOverlay, parts: dask.array.Array) -> dask.array.Array:
    """For each tile, one mapping of the parts that it may need. Many tiles share the same."""
    chunks = tiles.chunksizes["y"], tiles.chunksizes["x"]
    side = max(map(len, chunks)) // _MOST_AREAS + 1  # a large map's tiles ask in squares
    y, x = (_probes(tiles[a].values, sizes, side) for a, sizes in zip("yx", chunks, strict=True))
    degrees = to_degrees(overlay.crs, x[None, :, None, :], y[:, None, :, None])
    around = overlay.cells.around(*(axis.reshape(-1, _PROBES.size**2) for axis in degrees))
    part = np.arange(parts.npartitions).repeat(parts.chunks[0]).tolist()
    needed = [sorted({part[cell] for cell in cells}) for cells in around]
    name, tasks = f"near-{tokenize(parts, chunks, side, str(needed))}", dict[Key, Any]()
    keys = [(f"parts-{name}", *own) for own in needed]
    for key in dict.fromkeys(keys):
        tasks[key] = Task(key, ChainMap, *(TaskRef((parts.name, number)) for number in key[1:]))
    for i, j in product(*map(range, map(len, chunks))):
        tasks[name, i, j] = keys[i // side * len(x) + j // side]
    return from_tasks(name, tasks, [parts], chunks, object)


def _probes(centres: Floats, sizes: tuple[int, ...], side: int) -> Floats:
    starts = np.cumsum([0, *sizes[:-1]])[::side]
    first, last = centres[starts, None], centres[np.append(starts[1:], 0) - 1, None]
    return np.asarray(first + _PROBES * (last - first))


def _map_tile(
    shared: tuple[Mapper, str, str],
    y: Floats,
    x: Floats,
    cells: Mapping[int, Any],
    *values: Floats32,
) -> Floats32:
    mapper, kind, source = shared
    layers = mapper(cells, y, x, checked_window(values, kind, source, y, x))
    return layers.reshape(-1, y.size, x.size)


def study_atlas(inputs: Inputs) -> xr.Dataset:
    if inputs.atlas is None:
        raise InputError("The study needs inputs.atlas. Add `atlas: atlas.tif` under `inputs:`.")
    return inputs.atlas


def study_window(inputs: Inputs, bbox: Box | None) -> xr.Dataset:
    """The part of the atlas to map. Reading its first tile finds most faults before any work."""
    window = atlas_window(atlas := study_atlas(inputs), bbox)
    rows, columns = (atlas.indexes[axis].get_indexer(window.indexes[axis]) for axis in "yx")
    part_in_use(atlas.attrs, *np.ix_(rows, columns))
    read_window(window.isel(y=slice(TILE), x=slice(TILE)))
    return window
