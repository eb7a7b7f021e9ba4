"""Check that a cluster's workers have this windshed, and see the client's inputs and output.

A Zarr store that a worker cannot see reads as NaN without complaint, so this guards the values too.
The workers are asked at the start, and one that joins later checks before its first task.
"""

from __future__ import annotations

import asyncio
import posixpath
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import dask.base

from windshed.core.runtime.code_check import ClientCode, same_code
from windshed.core.runtime.exposure import warn_of_exposure
from windshed.core.runtime.sources import LocalFiles, Sources, is_local, noted_sources, samples
from windshed.core.storage.faults import NoAnswerError, accessing, is_transient, writing
from windshed.core.storage.files import is_url, locate, quick_digest
from windshed.core.storage.lock import lock_over, require_lock
from windshed.core.storage.redaction import redact
from windshed.core.storage.retries import retry
from windshed.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

_SHARE = "Put it in a bucket, or in a folder that every worker has under the same path."
_OWN_SETTINGS = "Workers use their own credentials and settings, and not those of this process."

_view: ContextVar[ClientView | None] = ContextVar("view", default=None)


@dataclass(frozen=True)
class ClientView:
    """The client's lock file, its code, and the digests of its inputs."""

    lock: str
    code: ClientCode = field(compare=False)
    inputs: list[tuple[str, Mapping[str, Any], str]] = field(compare=False, repr=False)

    @cache  # noqa: B019  (once a run in each worker; a fault is not remembered)
    def require_same(self) -> None:
        self.check()

    def check(self) -> None:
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


class Fault(NamedTuple):
    problem: str
    may_recover: bool


def active_client() -> Client | None:
    """Told by a method, since importing `distributed` would slow a run on threads."""
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if hasattr(client, "run_on_scheduler") else None


def active_view() -> ClientView | None:
    return _view.get()


@contextmanager
def checked_workers(url: str, packages: Iterable[str] = ()) -> Iterator[None]:
    """Check the active client's workers before and after, for an output that this thread holds.

    `packages` are those of the run's outside stages.
    """
    client, lock = active_client(), lock_over(url)
    if client is None or lock is None:
        yield
        return
    view = ClientView(lock, ClientCode.here(packages), list(_digests(noted_sources())))
    warn_of_exposure(client, {url: {}} | noted_sources().shared)
    with same_code(client, view.code):
        _ask_workers(client, view)
        token = _view.set(view)
        try:
            yield
        finally:
            _view.reset(token)
    _ask_workers(client, view, tries=0)  # a summary's tasks are not checked one by one


def _digests(sources: Sources) -> Iterator[tuple[str, Mapping[str, Any], str]]:
    for location in samples(sources.shared):
        options = sources.shared[location]
        if seen := retry(accessing(location)(partial(quick_digest, location, **options))):
            yield location, options, seen


def unseen_inputs(sources: Sources) -> set[str]:
    """The fingerprints of the local inputs that any of the active client's workers does not see."""
    files = {name: local.files for name, local in sources.local.items()}
    if not files or (client := active_client()) is None:
        return set()
    replies = client.run(asyncio.to_thread, _unseen, files, on_error="ignore")
    return {name for names in replies.values() for name in names}


def worker_faults(client: Client, view: ClientView, anew: bool = False) -> dict[str, Fault | None]:
    """By the address of each worker that answers. `anew` also asks those that have passed."""
    check = view.check if anew else view.require_same
    replies = client.run(asyncio.to_thread, _fault, check, on_error="return")
    for address, reply in replies.items():
        if isinstance(reply, ImportError):
            raise InputError(f"The worker {address} lacks a package ({reply}). Install it there.")
    return {at: reply for at, reply in replies.items() if isinstance(reply, Fault | None)}


def _ask_workers(client: Client, view: ClientView, tries: int = 2) -> None:
    """A fault that may pass counts only if all workers have it, in each of the `tries`."""
    answers = worker_faults(client, view)
    faults = {address: fault for address, fault in answers.items() if fault}
    lasting = [address for address, fault in faults.items() if not fault.may_recover]
    if not (lasting or (tries and faults and faults.keys() == answers.keys())):
        return
    require_lock(view.lock)  # which also waits out an outage that the client shares
    if not lasting and tries > 1:
        _ask_workers(client, view, tries - 1)
        return
    address = next(iter(lasting or faults))
    raise InputError(faults[address].problem.replace("A worker", f"The worker {address}", 1))


def _unseen(files: Mapping[str, LocalFiles]) -> list[str]:
    are_here = cache(LocalFiles.are_here)  # a source may be opened for several boxes
    return [name for name, each in files.items() if not are_here(each)]


def _fault(check: Callable[[], None]) -> Fault | None:
    try:
        check()
    except (InputError, OSError) as error:
        return Fault(str(error), is_transient(error))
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
    return _SHARE if is_local(location) else f"Check that it uses the same server. {_OWN_SETTINGS}"
