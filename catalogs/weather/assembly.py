"""Assemble fields into the lazy canonical Dataset, with one task for each chunk of a variable."""

import hashlib
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from windshed.catalogs.weather.derivations import Derivation
from windshed.catalogs.weather.fields import Field, Label
from windshed.catalogs.weather.intervals import Records, restamp
from windshed.catalogs.weather.names import canonical_attrs
from windshed.catalogs.weather.options import Options
from windshed.catalogs.weather.series import Indexers, MergedSeries, build_series, report_gaps
from windshed.catalogs.weather.space import Cells
from windshed.catalogs.weather.spans import Block, Indexer, Span, as_index
from windshed.catalogs.weather.subset import align
from windshed.catalogs.weather.timeline import Axis, common_axis, cut_axis
from windshed.catalogs.weather.timestamps import format_stamp
from windshed.core.runtime.sources import sendable
from windshed.errors import InputError
from windshed.kernels.arrays import Floats32, Integers

log = logging.getLogger(__name__)

BYTES_TO_READ = "windshed_bytes_to_read"

_CHECKED_STEPS = 30
_CHECKED_CELLS = 64  # along each axis

CHUNK_BYTES = 8 * 2**20
_YEAR = 8784  # steps. A block that works on some months reads every chunk that they lie in.
READ_BYTES = 512 * 2**20  # by one task, where a small box needs whole maps

Chunks = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class _ChunkReader:
    """What Dask sees as an array."""

    combine: Callable[..., Floats32]
    inputs: tuple[MergedSeries, ...]
    shape: tuple[int, ...]
    reports_blanks: bool
    dtype = np.dtype(np.float32)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, block: Block) -> Floats32:
        values = self.combine(*(series.read(block) for series in self.inputs))
        if self.reports_blanks and values.shape[1:] == self.shape[1:]:
            self._report_blank_maps(values, block[0])
        return values

    def _report_blank_maps(self, values: Floats32, slots: slice) -> None:
        """An archive's unwritten chunks read as NaN, and its time axis does not show them."""
        maps = values.reshape(len(values), -1)
        blank = [at for at in np.flatnonzero(np.isnan(maps[:, 0])) if np.isnan(maps[at]).all()]
        for series in self.inputs if blank else ():
            blank = np.compress(series.covered()[slots][blank], blank).tolist()
        if blank:
            name, axis = self.inputs[0].name, self.inputs[0].axis
            first = format_stamp(axis.stamp(slots.start + blank[0]))
            log.warning("%s: %d whole maps are missing, first at %s.", name, len(blank), first)

    def bytes_by_variable(self) -> dict[str, int]:
        block = tuple(slice(0, size) for size in self.shape)
        return {
            f"{series.meaning.target} {series.meaning.quantity}": series.bytes_touched(block)
            for series in self.inputs
        }


def assemble(derivations: Sequence[Derivation], options: Options, name: str) -> xr.Dataset:
    groups = {key: group for one in derivations for key, group in one.inputs.items()}
    fields = [field for group in groups.values() for field in group]
    restamped = {key: restamp(group, options.accumulation) for key, group in groups.items()}
    full_axis = common_axis([extent for _, extent in restamped.values()], name)
    axis = cut_axis(full_axis, options, name)
    cells, members, indexers = _align_fields(fields, options)
    series = {key: build_series(found, axis, indexers) for key, (found, _) in restamped.items()}
    used = [one for one in series.values() if one.spans]
    if not used:
        raise InputError(f"{name}: the period falls in a gap between its files. Add those missing.")
    for key, (found, extent) in restamped.items():
        report_gaps(series[key], extent.is_restamped)
        _check_one_day(found, full_axis, axis, indexers)

    ensemble = {"member": np.array(members)} if members else {}
    time = axis.stamps.astype("datetime64[ns]")
    weather = xr.Dataset(coords={"time": time, **ensemble, **cells.coords})
    weather.attrs = {"source": name, "fingerprint": _fingerprint(fields, used, options)}
    dims = ("time", *ensemble, *map(str, cells.dims))
    chunks = _choose_chunks(used, tuple(weather.sizes[dim] for dim in dims))
    meta = np.empty((0,) * len(dims), np.float32)
    for derivation in derivations:
        inputs = tuple(series[key] for key in derivation.inputs)
        reports_blanks = cells.grid_type != "points" and not inputs[0].is_canonical
        reader = _ChunkReader(derivation.combine, inputs, tuple(map(sum, chunks)), reports_blanks)
        derivation.warn_of_vector_means(axis.step)
        task = f"read_{derivation.name}-{weather.attrs['fingerprint']}"
        encoding = {BYTES_TO_READ: reader.bytes_by_variable()}
        stored_bytes = sum(encoding[BYTES_TO_READ].values())
        source = sendable(reader, chunks, weather.attrs, derivation.name, stored_bytes)
        array = dask.array.from_array(source, chunks, name=task, getitem=_read_chunk, meta=meta)
        weather[derivation.name] = (dims, array, canonical_attrs(derivation.name), encoding)
    return weather


def _read_chunk(source: _ChunkReader, block: Block) -> Floats32:
    """Dask does not know this getter, and so asks it for whole chunks only."""
    return source[block]


def _align_fields(fields: Sequence[Field], options: Options) -> tuple[Cells, list[Label], Indexers]:
    """The cells and members of the result, and where each field has them."""
    alike: dict[Any, list[Field]] = defaultdict(list)
    for field in fields:
        alike[field.cells.key].append(field)
    cells, picks = align({str(one.stored): one.cells for one, *_ in alike.values()}, options.box)
    labels = {label for field in fields for label in field.members}
    members = sorted(labels, key=lambda one: (len(str(one)), str(one))) if len(labels) > 1 else []
    indexers = {}
    for same, own in zip(alike.values(), picks, strict=True):
        for field in same:
            space = tuple(map(Indexer, field.cells.dims, own))
            indexers[field] = (_member_indexer(field, members), *space) if members else space
    return cells, members, indexers


def _member_indexer(field: Field, members: list[Label]) -> Indexer:
    """A field that names no member serves them all."""
    index = {label: number for number, label in enumerate(field.members)}
    picks = [index.get(label, -1) if index else 0 for label in members]
    return Indexer(field.member_dim, np.array(picks))


def _check_one_day(
    found: Sequence[Records], full_axis: Axis, axis: Axis, indexers: Indexers
) -> None:
    """ERA5-Land names its running totals as ERA5 names its hours: read a day to tell them apart."""
    if not (found[0].is_assumed and found[0].is_restamped):
        return
    first = min(full_axis.slot(axis.stamp(0)), full_axis.size - _CHECKED_STEPS)
    day = full_axis.part(first, first + _CHECKED_STEPS)
    middles = [
        slice(max(0, size - _CHECKED_CELLS) // 2, min(size, (size + _CHECKED_CELLS) // 2))
        for size in (indexer.picks.size for indexer in indexers[found[0].field])
    ]
    build_series(found, day, indexers).read((slice(0, day.size), *middles))


def _fingerprint(fields: Sequence[Field], used: Sequence[MergedSeries], options: Options) -> str:
    """Files that lie wholly beside the period are not read for it.

    Results and ingested stores are keyed by this. It holds the `repr` of the axis, the meanings and
    the options, so renaming one of their classes or fields would make reruns start afresh.
    """
    read = {id(span.stored) for series in used for span in series.spans}
    parts = {field.part.fingerprint: None for field in fields if id(field.stored) in read}
    shape = used[0].axis, [(series.meaning, len(series.spans)) for series in used]
    labels = [field.members for field in fields if id(field.stored) in read]
    content = repr([[digest() for digest in parts], shape, labels, options])
    return hashlib.sha256(content.encode()).hexdigest()[:16]


def _choose_chunks(everything: Sequence[MergedSeries], shape: tuple[int, ...]) -> Chunks:
    """Dask chunks that are made of whole stored chunks, so that none is read twice.

    They are the same for all variables, after the one with the largest stored chunks.
    """
    series = max(everything, key=lambda series: max(map(_chunk_size, series.spans), default=0))
    lead = max(series.spans, key=_chunk_size)
    cuts = [_time_cuts(series), *(_cuts(lead, indexer) for indexer in lead.indexers)]
    lengths = [int(np.diff(axis).max()) for axis in cuts]
    chunks = {}
    for axis in (0, *reversed(range(1, len(shape)))):  # time first, as stages read series
        most = CHUNK_BYTES // 4 // (math.prod(lengths) // lengths[axis])
        most = most if axis else min(most, _most_steps(lead), _YEAR)
        chunks[axis] = _join_chunks(cuts[axis], most)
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
    return _edges(indexer.picks // length) if length else np.array([0, indexer.picks.size])


def _time_cuts(series: MergedSeries) -> Integers:
    owners = -1 - np.arange(series.axis.size + 1)  # a gap may be cut anywhere
    for number, span in enumerate(reversed(series.spans)):
        sizes = [span.stored.variable.sizes[dim] for dim in span.time_dims]
        length = span.stored.chunks.get(span.time_dims[0], 1) if sizes else 1
        chunk = as_index(span.rows) // (length * math.prod(sizes[1:]))
        owners[as_index(span.slots) + 1] = chunk * len(series.spans) + number
    return _edges(owners[1:])


def _join_chunks(cuts: Integers, most: int) -> tuple[int, ...]:
    """Join neighbours up to `most` long."""
    edges, at = [0], 0
    while at < cuts.size - 1:
        at = max(at + 1, int(np.searchsorted(cuts, cuts[at] + most, side="right")) - 1)
        edges.append(int(cuts[at]))
    return tuple(np.diff(edges).tolist())
