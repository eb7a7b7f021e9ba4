"""A cluster from Dask Gateway, as on a JupyterHub, or one that is running there already."""

import asyncio
import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import aiohttp
import dask
from dask_gateway import Gateway, GatewayClusterError, GatewayServerError

from windshed.deploy.backend import Request, RunningCluster, Workers, refuse_unknown
from windshed.deploy.signals import postponed, uninterrupted
from windshed.errors import InputError, listed

# Any other option than these and `name` is one that the gateway's administrator declares.
_CONNECTION = ("address", "proxy_address", "public_address", "auth")
_API_ERRORS = (aiohttp.ClientError, GatewayServerError, TimeoutError, ValueError)
_DEFAULT_WORKERS = Workers(2, 2)

log = logging.getLogger(__name__)


def check(request: Request) -> None:
    address = request.options.get("address") or dask.config.get("gateway.address")
    if not address:
        raise InputError(
            "No Dask Gateway is configured here. Give its address as cluster.options.address or "
            "in DASK_GATEWAY__ADDRESS, or use another cluster, such as local."
        )
    if not str(address).startswith(("http://", "https://", "{")):  # the last is a template
        raise InputError("The Dask Gateway's address should start with http:// or https://.")


@contextmanager
def start(request: Request) -> Iterator[RunningCluster]:
    options = dict(request.options)
    name = options.pop("name", None)
    connection = {key: options.pop(key) for key in _CONNECTION if key in options}
    gateway = _gateway(connection)
    with ExitStack() as stack:
        stack.callback(_close, gateway)
        with _errors_explained():
            if ours := name is None:
                name = _submit(gateway, options, stack)
            elif name not in (running := _running(gateway)):
                raise InputError(
                    f"The gateway runs no cluster '{name}' for you. Yours: "
                    f"{listed(running) or 'none'}. Without a `name`, a new one is started."
                )
            cluster = gateway.connect(name)
            stack.callback(_close, cluster.gateway)
        with _stop_explained(gateway, name):
            yield RunningCluster(cluster, ours, _DEFAULT_WORKERS)


def _gateway(connection: Mapping[str, Any]) -> Any:
    try:
        return Gateway(**connection)
    except KeyError as variable:
        raise InputError(
            f"Dask's `gateway` configuration uses the variable {variable}, which is not set."
        ) from None
    except (ValueError, TypeError, ImportError, AttributeError):
        raise InputError(
            "The gateway's login cannot be set up. `auth` is basic, kerberos or jupyterhub, and "
            "the last needs JUPYTERHUB_API_TOKEN outside the hub."
        ) from None


def _close(gateway: Any) -> None:
    gateway.close()
    # It would close again when it is collected, and print a traceback as its loop has stopped.
    gateway.close = lambda: None


def _running(gateway: Any) -> list[str]:
    return [report.name for report in gateway.list_clusters()]


def _submit(gateway: Any, options: Mapping[str, Any], stack: ExitStack) -> str:
    """A new cluster's name. `stack` stops it, even if it is still starting."""
    offered = gateway.cluster_options(use_local_defaults=False)
    refuse_unknown(options, [*offered, *_CONNECTION, "name"], "this gateway")
    try:
        with postponed():
            name: str = gateway.submit(**options)
            stack.callback(_stop, gateway, name)
    except ValueError as error:
        reason = str(error).partition(", got ")[0]  # the value may be a secret
        raise InputError(f"cluster.options: the gateway refuses them: {reason}.") from None
    return name


def _stop(gateway: Any, name: str) -> None:
    try:
        with uninterrupted():
            gateway.stop_cluster(name)
    except _API_ERRORS:
        log.warning("The cluster could not be stopped. Try: Gateway().stop_cluster(%r)", name)


@contextmanager
def _stop_explained(gateway: Any, name: str) -> Iterator[None]:
    """The client knows only that its scheduler is gone."""
    try:
        yield
    except (Exception, asyncio.CancelledError):
        with suppress(*_API_ERRORS):
            if name not in _running(gateway):
                raise ChildProcessError(
                    f"The gateway stopped the cluster {name} during the run. Someone may have shut "
                    "it down, or its workers could not start: the gateway's log says which."
                ) from None
        raise


@contextmanager
def _errors_explained() -> Iterator[None]:
    """aiohttp's errors carry the request's headers, and so the token: none of them is kept."""
    try:
        yield
    except InputError:
        raise
    except (GatewayClusterError, GatewayServerError) as error:
        raise ChildProcessError(
            f"The gateway could not start the cluster: {error}. Its administrator can check that "
            "the image has dask-gateway, and that scheduler_cmd is `dask scheduler`."
        ) from None
    except _API_ERRORS as error:
        if getattr(error, "status", None) in (401, 403):
            raise InputError(
                "The Dask Gateway refused the login. Check gateway.auth in Dask's configuration, "
                "and on a hub, JUPYTERHUB_API_TOKEN."
            ) from None
        raise InputError(
            "No Dask Gateway answers at the address in cluster.options.address or "
            "DASK_GATEWAY__ADDRESS. On a hub, it ends in /services/dask-gateway."
        ) from None
