"""Run jobs that do not need each other at the same time, each in a thread that mostly waits.

The work itself is done by Dask: by a cluster, or by one pool of threads that the jobs share.
"""

import queue
import threading
import time
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import closing, contextmanager, nullcontext, suppress
from contextvars import ContextVar, copy_context
from itertools import count, takewhile
from typing import Any, TypeVar

import dask.base
import dask.threaded
from dask.callbacks import Callback
from dask.system import CPU_COUNT

from windshed.core.runtime.workers import active_client

Result = TypeVar("Result")

MOST_AT_ONCE = 12  # each holds a graph in the client, and part of its input in the workers
_MOMENT_S = 0.05
_GRACE_S = 2  # for jobs to stop. One that takes longer cannot write once the run's lock is gone.


class Stopped(BaseException):
    """Ends a job because another has failed, or the user has interrupted them."""


class _Team:
    """The threads of one call. Each starts with the caller's context variables, and so its lock."""

    def __init__(self) -> None:
        self._began = next(_clock)
        size = dask.config.get("num_workers", None) or CPU_COUNT
        self.pool = dask.threaded.ContextAwareThreadPoolExecutor(size)  # starts threads on demand
        self._is_on_cluster = active_client() is not None
        self._is_idle, self._idle_cores = False, max(0.5, size / 4)
        self.turnstile = threading.RLock()  # a stage's code may run a study of its own
        self.is_stopped = False
        self.on_stop: list[Callable[[], object]] = []
        self.running: dict[str, threading.Thread] = {}
        self._ended = queue.SimpleQueue[tuple[str, Future[Any]]]()

    def start(self, name: str, job: Callable[[], object], position: int) -> None:
        def run() -> None:
            _team.set(self)
            _rank.set((self._began, position))
            outcome = Future[Any]()
            try:
                outcome.set_result(job())
            except BaseException as error:
                outcome.set_exception(error)
            self._ended.put((name, outcome))

        thread = threading.Thread(target=copy_context().run, args=(run,), name=name, daemon=True)
        thread.start()
        self.running[name] = thread

    def room(self) -> int:
        """For so many more jobs. Busy threads gain nothing by one, and would fight for the GIL."""
        room = MOST_AT_ONCE - len(self.running)
        if self._is_on_cluster:
            return room
        return min(room, int(self._is_idle or not self.running))

    def next_ended(self) -> tuple[str, Future[Any]] | None:
        """None if no job ends in the next moment."""
        began, cpu_s = time.monotonic(), time.process_time()
        try:
            name, outcome = self._ended.get(timeout=_MOMENT_S)
        except queue.Empty:
            cores = (time.process_time() - cpu_s) / (time.monotonic() - began)
            self._is_idle = cores < self._idle_cores
            return None
        del self.running[name]
        return name, outcome

    def close(self) -> None:
        self.is_stopped = True
        for wake in list(self.on_stop):
            with suppress(Exception):  # the first error is the one to report
                wake()
        self.pool.shutdown(wait=False, cancel_futures=True)
        deadline = time.monotonic() + _GRACE_S
        for thread in self.running.values():
            thread.join(max(0, deadline - time.monotonic()))


_team: ContextVar[_Team | None] = ContextVar("team", default=None)
_rank: ContextVar[tuple[int, int] | None] = ContextVar("rank", default=None)
_clock = count()


def side_by_side(
    jobs: Mapping[str, Callable[[], Result]],
    needs: Mapping[str, Collection[str]] | None = None,
    *,
    errors_in_order: bool = False,
) -> dict[str, Result]:
    """Each job's result. A job starts once those that it `needs`, which come before it, are done.

    The first failure stops the rest, and is raised. With `errors_in_order`, the jobs before it
    go on, so that the error is the one which running them one by one would give.
    """
    if len(jobs) < 2 or not _scheduler_is_shareable():
        return {name: job() for name, job in jobs.items()}
    waiting = {name: jobs.keys() & (needs or {}).get(name, ()) for name in jobs}
    ended: dict[str, Future[Result]] = {}
    # Libraries change the filters of warnings and put them back, which threads can get wrong.
    with warnings.catch_warnings(), closing(_Team()) as team:
        while len(ended) < len(jobs):
            ready = [name for name in waiting if waiting[name] <= ended.keys()]
            has_failed = any(outcome.exception() for outcome in ended.values())
            for name in [] if has_failed else ready[: team.room()]:
                del waiting[name]
                team.start(name, jobs[name], list(jobs).index(name))
            if (latest := team.next_ended()) is None:
                continue
            name, outcome = latest
            ended[name] = outcome
            for due in takewhile(ended.__contains__, jobs) if errors_in_order else [name]:
                ended[due].result()
    return {name: ended[name].result() for name in jobs}


def in_turn(function: Callable[..., Result], *arguments: object) -> Result:
    """Call what need not be safe for threads, such as a stage's code, while no other job does."""
    with team.turnstile if (team := _team.get()) else nullcontext():
        require_wanted()
        return function(*arguments)


def rank() -> tuple[int, int]:
    """Sorts events, such as warnings, as if all jobs had run one by one."""
    return _rank.get() or (next(_clock), 0)


def shared_pool() -> Executor | None:
    """For Dask's threaded scheduler, which would give each job a thread for every core."""
    team = _team.get()
    return (dask.config.get("pool", None) or team.pool) if team else None


def require_wanted() -> None:
    """End this job if its run is stopping."""
    if (team := _team.get()) and team.is_stopped:
        raise Stopped


@contextmanager
def woken_by(wake: Callable[[], object]) -> Iterator[None]:
    """For a long wait, which `wake` ends from another thread if the run is stopping."""
    on_stop = team.on_stop if (team := _team.get()) else []
    on_stop.append(wake)
    try:
        require_wanted()
        yield
    finally:
        on_stop.remove(wake)


def _scheduler_is_shareable() -> bool:
    """Any other was chosen to be alone, and Dask's callbacks follow one computation at a time."""
    is_threaded = dask.base.get_scheduler() in (None, dask.threaded.get)
    return (is_threaded and not Callback.active) or active_client() is not None
