"""Choose Dask chunks that are made of whole stored chunks, so that none is read twice."""

import math
from collections.abc import Sequence

import numpy as np

from windshed.catalogs.weather.series import MergedSeries
from windshed.catalogs.weather.spans import Indexer, Span, as_index
from windshed.kernels.arrays import Integers

CHUNK_BYTES = 32 * 2**20
READ_BYTES = 512 * 2**20  # by one task, where a small box needs whole maps

Chunks = tuple[tuple[int, ...], ...]


def choose_chunks(everything: Sequence[MergedSeries], shape: tuple[int, ...]) -> Chunks:
    """The same for all variables, after the one with the largest stored chunks."""
    series = max(everything, key=lambda series: max(map(_chunk_size, series.spans), default=0))
    lead = max(series.spans, key=_chunk_size)
    cuts = [_time_cuts(series), *(_cuts(lead, indexer) for indexer in lead.indexers)]
    lengths = [int(np.diff(axis).max()) for axis in cuts]
    chunks = {}
    for axis in (0, *reversed(range(1, len(shape)))):  # time first, as stages read series
        most = CHUNK_BYTES // 4 // (math.prod(lengths) // lengths[axis])
        chunks[axis] = _merge(cuts[axis], min(most, _most_steps(lead)) if axis == 0 else most)
        lengths[axis] = max(chunks[axis])
    return tuple(chunks[axis] for axis in range(len(shape)))


def _chunk_size(span: Span) -> int:
    return math.prod(span.stored.chunks.values())


def _most_steps(span: Span) -> int:
    one_step = [length for dim, length in span.stored.chunks.items() if dim not in span.time_dims]
    return READ_BYTES // (4 * math.prod(one_step))


def _edges(owners: Integers) -> Integers:
    return np.concatenate([[0], np.flatnonzero(np.diff(owners)) + 1, [owners.size]])


def _cuts(span: Span, indexer: Indexer) -> Integers:
    """Where one stored chunk ends and the next begins. A contiguous axis stays whole."""
    if indexer.dim is None:  # one file for each member or point
        return np.arange(indexer.picks.size + 1)
    length = span.stored.chunks.get(indexer.dim)
    if length is None:
        return np.array([0, indexer.picks.size])
    return _edges(indexer.picks // length)


def _time_cuts(series: MergedSeries) -> Integers:
    owners = -1 - np.arange(series.axis.size + 1)  # a gap may be cut anywhere
    for number, span in enumerate(reversed(series.spans)):
        sizes = [span.stored.variable.sizes[dim] for dim in span.time_dims]
        length = span.stored.chunks.get(span.time_dims[0], 1) if sizes else 1
        chunk = as_index(span.rows) // (length * math.prod(sizes[1:]))
        owners[as_index(span.slots) + 1] = chunk * len(series.spans) + number
    return _edges(owners[1:])


def _merge(cuts: Integers, most: int) -> tuple[int, ...]:
    """Join neighbours up to `most` long."""
    edges, at = [0], 0
    while at < cuts.size - 1:
        at = max(at + 1, int(np.searchsorted(cuts, cuts[at] + most, side="right")) - 1)
        edges.append(int(cuts[at]))
    return tuple(np.diff(edges).tolist())
