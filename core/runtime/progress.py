"""A progress bar for terminals and notebooks."""

import math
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
