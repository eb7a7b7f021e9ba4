"""The one Zarr writer: lay out a store, write whole chunks on the workers, mark each block done.

Unwritten chunks read as NaN or zero without complaint, so values prove nothing. A block is done
when its marker exists, and a store is finished when its consolidated metadata carries its key.
Until then it has no metadata, so no reader can mistake it for data.

A task can outlive its run. So every change goes through `fence`, under the run's lock.
"""

import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import xarray as xr
from dask.tokenize import tokenize

from windshed.core.runtime.blocks import store_chunks
from windshed.core.runtime.chunks import Chunks, Piece
from windshed.core.runtime.layout import ChunkEncoder, Encoding, Files, consolidated, lay_out
from windshed.core.runtime.side_by_side import require_wanted
from windshed.core.storage import fence, retries
from windshed.core.storage.files import is_of_lock
from windshed.core.storage.lock import LostLockError, locked, require_held
from windshed.core.storage.outputs import names_in, read_file, read_files
from windshed.core.storage.redaction import redact
from windshed.errors import InputError

SCRATCH = ".scratch"  # the caller's folder inside a store, which lasts until the store is finished
KEY = "windshed_key"
CONSOLIDATED = ".zmetadata"
CORRUPTED = ".spoilt"  # left by a task of version 0.1 that wrote into a later run's store
_MARKERS = ".blocks"
_BEGUN = f"{_MARKERS}/begun"  # older than all of an unfinished store, and deleted with any part
_VOUCHERS = (CONSOLIDATED, ".zgroup", _BEGUN)
UNFINISHED = (_MARKERS, SCRATCH, CORRUPTED)  # any of these calls for a look at `finished_key`

_HELD_BYTES = 2**25  # of a block's encoded chunks, which are sent off together
_LOOK_S = 5  # so often a long block looks whether its run has ended, as Dask cannot stop a task


@dataclass(frozen=True)
class _Target:
    """What a worker needs in order to write to a store."""

    url: str
    lock: str
    markers: str
    """A folder that names the key and the division into chunks, for which alone they hold."""
    encoders: Mapping[str, ChunkEncoder]
    is_growing: bool


def stored_attrs(content: bytes | None) -> dict[str, Any]:
    """The attributes in a store's consolidated metadata. Empty unless this writer finished it."""
    try:
        attrs = dict(json.loads(content or "")["metadata"][".zattrs"])
    except (KeyError, json.JSONDecodeError):
        return {}
    return attrs if KEY in attrs else {}


def finished_attrs(url: str) -> dict[str, Any]:
    """The attributes of a finished store. Empty if it is absent or unfinished."""
    return stored_attrs(read_file(f"{url}/{CONSOLIDATED}"))


def finished_key(url: str) -> str | None:
    """The key that a finished store was written under. None if it is absent or unfinished."""
    return finished_keys([url]).get(url)


def finished_keys(urls: Sequence[str]) -> dict[str, str]:
    """The same for several stores of one output, less those that have none."""
    read = read_files(f"{url}/{name}" for url in urls for name in (CONSOLIDATED, CORRUPTED))
    keys = {url: stored_attrs(read[f"{url}/{CONSOLIDATED}"]).get(KEY) for url in urls}
    return {url: key for url, key in keys.items() if key and read[f"{url}/{CORRUPTED}"] is None}


def is_corrupted(url: str) -> bool:
    """Whether a task of an earlier run may have written over some of the store's blocks."""
    return read_file(f"{url}/{CORRUPTED}") is not None


def remove_stores(lock: str, urls: Iterable[str]) -> None:
    """What vouches for their blocks goes first, so that a kill cannot leave it without them."""
    fence.discard(lock, urls, _VOUCHERS)


def remove_markers(lock: str, urls: Iterable[str]) -> None:
    """Of finished stores. A worker that was cut off may have marked its block after the end."""
    fence.discard(lock, [f"{url}/{_MARKERS}" for url in urls])


def remove_scratch(url: str) -> None:
    with locked(url) as lock:
        fence.discard(lock, [f"{url}/{SCRATCH}"])


def write_blocks(
    dataset: xr.Dataset,
    url: str,
    key: str,
    label: str,
    *,
    encoding: Encoding | None = None,
    apart: bool = False,
    changed_from: Mapping[str, int] | None = None,
    leave_markers: bool = False,
) -> Files:
    """Compute a lazy Dataset into the store at `url`, one task for each block of its chunks.

    Blocks already written under the same key are kept. Anything else at `url` is replaced, so the
    caller must own it. The key has to change whenever the values or the chunks would. Returns the
    files that this process has written itself, which need not be read back.

    encoding: as in `to_zarr`, for a codec or for stored chunks that divide the Dataset's.
    apart: gives each variable its own tasks, which saves memory when no kernel call makes two.
    changed_from: such as {"time": 8760}, grows a finished store that holds the same values before
        that position, in the same stored chunks. Its readers see the old size until the end.
    leave_markers: for a caller that will `remove_markers` of many stores at once.
    """
    with locked(url) as lock:
        found = {name for name in names_in(url) if not is_of_lock(name)}
        if CONSOLIDATED in found and finished_key(url) == key:
            return {}
        dataset = dataset.drop_encoding().assign_attrs({KEY: key})
        metadata, small_chunks = lay_out(dataset, encoding)
        chunks = Chunks(dataset, apart)
        lazy = [str(name) for name, array in dataset.variables.items() if array.chunks is not None]
        encoders = {name: ChunkEncoder.of(metadata[f"{name}/.zarray"]) for name in lazy}
        markers = f"{url}/{_MARKERS}/{tokenize(key, chunks.token)}"
        target = _Target(url, lock, markers, encoders, bool(changed_from))
        pending = chunks.pending(_begin(target, found), changed_from)
        write = partial(_write_block, target, retries.PAUSES_S)
        store_chunks(dataset, chunks, pending, write, label)
        written = _publish(target, metadata, small_chunks)
        spent = found & {SCRATCH} if leave_markers else {_MARKERS, *found & {SCRATCH}}
        fence.discard(lock, [f"{url}/{name}" for name in spent])
    return written


def _begin(target: _Target, found: set[str]) -> set[str]:
    """The markers to resume from. If there are none, what is in the way is removed."""
    url = target.url
    is_begun = _MARKERS in found and read_file(f"{url}/{_BEGUN}") is not None
    if is_begun and CORRUPTED not in found and (markers := names_in(target.markers)):
        return markers
    if target.is_growing:
        fence.discard(target.lock, [f"{url}/{_MARKERS}"], [_BEGUN.rpartition("/")[2]])
    elif found - {SCRATCH}:
        fence.discard(target.lock, [url], _VOUCHERS, keep=[SCRATCH])
    fence.commit(target.lock, {f"{url}/{_BEGUN}": None})
    return set()


def _publish(target: _Target, metadata: Files, small_chunks: Files) -> Files:
    """The group goes last, and a growing array's new shape only after its chunks."""
    rest = dict(metadata)
    ends = [{".zgroup": rest.pop(".zgroup")}, {CONSOLIDATED: consolidated(metadata)}]
    rounds = [small_chunks, rest, *ends] if target.is_growing else [small_chunks | rest, *ends]
    by_url = [{f"{target.url}/{name}": one[name] for name in one} for one in rounds]
    if _is_intact(target):
        fence.commit(target.lock, *by_url)
        if _is_intact(target):
            return {name: content for one in rounds for name, content in one.items()}
        if not target.is_growing:  # which would lose all that it held before
            fence.discard(target.lock, [target.url], _VOUCHERS, keep=[SCRATCH])
    require_held(target.lock)
    raise OSError(f"{redact(target.url)}: something else has changed it meanwhile.")


def _is_intact(target: _Target) -> bool:
    begun, corrupted = read_files(f"{target.url}/{name}" for name in (_BEGUN, CORRUPTED)).values()
    return begun is not None and corrupted is None


def _write_block(
    target: _Target, pauses_s: Sequence[float], markers: list[str], chunks: Iterator[list[Piece]]
) -> None:
    files, size, looked = dict[str, bytes](), 0, time.monotonic()
    try:
        for name, _, window, values in chain.from_iterable(chunks):
            require_wanted()
            if time.monotonic() - looked > _LOOK_S:
                with retries.pausing(pauses_s):
                    require_held(target.lock)
                looked = time.monotonic()
            # In a growing store, a blank chunk may have to replace an older one.
            for file, content in target.encoders[name].files(window, values, target.is_growing):
                if size > _HELD_BYTES:
                    fence.commit(target.lock, files, pauses_s=pauses_s)
                    files, size = {}, 0
                files[f"{target.url}/{name}/{file}"] = content
                size += len(content)
        done = dict.fromkeys(f"{target.markers}/{marker}" for marker in markers)
        fence.commit(target.lock, files, done, pauses_s=pauses_s)
    except LostLockError:
        raise InputError(
            f"{redact(target.url)}: a worker cannot find the store that this run laid out. Write "
            "to a bucket or a folder that every worker reaches, and from one run at a time."
        ) from None
