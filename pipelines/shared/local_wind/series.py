"""Wind speeds as Dask arrays with a row for each chosen cell, whatever the weather's layout."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise, product

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from dask.task_spec import DataNode, Task, TaskRef
from dask.tokenize import tokenize

from windshed.core.geo.cells import source_name, space_dims
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Floats32, Indices
from windshed.pipelines.shared.graphs import from_tasks
from windshed.pipelines.shared.weather import box_around, only_member, wind_names

STEPS_PER_CHUNK = 8784
_VALUES_PER_CHUNK = 2_000_000
_VALUES_IN_CACHE = 50_000
_STEPS_LIKE_TABLES = 4096  # a cell's tables take as much memory as this many steps
_CELLS_PER_BAND = 256
_FASTEST = 150  # m/s; anything above is a code for a missing value

Picks = list[tuple[Indices, Indices]]
"""For each of some chunks of the weather: the rows to fill, and that chunk's cells."""


def heights_near(weather: xr.Dataset, height: float) -> list[float]:
    """The one or two heights with wind that are nearest to a height, the nearer first."""
    return sorted(wind_names(weather), key=lambda level: abs(math.log(level / height)))[:2]


def cell_series(
    weather: xr.Dataset, heights: Sequence[float], cells: Indices, steps: int
) -> dask.array.Array:
    """The `CellWind` on (cell, height, time), in chunks of `steps`."""
    wind, width = CellWind(weather, heights, cells), cells_per_chunk(steps)
    pieces = wind.pieces(np.arange(cells.size), split(cells.size, width), steps)
    series: dask.array.Array = pieces.rechunk({2: steps}, method="tasks")
    return series


def cells_per_chunk(steps: int) -> int:
    return max(_VALUES_PER_CHUNK // max(steps, _STEPS_LIKE_TABLES), 1)


def split(size: int, most: int) -> tuple[int, ...]:
    return tuple(min(most, size - done) for done in range(0, size, most))


class CellWind:
    """The speeds in some cells of the weather, at some heights.

    Impossible values become NaN, and so do all those of a cell numbered -1.
    """

    def __init__(self, weather: xr.Dataset, heights: Sequence[float], cells: Indices) -> None:
        names = _names_at(weather, heights)
        nearby = pd.Series(cells).where(cells >= 0).ffill().bfill().fillna(0).to_numpy(np.intp)
        weather, nearby = box_around(only_member(weather), nearby)
        first, *others = (_lazy(weather, name) for name in names)
        self._fields = [first, *(each.rechunk(first.chunks, method="tasks") for each in others)]
        self.steps = len(first)
        self.tile, self._column = _tiles_and_columns(nearby, first.chunks[1:])
        """For each cell, the number of its chunk in space."""
        self._is_known = cells >= 0

    def pieces(self, order: Indices, sizes: tuple[int, ...], steps: int) -> dask.array.Array:
        """On (cell, height, time), for the cells in this order and in chunks of these sizes.

        A piece ends every `steps`, and wherever a chunk of the weather does. So each task is done
        with the chunks that it reads. Dask's own indexing would first copy every repeated cell.
        """
        fields, cells = self._fields, (self.tile, self._column, self._is_known)
        name = f"cell-series-{tokenize(fields, cells, order, sizes, steps)}"
        spans, tasks = list(_spans(fields[0].chunks[0], steps)), {}
        for number, own in enumerate(np.split(order, np.cumsum(sizes[:-1], dtype=int))):
            tiles, picks = self._picks(own)
            for part, (chunk, span) in enumerate(spans):
                blocks = (TaskRef((a.name, chunk, *at)) for a in fields for at in tiles)
                key, shape = (name, number, 0, part), (own.size, len(fields), len(span))
                tasks[key] = Task(key, _plausible_rows, shape, span.start, picks, *blocks)
        chunks = sizes, (len(fields),), tuple(len(span) for _, span in spans)
        return from_tasks(name, tasks, fields, chunks, np.float32)

    def _picks(self, cells: Indices) -> tuple[list[list[int]], DataNode]:
        tile = np.where(self._is_known[cells], self.tile[cells], -1)
        used = np.unique(tile[tile >= 0])
        tiles = np.unravel_index(used, self._fields[0].numblocks[1:])
        rows = (np.flatnonzero(tile == each) for each in used)
        picks = [(own, self._column[cells[own]]) for own in rows]
        return np.transpose(tiles).tolist(), DataNode(None, picks)


def _names_at(weather: xr.Dataset, heights: Sequence[float]) -> list[str]:
    names = wind_names(weather)
    if absent := [f"{height:g} m" for height in heights if height not in names]:
        raise InputError(
            f"{source_name(weather)}: has no wind at {listed(absent)}, which the mapping was "
            "trained on. Use weather of the same kind, or train a new mapping."
        )
    return [names[height] for height in heights]


def _lazy(weather: xr.Dataset, name: str) -> dask.array.Array:
    """On time and then space, in the chunks that it has."""
    array = weather[name].variable.transpose("time", *space_dims(weather))
    data = array.data if array.ndim > 1 else array.data[:, None]
    if isinstance(data, dask.array.Array):
        return data
    rest = data.shape[2:]
    band = (STEPS_PER_CHUNK, max(_CELLS_PER_BAND // math.prod(rest), 1), *rest)
    lazy: dask.array.Array = dask.array.from_array(data, band, name=False)  # hashing is too slow
    return lazy


def _tiles_and_columns(cells: Indices, chunks: Sequence[Sequence[int]]) -> tuple[Indices, Indices]:
    """For cells that are numbered in C order: their chunks, and their numbers within those."""
    tile, column = np.zeros((2, cells.size), np.intp)
    for index, sizes in zip(np.unravel_index(cells, [*map(sum, chunks)]), chunks, strict=True):
        starts = np.cumsum([0, *sizes])
        own = np.searchsorted(starts, index, side="right") - 1
        tile, column = tile * len(sizes) + own, column * np.take(sizes, own) + index - starts[own]
    return tile, column


def _spans(chunks: Sequence[int], steps: int) -> Iterator[tuple[int, range]]:
    """Each piece's chunk in time, and its steps within that chunk."""
    for number, (start, stop) in enumerate(pairwise(np.cumsum([0, *chunks]).tolist())):
        edges = [start, *range(start - start % steps + steps, stop, steps), stop]
        yield from ((number, range(a - start, b - start)) for a, b in pairwise(edges) if b > a)


def _plausible_rows(
    shape: tuple[int, int, int], start: int, picks: Picks, *blocks: Floats32
) -> Floats32:
    """The blocks come height by height."""
    speeds = np.empty(shape, np.float32)
    if sum(rows.size for rows, _ in picks) < shape[0]:
        speeds.fill(np.nan)
    for (height, (rows, columns)), block in zip(
        product(range(shape[1]), picks), blocks, strict=True
    ):
        into, cells = speeds[:, height], block[start : start + shape[2]]
        length = max(_VALUES_IN_CACHE // rows.size, 64)
        to_rows, from_columns = as_slice(rows), as_slice(columns)
        for first in range(0, shape[2], length):
            part = cells[first : first + length]
            part = np.array(part.reshape(len(part), -1)[:, from_columns], np.float32)
            np.copyto(part, np.nan, where=(part < 0) | (part > _FASTEST))
            into[to_rows, first : first + length] = part.T
    return speeds


def as_slice(positions: Indices) -> Indices | slice:
    """Arrays and stores read a slice much faster than a list."""
    return slice(positions[0], positions[-1] + 1) if (np.diff(positions) == 1).all() else positions
