"""Copy into the output what workers need of the local inputs that they do not see.

Only the values in use are copied, whatever the format. A copy is named after its input's
fingerprint, so an interrupted run's copy serves the next, and it is removed when a run succeeds.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from windshed.core.runtime.copied_arrays import Chunk, CopiedArray, chunk_numbers, window_of
from windshed.core.runtime.progress import progress_bar
from windshed.core.runtime.reachable import reachable
from windshed.core.runtime.side_by_side import require_wanted, side_by_side
from windshed.core.runtime.sources import InputArray, LocalInput, Sources, UnseenInputError
from windshed.core.runtime.workers import unseen_inputs
from windshed.core.storage import fence
from windshed.core.storage.files import is_url
from windshed.core.storage.lock import locked
from windshed.core.storage.outputs import names_in
from windshed.core.storage.redaction import redact
from windshed.core.storage.retries import Result, retry
from windshed.errors import InputError, listed

MOST_BYTES = 2 * 10**9  # of values, for all inputs together
MOST_BYTES_READ = 20 * 10**9  # of stored chunks, to cut those values from

_FOLDER = ".inputs"
_THREADS = 4  # each may hold whole maps while it cuts out a box
_REPEATS = 4  # of workers that ask for more of one input


@dataclass(frozen=True)
class _Share:
    """The chunks to copy of one input."""

    local: LocalInput
    chunks: dict[InputArray, list[Chunk]]

    @property
    def name(self) -> str:
        return next(iter(self.chunks)).files.name

    @property
    def nbytes(self) -> int:
        return sum(_bytes(array, chunk) for array, each in self.chunks.items() for chunk in each)

    @property
    def bytes_read(self) -> int:
        return self.local.stored_bytes * len(self.chunks) // len(self.local.arrays)


@dataclass
class Copies:
    """The copies in the output at `out`, which this thread holds."""

    out: str
    sources: Sources
    readers: Callable[[], object]
    """Gives something that refers to all the arrays which the rest of the run may read."""
    claim: Callable[[], None]
    """Is called before anything is written."""
    notify: Callable[[str], None]
    _asked_for: list[str] = field(default_factory=list)

    @property
    def folder(self) -> str:
        return f"{self.out}/{_FOLDER}"

    def require_small(self) -> None:
        """For workers that are known to see no local file."""
        folder = _folder_beside(self.out) if is_url(self.out) else "s3://BUCKET"
        self._require_small(self._shares(self.sources.local), folder)

    def sent_for(self, action: Callable[[], Result]) -> Result:
        """Call `action`, which must resume when it is called again for a worker that came late."""
        unseen = unseen_inputs(self.sources)
        while True:
            self._send(unseen)
            try:
                return action()
            except UnseenInputError as error:
                unseen = {self._input_for(error), *unseen_inputs(self.sources)}

    def remove(self) -> None:
        with locked(self.out) as lock:
            fence.discard(lock, [self.folder])

    def _input_for(self, error: UnseenInputError) -> str:
        """Its fingerprint. What the worker has asked for is part of the next copy."""
        self._asked_for.append(error.key)
        for fingerprint, local in self.sources.local.items():
            keys = {array.key for array in local.arrays.values()}
            if error.key in keys and sum(key in keys for key in self._asked_for) <= _REPEATS:
                if error.has_copy:
                    self.sources.parts[fingerprint] = [()]
                return fingerprint
        raise error

    def _shares(self, fingerprints: Collection[str]) -> list[_Share]:
        if not fingerprints:
            return []
        reached, shares = reachable(self.readers(), InputArray), []
        for local in (one for name, one in self.sources.local.items() if name in fingerprints):
            arrays = list(local.arrays.values())
            needed = [array for array in arrays if reached is None or array in reached]
            if any(array.key in self._asked_for and array not in needed for array in arrays):
                needed = arrays
            parts = self.sources.parts.get(local.fingerprint, [()])
            shares += [_Share(local, {a: _chunks_of(a, parts) for a in needed})] if needed else []
        return shares

    def _require_small(self, shares: Sequence[_Share], folder: str) -> None:
        """The advice is for the largest inputs, without which the others fit."""
        rest, advice = sorted(shares, key=_load), {}
        while sum(share.nbytes for share in rest) > MOST_BYTES or (
            sum(share.bytes_read for share in rest) > MOST_BYTES_READ
        ):
            large = rest[-1].local
            alike = [one for one in self.sources.local.values() if one.files == large.files]
            advice[rest[-1].name] = large.advice(alike, folder)
            rest = [share for share in rest if share.local.files != large.files]
        if not advice:
            return
        size, read = (sum(getattr(share, n) for share in shares) for n in ("nbytes", "bytes_read"))
        found = f"has {_size(size)} of local inputs to copy, and the limit is {_size(MOST_BYTES)}"
        if size <= MOST_BYTES:
            found = f"would read {_size(read)} to copy, and the limit is {_size(MOST_BYTES_READ)}"
        problem = f"Workers cannot see the input {listed(advice)}. This run {found}."
        raise InputError("\n".join([problem, *advice.values()]))

    def _send(self, fingerprints: Collection[str]) -> None:
        if not (shares := self._shares(fingerprints)):
            return
        self._require_small(shares, _folder_beside(self.out))
        self.claim()
        keys = {a.key for local in self.sources.local.values() for a in local.arrays.values()}
        there = names_in(self.folder)
        outdated = [f"{self.folder}/{name}" for name in there if name.split(".")[0] not in keys]
        with locked(self.out) as lock:
            fence.discard(lock, outdated)
            for share in shares:
                self._copy(share, there, lock)

    def _copy(self, share: _Share, there: Collection[str], lock: str) -> None:
        copies, jobs, size = {}, [], 0
        for array, chunks in share.chunks.items():
            faults: dict[Chunk, str] = {}
            copies[array] = CopiedArray(self.folder, array.key, array.chunks, array.dtype, faults)
            missing = [chunk for chunk in chunks if copies[array].file_name(chunk) not in there]
            copy_chunk = partial(_copy_chunk, array, copies[array], faults, lock)
            jobs += [partial(copy_chunk, chunk) for chunk in missing]
            size += sum(_bytes(array, chunk) for chunk in missing)
        remedy = f"Copying {_size(size)} of it to" if jobs else "Its copy is already in"
        self.notify(f"Workers cannot see {share.name}. {remedy} {redact(self.folder)}.")
        _run_all(jobs)
        for array, copy in copies.items():
            array.sent = copy


def _copy_chunk(
    array: InputArray, copy: CopiedArray, faults: dict[Chunk, str], lock: str, chunk: Chunk
) -> None:
    try:
        values = retry(lambda: array[window_of(array.chunks, chunk)])
    except InputError as error:
        faults[chunk] = str(error)
    else:
        copy.write(chunk, values, lock)


def _run_all(jobs: Sequence[Callable[[], None]]) -> None:
    def run(first: int) -> None:
        for job in jobs[first::_THREADS]:
            require_wanted()
            job()
            advance()

    if jobs:
        with progress_bar("copying", len(jobs)) as advance:
            side_by_side({f"copy-{first}": partial(run, first) for first in range(_THREADS)})


def _chunks_of(array: InputArray, parts: Iterable[tuple[Any, ...]]) -> list[Chunk]:
    """Those that hold a cell of the parts. An empty tuple stands for all cells."""
    is_used = np.zeros(list(map(len, array.chunks)), bool)
    for part in parts:
        numbers = list(map(chunk_numbers, array.chunks, part))
        if any(np.ndim(axis) > 1 for axis in numbers):  # a window, which may have 10**10 cells
            numbers = list(np.ix_(*map(np.unique, numbers)))
        is_used[*numbers] = True
    return list(map(tuple, np.argwhere(is_used).tolist()))


def _bytes(array: InputArray, chunk: Chunk) -> int:
    sides = (sizes[number] for sizes, number in zip(array.chunks, chunk, strict=True))
    return int(math.prod(sides) * array.dtype.itemsize)


def _load(share: _Share) -> float:
    return max(share.nbytes / MOST_BYTES, share.bytes_read / MOST_BYTES_READ)


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.1f} MB"


def _folder_beside(out: str) -> str:
    """A place for inputs. None is beside a result that fills its bucket."""
    scheme, _, path = redact(out).rpartition("://")
    return f"{scheme}://BUCKET" if scheme and "/" not in path else f"{redact(out)}-inputs"
