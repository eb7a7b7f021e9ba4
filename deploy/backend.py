"""What each kind of cluster is asked for, what it provides, and what all of them share.

A kind's module is imported only when it is asked for, and has two functions:

    check(request)   refuses bad options, and contacts nothing
    start(request)   a context that gives a `RunningCluster`, and then removes its files

Scaling, the dashboard link, waiting, the workers' logs and `cluster.close()` are in clients.py.
"""

import inspect
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

import dask
from rich.console import Console

from windshed.deploy.signals import ctrl_c_kept
from windshed.errors import InputError, suggestion

QUEUES = ("slurm", "pbs", "lsf", "sge")
KINDS = ("local", "threads", *QUEUES, "allocation", "kubernetes", "gateway")

# Dask makes glibc return all but 64 kB of freed memory at once, and the kernels then spend a
# quarter of their time on page faults. A worker that keeps 64 MiB still does not creep.
WORKER_ENVIRONMENT = {"MALLOC_TRIM_THRESHOLD_": str(2**26), "MALLOC_MMAP_THRESHOLD_": str(2**24)}
# Blocks are long and alike. One that waits on a busy worker would end a whole block late.
SCHEDULER_SETTINGS = {"distributed.scheduler.worker-saturation": 1.0}

_MODULES = dict.fromkeys(QUEUES, "hpc.queues") | {"allocation": "hpc.allocation"}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Workers:
    """A number of workers, or a range within which it follows the load."""

    least: int
    most: int

    @property
    def adaptive(self) -> bool:
        return self.least < self.most

    def __str__(self) -> str:
        if self.adaptive:
            return f"{self.least} to {self.most} workers"
        return f"{self.most} worker{'s' * (self.most > 1)}"


@dataclass(frozen=True)
class Request:
    """`kind` is one of KINDS, or else what to attach to: an address, a client or a cluster."""

    kind: Any
    workers: Workers | None = None
    options: dict[str, Any] = field(default_factory=dict, repr=False)  # they may hold secrets

    @property
    def is_existing_cluster(self) -> bool:
        return self.kind not in KINDS


@dataclass(frozen=True)
class RunningCluster:
    cluster: Any
    """Has `scale`, `adapt`, `close` and `dashboard_link`, and `Client` accepts it."""
    ours: bool = True
    """If not, it is never scaled, and its `close` must leave it running."""
    workers: Workers | None = None
    """Its size where the user asks for none. None leaves it as it started."""
    fault: Callable[[], str | None] = lambda: None
    """Asked every second, from a thread. A message ends the run: no workers will come."""


def backend(kind: str) -> ModuleType:
    module = _MODULES.get(kind, kind)
    try:
        with ctrl_c_kept():
            return import_module(f"windshed.deploy.{module}")
    except ModuleNotFoundError as error:
        raise InputError(
            f"The cluster '{kind}' needs the package {error.name}, which is not installed. "
            f"Add it with: pip install 'windshed[{module.partition('.')[0]}]'"
        ) from None


def srun_task() -> int | None:
    """Which of its copies this process is, if srun started several."""
    several = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1
    return int(os.environ.get("SLURM_PROCID", 0)) if several else None


def unless_configured(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those of these Dask settings that the user has left at Dask's default."""
    default = partial(dask.config.get, config=dask.config.merge(*dask.config.defaults))
    return {key: value for key, value in settings.items() if dask.config.get(key) == default(key)}


def keywords(*callables: Callable[..., Any]) -> set[str]:
    """The names that these functions or classes take as keywords."""
    return {
        name
        for each in callables
        for name, parameter in inspect.signature(each).parameters.items()
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }


def refuse_unknown(options: Mapping[str, Any], known: Iterable[str], kind: str) -> None:
    known = sorted(set(known) - {"n_workers", "asynchronous", "loop"})
    for name in options:
        if name not in known:
            hint = suggestion(name, known) if known else "It takes none."
            if name in ("n_workers", "workers"):
                hint = "Give the number as `workers`, beside `options`."
            raise InputError(f"cluster.options: '{name}' is not an option of {kind}. {hint}")


@contextmanager
def starting(kind: str) -> Iterator[None]:
    """What Dask raises while a scheduler starts comes from an option's value."""
    try:
        yield
    except (RuntimeError, ValueError, TypeError, OSError) as error:
        cause = str(error).removeprefix("Cluster failed to start: ").rstrip(".")
        raise InputError(f"The {kind} cluster cannot start: {cause}. Check its options.") from None


def notify(news: str) -> None:
    """Shown even where logging is not set up. A notebook would paint standard error red."""
    if log.isEnabledFor(logging.INFO):
        log.info(news)
    else:
        print(news, file=sys.stdout if Console().is_jupyter else sys.stderr, flush=True)
