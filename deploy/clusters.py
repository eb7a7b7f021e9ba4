"""Make a cluster, or this process's threads, the active Dask scheduler."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from typing import TYPE_CHECKING, Any

import dask.threaded

from windshed.deploy.backend import backend, refuse_unknown
from windshed.deploy.request import ClusterSpec, Request, WorkersSpec, choose, srun_task
from windshed.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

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
    if request.attaches:
        return attach(request)
    backend(request.kind).check(request)
    return launch(request)


@contextmanager
def _threads(request: Request) -> Iterator[None]:
    size = {"num_workers": request.workers.most} if request.workers else {}
    with dask.config.set(_THREADS | size):
        yield
