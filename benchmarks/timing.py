"""What the benchmarks share: one thread, a timer, a cluster, its memory and a table."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from distributed import Client

Result = TypeVar("Result")

_THREAD_COUNTS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "RAYON_NUM_THREADS",
    "POLARS_MAX_THREADS",
)


def use_one_thread() -> None:
    """Hold the numerical libraries to one thread. Call this first in `main`.

    They read their thread counts on import, so the script restarts itself if one was not set.
    """
    if any(os.environ.get(name) != "1" for name in _THREAD_COUNTS):
        os.environ.update(dict.fromkeys(_THREAD_COUNTS, "1"))
        os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


def best_of(repeats: int, work: Callable[[], Result]) -> tuple[float, Result]:
    """The least processor time in seconds that `work` took, and what it returned."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        result = work()
        seconds.append(time.process_time() - start)
    return min(seconds), result


def workers(count: int) -> "Client":
    """A fresh local cluster of one-thread workers, which stops when the client is closed."""
    import dask
    from distributed import Client

    from windshed.deploy.backend import SCHEDULER_SETTINGS
    from windshed.deploy.local import dask_settings

    dask.config.set(dask_settings() | SCHEDULER_SETTINGS)  # as on our own, for peers too
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    return Client(n_workers=count, threads_per_worker=1, silence_logs=logging.ERROR, **loopback)


def peak_gb(client: "Client") -> float:
    """The most memory that any worker has held. Linux only."""

    def own_peak() -> float:  # `getrusage` would include the peak of the parent process
        status = Path("/proc/self/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9

    return max(client.run(own_peak).values())


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table, each row as soon as it is known."""
    print("|", " | ".join(header), "|")
    print("|" + "---|" * len(header))
    for row in rows:
        print("|", " | ".join(map(_cell, row)), "|", flush=True)
    print()


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
    return str(value)
