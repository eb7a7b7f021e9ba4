"""Run Dask tasks on whichever scheduler is active, with retries and under a progress bar."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from importlib import import_module
from typing import Any

import dask.base
import dask.threaded
from dask.callbacks import Callback
from dask.task_spec import Task, TaskRef
from dask.tokenize import tokenize
from dask.typing import Graph, Key
from dask.utils import parse_bytes
from distributed import Client, as_completed
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from windshed.core.runtime.workers import active_client, active_view
from windshed.core.storage.retries import with_retries

_MOST_UPDATES = 100  # Jupyter drops a cell's output when messages come too fast
_LARGE_GRAPH = "distributed.admin.large-graph-warning-threshold"
_TASK_BYTES = 1000  # a pickled task that carries no data is smaller
_ORDERING_WORK = 2000**2  # up to 2,000 keys get a link each


@contextmanager
def progress_bar(label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Gives the function that advances the bar. Only terminals and notebooks show it."""
    console = Console(stderr=True)
    if console.is_jupyter:
        with _notebook_bar(label, total) as advance:
            yield advance
        return
    hidden = not console.is_terminal
    title = TextColumn("{task.description}", markup=False)
    columns = (title, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, transient=True, disable=hidden) as progress:
        bar = progress.add_task(label, total=total)
        yield lambda: progress.advance(bar)


@contextmanager
def _notebook_bar(label: str, total: int | None) -> Iterator[Callable[[], None]]:
    """Plain HTML, since rich's bar needs ipywidgets and takes over the cell's output."""
    handle = import_module("IPython.display").DisplayHandle()
    done = 0

    def bar() -> dict[str, str]:
        value = f' value="{done}" max="{total}"' if total else ""
        return {"text/html": f"<progress{value}></progress> {escape(label)}"}

    def advance() -> None:
        nonlocal done
        done += 1
        if total and done % math.ceil(total / _MOST_UPDATES) == 0:
            handle.update(bar(), raw=True)

    handle.display(bar(), raw=True)
    try:
        yield advance
    finally:
        handle.update({}, raw=True)


def retrying_scheduler() -> Callable[..., Any]:
    """For `compute(scheduler=...)`: the active one, with tasks retried and workers checked."""
    scheduler = dask.base.get_scheduler() or dask.threaded.get

    def compute(graph: Any, keys: Any, **options: Any) -> Any:
        tasks = _guarded(graph)
        with _room_for(tasks):
            return scheduler(tasks, keys, **options)

    return compute


def compute_with_progress(graph: Graph, keys: Sequence[Key], label: str) -> None:
    """Compute tasks for their side effects, in parallel and roughly in the order given."""
    chain = _chain(keys)
    graph, keys = {**_guarded(graph), **chain}, [*keys, next(reversed(chain))]
    with progress_bar(label, len(keys) - 1) as advance:
        if client := active_client():
            _compute_on_cluster(client, graph, keys, advance)
        else:
            wanted = set(keys[:-1])
            with Callback(posttask=lambda key, *_: advance() if key in wanted else None):
                (dask.base.get_scheduler() or dask.threaded.get)(graph, keys)


def _guarded(graph: Any) -> Graph:
    tasks = graph.__dask_graph__() if hasattr(graph, "__dask_graph__") else graph
    return with_retries(tasks, active_view())


def _room_for(graph: Graph) -> dask.config.set:
    """Dask's advice on a large graph is about data in it, so the tasks' own bytes do not count."""
    allowed = parse_bytes(dask.config.get(_LARGE_GRAPH)) + _TASK_BYTES * len(graph)
    return dask.config.set({_LARGE_GRAPH: allowed})


def _chain(keys: Sequence[Key]) -> dict[Key, Task]:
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
    client: Client, graph: Graph, keys: Sequence[Key], advance: Callable[[], None]
) -> None:
    """Lets go of each finished task, or Dask would redo all that a worker did when it dies."""
    with _room_for(graph):
        *futures, chain = client.get(graph, list(keys), sync=False)
    try:
        for future, result in as_completed(futures, loop=client.loop, with_results=True):
            if isinstance(result, BaseException):  # Dask hands over a cancellation as a result
                raise result
            chain.release()  # the scheduler has fixed the order by now
            future.release()
            advance()
    finally:
        for future in (chain, *futures):  # after an error, nothing may go on writing
            future.release()
