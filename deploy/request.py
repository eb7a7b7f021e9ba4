"""What the user asks of a cluster, from the arguments, the study and Dask's configuration."""

import os
import re
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

import dask.threaded

from windshed.errors import InputError, suggestion

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy.cluster import Cluster

ClusterSpec: TypeAlias = "str | Mapping[str, Any] | Client | Cluster | None"
WorkersSpec = int | str | tuple[int, int] | list[int] | None

QUEUES = ("slurm", "pbs", "lsf", "sge")
KINDS = ("local", "threads", *QUEUES, "allocation", "kubernetes", "gateway")
MOST_WORKERS = 10_000

_KEYS = ("kind", "workers", "options")
_ADDRESS = re.compile(r"(\w+://)?[\w.\-\[\]:]+:\d+/?")
_RANGE = re.compile(r"([0-9]{1,9})(?:\s*[:-]\s*([0-9]{1,9}))?")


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
    def attaches(self) -> bool:
        return self.kind not in KINDS


def choose(
    cluster: ClusterSpec = None,
    workers: WorkersSpec = None,
    section: Mapping[str, Any] | None = None,
) -> Request:
    """The first of: `cluster`, the active client, the study's `section`, Dask's own, "local".

    The section's workers and options hold unless it names another kind than the one chosen.
    """
    asked = _parsed(cluster if isinstance(cluster, Mapping) else {"kind": cluster})
    study = _parsed(section or {})
    kind = asked.kind or _active_client() or study.kind or _configured()
    if study.kind not in (None, kind):
        study = Request(kind)
    size = _workers(workers) or asked.workers or study.workers
    return Request(kind, size, study.options | asked.options)


def srun_task() -> int | None:
    """Which of its copies this process is, if srun started several."""
    several = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1)) > 1
    return int(os.environ.get("SLURM_PROCID", 0)) if several else None


def _parsed(given: Mapping[str, Any]) -> Request:
    for key in given:
        if key not in _KEYS:
            hint = f"{suggestion(str(key), _KEYS)} Dask's keywords go under `options`."
            raise InputError(f"cluster: unknown key '{key}'. {hint}")
    options = given.get("options") or {}
    if not isinstance(options, Mapping):
        raise InputError("cluster.options: should be a section of `key: value` lines.")
    # Dask's configuration files spell with hyphens what its classes spell with underscores.
    keywords = {str(key).replace("-", "_"): value for key, value in options.items()}
    return Request(_kind(given.get("kind")), _workers(given.get("workers")), keywords)


def _kind(given: Any) -> Any:
    if given is None or hasattr(given, "scheduler_address") or hasattr(given, "run_on_scheduler"):
        return given  # a cluster or a client
    text = str(given).strip()
    if text.lower() in KINDS:
        return text.lower()
    if _ADDRESS.fullmatch(text):
        return text
    raise InputError(
        f"Unknown cluster '{text}'. {suggestion(text, KINDS)} "
        "A scheduler's address looks like tcp://host:8786."
    )


def _workers(given: Any) -> Workers | None:
    if given is None:
        return None
    text = ":".join(map(str, given)) if isinstance(given, list | tuple) else str(given)
    if found := _RANGE.fullmatch(text.strip()):
        least, most = int(found[1]), int(found[2] or found[1])
        if least <= most and 1 <= most <= MOST_WORKERS:
            return Workers(max(least, 1), most)  # a run always has work for one
    raise InputError(
        f"workers: should be a number from 1 to {MOST_WORKERS:,}, or a range such as 2:16, "
        f"which a study writes [2, 16] (found {repr(given)[:80]})."
    )


def _active_client() -> Any:
    """There can be none before `distributed` is imported, which is slow."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return import_module("distributed").default_client()
    return None


def _configured() -> Any:
    is_threaded = dask.config.get("scheduler", None) in ("threads", "threading", dask.threaded.get)
    return dask.config.get("scheduler-address", None) or ("threads" if is_threaded else "local")
