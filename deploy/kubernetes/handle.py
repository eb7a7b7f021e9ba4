"""A running DaskCluster as Dask's clients take it. Dask's own KubeCluster cannot use TLS."""

from collections.abc import Generator
from contextlib import suppress
from typing import Any

from distributed import Security
from distributed.core import rpc
from distributed.deploy.cluster import Cluster
from distributed.utils import format_dashboard_link

from windshed.deploy.kubernetes.api import DASK_GROUP, Namespace, Resource
from windshed.deploy.kubernetes.route import Route

_CLOSING_SECONDS = 10


class OperatorCluster(Cluster):
    """Closing it leaves the DaskCluster running."""

    def __init__(
        self, namespace: Namespace, resource: Resource, route: Route, security: Security
    ) -> None:
        name = resource["metadata"]["name"]
        super().__init__(name=name, quiet=True)  # type: ignore[no-untyped-call]
        self._namespace, self._resource, self._route = namespace, resource, route
        self._replicas: int | None = resource["spec"]["worker"].get("replicas")
        self.security = security
        arguments = security.get_connection_args("client")
        self.scheduler_comm = rpc(route.address(security), connection_args=arguments)
        self._loop_runner.start()
        self.sync(self._start)  # type: ignore[no-untyped-call]

    def __await__(self) -> Generator[Any, None, "OperatorCluster"]:
        yield from ()  # a client awaits its cluster, which has started already
        return self

    @property
    def dashboard_link(self) -> str:
        return str(format_dashboard_link(self._route.host, self._route.dashboard_port))

    def scale(self, n: int) -> None:
        if n != self._replicas:
            name = self._resource["metadata"]["name"]
            self._namespace.delete("daskautoscalers", name)
            size = {"spec": {"worker": {"replicas": n}}}
            self._namespace.patch("daskworkergroups", f"{name}-default", size)
            self._replicas = n

    def adapt(self, minimum: int, maximum: int) -> None:  # type: ignore[override]
        name, self._replicas = self._resource["metadata"]["name"], None
        spec = {"spec": {"cluster": name, "minimum": minimum, "maximum": maximum}}
        if not self._namespace.patch("daskautoscalers", name, spec):
            kind = {"apiVersion": f"{DASK_GROUP}/v1", "kind": "DaskAutoscaler"}
            metadata = {"name": name} | owned_by(self._resource)
            self._namespace.create("daskautoscalers", kind | {"metadata": metadata} | spec)

    def close(self, timeout: float | None = _CLOSING_SECONDS) -> None:
        with suppress(OSError):  # the scheduler is lost
            super().close(timeout)
        self._loop_runner.stop()


def owned_by(cluster: Resource) -> Resource:
    """The metadata with which Kubernetes deletes a thing together with the cluster."""
    owner = {key: cluster[key] for key in ("apiVersion", "kind")}
    owner |= {key: cluster["metadata"][key] for key in ("name", "uid")}
    return {"ownerReferences": [owner]}
