"""Run Dask graphs on whichever scheduler is active, in order, with each task retried."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import dask.base
import dask.core
import dask.threaded
from dask.callbacks import Callback
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize
from dask.typing import Graph, Key
from dask.utils import parse_bytes

from windshed.core.runtime.progress import progress_bar
from windshed.core.runtime.side_by_side import require_wanted, shared_pool, woken_by
from windshed.core.runtime.workers import ClientView, active_client, active_view
from windshed.core.storage import retries

_LARGE_GRAPH = "distributed.admin.large-graph-warning-threshold"
_TASK_BYTES = 1000  # a pickled task that carries no data is smaller
_ORDERING_WORK = 2000**2  # up to 2,000 keys get a link each

_submitting = threading.Lock()  # Dask's configuration is global


def retrying_scheduler() -> Callable[..., Any]:
    """For `compute(scheduler=...)`: the active one, with tasks retried and workers checked."""
    client, scheduler = active_client(), dask.base.get_scheduler()

    def compute(graph: Any, keys: Any, **options: Any) -> Any:
        tasks = _with_retries(graph)
        if client is None:
            return _compute_here(scheduler, tasks, keys, **options)
        with _submitted(client, tasks, keys, **options) as futures:
            return client.gather(futures)

    return compute


def compute_with_progress(graph: Graph, keys: Sequence[Key], label: str) -> None:
    """Compute tasks for their side effects, in parallel and roughly in the order given."""
    chain = _ordering_chain(keys)
    graph, keys = {**_with_retries(graph), **chain}, [*keys, next(reversed(chain))]
    with progress_bar(label, len(keys) - 1) as advance:
        if client := active_client():
            _compute_on_cluster(client, graph, keys, advance)
        else:
            wanted = set(keys[:-1])
            scheduler = dask.base.get_scheduler()
            _compute_here(scheduler, graph, keys, lambda key, *_: key in wanted and advance())


def _compute_here(scheduler: Any, graph: Graph, keys: Any, on_done: Any = None, **more: Any) -> Any:
    """On a scheduler that is no cluster."""
    scheduler = scheduler or dask.threaded.get
    if pool := shared_pool():  # Dask's active callbacks are global, so these are handed over
        callbacks = (None, None, lambda *_: require_wanted(), on_done, None)
        return scheduler(graph, keys, pool=pool, callbacks=[callbacks], **more)
    with Callback(posttask=on_done):
        return scheduler(graph, keys, **more)


@contextmanager
def _submitted(client: Any, graph: Graph, keys: Any, **options: Any) -> Iterator[Any]:
    """The futures of the keys. They are let go at the end, or at once if the run is stopping."""
    require_wanted()
    with _submitting, _task_bytes_allowed(graph):
        futures = client.get(graph, keys, sync=False, **options)

    def release() -> None:
        for future in dask.core.flatten([futures]):
            future.release()

    try:
        with woken_by(release):
            yield futures
    finally:
        release()  # after an error, nothing may go on writing


class _DataProducer(Task):
    """A task that reads data, which a cluster holds back until there is room for its result."""

    __slots__ = ()
    data_producer = True


def _with_retries(graph: Any) -> Graph:
    """Each task retries by itself: a block made of 8,760 reads would seldom succeed as a whole."""
    nodes = dict(graph.__dask_graph__() if hasattr(graph, "__dask_graph__") else graph)
    view = active_view()
    for key, node in nodes.items():
        if isinstance(node, tuple | list) and not dask.core.iskey(node):
            node = _from_older_form(nodes, key)
        if type(node) is Task:
            needs = list(node.dependencies)
            run = partial(_run, node, needs, retries.PAUSES_S, view)
            kind = _DataProducer if node.data_producer else Task
            nodes[key] = kind(key, run, *map(TaskRef, needs))
    return nodes


def _from_older_form(graph: Graph, key: Key) -> Task:
    """With fusion turned off, Dask leaves some tasks as tuples and lists."""
    needs, alone = list(dask.core.get_dependencies(graph, key)), {key: graph[key]}

    def run(*values: Any) -> Any:
        return dask.core.get(alone, [key], dict(zip(needs, values, strict=True)))[0]

    return Task(key, run, *map(TaskRef, needs))


def _run(
    task: Task, needs: list[Key], pauses_s: Sequence[float], view: ClientView | None, *values: Any
) -> Any:
    if view:
        retries.retry(view.require_same, pauses_s)
    return retries.retry(partial(task, dict(zip(needs, values, strict=True))), pauses_s)


def _task_bytes_allowed(graph: Graph) -> dask.config.set:
    """Dask's advice on a large graph is about data in it, so the tasks' own bytes do not count."""
    allowed = parse_bytes(dask.config.get(_LARGE_GRAPH)) + _TASK_BYTES * len(graph)
    return dask.config.set({_LARGE_GRAPH: allowed})


def _ordering_chain(keys: Sequence[Key]) -> dict[Key, Task]:
    """Idle tasks that wait for the keys one by one, and so tell Dask their order.

    Left to itself it can start on many blocks that share input, and hold all that input at once.
    Its ordering costs links times keys, so the links of a very long chain wait for several keys.
    """
    name, step = f"in-order-{tokenize(keys)}", math.ceil(len(keys) ** 2 / _ORDERING_WORK)
    chain: dict[Key, Task] = {}
    for i in range(0, len(keys), step):
        needs = [*keys[i : i + step], *([(name, i - step)] if i else [])]
        chain[name, i] = Task((name, i), _wait, *map(TaskRef, needs))
    return chain


def _wait(*_: None) -> None:
    """Do nothing, once the tasks that it depends on are done."""


def _compute_on_cluster(
    client: Any, graph: Graph, keys: Sequence[Key], advance: Callable[[], None]
) -> None:
    """Lets go of each finished task, or Dask would redo all that a worker did when it dies."""
    from distributed import as_completed

    # A short step goes first, or all that needs it would wait behind a long one.
    with _submitted(client, graph, list(keys), priority=-len(keys)) as (*futures, chain):
        for future, result in as_completed(futures, loop=client.loop, with_results=True):
            if isinstance(result, BaseException):  # Dask hands over a cancellation as a result
                raise result
            chain.release()  # the scheduler has fixed the order by now
            future.release()
            advance()
