"""The one Zarr writer: lay out a store, write whole chunks on the workers, mark each block done.

Unwritten chunks read as NaN or zero without complaint, so values prove nothing. A block is done
when its marker exists, and a store is finished when its consolidated metadata carries its key.
Until then it has no group metadata, so no reader can mistake it for data.

A task can outlive its run, and neither a folder nor a bucket can refuse its write. So each task
looks before and after writing, and marks the store as corrupted if it was replaced meanwhile.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any, Final

import numpy as np
import xarray as xr
import zarr
from dask.tokenize import tokenize

from windshed.core.runtime.blocks import store_chunks
from windshed.core.runtime.chunks import Chunks, Piece, Window
from windshed.core.storage import retries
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
_Files = dict[str, bytes]  # by their paths in the store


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
    """Compute a lazy Dataset into the store at `url`, one task for each block of its chunks.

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
    chunks = Chunks(dataset, apart)
    target = _Target(url, key, tokenize(key, chunks.token))
    require_lock(url)
    if changed_from and not target.is_laid_out():
        remove(f"{url}/{_MARKERS}")
    elif not changed_from and (is_corrupted(url) or not target.is_laid_out()):
        _lay_out(url, metadata)
    write_file(f"{target.markers}/{_LAYOUT}")
    try:
        pending = chunks.pending(names_in(target.markers), changed_from)
        store_chunks(
            dataset, chunks, pending, partial(_write_block, target, retries.PAUSES_S), label
        )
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


def _write_block(
    target: _Target, pauses_s: Sequence[float], markers: list[str], chunks: Iterator[list[Piece]]
) -> None:
    if not target.is_laid_out():
        raise InputError(
            f"{redact(target.url)}: a worker cannot find the store that this run laid out. Write "
            "to a bucket or a folder that every worker reaches, and from one run at a time."
        )
    try:
        for piece in chain.from_iterable(chunks):
            retries.retry(partial(_write_chunks, target.url, *piece), pauses_s)
    finally:
        is_wanted = target.is_laid_out()
        if not is_wanted and finished_key(target.url) != target.key:
            write_file(f"{target.url}/{_CORRUPTED}")
    for marker in markers if is_wanted else ():
        write_file(f"{target.markers}/{marker}")


def _write_chunks(
    url: str, name: str, shape: tuple[int, ...], window: Window, values: Array
) -> None:
    with writing(url):
        array = zarr.open_array(url, path=name, mode="r+", zarr_format=ZARR_FORMAT)
        if array.shape != shape:  # a store that is growing shows its new shape only at the end
            grown = array.metadata.update_shape(shape)
            array = zarr.Array(zarr.AsyncArray(grown, array.store_path))
        array[window] = np.asarray(values, dtype=array.dtype)
