"""What workers read of a run's inputs, and whether they see those that are on the client's disk.

A Zarr store that a worker cannot see reads as NaN without complaint. So each array of a local input
makes sure of its files before its first read in another process. Once the client has made a copy
of it for the workers, it travels as that copy, and the graphs that hold it stay as they are.
"""

from __future__ import annotations

import glob
import hashlib
import os
import posixpath
import shlex
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from windshed.core.storage.files import is_url, quick_digest
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Integers
from windshed.source_code import values_digest

Chunks = tuple[tuple[int, ...], ...]
Window = tuple[Any, ...]  # a number, a slice or ascending positions for each axis
Advice = Callable[[Sequence["LocalInput"], str], str]
"""How to bring a source to a folder that workers see, given each time that it was opened."""

_MOST_ALIKE = 3  # of the files with one ending in one folder


class UnseenInputError(InputError):
    """A worker needs an array that it finds neither in the client's files nor in their copy."""

    def __init__(self, message: str, key: str, has_copy: bool = False) -> None:
        super().__init__(message, key, has_copy)
        self.key, self.has_copy = key, has_copy

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True)
class LocalFiles:
    """An input's files or stores, and what the client has seen in them."""

    name: str
    locations: tuple[str, ...]
    digest: str | None

    def are_here(self) -> bool:
        return self.digest is not None and _digest(self.locations) == self.digest


class InputArray:
    """One variable of a local input, which `source[window]` reads."""

    def __init__(
        self, files: LocalFiles, key: str, source: Any, chunks: Chunks, is_seen: bool = False
    ) -> None:
        self.files, self.key, self.source, self.chunks = files, key, source, chunks
        self.shape, self.ndim, self.dtype = source.shape, len(chunks), np.dtype(source.dtype)
        self.sent: object | None = None
        self._is_seen = is_seen

    def __getitem__(self, window: Window) -> Array:
        self._is_seen = self._is_seen or self.files.are_here()
        if not self._is_seen:
            problem = f"A worker cannot see the input {self.files.name}. Put it in a bucket."
            raise UnseenInputError(problem, self.key)
        return np.asarray(self.source[window])

    def __reduce__(self) -> tuple[Any, ...]:
        if self.sent is not None:
            return _itself, (self.sent,)
        return InputArray, (self.files, self.key, self.source, self.chunks)

    def __deepcopy__(self, memo: object) -> Self:
        """A twin would not hear of the copy."""
        return self


@dataclass
class LocalInput:
    """A source on the client's disk, as it was opened once."""

    advice: Advice
    options: Mapping[str, Any]
    locations: list[str] = field(default_factory=list)
    fingerprint: str = ""
    files: LocalFiles | None = None
    arrays: dict[str, InputArray] = field(default_factory=dict)
    stored_bytes: int = 0
    """What must be read to get the arrays, where that is known."""


@dataclass
class Sources:
    shared: dict[str, Mapping[str, Any]] = field(default_factory=dict)
    """The locations that every worker must reach, and their storage options."""
    local: dict[str, LocalInput] = field(default_factory=dict)
    """By their fingerprints, as are the parts."""
    parts: dict[str, list[tuple[Integers, ...]]] = field(default_factory=dict)
    """The positions of cells in use, or a window's from `numpy.ix_`. Without any, all cells are."""
    own_files: set[str] = field(default_factory=set)
    """The local ones that stages open themselves."""


_sources: ContextVar[Sources | None] = ContextVar("sources", default=None)
_opening: ContextVar[LocalInput | None] = ContextVar("opening", default=None)


@contextmanager
def noting_sources() -> Iterator[Sources]:
    """Collect the inputs that are opened in here. Elsewhere, readers note and wrap nothing."""
    token = _sources.set(sources := Sources())
    try:
        yield sources
    finally:
        _sources.reset(token)


def noted_sources() -> Sources:
    return _sources.get() or Sources()


@contextmanager
def opening_input(advice: Advice, **options: Any) -> Iterator[None]:
    """The local files that are noted in here belong to the arrays that are made `sendable`."""
    token = _opening.set(LocalInput(advice, options))
    try:
        yield
    finally:
        _opening.reset(token)


def read_by_workers(location: str, storage_options: Mapping[str, Any] | None = None) -> None:
    """A reader notes a file or store that it opens lazily. Tables travel in the graph instead."""
    if (sources := _sources.get()) is None:
        return
    if is_local(location) and (opened := _opening.get()):
        opened.locations.append(location)
    else:
        sources.shared[location] = storage_options or {}


def is_local(location: str) -> bool:
    """Of a chain such as zip://a.nc::/data/a.zip, the last link tells."""
    place = location.rpartition("::")[2] if "::" in location.partition("[")[0] else location
    return not is_url(place) or place.startswith(("file:", "local:", "memory:"))


def has_local_files() -> bool:
    """Whether the input that is being opened has any."""
    return bool((opened := _opening.get()) and opened.locations)


def sendable(
    source: Any, chunks: Chunks, attrs: Mapping[Any, Any], name: str, stored_bytes: int = 0
) -> Any:
    """What to read a variable through. `attrs` has the input's `fingerprint` and `source`."""
    sources, opened = _sources.get(), _opening.get()
    if sources is None or opened is None or not opened.locations:
        return source
    local = sources.local.setdefault(attrs["fingerprint"], opened)
    if local.files is None:
        locations = tuple(dict.fromkeys(local.locations))
        local.fingerprint = attrs["fingerprint"]
        local.files = LocalFiles(attrs["source"], locations, _digest(locations))
    if name not in local.arrays:
        identity = local.fingerprint, name, chunks, values_digest("windshed")
        key = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
        local.arrays[name] = InputArray(local.files, key, source, chunks, is_seen=True)
        local.stored_bytes += stored_bytes
    return local.arrays[name]


def part_in_use(attrs: Mapping[Any, Any], *positions: Integers) -> None:
    """Note some cells of an input, so that a copy may leave out the chunks that hold none.

    It only saves work: when a worker asks for more, all of the input is copied.
    """
    if (sources := _sources.get()) is not None and "fingerprint" in attrs:
        sources.parts.setdefault(attrs["fingerprint"], []).append(positions)


def upload_advice(alike: Sequence[LocalInput], folder: str) -> str:
    paths = dict.fromkeys(path.rstrip("/") for path in alike[0].locations)
    commands = (upload_command(path, f"{folder}/{os.path.basename(path)}") for path in paths)
    return "\n  ".join([f"Put it in {folder}, and name it there in the study:", *commands])


def upload_command(path: str, url: str) -> str:
    """What a user would type to copy a file or a folder."""
    is_folder = os.path.isdir(path)
    programs = {
        "s3": "aws s3 sync" if is_folder else "aws s3 cp",
        "gs": "gcloud storage rsync --recursive" if is_folder else "gcloud storage cp",
    }
    if program := programs.get(url.partition("://")[0]):
        return f"{program} {shlex.join([path, url])}"
    return f"rsync --recursive --mkpath {shlex.join([path + '/' * is_folder, url])}"


def samples(locations: Iterable[str]) -> Iterator[str]:
    """Every store, and a few of the files that are alike."""
    alike = Counter[tuple[str, str]]()
    for location in locations:
        kind = posixpath.dirname(location), posixpath.splitext(location)[1]
        alike[kind] += 1
        if alike[kind] <= _MOST_ALIKE or kind[1] in ("", ".zarr"):
            yield location


def _digest(locations: Sequence[str]) -> str | None:
    """The size of every file, and the content of some. None if they cannot be read."""
    try:
        paths = (path for name in locations for path in sorted(glob.glob(name)) or [name])
        sizes = [os.path.getsize(path) if os.path.isfile(path) else None for path in paths]
        contents = [quick_digest(location) for location in samples(locations)]
    except OSError:
        return None
    return hashlib.sha256(repr((sizes, contents)).encode()).hexdigest()[:16]


def _itself(value: object) -> object:
    return value
