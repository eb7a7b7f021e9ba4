"""Steps that do not need each other run at once. Each test would wait in vain if they did not."""

import io
import logging
import os
import signal
import threading
import time
from dataclasses import replace
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from rich.console import Console

from windshed import api
from windshed.core.runtime import partition, progress, writer
from windshed.core.runtime.side_by_side import side_by_side
from windshed.core.storage.lock import locked
from windshed.deploy import connect
from windshed.errors import InputError
from windshed.pipelines.steps import Step
from windshed.study.plan import Plan
from windshed.study.store import ResultStore


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 1, "threads_per_worker": 2, "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, set_as_default=False, protocol="inproc://", **options) as client:
        yield client


@pytest.fixture(params=["threads", "cluster"])
def two_slots(request):
    if request.param == "threads":
        context = connect("threads", 2)
    else:
        context = dask.config.set(scheduler=request.getfixturevalue("client"))
    with context:
        yield


@pytest.fixture
def plain_ctrl_c():
    """Tests that import dask-jobqueue themselves leave its handler in place."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def step(name, work, blocks=1, **options):
    """Each of its blocks calls `work`, and holds ones."""

    def block(ones):
        work()
        return ones

    values = da.ones(blocks, chunks=1).map_blocks(block, meta=np.empty(0), name=name)
    return Step(name, lambda *_: xr.Dataset({"v": ("x", values)}), depends_on=(), **options)


def execute(out, *steps):
    with locked(str(out)):
        Plan({"all": steps}).execute(store := ResultStore(out))
    return store


def wait_for(is_so):
    deadline = time.monotonic() + 60
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def meet(own, other):
    own.touch()
    wait_for(other.exists)


@pytest.mark.parametrize("validates", [False, True])
def test_two_steps_wait_for_each_other_and_a_third_for_both(two_slots, tmp_path, validates):
    a, b = tmp_path / "a", tmp_path / "b"
    store = execute(
        tmp_path / "out",
        step("a", partial(meet, a, b), validates=validates),
        step("b", partial(meet, b, a), validates=validates),
        Step("sum", lambda a, b: a + b, ("a", "b"), ()),
    )
    assert store.open("sum").v.values.tolist() == [2]


@pytest.mark.parametrize("ending", [InputError, KeyboardInterrupt])
@pytest.mark.usefixtures("plain_ctrl_c")
def test_a_failure_or_ctrl_c_stops_the_other_steps(two_slots, tmp_path, ending, monkeypatch):
    monkeypatch.setattr(partition, "BLOCK_S", 0)  # a block for each chunk
    calls, out = tmp_path / "calls", tmp_path / "out"

    def slow():
        with calls.open("a") as file:
            file.write("x")
        time.sleep(0.1)

    def end():
        wait_for(calls.exists)
        if ending is InputError:
            raise InputError("bad")
        os.kill(os.getpid(), signal.SIGINT)

    steps = step("long", slow, blocks=600), step("ends", end), step("later", slow, needs=("long",))
    with pytest.raises(ending):
        execute(out, *steps)
    wait_for(lambda: "long" not in [thread.name for thread in threading.enumerate()])
    assert len(calls.read_text()) < 300
    assert not (out / "long.zarr/.zmetadata").exists()
    assert not (out / "later.zarr").exists()


def test_a_long_block_stops_once_its_run_has_ended(tmp_path, monkeypatch):
    calls = []

    def end_the_run():
        calls.append(None)
        for lock in tmp_path.glob(".windshed-lock-*"):
            lock.unlink()

    monkeypatch.setattr(writer, "_LOOK_S", -1)
    with dask.config.set(scheduler="synchronous"), pytest.raises(InputError, match="lost its lock"):
        execute(tmp_path, step("long", end_the_run, blocks=600))
    assert len(calls) == 1


def test_steps_share_the_threads_that_were_asked_for(tmp_path):
    threads = set()
    steps = [step(name, lambda: threads.add(threading.current_thread()), 4) for name in "abcde"]
    with connect("threads", 2):
        execute(tmp_path, *steps)
    assert len(threads) <= 2


def test_a_step_may_run_another_plan_while_it_is_built(tmp_path):
    inner = step("inner", lambda: None)

    def build():
        execute(tmp_path / "inner", inner)
        return inner.build()

    with connect("threads", 2):
        execute(tmp_path / "outer", replace(inner, name="a", build=build), step("b", lambda: None))
    assert (tmp_path / "inner/inner.zarr/.zmetadata").exists()


def test_errors_and_warnings_come_in_the_order_of_the_plan():
    log, later_has_failed = logging.getLogger("windshed.test"), threading.Event()

    def earlier():
        later_has_failed.wait(60)
        time.sleep(0.05)
        log.warning("b")
        raise InputError("earlier")

    def later():
        log.warning("c")
        later_has_failed.set()
        raise InputError("later")

    with connect("threads"), api._recorded_warnings() as warnings:
        log.warning("a")
        with pytest.raises(InputError, match="earlier"):
            side_by_side({"earlier": earlier, "later": later}, errors_in_order=True)
        log.warning("d")
    assert warnings == list("abcd")


def test_the_bars_of_several_steps_share_a_terminal(monkeypatch):
    screen = io.StringIO()
    console = Console(file=screen, force_terminal=True, _environ={})
    monkeypatch.setattr(progress, "Console", lambda **_: console)
    first, second = progress.progress_bar("first", 2), progress.progress_bar("second", 2)
    first.__enter__()
    with second as advance:
        first.__exit__(None, None, None)  # they need not end in order
        advance()
    assert "second" in screen.getvalue()
    assert (
        screen.getvalue().count("\x1b[?25l") == screen.getvalue().count("\x1b[?25h") == 1
    )  # cursor
