"""Run tasks on whichever scheduler is active, in order, and show their progress."""

import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask.base
import dask.threaded
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from dask.task_spec import Task
from dask.typing import Key
from dask.utils import parse_bytes

from windshed.core.runtime.graph import name_of
from windshed.core.runtime.progress import progress_bar
from windshed.core.runtime.side_by_side import require_wanted, shared_pool, woken_by
from windshed.core.runtime.workers import active_client

Tasks = dict[Key, Any]

_LARGE_GRAPH = "distributed.admin.large-graph-warning-threshold"
_LONGEST_PAUSE_S = 0.2
_TASK_BYTES = 1000  # a pickled task that carries no data is smaller

_submitting = threading.Lock()  # Dask's configuration is global


class UniqueTask(Task):
    """A task that its key alone names. Dask would pickle any other three times to name it."""

    __slots__ = ()

    def __dask_tokenize__(self) -> Key:
        return self.key


class QueuedTask(UniqueTask):
    """A task that reads data. A cluster holds it back until any one of its threads is free."""

    __slots__ = ()
    data_producer = True


def thread_count() -> int:
    """Of the active scheduler. A cluster whose workers have yet to come counts as this machine."""
    if client := active_client():
        return sum(client.nthreads().values()) or int(CPU_COUNT)
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def run_tasks(
    tasks: Tasks, keys: list[Key], results: Collection[Key], label: str, inner_tasks: int = 0
) -> list[Any]:
    """Run the tasks with these keys, and return the values of the `results` among them.

    The keys are one name with the numbers from 0, and start in that order. `inner_tasks` lie
    packed in the data of the graph.
    """
    with progress_bar(label, len(keys)) as advance:
        if client := active_client():
            with _submitted(client, tasks, keys, inner_tasks) as futures:
                return _gathered(futures, set(results), advance)
        return _run_here(tasks, keys, list(results), advance)


def _run_here(
    tasks: Tasks, keys: list[Key], results: list[Key], advance: Callable[[], None]
) -> list[Any]:
    """On a scheduler that is no cluster. It keeps every value that it is asked for."""
    scheduler: Any = dask.base.get_scheduler() or dask.threaded.get
    needed = {need for key in keys for need in tasks[key].dependencies}
    wanted = [results, [key for key in keys if key not in needed]]

    def on_done(*_: object) -> None:
        advance()

    if pool := shared_pool():  # Dask's active callbacks are global, so these are handed over
        callbacks = (None, None, lambda *_: require_wanted(), on_done, None)
        return list(scheduler(tasks, wanted, pool=pool, callbacks=[callbacks])[0])
    with Callback(posttask=on_done):
        return list(scheduler(tasks, wanted)[0])


@contextmanager
def _submitted(client: Any, tasks: Tasks, keys: list[Key], inner_tasks: int) -> Iterator[Any]:
    """The futures of the keys. They are let go at the end, or at once if the run is stopping."""
    require_wanted()
    # Dask's advice on a large graph is about data in it, so the tasks' own bytes do not count.
    allowed = parse_bytes(dask.config.get(_LARGE_GRAPH)) + _TASK_BYTES * (len(tasks) + inner_tasks)
    with _submitting, dask.config.set({_LARGE_GRAPH: allowed}):
        priority = partial(_priority, name_of(keys[0]), len(keys))
        futures = client.get(tasks, keys, sync=False, priority=priority)

    def release() -> None:
        for future in futures:
            future.release()

    try:
        with woken_by(release):
            yield futures
    finally:
        release()  # after an error, nothing may go on writing


def _priority(name: str, count: int, key: Any) -> float:
    """A short step goes first, or all that needs it would wait behind a long one."""
    if not isinstance(key, tuple):
        return 0
    number = key[1] if key[0] == name else count  # writing a chunk comes before making another
    return -count - float(number) / count


def _gathered(futures: list[Any], results: set[Key], advance: Callable[[], None]) -> list[Any]:
    """Lets go of each finished task, or Dask would redo all that a worker did when it dies.

    It looks now and then. Being woken by each task would take a quarter of the client's time.
    """
    values, began = [], time.monotonic()
    while futures:
        time.sleep(min(max((time.monotonic() - began) / 50, 0.002), _LONGEST_PAUSE_S))
        require_wanted()
        futures, seen = [], futures
        for future in seen:
            if future.status in ("pending", "lost"):
                futures.append(future)
                continue
            if future.status != "finished" or future.key in results:
                value = future.result()  # raises a task's error
                if isinstance(value, BaseException):  # Dask hands over a cancellation as a result
                    raise value
                values += [value] * (future.key in results)
            future.release()
            advance()
    return values
