"""A Zarr store in a bucket, for reading with few round trips.

xarray reads the coordinates one after another, and the blocks of a run read many chunks again.
"""

import asyncio
import itertools
import json
import math
import threading
from collections import OrderedDict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from dask.tokenize import tokenize
from zarr.abc.store import ByteRequest
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import FsspecStore

from windshed.core.storage import s3

CACHE_BYTES = 2**27  # of compressed chunks, in each process
_SMALL_BYTES = 2**18  # such arrays are read together, as a run will need most of them
_MOST_CHUNKS = 64  # of an array that is read in advance
_CARRIED_BYTES = 2**16  # of a store's smallest files, which go to the workers with it


class BucketStore(FsspecStore):
    """Reads the coordinates along with the metadata.

    One that a run opens also reads the small arrays, and each process keeps its latest chunks.
    Any other travels as a plain store, which needs no windshed where it arrives.
    """

    _held: dict[str, bytes | None]
    _opening: str | None
    """Names the store in the cache, for one run, as the next may find other chunks."""

    @classmethod
    def at(
        cls,
        url: str,
        options: Mapping[str, Any] | None = None,
        *,
        run: str | None,
        known: Mapping[str, bytes | None] | None = None,
    ) -> "BucketStore":
        """`run` names a time in which the store stays as it is. `known` files are not read."""
        plain = FsspecStore.from_url(url, s3.chunk_options(url, options))
        store = cls(plain.fs, read_only=True, path=plain.path)
        store._held, store._opening = dict(known or {}), run and tokenize(run, store)
        return store

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        if byte_range is not None:
            return await super().get(key, prototype, byte_range)
        content = await self._content(key, prototype)
        if content is not None and key.endswith(".zmetadata"):
            with suppress(Exception):  # what is needed is asked for again, and fails then
                await self._read_ahead(key.removesuffix(".zmetadata"), content, prototype)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def _content(self, key: str, prototype: BufferPrototype) -> bytes | None:
        if key in self._held:
            return self._held[key]
        if self._opening and (content := _cache.get((self._opening, key))) is not None:
            return content
        found = await super().get(key, prototype)
        content = None if found is None else found.to_bytes()
        if self._opening and content is not None:
            _cache.put((self._opening, key), content)
        return content

    async def _read_ahead(self, group: str, zmetadata: bytes, prototype: BufferPrototype) -> None:
        async def hold(key: str) -> None:
            self._held[key] = await self._content(key, prototype)

        small = _SMALL_BYTES if self._opening else 0
        names = _small_chunks(json.loads(zmetadata)["metadata"], small)
        await asyncio.gather(*(hold(group + name) for name in names), return_exceptions=True)

    def __reduce__(self) -> tuple[Any, ...]:
        plain = self.fs, True, self.path
        if self._opening is None:
            return FsspecStore, plain
        chunks = {key: one for key, one in self._held.items() if "/" in key and "/." not in key}
        by_size = sorted(chunks, key=lambda key: len(chunks[key] or b""))
        totals = itertools.accumulate(len(key) + len(chunks[key] or b"") for key in by_size)
        carried = [
            key for key, total in zip(by_size, totals, strict=True) if total <= _CARRIED_BYTES
        ]
        state = {"_held": {key: chunks[key] for key in carried}, "_opening": self._opening}
        return BucketStore, plain, state

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return self.fs.__dask_tokenize__(), self.path


def _small_chunks(metadata: Mapping[str, Any], small: int) -> Iterator[str]:
    """Of the arrays of up to `small` bytes, and of those that xarray reads on opening."""
    for name in (file.removesuffix("/.zarray") for file in metadata if file.endswith("/.zarray")):
        array, attrs = metadata[f"{name}/.zarray"], metadata.get(f"{name}/.zattrs", {})
        sides = zip(array["shape"], array["chunks"], strict=True)
        counts = [math.ceil(size / (step or 1)) for size, step in sides]
        is_small = math.prod(array["shape"]) * np.dtype(array["dtype"]).itemsize <= small
        is_index = attrs.get("_ARRAY_DIMENSIONS") == [name]
        is_dates = len(counts) < 2 and " since " in str(attrs.get("units"))
        if (is_small or is_index or is_dates) and math.prod(counts) <= _MOST_CHUNKS:
            separator = array.get("dimension_separator") or "."
            for index in itertools.product(*map(range, counts)):
                yield f"{name}/{separator.join(map(str, index)) or 0}"


class _Cache:
    """The latest files, up to a total size."""

    def __init__(self) -> None:
        self._files, self._bytes = OrderedDict[tuple[str, str], bytes](), 0
        self._lock = threading.Lock()

    def get(self, key: tuple[str, str]) -> bytes | None:
        with self._lock:
            if key in self._files:
                self._files.move_to_end(key)
            return self._files.get(key)

    def put(self, key: tuple[str, str], content: bytes) -> None:
        with self._lock:
            if key not in self._files and len(content) <= CACHE_BYTES // 4:
                self._files[key] = content
                self._bytes += len(content)
            while self._bytes > CACHE_BYTES:
                self._bytes -= len(self._files.popitem(last=False)[1])


_cache = _Cache()
