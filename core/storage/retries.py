"""Repeat a read or a write that failed for a transient reason, such as a busy server."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from windshed.core.storage.faults import OutageError, http_status, is_refusal, is_transient
from windshed.core.storage.redaction import redact
from windshed.errors import InputError

logger = logging.getLogger(__name__)

Result = TypeVar("Result")

PAUSES_S: tuple[float, ...] = (0.25, 1, 2, 5, 10, 15, 30, 30, 30)

_pauses_s: ContextVar[Sequence[float] | None] = ContextVar("pauses_s", default=None)


def retry(action: Callable[[], Result], pauses_s: Sequence[float] | None = None) -> Result:
    """Call `action`, and again after each pause while its fault is transient.

    Calls may nest: one that has given up is not repeated by another around it.
    """
    chosen = next(one for one in (pauses_s, _pauses_s.get(), PAUSES_S) if one is not None)
    began, remaining = time.monotonic(), iter(chosen)
    while True:
        try:
            return action()
        except Exception as error:
            if not is_transient(error):
                _require_no_secret(error)
                raise
            if (pause := next(remaining, None)) is None:
                seconds = time.monotonic() - began
                raise OutageError(f"{_describe(error)}. Gave up after {seconds:.0f} s.") from None
            logger.info("%s; trying again in %g s.", _describe(error), pause)
        time.sleep(pause)


@contextmanager
def pausing(pauses_s: Sequence[float] | None) -> Iterator[None]:
    """Other pauses for all that is retried in here. With none, each thing is tried once."""
    token = _pauses_s.set(pauses_s)
    try:
        yield
    finally:
        _pauses_s.reset(token)


def _require_no_secret(error: Exception) -> None:
    """A library's error may quote an address whole, and would take it to the workers' logs."""
    if (text := redact(error)) != str(error):
        if isinstance(error, InputError):
            raise InputError(text) from None
        kind = InputError if is_refusal(error) else RuntimeError
        raise kind(f"{type(error).__name__}: {text}") from None


def _describe(error: Exception) -> str:
    """Of a library's error only the kind: its text may hold a request's headers."""
    if status := http_status(error):
        return f"A server answered with HTTP status {status}"
    if type(error) is OSError:
        return redact(error).rstrip(".")
    return f"A read or write failed ({type(error).__name__})"
