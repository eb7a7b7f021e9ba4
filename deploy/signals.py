"""Make `kill` and a closed terminal end a run as Ctrl-C does, so that its cluster is shut down."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def exit_on_termination() -> AbstractContextManager[None]:
    """A signal that the caller handles or ignores, as under `nohup`, is left to the caller."""
    unclaimed = [number for number in _ENDINGS if signal.getsignal(number) == signal.SIG_DFL]
    return _handled(unclaimed, _exit)


def uninterrupted() -> AbstractContextManager[None]:
    """For a shutdown, which a second Ctrl-C would leave half done."""
    return _handled([signal.SIGINT, *_ENDINGS], lambda *_: None)


@contextmanager
def postponed() -> Iterator[None]:
    """For starting a thing and noting how to stop it. A Ctrl-C meanwhile takes effect after."""
    received: list[int] = []
    with _handled([signal.SIGINT, *_ENDINGS], lambda number, _: received.append(number)):
        yield
    if received:
        signal.raise_signal(received[0])


@contextmanager
def ctrl_c_kept() -> Iterator[None]:
    """For importing dask-jobqueue, whose handler makes Ctrl-C exit with the status of success.

    Setting it would also fail outside the main thread, so it is passed over and not undone.
    """
    set_handler = signal.signal

    def unless_jobqueues(signalnum: int, handler: Any) -> Any:
        is_jobqueues = str(getattr(handler, "__module__", "")).startswith("dask_jobqueue")
        return None if is_jobqueues else set_handler(signalnum, handler)

    signal.signal = unless_jobqueues
    try:
        yield
    finally:
        signal.signal = set_handler


def _exit(number: int, _frame: object) -> None:
    raise SystemExit(128 + number)


@contextmanager
def _handled(numbers: list[Any], handler: Any) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        numbers = []  # Python lets no other thread set a handler
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous or signal.SIG_DFL)
