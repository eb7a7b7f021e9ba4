"""Run a kernel on each cell's whole record, and read each chunk of the weather once.

Weather is stored in tiles, while cells are numbered row by row. So the cells are taken in groups
that lie in the same tiles, and only the kernel's small results are put back into their order.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from operator import getitem
from typing import Any

import dask.array
import numpy as np

from windshed.core.runtime.work import as_work
from windshed.kernels.arrays import Array, Floats32, Indices
from windshed.pipelines.shared.graphs import as_one_argument, blockwise, take_rows
from windshed.pipelines.shared.local_wind.series import CellWind, cells_per_chunk

Kernel = Callable[..., Sequence[Array]]

_USUAL_CHUNKS = 2  # of `cells_per_chunk`, up to which small tiles are joined
_MOST_CHUNKS = 20  # a larger tile is split, and read more than once


class CellGroups:
    def __init__(self, wind: CellWind, steps: int) -> None:
        """The groups follow the tiles of this wind, and are sized for series of so many steps."""
        self.order = np.argsort(wind.tile, kind="stable")
        self._width = cells_per_chunk(steps)
        counts = np.unique(wind.tile, return_counts=True)[1].tolist()
        usual, most = _USUAL_CHUNKS * self._width, _MOST_CHUNKS * self._width
        self.sizes = tuple(_group_sizes(counts, usual, most))

    def map(
        self,
        kernel: Kernel,
        winds: Sequence[CellWind],
        tables: Sequence[Any] = (),
        shared: Sequence[dask.array.Array] = (),
        *,
        seconds_a_value: float,
    ) -> dask.array.Array:
        """What the kernel returns for each group, for `in_cell_order`.

        It takes a few cells at a time: the `winds` on (cell, height, time), their rows of the
        `tables`, and the `shared` arrays whole. Its results have their rows cell after cell.
        """
        series = [wind.pieces(self.order, self.sizes, wind.steps) for wind in winds]
        rows = [take_rows(dask.array.asarray(each), self.order, self.sizes) for each in tables]
        inputs = [
            (array, ("c", *_own_axes(n, array.ndim - 1))) for n, array in enumerate(series + rows)
        ]
        inputs += [
            (array.rechunk(-1), _own_axes(-1 - n, array.ndim)) for n, array in enumerate(shared)
        ]
        layout = self._width, len(series), len(rows)
        results = blockwise(
            _in_slabs, "c", (as_one_argument(kernel), None), (layout, None), *inputs, dtype=object
        )
        return as_work(results, seconds_a_value * winds[0].steps * float(np.mean(self.sizes)))

    def in_cell_order(
        self,
        results: dask.array.Array,
        number: int,
        like: Array,
        most: int,
        rows: Indices | None = None,
    ) -> dask.array.Array:
        """One of the kernel's results, in chunks of `most` rows with the shape of `like`'s.

        `rows` has the number of them for each cell, if that is not one.
        """
        rows = np.ones(self.order.size, np.intp) if rows is None else rows
        ends = np.cumsum(rows[self.order])
        sizes = np.diff(ends[np.cumsum(self.sizes) - 1], prepend=0).tolist()
        axes = dict(zip(_own_axes(0, like.ndim - 1), like.shape[1:], strict=True))
        options = {"dtype": like.dtype, "new_axes": axes, "adjust_chunks": {"c": tuple(sizes)}}
        grouped = blockwise(getitem, ("c", *axes), (results, "c"), (number, None), **options)
        places = np.argsort(self.order.repeat(rows[self.order]), kind="stable")
        return take_rows(grouped, places, most)


def _own_axes(array: int, count: int) -> tuple[str, ...]:
    return tuple(f"{array} {axis}" for axis in range(count))


def _group_sizes(counts: list[int], usual: int, most: int) -> Iterator[int]:
    """From the cells in each tile: small tiles are joined, and very large ones split."""
    size = 0
    for count in counts:
        if size and size + count > usual:
            yield size
            size = 0
        if count > most:
            yield from map(len, np.array_split(range(count), math.ceil(count / most)))
        else:
            size += count
    if size:
        yield size


def _in_slabs(kernel: Kernel, layout: tuple[int, int, int], *inputs: Any) -> list[Array]:
    """The `layout` has the cells in a slab, and how many of the inputs are winds and tables.

    Dask wraps a block in a list for each axis that the result lacks.
    """
    width, winds, tables = layout
    series: list[list[Floats32]] = [pieces for (pieces,) in inputs[:winds]]
    arrays = list(map(_unwrapped, inputs[winds:]))
    results = []
    for first in range(0, len(series[0][0]), width):
        own = slice(first, first + width)
        slabs = (np.concatenate([piece[own] for piece in pieces], axis=2) for pieces in series)
        results.append(kernel(*slabs, *(table[own] for table in arrays[:tables]), *arrays[tables:]))
    return [np.concatenate(parts) for parts in zip(*results, strict=True)]


def _unwrapped(block: Any) -> Any:
    return _unwrapped(block[0]) if isinstance(block, list) else block
