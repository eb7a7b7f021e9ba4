"""The copy of an input's array: one compressed file for each chunk, which appears whole.

It is not Zarr, where a chunk that is missing would read as NaN. Here it is an error.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numcodecs
import numpy as np

from windshed.core.runtime.sources import Chunks, UnseenInputError, Window
from windshed.core.storage import fence
from windshed.core.storage.outputs import read_file
from windshed.core.storage.redaction import redact
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Integers

Chunk = tuple[int, ...]  # its number along each axis

_CODEC = numcodecs.Blosc("zstd", 1, numcodecs.Blosc.SHUFFLE)


@dataclass(frozen=True)
class CopiedArray:
    folder: str
    key: str
    chunks: Chunks
    dtype: np.dtype[Any]
    faults: Mapping[Chunk, str]
    """Why the client could not read some chunks. That matters only if a task needs one."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(sum, self.chunks))

    def file_name(self, chunk: Chunk) -> str:
        return ".".join([self.key, *map(str, chunk)])

    def write(self, chunk: Chunk, values: Array, lock: str) -> None:
        content = _CODEC.encode(np.ascontiguousarray(values, self.dtype))
        fence.commit(lock, {f"{self.folder}/{self.file_name(chunk)}": bytes(content)})

    def __getitem__(self, window: Window) -> Array:
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, window, strict=True)]
        values = np.empty([positions.size for positions in chosen], self.dtype)
        axes = map(_shares, self.chunks, map(np.atleast_1d, chosen))
        for shares in itertools.product(*axes):
            held = self._read(tuple(number for number, _, _ in shares))
            for axis, (_, _, inside) in enumerate(shares):
                is_whole = np.array_equal(inside, np.arange(held.shape[axis]))
                held = held if is_whole else held.take(inside, axis)
            values[tuple(place for _, place, _ in shares)] = held
        return values.reshape([positions.size for positions in chosen if positions.ndim])

    def _read(self, chunk: Chunk) -> Array:
        if chunk in self.faults:
            raise InputError(self.faults[chunk])
        url = f"{self.folder}/{self.file_name(chunk)}"
        if (content := read_file(url)) is None:
            problem = f"A worker cannot find {redact(url)}, a part of the copy of an input."
            raise UnseenInputError(problem, self.key, has_copy=True)
        shape = [sizes[number] for sizes, number in zip(self.chunks, chunk, strict=True)]
        return np.frombuffer(_CODEC.decode(content), self.dtype).reshape(shape)


def chunk_numbers(sizes: tuple[int, ...], positions: Integers) -> Integers:
    return np.searchsorted(np.cumsum(sizes), positions, side="right")


def window_of(chunks: Chunks, chunk: Chunk) -> tuple[slice, ...]:
    axes = zip(chunks, chunk, strict=True)
    return tuple(slice(sum(sizes[:n]), sum(sizes[: n + 1])) for sizes, n in axes)


def _shares(sizes: tuple[int, ...], positions: Integers) -> Iterator[tuple[int, slice, Integers]]:
    """For each run of positions in one chunk: its number, their place, and where it has them."""
    numbers = chunk_numbers(sizes, positions)
    edges = np.flatnonzero(np.diff(numbers, prepend=-1, append=-1)).tolist()
    for start, stop in itertools.pairwise(edges):
        number = int(numbers[start])
        yield number, slice(start, stop), positions[start:stop] - sum(sizes[:number])
