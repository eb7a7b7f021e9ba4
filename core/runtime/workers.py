"""Check that a cluster's workers have this windshed, and see the client's inputs and output.

A Zarr store that a worker cannot see reads as NaN without complaint, so this guards the values too.
The workers are asked at the start, and one that joins later checks before its first task.
"""

import asyncio
import importlib.util
import logging
import pkgutil
import posixpath
import uuid
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import dask.base
from distributed import Client, Worker, WorkerPlugin

from windshed.core.storage.faults import NoAnswerError, accessing, is_transient, writing
from windshed.core.storage.files import glance, is_url, locate
from windshed.core.storage.lock import lock_over, require_lock
from windshed.core.storage.redaction import redact
from windshed.core.storage.retries import retry
from windshed.errors import InputError
from windshed.version import VERSION

_MOST_ALIKE = 3  # of the files with one ending in one folder, since each task carries the list
_GREETING = "windshed-greeting"
_SHARE = "Put it in a bucket, or in a folder that every worker has under the same path."
_OWN_SETTINGS = "Workers use their own credentials and settings, and not those of this process."

log = logging.getLogger(__name__)

Sources = dict[str, Mapping[str, Any]]  # locations, and their storage options

_sources: ContextVar[Sources | None] = ContextVar("sources", default=None)
_view: ContextVar["View | None"] = ContextVar("view", default=None)


@dataclass(frozen=True)
class View:
    """What the client has and sees. Calling it on a worker raises where that one differs."""

    lock: str
    version: str = field(compare=False)
    inputs: list[tuple[str, Mapping[str, Any], str]] = field(compare=False, repr=False)

    def __call__(self) -> None:
        _require_same(self)

    def __dask_tokenize__(self) -> str:
        return self.lock


def active_client() -> Client | None:
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if isinstance(client, Client) else None


def active_view() -> View | None:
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
def checked_workers(url: str) -> Iterator[None]:
    """Check the active client's workers before and after, for an output that this thread holds."""
    client, lock = active_client(), lock_over(url)
    if client is None or lock is None:
        yield
        return
    view = View(lock, VERSION, list(_glances(_sources.get() or {})))
    _require_windshed(client)
    _ask_workers(client, view)
    token = _view.set(view)
    try:
        with _latecomers_greeted(client):
            yield
    except Exception:
        if client.status == "running":  # a latecomer with other code fails in any odd way
            _require_windshed(client)
        raise
    finally:
        _view.reset(token)
    _ask_workers(client, view)


@contextmanager
def _latecomers_greeted(client: Client) -> Iterator[None]:
    """A worker with no windshed dies on its first task, before any check, and Dask only waits."""

    class Greeting(WorkerPlugin):  # a local class travels whole, and needs no windshed there
        async def setup(self, worker: Worker) -> None:
            if importlib.util.find_spec("windshed") is None:  # a batched message would die with it
                await worker.scheduler.log_event(topic=_GREETING, msg=worker.address)

    def warn(event: tuple[float, str]) -> None:
        log.warning("%s", _other_version(f"The worker {event[1]}", "no windshed", VERSION))

    client.subscribe_topic(_GREETING, warn)
    with suppress(OSError):  # a worker has left meanwhile
        client.register_plugin(Greeting(), name=_GREETING)
    try:
        yield
    finally:
        if client.status == "running":
            with suppress(Exception):  # another run on the same cluster may have done it
                client.unsubscribe_topic(_GREETING)
                client.unregister_worker_plugin(_GREETING)


def _glances(sources: Sources) -> Iterator[tuple[str, Mapping[str, Any], str]]:
    alike = Counter[tuple[str, str]]()
    for location, options in sources.items():
        kind = posixpath.dirname(location), posixpath.splitext(location)[1]
        alike[kind] += 1
        is_wanted = alike[kind] <= _MOST_ALIKE or kind[1] in ("", ".zarr")
        if is_wanted and (seen := retry(lambda: _glance(location, options))):  # noqa: B023
            yield location, options, seen


def _glance(location: str, options: Mapping[str, Any]) -> str | None:
    with accessing(location):
        return glance(location, **options)


def _require_windshed(client: Client) -> None:
    """By a function of the standard library, which runs whatever is installed there."""
    question = pkgutil.resolve_name, "windshed.version:VERSION"
    answers: dict[str, object] = {}
    with suppress(OSError):  # the cluster has gone, which its next use will say
        try:
            answers["The scheduler"] = client.run_on_scheduler(*question)
        except ImportError as error:
            answers["The scheduler"] = error
        replies = client.run(*question, on_error="return")
        answers = {f"The worker {address}": reply for address, reply in replies.items()} | answers
    for who, answer in answers.items():
        if isinstance(answer, ImportError):
            raise _other_version(who, "no windshed", VERSION) from None
        if isinstance(answer, str) and answer != VERSION:
            raise _other_version(who, f"windshed {answer}", VERSION) from None


def _ask_workers(client: Client, view: View, *, is_last_try: bool = False) -> None:
    replies = client.run(asyncio.to_thread, _fault, view, on_error="return")
    for address, reply in replies.items():
        if isinstance(reply, ImportError):
            raise InputError(f"The worker {address} lacks a package ({reply}). Install it there.")
        if not isinstance(reply, tuple):  # all is well, or the worker has left meanwhile
            continue
        problem, may_pass = reply
        require_lock(view.lock)  # which also waits out an outage that the client shares
        if may_pass and not is_last_try:
            _ask_workers(client, view, is_last_try=True)
            return
        raise InputError(problem.replace("A worker", f"The worker {address}", 1))


def _fault(view: View) -> tuple[str, bool] | None:
    """What is wrong on this worker, and whether it may pass."""
    try:
        view()
    except (InputError, OSError) as error:
        return str(error), is_transient(error)
    return None


@cache  # a fault is not remembered, and a pass is
def _require_same(view: View) -> None:
    if view.version != VERSION:
        raise _other_version("A worker", f"windshed {VERSION}", view.version)
    for location, options, seen in view.inputs:
        with _on_worker("read", location):
            own = _glance(location, options)
        if own != seen:
            problem = "cannot see the input" if own is None else "has other data under the name"
            raise InputError(f"A worker {problem} {redact(location)}. {_remedy(location)}")
    output = posixpath.dirname(view.lock)
    with _on_worker("write to", output), writing(output):
        fs, path = locate(view.lock)
        if is_seen := fs.exists(path):
            fs.pipe_file(trial := f"{path}.{uuid.uuid4().hex}", b"")
            fs.rm_file(trial)
    if not is_seen:
        raise InputError(f"A worker cannot see the output {redact(output)}. {_remedy(output)}")


@contextmanager
def _on_worker(verb: str, location: str) -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        may_pass = isinstance(error, NoAnswerError) or is_transient(error)
        advice = _OWN_SETTINGS if is_url(location) else _SHARE
        problem = f"A worker cannot {verb} {redact(error).rstrip('.')}. {advice}"
        raise (OSError if may_pass else InputError)(problem) from None


def _remedy(location: str) -> str:
    is_remote = is_url(location) and not location.startswith(("file:", "memory:"))
    return f"Check that it uses the same server. {_OWN_SETTINGS}" if is_remote else _SHARE


def _other_version(who: str, found: str, needed: str) -> InputError:
    return InputError(
        f"{who} has {found}, and this run needs windshed {needed}. Install that version in the "
        "cluster's environment or image."
    )
