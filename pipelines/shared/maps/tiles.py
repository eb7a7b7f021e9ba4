"""The graph of a map: a task for each tile, which waits only for the coarse cells near it."""

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize

from windshed.catalogs.atlas import PARAMETERS, atlas_window
from windshed.catalogs.atlas.parameters import checked_window, read_window
from windshed.core.geo.rasters import GRID_MAPPING, TILE, Box, to_degrees
from windshed.core.runtime.work import as_work
from windshed.errors import InputError
from windshed.kernels.arrays import Floats, Floats32
from windshed.pipelines.inputs import Inputs
from windshed.pipelines.shared.graphs import as_one_argument, blockwise, from_tasks
from windshed.pipelines.shared.maps.overlay import AtlasOverlay

Mapper = Callable[[Mapping[int, Any], Floats, Floats, Floats32], Floats32]

_SECONDS_A_VALUE = 4e-8
_PROBES = np.array([0.5, 0, 0.25, 0.75, 1])  # along each side of a tile, the middle first


def map_tiles(
    mapper: Mapper,
    tiles: xr.Dataset,
    overlay: AtlasOverlay,
    parts: Mapping[range, Delayed],
    layers: int,
) -> dask.array.Array:
    """What `mapper` gives for each tile of an atlas, on (layer, y, x).

    Each of the `parts` holds something for each coarse cell in its range, by the cell's number.
    The mapper takes those of the cells near its tile, the tile's y and x, and its `checked_window`.
    """
    y, x = (dask.array.from_array(tiles[a].values, (tiles.chunksizes[a],)) for a in "yx")
    parameters = ((tiles[name].data, "yx") for name in PARAMETERS[overlay.kind])
    values = blockwise(_as_tuple, "yx", *parameters, dtype=object)
    shared = as_one_argument((mapper, overlay.kind, overlay.source))
    sources: list[Any] = [shared, y, x, values, *parts.values()]
    name, keys = f"map-tile-{tokenize(sources)}", [part.key for part in parts.values()]
    tasks, needed = {}, _near(tiles, overlay, parts)
    for (i, j), near in zip(np.ndindex(values.numblocks), needed, strict=True):
        own = (shared.key, (y.name, i), (x.name, j), (values.name, i, j))
        cells = List(*(TaskRef(keys[number]) for number in near))
        tasks[name, 0, i, j] = Task((name, 0, i, j), _map_tile, *map(TaskRef, own), cells)
    maps = from_tasks(name, tasks, sources, ((layers,), *values.chunks), np.float32)
    return as_work(maps, _SECONDS_A_VALUE * maps.size / maps.npartitions)


def layer_of(maps: dask.array.Array, number: int) -> dask.array.Array:
    """`maps[number]`, without a task for each tile in the graph."""
    return blockwise(_layer, "yx", (maps, "lyx"), (number, None), dtype=maps.dtype)


def _layer(tile: list[Floats32], number: int) -> Floats32:
    return tile[0][number]


def on_grid(variables: dict[str, Any], atlas: xr.Dataset, attrs: dict[str, Any]) -> xr.Dataset:
    """Maps with the atlas's coordinates and grid mapping."""
    coords = {name: atlas[name].variable for name in ("y", "x", GRID_MAPPING)}
    maps = xr.Dataset(variables, coords, attrs)
    return maps.assign({name: maps[name].assign_attrs(grid_mapping=GRID_MAPPING) for name in maps})


def _near(
    tiles: xr.Dataset, overlay: AtlasOverlay, parts: Mapping[range, Delayed]
) -> Iterator[list[int]]:
    """The numbers of the parts that each tile may need, row by row."""
    y, x = (_probes(tiles[axis].values, tiles.chunksizes[axis]) for axis in "yx")
    degrees = to_degrees(overlay.crs, x[None, :, None, :], y[:, None, :, None])
    part = np.arange(len(parts)).repeat([len(span) for span in parts])
    for cells in overlay.cells.around(*(axis.reshape(-1, _PROBES.size**2) for axis in degrees)):
        yield np.unique(part[cells.astype(np.intp)]).tolist()


def _probes(centres: Floats, sizes: tuple[int, ...]) -> Floats:
    ends = np.cumsum(sizes)
    first, last = centres[ends - sizes, None], centres[ends - 1, None]
    return np.asarray(first + _PROBES * (last - first))


def _as_tuple(*arrays: Floats32) -> tuple[Floats32, ...]:
    return arrays


def _map_tile(
    shared: tuple[Mapper, str, str],
    y: Floats,
    x: Floats,
    values: tuple[Floats32, ...],
    cells: list[dict[int, Any]],
) -> Floats32:
    mapper, kind, source = shared
    layers = mapper(ChainMap(*cells), y, x, checked_window(values, kind, source, y, x))
    return layers.reshape(-1, y.size, x.size)


def study_atlas(inputs: Inputs) -> xr.Dataset:
    if inputs.atlas is None:
        raise InputError("The study needs inputs.atlas. Add `atlas: atlas.tif` under `inputs:`.")
    return inputs.atlas


def study_window(inputs: Inputs, bbox: Box | None) -> xr.Dataset:
    """The part of the atlas to map. Reading its first tile finds most faults before any work."""
    window = atlas_window(study_atlas(inputs), bbox)
    read_window(window.isel(y=slice(TILE), x=slice(TILE)))
    return window
