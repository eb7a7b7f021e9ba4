"""Hold a client of a distributed cluster, and stop the cluster afterwards if we started it."""

import logging
import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from html import escape
from importlib import import_module
from typing import Any
from urllib.parse import urlsplit

import dask
from distributed import Client, KilledWorker
from distributed.client import FutureCancelledError
from rich.console import Console

from windshed.deploy.backend import (
    SCHEDULER_SETTINGS,
    Request,
    RunningCluster,
    backend,
    notify,
    unless_configured,
)
from windshed.deploy.signals import exit_on_termination, uninterrupted
from windshed.errors import InputError

_QUIET_SECONDS = 5  # a shorter wait for workers goes unmentioned
_REMINDER_SECONDS = 300
# Dask's default lets a worker go after 3 idle seconds: any pause between two steps.
_SLOW_SCALE_DOWN = {"distributed.adaptive.wait-count": 60}
_NOT_SCALED = "The cluster was running already, and keeps its size."

log = logging.getLogger(__name__)


@contextmanager
def attach(request: Request) -> Iterator[Client]:
    """Use a cluster that is running, and leave it so."""
    if request.workers:
        notify(_NOT_SCALED)
    with exit_on_termination(), _client(request.kind) as client, _in_use(client):
        yield client


@contextmanager
def launch(request: Request) -> Iterator[Client]:
    """Start a cluster of the kind asked for, and close it on leaving."""
    with (
        exit_on_termination(),
        _dask_quiet(),
        dask.config.set(unless_configured(SCHEDULER_SETTINGS)),
        backend(request.kind).start(request) as started,
    ):
        try:
            _scale(started, request)
            with _client(started.cluster) as client, _watched(client, started), _in_use(client):
                yield client
        finally:
            with uninterrupted():
                started.cluster.close()


@contextmanager
def _dask_quiet() -> Iterator[None]:
    """`silence_logs` acts on a handler that Dask adds only if it is imported before logging is set
    up. Otherwise every routine message of the scheduler would go to the caller's handlers."""
    logger = logging.getLogger("distributed")
    if logger.handlers or logger.level != logging.INFO:
        yield
        return
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(logging.INFO)


def _scale(started: RunningCluster, request: Request) -> None:
    workers = request.workers or started.workers
    if not started.ours:
        if request.workers:
            notify(_NOT_SCALED)
    elif workers is None:
        log.info("Started the %s cluster", request.kind)
    else:
        log.info("Started the %s cluster, for %s", request.kind, workers)
        if workers.adaptive:
            with dask.config.set(unless_configured(_SLOW_SCALE_DOWN)):
                started.cluster.adapt(minimum=workers.least, maximum=workers.most)
        else:
            started.cluster.scale(workers.most)


def _client(target: Any) -> AbstractContextManager[Client]:
    if isinstance(target, Client):
        return _users_client(target)
    address = getattr(target, "scheduler_address", target)
    try:
        # Tried aside first: a default client that fails to connect stays Dask's scheduler.
        Client(target, set_as_default=False).close()
        return Client(target)
    except OSError:
        raise InputError(f"No Dask scheduler answers at {address}. Is it running?") from None
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"The scheduler at {address} cannot be used: {error}. Its address starts with tcp://, "
            "or with tls:// if Dask's configuration has keys under distributed.comm.tls."
        ) from None


@contextmanager
def _users_client(client: Client) -> Iterator[Client]:
    if client.status != "running":
        raise InputError("The Dask client is closed. Make a new one, or name a cluster.")
    with dask.config.set(scheduler=client):
        yield client


@contextmanager
def _watched(client: Client, started: RunningCluster) -> Iterator[None]:
    """Dask waits for ever for workers that cannot come. Closing the client ends that wait."""
    done, messages = threading.Event(), []

    def watch() -> None:
        while not done.wait(1):
            if message := started.fault():
                messages.append(message)
                client.close()
                return

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except BaseException as error:  # a cancelled future raises no ordinary exception
        if messages and not isinstance(error, KeyboardInterrupt | SystemExit):
            raise ChildProcessError(messages[0]) from None
        raise
    finally:
        done.set()


@contextmanager
def _in_use(client: Client) -> Iterator[None]:
    _show_dashboard(client)
    try:
        # A worker in this process logs here already, and forwarding would go round in a circle.
        is_here = _first_worker(client) == (socket.gethostname(), os.getpid())
        with nullcontext() if is_here else _logs_forwarded(client):
            yield
    except KilledWorker as error:
        raise ChildProcessError(
            "The workers died again and again on one task, most likely for lack of memory. "
            "Free some, or use a cluster with more for each worker."
        ) from error
    except FutureCancelledError as error:
        raise ConnectionError("The Dask scheduler was lost, or it cancelled the run.") from error


def _show_dashboard(client: Client) -> None:
    """Its link less the password and the query, where a proxy's token would be."""
    try:
        parts = urlsplit(client.dashboard_link or "")
    except KeyError:  # no dashboard, or a template that names a variable which is not set
        return
    link = parts._replace(netloc=parts.netloc.rpartition("@")[2], query="").geturl()
    if link and Console().is_jupyter:  # on a hub it is a bare path, clickable only as HTML
        anchor = f'Dashboard: <a href="{escape(link)}" target="_blank">{escape(link)}</a>'
        forms = {"text/plain": f"Dashboard: {link}", "text/html": anchor}
        import_module("IPython.display").display(forms, raw=True)
    elif link:
        notify(f"Dashboard: {link}")


def _first_worker(client: Client) -> tuple[str | int, ...]:
    """Its host and process. Waits with a task, as an adaptive cluster may need one to grow."""
    # A lambda travels whole, so it also runs on a worker that lacks windshed.
    probe = client.submit(lambda: (socket.gethostname(), os.getpid()), pure=False, priority=100)
    began, timeout = time.monotonic(), _QUIET_SECONDS
    while True:
        with suppress(TimeoutError):
            return tuple(probe.result(timeout=timeout))
        minutes = (time.monotonic() - began) // 60
        notify("Waiting for the first worker" + (f" ({minutes:.0f} min)" if minutes else ""))
        timeout = _REMINDER_SECONDS


@contextmanager
def _logs_forwarded(client: Client) -> Iterator[None]:
    """So that the workers' warnings reach the report."""
    with suppress(OSError):  # a worker is cut off or has left, and the others have the plugin
        client.forward_logging("windshed", level=logging.WARNING)
    try:
        yield
    finally:
        if client.status == "running":
            with suppress(Exception):  # another run on the same cluster may have done it
                client.unforward_logging("windshed")
