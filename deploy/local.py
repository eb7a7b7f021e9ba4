"""Worker processes on this machine, on loopback."""

import logging
import sys
import tempfile
import types
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import LocalCluster, Nanny

from windshed.deploy.backend import (
    WORKER_ENVIRONMENT,
    Request,
    RunningCluster,
    Workers,
    keywords,
    refuse_unknown,
    starting,
    unless_configured,
)
from windshed.deploy.hpc import shares
from windshed.errors import InputError

_LOOPBACK = "127.0.0.1"
_WORKER_BYTES = 2 * 10**9  # what a worker is sized to stay under
_MOST_PER_CORE = 8
_NANNY_ENVIRONMENT = "distributed.nanny.pre-spawn-environ"
# At Dask's pace, a scheduler and two workers spend a tenth of a core on watching themselves.
_LESS_MONITORING = {
    "distributed.admin.tick.interval": "250ms",
    "distributed.worker.profile.interval": "100ms",
}
# Ctrl-C reaches every process of a terminal. The caller alone takes it, and stops the workers.
_IGNORE_CTRL_C = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"


def check(request: Request) -> None:
    refuse_unknown(request.options, keywords(LocalCluster, Nanny), "a local cluster")
    if request.workers and request.workers.most > _MOST_PER_CORE * CPU_COUNT:
        raise InputError(
            f"{request.workers} are too many for this machine's {CPU_COUNT} cores. "
            "Ask for fewer, or name another kind of cluster."
        )


@contextmanager
def start(request: Request) -> Iterator[RunningCluster]:
    """By default one thread per core, in as many processes as memory allows."""
    share = shares.of_this_process()
    fitting = max(1, min(share.cores, share.memory // _WORKER_BYTES))
    workers = request.workers or Workers(fitting, fitting)
    with (
        _main_script_hidden(),
        dask.config.set(dask_settings()),
        tempfile.TemporaryDirectory(prefix="windshed-", ignore_cleanup_errors=True) as scratch,
    ):
        options = _defaults(workers, share, scratch) | request.options
        with starting("local"):
            cluster = LocalCluster(n_workers=workers.least, **options)
        yield RunningCluster(cluster, workers=workers)


def dask_settings() -> dict[str, Any]:
    environment = dask.config.get(_NANNY_ENVIRONMENT) | WORKER_ENVIRONMENT
    return {_NANNY_ENVIRONMENT: environment} | unless_configured(_LESS_MONITORING)


def _defaults(workers: Workers, share: shares.Share, scratch: str) -> dict[str, Any]:
    return {
        "threads_per_worker": max(1, share.cores // workers.most),
        "memory_limit": share.memory // workers.most,
        "host": _LOOPBACK,
        "dashboard_address": f"{_LOOPBACK}:0",
        "worker_dashboard_address": None,  # their pages would cost each a second of imports
        "local_directory": scratch,
        "preload": [_IGNORE_CTRL_C],
        "silence_logs": logging.CRITICAL,  # a task's error is raised in the caller, once
    }


@contextmanager
def _main_script_hidden() -> Iterator[None]:
    """Keep new workers from running the caller's script again, so it needs no `__main__` guard."""
    script = sys.modules["__main__"]
    sys.modules["__main__"] = types.ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = script
