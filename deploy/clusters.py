"""Choose a cluster, or this process's threads, and make it the active Dask scheduler."""

import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib import import_module
from typing import TYPE_CHECKING, Any, TypeAlias

import dask.threaded

from windshed.deploy.backend import KINDS, Request, Workers, backend, refuse_unknown, srun_task
from windshed.errors import InputError, suggestion

if TYPE_CHECKING:
    from distributed import Client
    from distributed.deploy.cluster import Cluster

ClusterSpec: TypeAlias = "str | Mapping[str, Any] | Client | Cluster | None"
WorkersSpec = int | str | tuple[int, int] | list[int] | None

MOST_WORKERS = 10_000

_KEYS = ("kind", "workers", "options")
_ADDRESS = re.compile(r"(\w+://)?[\w.\-\[\]:]+:\d+/?")
_RANGE = re.compile(r"([0-9]{1,9})(?:\s*[:-]\s*([0-9]{1,9}))?")

# Dask would import `distributed` to look up a scheduler by name, or to choose a way to rechunk.
_THREADS: dict[str, Any] = {"scheduler": dask.threaded.get, "array.rechunk.method": "tasks"}


def connect(
    cluster: ClusterSpec = None,
    workers: WorkersSpec = None,
    section: Mapping[str, Any] | None = None,
) -> AbstractContextManager["Client | None"]:
    """A context in which Dask computes on a cluster.

    Bad settings are refused by this call, and nothing starts until the context is entered. Only a
    cluster started here is scaled, and shut down on leaving.

    Parameters
    ----------
    cluster
        A kind such as "local", "threads" or "slurm", a scheduler's address, a Dask client or
        cluster, or a mapping like a study's `cluster` section. By default it is the active client,
        or else that of `section`, Dask's configured scheduler or a local cluster.
    workers
        A number, or a pair (least, most) to follow the load.
    section
        A study's `cluster` section. Its workers and options hold unless it names another kind
        than the one chosen.

    Returns
    -------
    A context that gives the Dask client once a worker is there, or None for threads.

    Examples
    --------
    >>> import dask.array
    >>> from windshed.deploy import connect
    >>> with connect("threads", workers=2):
    ...     print(dask.array.arange(10, chunks=5).sum().compute())
    45
    """
    request = choose(cluster, workers, section)
    if request.kind == "allocation" and srun_task():
        sys.exit(0)  # the first copy runs the study, and starts a worker in each one's place
    if request.kind == "threads":
        refuse_unknown(request.options, [], "threads")
        if request.workers and request.workers.adaptive:
            raise InputError("Threads do not follow the load. Give one number of workers.")
        return _threads(request)
    from windshed.deploy.clients import attach, launch  # `distributed` is slow to import

    # If a package is first imported inside `dask.config.set`, its defaults go when that ends.
    dask.config.update(dask.config.config, dask.config.merge(*dask.config.defaults), "old")
    if request.is_existing_cluster:
        return attach(request)
    backend(request.kind).check(request)
    return launch(request)


@contextmanager
def _threads(request: Request) -> Iterator[None]:
    size = {"num_workers": request.workers.most} if request.workers else {}
    with dask.config.set(_THREADS | size):
        yield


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


def sees_no_local_files(request: Request) -> bool:
    """Whether that is known of the workers before they start. Most kinds may share a disk."""
    return request.kind == "kubernetes" and bool(backend("kubernetes").mounts_nothing(request))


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
