"""Sum a chunked time axis over calendar bins, wherever the chunks happen to end."""

from collections.abc import Iterator
from itertools import pairwise

import dask.array
import numpy as np
import xarray as xr
from dask.task_spec import List, Task, TaskRef
from dask.tokenize import tokenize

from windshed.core.geo.cells import source_name
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Floats, Indices
from windshed.pipelines.shared.graphs import from_tasks


class TimeBins:
    """Runs of steps with one label. A span is the part of a bin that lies in one chunk."""

    def __init__(self, labels: Array, chunks: tuple[int, ...]) -> None:
        starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]])
        chunk_edges = np.cumsum([0, *chunks])
        edges = np.union1d(starts, chunk_edges)
        per_chunk = tuple(np.diff(np.searchsorted(edges, chunk_edges)).tolist())
        self.labels = labels[starts]
        self.steps = np.diff(starts, append=labels.size)
        self.spans = dask.array.from_array(np.diff(edges), chunks=(per_chunk,))
        """The length of each span, with one chunk for each chunk of time."""
        self._spans_in_bin = np.diff(np.searchsorted(edges, np.append(starts, labels.size)))

    def total(self, sums: dask.array.Array, fewest: int) -> dask.array.Array:
        """From sums for each span to sums for each bin, in even chunks of `fewest` bins or more."""
        per_chunk = max(fewest, *self.spans.chunks[0])
        counts = dask.array.from_array(self._spans_in_bin, chunks=per_chunk)
        name, tasks = f"joined-{tokenize(sums, counts)}", {}
        # By hand, since `rechunk` would add two tasks for each of these.
        for number, (chunks, skip) in enumerate(self._chunks_of_bins(per_chunk)):
            for rest in np.ndindex(sums.numblocks[1:]):
                key = (name, number, *rest)
                parts = List(*(TaskRef((sums.name, chunk, *rest)) for chunk in chunks))
                tasks[key] = Task(key, _join, parts, skip, TaskRef((counts.name, number)))
        return from_tasks(name, tasks, [sums, counts], (counts.chunks[0], *sums.chunks[1:]), float)

    def _chunks_of_bins(self, count: int) -> Iterator[tuple[range, int]]:
        """For each `count` bins, the chunks with their spans, and the spans there before them."""
        edges = np.cumsum([0, *self.spans.chunks[0]])
        lengths = np.add.reduceat(self._spans_in_bin, np.arange(0, self.labels.size, count))
        for start, stop in pairwise(np.cumsum([0, *lengths])):
            first, last = np.searchsorted(edges, [start, stop - 1], side="right") - 1
            yield range(first, last + 1), int(start - edges[first])


def _join(parts: list[Array], skip: int, lengths: Indices) -> Floats:
    return sum_runs(np.concatenate(parts)[skip : skip + lengths.sum()], lengths)


def sum_runs(values: Array, lengths: Indices) -> Floats:
    if values.size < 100 * len(values):
        return np.add.reduceat(values, np.cumsum(lengths) - lengths, axis=0, dtype=float)
    runs = pairwise(np.cumsum([0, *lengths]))  # `reduceat` is slow on wide rows
    return np.stack([values[start:stop].sum(axis=0, dtype=float) for start, stop in runs])


def even_step(weather: xr.Dataset) -> np.timedelta64:
    """The step of the time axis, in seconds or in calendar months."""
    time = weather["time"].values
    if time.size < 2:
        raise InputError(f"{source_name(weather)}: holds a single time. Give a record of years.")
    is_sparse = np.diff(time).min() >= np.timedelta64(28, "D")
    steps = np.diff(time.astype("datetime64[M]" if is_sparse else "datetime64[s]"))
    usual = np.sort(steps)[(steps.size - 1) // 2]
    if (odd := np.flatnonzero((steps != usual) | (steps.astype(int) <= 0))).size:
        before, after = time[odd[0] : odd[0] + 2].astype("datetime64[m]")
        raise InputError(
            f"{source_name(weather)}: time is uneven. The step is {usual}, but {after} follows "
            f"{before}. Open it with open_weather, which marks absent times as missing."
        )
    return np.timedelta64(usual)
