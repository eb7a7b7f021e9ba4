"""The way from here to a scheduler: by its service, or through ports that are forwarded."""

import asyncio
import socket
import sys
import time
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import anyio
from anyio.abc import TaskStatus
from distributed import Security
from distributed.comm.addressing import unparse_host_port
from distributed.core import rpc
from kr8s.asyncio.objects import Pod
from kr8s.asyncio.portforward import PortForward

from windshed.deploy.backend import Request
from windshed.deploy.kubernetes.api import Namespace, Resource, Right, log_in
from windshed.deploy.kubernetes.spec import setting
from windshed.errors import InputError

_LOOPBACK = "127.0.0.1"
_PORT_NAMES = ("tcp-comm", "http-dashboard")
_LEAST_TRY_SECONDS = 5


@dataclass(frozen=True)
class Route:
    host: str
    port: int
    dashboard_port: int
    remedy: str
    """What to check if nothing answers."""

    def address(self, security: Security) -> str:
        protocol = "tls" if security.require_encryption else "tcp"
        return f"{protocol}://{unparse_host_port(self.host, self.port)}"


@dataclass(frozen=True)
class _Target:
    """kr8s asks it for the pod after each refusal, so a run outlasts a token that expires."""

    pod: Resource

    async def async_ready_pods(self) -> list[Any]:
        return [Pod(self.pod, api=await log_in())]

    ready_pods = async_ready_pods


def rights_to_reach(namespace: Namespace, cluster: Resource, request: Request) -> list[Right]:
    """As far as that can be told before the cluster exists."""
    kind = cluster["spec"]["scheduler"]["service"].get("type", "ClusterIP")
    is_forwarded = kind == "ClusterIP" and not _is_in_reach("kubernetes.default.svc", request)
    always = [Right("list", "pods"), Right("get", "services")]
    return always + (_rights_to_forward(namespace) if is_forwarded else [])


def find_route(
    namespace: Namespace, name: str, pod: Resource, request: Request, stack: ExitStack
) -> Route:
    """To the scheduler in `pod`. Ports are forwarded until `stack` closes."""
    service = _service(namespace, f"{name}-scheduler", setting(request, "resource_timeout"))
    kind, host = service["spec"]["type"], f"{name}-scheduler.{namespace.name}"
    port, dashboard = _ports(service, "nodePort" if kind == "NodePort" else "port")
    if kind != "ClusterIP":
        host = pod["status"]["hostIP"] if kind == "NodePort" else _load_balancer(service)
        return Route(host, port, dashboard, f"Check that no firewall hides its {kind}.")
    if _is_in_reach(host, request):
        remedy = "A NetworkPolicy may hide it: try cluster.options.port_forward_cluster_ip: true."
        return Route(host, port, dashboard, remedy)
    namespace.require(_rights_to_forward(namespace))
    wanted = setting(request, "scheduler_forward_port")
    return Route(
        _LOOPBACK,
        _forward(namespace, pod, port, None, stack),
        _forward(namespace, pod, dashboard, wanted, stack),
        "That port is forwarded to its pod: check that `kubectl port-forward` works from here.",
    )


def require_answer(
    namespace: Namespace, route: Route, security: Security, timeout_s: float
) -> None:
    deadline = time.monotonic() + timeout_s
    while True:
        seconds = max(deadline - time.monotonic(), _LEAST_TRY_SECONDS)
        try:
            versions = namespace.portal.call(_versions, route.address(security), security, seconds)
            return _require_same_python(versions["host"]["python"])
        except OSError:
            if time.monotonic() > deadline:
                raise ConnectionError(
                    f"The scheduler's pod is ready, but nothing has answered at "
                    f"{route.address(security)} for {timeout_s:g} s. {route.remedy}"
                ) from None
        time.sleep(0.5)


async def _versions(address: str, security: Security, seconds: float) -> Any:
    scheduler = rpc(address, connection_args=security.get_connection_args("client"))
    try:
        return await asyncio.wait_for(scheduler.versions(), seconds)
    finally:
        await scheduler.close_rpc()


def _require_same_python(version: str) -> None:
    """Functions travel as bytecode, on which another Python crashes."""
    theirs, ours = ".".join(version.split(".")[:2]), "{}.{}".format(*sys.version_info)
    if theirs != ours:
        raise InputError(
            f"The cluster's image has Python {theirs}, and this is Python {ours}. Dask needs the "
            f"same on both: use {theirs} here, or build the image with --build-arg PYTHON={ours}."
        )


def _service(namespace: Namespace, name: str, timeout_s: float) -> Resource:
    deadline = time.monotonic() + timeout_s
    while True:
        service = namespace.get("services", name)
        if service and (service["spec"]["type"] != "LoadBalancer" or _load_balancer(service)):
            return service
        if time.monotonic() > deadline:
            raise ConnectionError(
                f"The service {name} in {namespace.name} has had no address for {timeout_s:g} s. "
                "Check the manifest's `service`, or raise cluster.options.resource_timeout."
            )
        time.sleep(0.5)


def _load_balancer(service: Resource) -> str:
    entries = service.get("status", {}).get("loadBalancer", {}).get("ingress") or [{}]
    return str(entries[0].get("hostname") or entries[0].get("ip", ""))


def _ports(service: Resource, key: str) -> list[int]:
    ports = {port.get("name"): port[key] for port in service["spec"]["ports"]}
    if not ports.keys() >= set(_PORT_NAMES):
        raise InputError(
            f"The service {service['metadata']['name']} should name its ports "
            f"{' and '.join(_PORT_NAMES)}, as in deploy/kubernetes/cluster.yaml."
        )
    return [ports[name] for name in _PORT_NAMES]


def _is_in_reach(service_name: str, request: Request) -> bool:
    """Such names are known only inside the cluster."""
    if setting(request, "port_forward_cluster_ip"):
        return False
    try:
        return bool(socket.getaddrinfo(service_name, None))
    except socket.gaierror:
        return False


def _rights_to_forward(namespace: Namespace) -> list[Right]:
    """A WebSocket opens with GET, for which Kubernetes 1.35 and later ask `create` as well."""
    verbs = ("get", "create") if namespace.version() >= (1, 35) else ("get",)
    return [Right(verb, "pods/portforward") for verb in verbs]


def _forward(
    namespace: Namespace, pod: Resource, port: int, local_port: int | None, stack: ExitStack
) -> int:
    try:
        task, chosen = namespace.portal.start_task(_forwarding, _Target(pod), port, local_port)
    except (OSError, OverflowError):
        raise InputError(
            f"cluster.options.scheduler_forward_port: the port {local_port} is not free here."
        ) from None
    stack.callback(task.cancel)
    return int(chosen)


async def _forwarding(
    target: Any, port: int, local_port: int | None, *, task_status: TaskStatus[int]
) -> None:
    # Each connection that fails would log a traceback. Dask reports the loss, once.
    asyncio.get_running_loop().set_exception_handler(lambda *_: None)
    async with PortForward(target, port, local_port, _LOOPBACK) as chosen:
        task_status.started(chosen)
        await anyio.sleep_forever()
