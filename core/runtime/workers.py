"""Check that a cluster's workers have this windshed, and see the client's inputs and output.

A Zarr store that a worker cannot see reads as NaN without complaint, so this guards the values too.
The workers are asked at the start, and one that joins later checks before its first task.
"""

from __future__ import annotations

import asyncio
import posixpath
import uuid
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, partial
from typing import TYPE_CHECKING, Any

import dask.base

from windshed.core.runtime.code_check import ClientCode, same_code
from windshed.core.storage.faults import NoAnswerError, accessing, is_transient, writing
from windshed.core.storage.files import is_url, locate, quick_digest
from windshed.core.storage.lock import lock_over, require_lock
from windshed.core.storage.redaction import redact
from windshed.core.storage.retries import retry
from windshed.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_MOST_ALIKE = 3  # of the files with one ending in one folder, since each task carries the list
_SHARE = "Put it in a bucket, or in a folder that every worker has under the same path."
_OWN_SETTINGS = "Workers use their own credentials and settings, and not those of this process."

Sources = dict[str, Mapping[str, Any]]  # locations, and their storage options

_sources: ContextVar[Sources | None] = ContextVar("sources", default=None)
_view: ContextVar[ClientView | None] = ContextVar("view", default=None)


@dataclass(frozen=True)
class ClientView:
    """The client's lock file, its code, and the digests of its inputs."""

    lock: str
    code: ClientCode = field(compare=False)
    inputs: list[tuple[str, Mapping[str, Any], str]] = field(compare=False, repr=False)

    @cache  # noqa: B019  (once a run in each worker; a fault is not remembered)
    def require_same(self) -> None:
        """On a worker, raise where that one has or sees something else."""
        self.code.require_same()
        for location, options, seen in self.inputs:
            with _on_worker("read", location), accessing(location):
                own = quick_digest(location, **options)
            if own != seen:
                problem = "cannot see the input" if own is None else "has other data under the name"
                raise InputError(f"A worker {problem} {redact(location)}. {_remedy(location)}")
        output = posixpath.dirname(self.lock)
        with _on_worker("write to", output), writing(output):
            fs, path = locate(self.lock)
            if is_seen := fs.exists(path):
                fs.pipe_file(trial := f"{path}.{uuid.uuid4().hex}", b"")
                fs.rm_file(trial)
        if not is_seen:
            raise InputError(f"A worker cannot see the output {redact(output)}. {_remedy(output)}")

    def __dask_tokenize__(self) -> str:
        return self.lock


def active_client() -> Client | None:
    """Told by a method, since importing `distributed` would slow a run on threads."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "run_on_scheduler") else None


def active_view() -> ClientView | None:
    return _view.get()


def read_by_workers(location: str, storage_options: Mapping[str, Any] | None = None) -> None:
    """A reader notes a file or store that it opens lazily. Tables travel in the graph instead."""
    if (sources := _sources.get()) is not None:
        sources[location] = storage_options or {}


@contextmanager
def noting_sources() -> Iterator[None]:
    """The inputs that are opened in here are those that `checked_workers` asks about."""
    token = _sources.set({})
    try:
        yield
    finally:
        _sources.reset(token)


@contextmanager
def checked_workers(url: str, packages: Iterable[str] = ()) -> Iterator[None]:
    """Check the active client's workers before and after, for an output that this thread holds.

    `packages` are those of the run's outside stages.
    """
    client, lock = active_client(), lock_over(url)
    if client is None or lock is None:
        yield
        return
    view = ClientView(lock, ClientCode.here(packages), list(_digests(_sources.get() or {})))
    with same_code(client, view.code):
        _ask_workers(client, view)
        token = _view.set(view)
        try:
            yield
        finally:
            _view.reset(token)
    _ask_workers(client, view)


def _digests(sources: Sources) -> Iterator[tuple[str, Mapping[str, Any], str]]:
    alike = Counter[tuple[str, str]]()
    for location, options in sources.items():
        kind = posixpath.dirname(location), posixpath.splitext(location)[1]
        alike[kind] += 1
        is_wanted = alike[kind] <= _MOST_ALIKE or kind[1] in ("", ".zarr")
        digest = accessing(location)(partial(quick_digest, location, **options))
        if is_wanted and (seen := retry(digest)):
            yield location, options, seen


def _ask_workers(client: Client, view: ClientView, *, is_last_try: bool = False) -> None:
    replies = client.run(asyncio.to_thread, _fault, view, on_error="return")
    for address, reply in replies.items():
        if isinstance(reply, ImportError):
            raise InputError(f"The worker {address} lacks a package ({reply}). Install it there.")
        if not isinstance(reply, tuple):  # all is well, or the worker has left meanwhile
            continue
        problem, may_recover = reply
        require_lock(view.lock)  # which also waits out an outage that the client shares
        if may_recover and not is_last_try:
            _ask_workers(client, view, is_last_try=True)
            return
        raise InputError(problem.replace("A worker", f"The worker {address}", 1))


def _fault(view: ClientView) -> tuple[str, bool] | None:
    """What is wrong on this worker, and whether that is transient."""
    try:
        view.require_same()
    except (InputError, OSError) as error:
        return str(error), is_transient(error)
    return None


@contextmanager
def _on_worker(verb: str, location: str) -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        may_recover = isinstance(error, NoAnswerError) or is_transient(error)
        advice = _OWN_SETTINGS if is_url(location) else _SHARE
        problem = f"A worker cannot {verb} {redact(error).rstrip('.')}. {advice}"
        raise (OSError if may_recover else InputError)(problem) from None


def _remedy(location: str) -> str:
    is_remote = is_url(location) and not location.startswith(("file:", "memory:"))
    return f"Check that it uses the same server. {_OWN_SETTINGS}" if is_remote else _SHARE
