"""A run that stalls just before one of its changes, loses its lock, and then goes on.

Its tasks run in its own thread, so the stall hits its workers' changes as well as its client's.
"""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar

import dask
import dask.array as da
import numpy as np
import xarray as xr
from same_results import files_in

from windshed.core.storage import lock
from windshed.errors import InputError
from windshed.pipelines.steps import Step
from windshed.study.plan import Plan
from windshed.study.result import FORMAT_VERSION, Result
from windshed.study.store import ResultStore

_stall = ContextVar("stall", default=None)


def run(out, value, meanwhile=lambda: None):
    """Runs of two values differ in all that they store. `meanwhile` comes before a's metadata."""

    def second_chunk_blank(block):
        if block[0]:
            meanwhile()
        return np.where(block < value, value, np.nan)

    values = da.arange(2.0, chunks=1).map_blocks(second_chunk_blank, meta=np.empty(0))
    dataset = xr.Dataset({"v": ("x", values), f"only_{value}": value}, {"x": [0, value]})
    plan, store = Plan({"one": [Step("a", lambda: dataset, (), (value,))]}), ResultStore(out)
    with lock.locked(store.url):
        plan.execute(store)
        plan.require_stored(store)
        manifest = {"format_version": FORMAT_VERSION, "stages": plan.finished_stages(store)}
        store.publish(Result(store.url, manifest, {}, {"value": value}), str(value))


class Stall:
    """Holds up the old run's changes from the nth on."""

    def __init__(self, nth):
        self.left, self.held = nth, []
        self.reached, self.released = threading.Event(), threading.Event()


def hold(change):
    """For whatever stands before a change. If it is to stall, gives the event to wait for."""
    stall = _stall.get()
    if stall is None or stall.released.is_set() or ".windshed-lock" in change:
        return None
    stall.left -= 1
    if stall.left >= 0:
        return None
    stall.held.append(change)
    stall.reached.set()
    return stall.released


def overtaken(out, nth, when):
    """The changes that were held up, and made "before" or "after" the new run published.

    Empty if the old run made fewer. It replaces a result of value 3 by 2, and the new run by 1.
    """
    stall = Stall(nth)

    def old_run():
        _stall.set(stall)
        try:
            with suppress(InputError):
                run(out, 2)
        finally:
            stall.reached.set()

    def let_go():
        stall.released.set()
        old.result(60)

    with dask.config.set(scheduler="synchronous"), ThreadPoolExecutor(1) as pool:
        run(out, 3)
        old = pool.submit(old_run)
        try:
            assert stall.reached.wait(60)
            lock._held.clear()  # so that the new run takes it for dead
            run(out, 1, let_go if when == "before" else lambda: None)
        finally:
            let_go()
    return stall.held


def clean_files(out):
    with dask.config.set(scheduler="synchronous"):
        run(out, 1)
    return files_in(out)
