"""A progress bar for terminals and notebooks."""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from html import escape
from importlib import import_module

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

_MOST_UPDATES = 100  # Jupyter drops a cell's output when messages come too fast


@contextmanager
def progress_bar(label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Gives the function that advances the bar. Only terminals and notebooks show it."""
    console = Console(stderr=True)
    if console.is_jupyter:
        with _notebook_bar(label, total) as advance:
            yield advance
        return
    if not console.is_terminal:
        yield lambda: None
        return
    with _terminal.bar(console, label, total) as advance:
        yield advance


class _Terminal:
    """One display for the bars of all threads, since a terminal can redraw only one."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._display: Progress | None = None

    @contextmanager
    def bar(self, console: Console, label: str, total: int | None) -> Iterator[Callable[[], None]]:
        with self._lock:
            if self._display is None:
                title = TextColumn("{task.description}", markup=False)
                columns = (title, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
                self._display = Progress(*columns, console=console, transient=True)
                self._display.start()
            display, bar = self._display, self._display.add_task(label, total=total)
        try:
            yield lambda: display.advance(bar)
        finally:
            with self._lock:
                display.remove_task(bar)
                if not display.task_ids:
                    self._display = None
                    display.stop()


_terminal = _Terminal()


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
