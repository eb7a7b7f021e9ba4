"""A real scheduler with hundreds of worker slots, whose blocks only sleep. For scaling.py.

No block reads, writes or passes on any data, so this shows the cost of the client and the
scheduler, and how well the blocks fill the slots. It says nothing of storage or of a network.
"""

import asyncio
import logging
import multiprocessing
import threading
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager
from unittest import mock

import cloudpickle
import dask
from distributed import Client, Worker, get_worker
from timing import workers

from windshed.core.runtime import blocks
from windshed.core.runtime.recipe import Order, SealedRecipe, without_collecting
from windshed.deploy.local import dask_settings

WORKERS, THREADS = 32, 8
SLOTS = WORKERS * THREADS

_slept: list[tuple[float, float]] = []
_unpacking_s: dict[int, float] = {}
_ready_at: dict[tuple[str, int], float] = {}
_lock = threading.Lock()


@contextmanager
def sleeping_cluster() -> Iterator[Client]:
    """The scheduler is in this process, and all the workers are in one other."""
    with workers(0) as client:
        start = multiprocessing.get_context("spawn").Process
        host = start(target=_serve, args=(client.scheduler.address,), daemon=True)
        host.start()
        try:
            client.wait_for_workers(WORKERS, timeout=120)
            yield client
        finally:
            host.kill()
            host.join()


def _serve(address: str) -> None:
    async def serve() -> None:
        options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
        async with AsyncExitStack() as stack:
            for _ in range(WORKERS):
                await stack.enter_async_context(Worker(address, nthreads=THREADS, **options))
            await asyncio.Event().wait()

    logging.disable(logging.WARNING)
    dask.config.set(dask_settings() | {"distributed.worker.profile.enabled": False})
    asyncio.run(serve())


@contextmanager
def sleeping(stretch: float) -> Iterator[None]:
    """Each block sleeps for its planned seconds, times the `stretch` that was measured."""
    order_of = Order.of

    def order(block: blocks.Block) -> tuple[object, float]:
        return order_of(block), stretch * block.seconds

    with (
        mock.patch.object(Order, "of", order),
        mock.patch.object(blocks, "run_block", _sleep),
    ):
        yield


def _sleep(recipe: SealedRecipe, order: tuple[object, float], *_: object) -> dict:
    time.sleep(max(_unpacked_at(recipe._content) - time.time(), 0))
    start = time.time()
    time.sleep(order[1])
    _slept.append((start, start + order[1]))
    return {}


def _unpacked_at(packed: bytes) -> float:
    """Each worker waits for as long as it takes to unpack a recipe, which is measured once."""
    arrived, recipe = time.time(), len(packed)
    with _lock:
        if recipe not in _unpacking_s:
            start = time.thread_time()
            with without_collecting():
                cloudpickle.loads(packed)
            _unpacking_s[recipe] = time.thread_time() - start
        return _ready_at.setdefault((get_worker().address, recipe), arrived + _unpacking_s[recipe])


def take_sleeps(client: Client) -> list[tuple[float, float]]:
    """The start and end of each since the last call."""
    return next(iter(client.run(_take, workers=[next(iter(client.nthreads()))]).values()))


def _take() -> list[tuple[float, float]]:
    taken, _slept[:] = list(_slept), []
    _ready_at.clear()
    return taken
