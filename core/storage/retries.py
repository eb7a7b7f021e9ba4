"""Repeat a read, a write or a Dask task that failed for a passing reason, such as a busy server."""

import logging
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from dask._task_spec import convert_legacy_graph
from dask.task_spec import Task, TaskRef
from dask.typing import Graph, Key

from windshed.core.storage.faults import OutageError, http_status, is_refusal, is_transient
from windshed.core.storage.redaction import redact
from windshed.errors import InputError

logger = logging.getLogger(__name__)

Result = TypeVar("Result")
Guard = Callable[[], None]

PAUSES_S: tuple[float, ...] = (0.25, 1, 2, 5, 10, 15, 30, 30, 30)


def with_retries(graph: Graph, guard: Guard | None = None) -> Graph:
    """Each task retries by itself: a block made of 8,760 reads would seldom pass as a whole.

    `guard` is called before each task, wherever that runs.
    """
    nodes = convert_legacy_graph(dict(graph))
    return {k: _retrying(node, guard) if type(node) is Task else node for k, node in nodes.items()}


def retry(action: Callable[[], Result]) -> Result:
    """Calls may nest: one that has given up is not repeated by another around it."""
    return _repeated(action, PAUSES_S)


def _retrying(task: Task, guard: Guard | None) -> Task:
    needs = list(task.dependencies)
    run = partial(_run, task, needs, PAUSES_S, guard)
    return Task(task.key, run, *map(TaskRef, needs), _data_producer=task.data_producer)


def _run(
    task: Task, needs: list[Key], pauses: tuple[float, ...], guard: Guard | None, *values: Any
) -> Any:
    if guard:
        _repeated(guard, pauses)
    return _repeated(partial(task, dict(zip(needs, values, strict=True))), pauses)


def _repeated(action: Callable[[], Result], pauses: tuple[float, ...]) -> Result:
    began, remaining = time.monotonic(), iter(pauses)
    while True:
        try:
            return action()
        except Exception as error:
            if not is_transient(error):
                _require_no_secret(error)
                raise
            if (pause := next(remaining, None)) is None:
                seconds = time.monotonic() - began
                raise OutageError(f"{_words(error)}. Gave up after {seconds:.0f} s.") from None
            logger.info("%s; trying again in %g s.", _words(error), pause)
        time.sleep(pause)


def _require_no_secret(error: Exception) -> None:
    """A library's error may quote an address whole, and would take it to the workers' logs."""
    if (text := redact(error)) != str(error):
        if isinstance(error, InputError):
            raise InputError(text) from None
        kind = InputError if is_refusal(error) else RuntimeError
        raise kind(f"{type(error).__name__}: {text}") from None


def _words(error: Exception) -> str:
    """Of a library's error only the kind: its text may hold a request's headers."""
    if status := http_status(error):
        return f"A server answered with HTTP status {status}"
    if type(error) is OSError:
        return redact(error).rstrip(".")
    return f"A read or write failed ({type(error).__name__})"
