"""The files of a Zarr store, made in memory: its metadata, and the chunks of its arrays."""

import itertools
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Final

import numpy as np
import xarray as xr
import zarr
from dask.base import is_dask_collection
from numcodecs.compat import ensure_bytes

from windshed.core.runtime.chunks import Window
from windshed.kernels.arrays import Array

# Format 2 has consolidated metadata and text arrays in its specification, and every reader has it.
ZARR_FORMAT: Final = 2
_METADATA = (".zgroup", ".zattrs", ".zarray")

Encoding = Mapping[str, Mapping[str, Any]]
Files = dict[str, bytes]  # by their paths in the store


def lay_out(dataset: xr.Dataset, encoding: Encoding | None) -> tuple[Files, Files]:
    """The files that need no computing: the metadata, and the chunks of variables in memory."""
    written: dict[str, Any] = {}
    store = xr.backends.ZarrStore.open_group(
        zarr.storage.MemoryStore(written), mode="w-", consolidated=False, zarr_format=ZARR_FORMAT
    )
    # `to_zarr` would go on to make a task for each lazy chunk, even with `compute=False`.
    dataset.dump_to_store(store, writer=_SkippingLazy(), encoding=encoding)
    files = {name: content.to_bytes() for name, content in written.items()}
    metadata = {name: files.pop(name) for name in written if name.endswith(_METADATA)}
    return metadata, files


class _SkippingLazy:
    """Writes each encoded array that xarray hands over, if it is in memory."""

    def add(self, source: Any, target: Any, region: Any = None) -> None:
        if not is_dask_collection(source):
            target[region or ...] = source


def consolidated(metadata: Files) -> bytes:
    """The content of `.zmetadata`."""
    gathered = {name: json.loads(content) for name, content in metadata.items()}
    return json.dumps({"zarr_consolidated_format": 1, "metadata": gathered}).encode()


@dataclass(frozen=True)
class ChunkEncoder:
    """Turns values into the files that Zarr would write, without its event loop or a store."""

    chunks: tuple[int, ...]
    dtype: np.dtype[Any]
    fill: Any
    order: Any
    codecs: tuple[Any, ...]
    separator: str

    @classmethod
    def of(cls, zarray: bytes) -> "ChunkEncoder":
        """For the array that has this metadata."""
        array = zarr.Array.from_dict(
            zarr.storage.StorePath(zarr.storage.MemoryStore()), json.loads(zarray)
        )
        dtype = np.dtype(object) if array.dtype.kind == "T" else array.dtype
        blank = np.zeros((), array.dtype)[()] if array.fill_value is None else array.fill_value
        separator = json.loads(zarray).get("dimension_separator") or "."
        codecs = (*array.filters, *array.compressors)
        return cls(array.chunks, dtype, blank, array.order, codecs, separator)

    def files(self, window: Window, values: Array, keep_blank: bool) -> Iterator[tuple[str, bytes]]:
        """For a window of whole chunks. A chunk of fill values alone needs no file."""
        shape = [part.stop - part.start for part in window]
        values = np.broadcast_to(np.asarray(values, dtype=self.dtype), shape)
        starts = (range(0, size, step or 1) for size, step in zip(shape, self.chunks, strict=True))
        for corner in itertools.product(*starts):
            sides = list(zip(window, corner, self.chunks, strict=True))
            inside: list[Any] = [slice(start, start + step) for _, start, step in sides]
            chunk = values[(*inside, ...)]
            if keep_blank or not self._is_blank(chunk):
                numbers = (str((part.start + start) // step) for part, start, step in sides)
                yield self.separator.join(numbers) or "0", self._encoded(chunk)

    def _is_blank(self, chunk: Array) -> bool:
        if self.fill != self.fill:  # NaN
            return bool(np.isnan(chunk.flat[0]) and np.isnan(chunk).all())
        return (
            self.dtype.kind in "iubc" and chunk.flat[0] == self.fill and (chunk == self.fill).all()
        )

    def _encoded(self, chunk: Array) -> bytes:
        if chunk.shape != self.chunks:  # at the array's edge
            whole = np.full(self.chunks, self.fill, self.dtype, self.order)
            whole[tuple(map(slice, chunk.shape))] = chunk
            chunk = whole
        encoded: Any = np.asarray(chunk, order=self.order)
        for codec in self.codecs:
            encoded = codec.encode(encoded)
        return bytes(ensure_bytes(encoded))
