"""Wind speeds as Dask arrays with a row for each chosen cell, whatever the weather's layout."""

import math
from collections.abc import Sequence
from itertools import product

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.tokenize import tokenize

from windshed.core.geo.cells import source_name, space_dims
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Floats32, Indices
from windshed.pipelines.shared.graphs import from_tasks
from windshed.pipelines.shared.weather import box_around, only_member, wind_names

_VALUES_PER_CHUNK = 2_000_000
_VALUES_IN_CACHE = 50_000
_STEPS_LIKE_TABLES = 4096  # a cell's tables take as much memory as this many steps
_FASTEST = 150  # m/s; anything above is a code for a missing value


def heights_near(weather: xr.Dataset, height: float) -> list[float]:
    """The one or two heights with wind that are nearest to a height, the nearer first."""
    return sorted(wind_names(weather), key=lambda level: abs(math.log(level / height)))[:2]


def cell_series(
    weather: xr.Dataset,
    heights: Sequence[float],
    cells: Indices,
    steps: int,
    *,
    after: dask.array.Array | None = None,
) -> dask.array.Array:
    """Speeds on (cell, height, time), in chunks of `steps`.

    Impossible values become NaN, and so do all those of a cell numbered -1. Each chunk waits for
    the same cells of `after`, or else workers would fill up with chunks that cannot be used yet.
    """
    names = _names_at(weather, heights)
    nearby = pd.Series(cells).where(cells >= 0).ffill().bfill().fillna(0).to_numpy(np.intp)
    weather, nearby = box_around(only_member(weather), nearby)
    width = max(_VALUES_PER_CHUNK // max(steps, _STEPS_LIKE_TABLES), 1)
    bands = [_bands(weather, name, steps, width) for name in names]
    takes_all = np.array_equal(nearby, np.arange(bands[0].shape[1]))
    sizes = _split(bands[0].chunks[1] if takes_all else [cells.size], width)
    awaited = [] if after is None else [after.rechunk({0: sizes}, method="tasks")]
    return _gathered(bands, np.where(cells < 0, -1, nearby), sizes, awaited)


def _names_at(weather: xr.Dataset, heights: Sequence[float]) -> list[str]:
    names = wind_names(weather)
    if absent := [f"{height:g} m" for height in heights if height not in names]:
        raise InputError(
            f"{source_name(weather)}: has no wind at {listed(absent)}, which the mapping was "
            "trained on. Use weather of the same kind, or train a new mapping."
        )
    return [names[height] for height in heights]


def _bands(weather: xr.Dataset, name: str, steps: int, width: int) -> dask.array.Array:
    """On (time, cell), in chunks of whole rows of the grid."""
    array = weather[name].variable.transpose("time", *space_dims(weather))
    array = array if array.ndim > 1 else xr.Variable(("time", "point"), array.data[:, None])
    rest = array.shape[2:]
    band = (steps, max(width // math.prod(rest), 1), *rest)
    if array.chunks:
        data = array.data.rechunk(band, method="tasks")
    else:
        data = dask.array.from_array(array.values, band, name=False)  # hashing takes too long
    flat: dask.array.Array = data.reshape(len(data), -1)
    return flat


def _split(sizes: Sequence[int], most: int) -> tuple[int, ...]:
    return tuple(min(most, size - done) for size in sizes for done in range(0, size, most))


def _gathered(
    bands: list[dask.array.Array],
    cells: Indices,
    sizes: tuple[int, ...],
    awaited: list[dask.array.Array],
) -> dask.array.Array:
    """One task for each chunk. Dask's own indexing would first copy every repeated cell."""
    name, (steps, widths) = f"cell-series-{tokenize(bands, cells, sizes, awaited)}", bands[0].chunks
    starts = np.cumsum([0, *widths])
    tasks = {}
    for number, own in enumerate(np.split(cells, np.cumsum(sizes[:-1], dtype=int))):
        band = np.searchsorted(starts, own, side="right") - 1
        places = [(np.flatnonzero(band == b), b) for b in np.unique(band[own >= 0]).tolist()]
        picks = [(rows, own[rows] - starts[b]) for rows, b in places]
        waits = [TaskRef((array.name, number, 0, 0)) for array in awaited]
        for part, length in enumerate(steps):
            blocks = List(*(TaskRef((a.name, part, b)) for a in bands for _, b in places))
            key, shape = (name, number, 0, part), (own.size, len(bands), length)
            tasks[key] = Task(key, _plausible_rows, shape, DataNode(None, picks), blocks, *waits)
    return from_tasks(name, tasks, [*bands, *awaited], (sizes, (len(bands),), steps), np.float32)


def _plausible_rows(
    shape: tuple[int, int, int],
    picks: list[tuple[Indices, Indices]],
    blocks: list[Floats32],
    *_: Floats32,
) -> Floats32:
    """Each pick has the rows to fill and a block's columns. The blocks come height by height."""
    speeds, length = np.full(shape, np.nan, np.float32), max(_VALUES_IN_CACHE // shape[0], 64)
    targets = product(range(shape[1]), picks)
    for (height, (rows, columns)), block in zip(targets, blocks, strict=True):
        for first in range(0, shape[2], length):
            part = np.array(block[first : first + length, as_slice(columns)], np.float32)
            np.copyto(part, np.nan, where=(part < 0) | (part > _FASTEST))
            speeds[as_slice(rows), height, first : first + length] = part.T
    return speeds


def as_slice(positions: Indices) -> Indices | slice:
    """Arrays and stores read a slice much faster than a list."""
    return slice(positions[0], positions[-1] + 1) if (np.diff(positions) == 1).all() else positions
