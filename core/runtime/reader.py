"""Open a store that the writer has finished, with at most two round trips to a bucket."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore, WrapperStore

from windshed.core.runtime.layout import ZARR_FORMAT
from windshed.core.runtime.writer import CONSOLIDATED, CORRUPTED, KEY, stored_attrs
from windshed.core.storage import s3
from windshed.core.storage.outputs import is_bucket, read_files

_MOST_CHUNKS = 64  # of an array that is read in advance


class CorruptedError(Exception):
    """A task of version 0.1 wrote into the store after its own run had ended."""


def open_store(url: str, known: Mapping[str, bytes] | None = None, small: int = 0) -> xr.Dataset:
    """A lazy Dataset. Of a bucket, the coordinates and arrays of up to `small` bytes are held here.

    `known` has files of the store that need not be read.
    """
    files: dict[str, bytes | None] = dict(known or {})
    if CONSOLIDATED not in files:
        files |= _read(url, [CONSOLIDATED, CORRUPTED])
    if files.get(CORRUPTED) is not None:
        raise CorruptedError
    key = stored_attrs(files[CONSOLIDATED]).get(KEY)
    # Dask names its tasks by these arguments. Without the key among them, a cluster could serve
    # chunks that it still holds of the store that lay here before.
    options: dict[str, Any] = {"consolidated": True, "drop_variables": [f"key {key}"]}
    if key is None or not is_bucket(url):
        plain: xr.Dataset = xr.open_zarr(url, **options)
        return plain
    metadata = json.loads(files[CONSOLIDATED] or "")["metadata"]
    wanted = list(_small_chunks(metadata, small))
    files |= _read(url, [name for name in wanted if name not in files])
    held = {name: files[name] for name in (CONSOLIDATED, *wanted)}
    held |= {name: json.dumps(metadata[name]).encode() for name in (".zgroup", ".zattrs")}
    store = FsspecStore.from_url(url, s3.chunk_options(url), read_only=True)
    dataset: xr.Dataset = xr.open_zarr(_Prefetched(store, held), zarr_format=ZARR_FORMAT, **options)
    dataset.encoding["source"] = url
    return dataset


def _read(url: str, names: list[str]) -> dict[str, bytes | None]:
    return dict(zip(names, read_files(f"{url}/{name}" for name in names).values(), strict=True))


def _small_chunks(metadata: Mapping[str, Any], small: int) -> Iterator[str]:
    """Of the small arrays, and of those that xarray reads on opening."""
    for name in (file.removesuffix("/.zarray") for file in metadata if file.endswith("/.zarray")):
        array, attrs = metadata[f"{name}/.zarray"], metadata.get(f"{name}/.zattrs", {})
        sides = zip(array["shape"], array["chunks"], strict=True)
        counts = [math.ceil(size / (step or 1)) for size, step in sides]
        is_small = math.prod(array["shape"]) * np.dtype(array["dtype"]).itemsize <= small
        is_index = attrs.get("_ARRAY_DIMENSIONS") == [name]
        is_dates = len(counts) < 2 and " since " in str(attrs.get("units"))
        if is_index or ((is_small or is_dates) and math.prod(counts) <= _MOST_CHUNKS):
            for index in itertools.product(*map(range, counts)):
                yield f"{name}/{'.'.join(map(str, index)) or 0}"


class _Prefetched(WrapperStore[FsspecStore]):
    """Serves some files from memory. It travels as the plain store, so no task carries them."""

    def __init__(self, store: FsspecStore, files: Mapping[str, bytes | None]) -> None:
        super().__init__(store)
        self._files = files

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is None and key in self._files:
            content = self._files[key]
            return None if content is None else prototype.buffer.from_bytes(content)
        return await super().get(key, prototype, byte_range)

    def __reduce__(self) -> tuple[Any, ...]:
        return WrapperStore, (self._store,)
