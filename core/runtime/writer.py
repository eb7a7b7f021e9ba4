"""The one Zarr writer: lay out a store, write whole chunks on the workers, mark each block done.

Unwritten chunks read as NaN or zero without complaint, so values prove nothing. A block is done
when its marker exists, and a store is finished when its consolidated metadata carries its key.
Until then it has no group metadata, so no reader can mistake it for data.

A task can outlive its run, and neither a folder nor a bucket can refuse its write. So each task
looks before and after writing, and marks the store as corrupted if it was replaced meanwhile.
"""

import itertools
import json
import uuid
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Final

import dask.array
import numpy as np
import xarray as xr
import zarr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize
from dask.typing import Key

from windshed.core.runtime.scheduling import compute_with_progress
from windshed.core.storage.faults import writing
from windshed.core.storage.files import LOCK_PREFIX, is_url
from windshed.core.storage.lock import require_lock
from windshed.core.storage.outputs import (
    PARTIAL,
    exists,
    names_in,
    read_file,
    remove,
    replace_file,
    write_file,
)
from windshed.core.storage.redaction import redact
from windshed.errors import InputError
from windshed.kernels.arrays import Array

# Format 2 has consolidated metadata and text arrays in its specification, and every reader has it.
ZARR_FORMAT: Final = 2
SCRATCH = ".scratch"  # the caller's folder inside a store, which lasts until the store is finished
_KEY = "windshed_key"
_MARKERS = ".blocks"
_LAYOUT = "layout"
_CORRUPTED = ".spoilt"
UNFINISHED = (_MARKERS, SCRATCH, _CORRUPTED)  # any of these calls for a look at `finished_key`
_METADATA = (".zgroup", ".zattrs", ".zarray")

Encoding = Mapping[str, Mapping[str, Any]]
_Block = dict[Hashable, int]  # the chunk number along each dimension that is split
_Splits = dict[Hashable, tuple[int, ...]]  # the chunks' sizes along each dimension that has several
_Window = tuple[slice, ...]
_Files = dict[str, bytes]  # by their paths in the store
_Places = dict[str, tuple[tuple[int, ...], _Window]]  # each variable's shape, and its part of it


@dataclass(frozen=True)
class _Target:
    url: str
    key: str
    blocks: str
    """Names the key and the division into blocks, for which alone the markers hold."""

    @property
    def markers(self) -> str:
        return f"{self.url}/{_MARKERS}/{self.blocks}"

    def is_laid_out(self) -> bool:
        return exists(f"{self.markers}/{_LAYOUT}")


@dataclass(frozen=True)
class _Group:
    """Variables that are split alike, and share their tasks: one kernel call may make them all."""

    variables: dict[str, xr.Variable]
    splits: _Splits

    def blocks(self, changed_from: Mapping[str, int]) -> Iterator[_Block]:
        """All but those that end before a position in `changed_from`."""
        numbers = (
            np.flatnonzero(np.cumsum(sizes) > changed_from.get(str(dim), 0)).tolist()
            for dim, sizes in self.splits.items()
        )
        return (dict(zip(self.splits, block, strict=True)) for block in itertools.product(*numbers))


def finished_attrs(url: str) -> dict[str, Any]:
    """The attributes of a finished store. Empty if it is absent or unfinished."""
    try:
        attrs = dict(json.loads(read_file(f"{url}/.zmetadata") or "")["metadata"][".zattrs"])
    except (KeyError, json.JSONDecodeError):
        return {}
    return attrs if _KEY in attrs else {}


def finished_key(url: str) -> str | None:
    """The key that a finished store was written under. None if it is absent or unfinished."""
    key = finished_attrs(url).get(_KEY)
    return None if key is None or is_corrupted(url) else key


def is_corrupted(url: str) -> bool:
    """Whether a task of an earlier run may have written over some of the store's blocks."""
    return exists(f"{url}/{_CORRUPTED}")


def invalidate(url: str) -> None:
    """Remove all that vouches for a store's blocks, so that a kill cannot leave it without them."""
    for folder in names_in(f"{url}/{_MARKERS}"):
        remove(f"{url}/{_MARKERS}/{folder}/{_LAYOUT}")
    for name in (".zmetadata", ".zgroup", _MARKERS):
        remove(f"{url}/{name}")


def write_blocks(
    dataset: xr.Dataset,
    url: str,
    key: str,
    label: str,
    *,
    encoding: Encoding | None = None,
    apart: bool = False,
    changed_from: Mapping[str, int] | None = None,
) -> None:
    """Compute a lazy Dataset into the store at `url`, one task for each of the Dataset's chunks.

    Blocks already written under the same key are kept. Anything else at `url` is replaced, so the
    caller must own it. The key has to change whenever the values or the chunks would.

    encoding: as in `to_zarr`, for a codec or for stored chunks that divide the Dataset's.
    apart: gives each variable its own tasks, which saves memory when no kernel call makes two.
    changed_from: such as {"time": 8760}, grows a finished store that holds the same values before
        that position, in the same stored chunks. Its readers see the old size until the end.
    """
    if finished_key(url) == key:
        return
    dataset = dataset.drop_encoding().assign_attrs({_KEY: key})
    metadata, small_chunks = _layout(dataset, encoding)
    groups = _grouped(dataset, apart)
    splits = [(list(group.variables), group.splits) for group in groups]
    target = _Target(url, key, tokenize(key, splits))
    require_lock(url)
    if changed_from and not target.is_laid_out():
        remove(f"{url}/{_MARKERS}")
    elif not changed_from and (is_corrupted(url) or not target.is_laid_out()):
        _lay_out(url, metadata)
    write_file(f"{target.markers}/{_LAYOUT}")
    try:
        _write_pending(groups, target, label, changed_from or {})
    except InputError:
        require_lock(url)  # the likeliest reason for the workers to find the store changed
        raise
    _require_intact(target)
    _publish(url, metadata, small_chunks)


def _layout(dataset: xr.Dataset, encoding: Encoding | None) -> tuple[_Files, _Files]:
    """The files that need no computing: the metadata, and the chunks of variables in memory."""
    written: dict[str, Any] = {}
    # `compute=False` would optimise a graph that nobody runs, and import `distributed` to do so.
    skip = {"scheduler": lambda graph, keys, **_: [None] * len(keys), "optimize_graph": False}
    dataset.to_zarr(
        zarr.storage.MemoryStore(written),
        consolidated=False,
        zarr_format=ZARR_FORMAT,
        encoding=encoding,
        chunkmanager_store_kwargs=skip,
    )
    files = {name: content.to_bytes() for name, content in written.items()}
    metadata = {name: files.pop(name) for name in written if name.endswith(_METADATA)}
    return metadata, files


def _lay_out(url: str, metadata: _Files) -> None:
    invalidate(url)
    for name in sorted(names_in(url)):
        if name != SCRATCH and not name.startswith(LOCK_PREFIX):
            remove(f"{url}/{name}")
    for name, content in metadata.items():
        if name.endswith(".zarray"):
            replace_file(f"{url}/{name}", content)


def _require_intact(target: _Target) -> None:
    require_lock(target.url)
    if is_corrupted(target.url) or not target.is_laid_out():
        raise OSError(f"{redact(target.url)}: another run's worker has written here meanwhile.")


def _publish(url: str, metadata: _Files, small_chunks: _Files) -> None:
    for left_by_a_kill in () if is_url(url) else Path(url).glob(f"[!.]*/*{PARTIAL}"):
        left_by_a_kill.unlink(missing_ok=True)
    gathered = {name: json.loads(content) for name, content in metadata.items()}
    consolidated = json.dumps({"zarr_consolidated_format": 1, "metadata": gathered}).encode()
    group_last = dict(sorted(metadata.items(), key=lambda file: file[0] == ".zgroup"))
    for name, content in {**small_chunks, **group_last, ".zmetadata": consolidated}.items():
        replace_file(f"{url}/{name}", content)
    remove(f"{url}/{_MARKERS}")
    remove(f"{url}/{SCRATCH}")


def _write_pending(
    groups: list[_Group], target: _Target, label: str, changed_from: Mapping[str, int]
) -> None:
    """One task for each block without a marker."""
    layer, done = f"write-{uuid.uuid4().hex}", names_in(target.markers)
    tasks: dict[Key, Task] = {}
    for group in groups:
        for block in group.blocks(changed_from):
            marker = ".".join([min(group.variables), *map(str, block.values())])
            if marker not in done:
                tasks[layer, marker] = _task((layer, marker), group, block, target, marker)
    if tasks:
        sources = [array.data for group in groups for array in group.variables.values()]
        graph = HighLevelGraph.from_collections(layer, tasks, dependencies=sources)
        optimized = dask.array.optimize(graph, list(tasks))
        compute_with_progress(optimized, list(tasks), label)


def _task(task_key: Key, group: _Group, block: _Block, target: _Target, marker: str) -> Task:
    places, chunks = {}, []
    for name, array in group.variables.items():
        numbers = [block.get(dim, 0) for dim in array.dims]
        places[name] = array.shape, _window_of(array, numbers)
        chunks.append(TaskRef((array.data.name, *numbers)))
    return Task(task_key, _write_block, target, marker, places, *chunks)


def _write_block(target: _Target, marker: str, places: _Places, *chunks: Array) -> None:
    if not target.is_laid_out():
        raise InputError(
            f"{redact(target.url)}: a worker cannot find the store that this run laid out. Write "
            "to a bucket or a folder that every worker reaches, and from one run at a time."
        )
    try:
        for (name, (shape, window)), chunk in zip(places.items(), chunks, strict=True):
            _write_chunks(target.url, name, shape, window, chunk)
    finally:
        is_wanted = target.is_laid_out()
        if not is_wanted and finished_key(target.url) != target.key:
            write_file(f"{target.url}/{_CORRUPTED}")
    if is_wanted:
        write_file(f"{target.markers}/{marker}")


def _write_chunks(
    url: str, name: str, shape: tuple[int, ...], window: _Window, values: Array
) -> None:
    with writing(url):
        array = zarr.open_array(url, path=name, mode="r+", zarr_format=ZARR_FORMAT)
        if array.shape != shape:  # a store that is growing shows its new shape only at the end
            grown = array.metadata.update_shape(shape)
            array = zarr.Array(zarr.AsyncArray(grown, array.store_path))
        array[window] = np.asarray(values, dtype=array.dtype)


def _grouped(dataset: xr.Dataset, apart: bool) -> list[_Group]:
    """The lazy variables, each group's in order of their names."""
    groups: dict[Hashable, dict[str, xr.Variable]] = defaultdict(dict)
    for name, array in dataset.variables.items():
        if array.chunks is not None:
            groups[name if apart else frozenset(_splits(array).items())][str(name)] = array
    return [
        _Group(dict(sorted(each.items())), _splits(each[min(each)])) for each in groups.values()
    ]


def _window_of(array: xr.Variable, chunk_numbers: list[int]) -> _Window:
    """It covers whole stored chunks, which xarray checked when it laid out the store."""
    axes = zip(array.data.chunks, chunk_numbers, strict=True)
    return tuple(slice(sum(sizes[:n]), sum(sizes[: n + 1])) for sizes, n in axes)


def _splits(array: xr.Variable) -> _Splits:
    return {dim: sizes for dim, sizes in array.chunksizes.items() if len(sizes) > 1}
