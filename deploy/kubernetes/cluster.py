"""Create the DaskCluster, connect to it, watch its pods, and delete it if it was created here."""

import logging
import os
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask
import httpx
import kr8s
from dask_kubernetes.constants import MAX_CLUSTER_NAME_LEN, VALID_CLUSTER_NAME
from dask_kubernetes.operator import KubeCluster

from windshed.deploy.backend import Request, RunningCluster, refuse_unknown
from windshed.deploy.kubernetes.spec import cluster_resource, describes_a_cluster, setting
from windshed.deploy.signals import uninterrupted
from windshed.errors import InputError

_TEXT, _NUMBER = (str, "text"), (int, "a whole number")
_OPTIONS: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(("name", "namespace", "image", "secret", "service_account"), _TEXT),
    **dict.fromkeys(("idle_timeout", "resource_timeout", "scheduler_forward_port"), _NUMBER),
    "custom_cluster_spec": (str, "a file's path"),
    "env": (dict | list, "a section of `NAME: value` lines"),
    "resources": (dict, "a section with `requests` and `limits`"),
    "port_forward_cluster_ip": (bool, "true or false"),
}
_NEEDS_IMAGE = (
    "A new cluster needs an image that holds windshed. Build one from deploy/Dockerfile, and give "
    "it as cluster.options.image or in DASK_KUBERNETES__IMAGE."
)

_API_ERRORS = (kr8s.ServerError, kr8s.APITimeoutError, httpx.HTTPError)
_POLL_SECONDS = 5
_OWN_VOLUMES = {"emptyDir", "secret", "configMap", "projected", "downwardAPI"}
_CHECK_IMAGE = "Check the image's name, and that the nodes may pull it."
_REMEDIES = {
    **dict.fromkeys(("ErrImagePull", "ImagePullBackOff", "InvalidImageName"), _CHECK_IMAGE),
    "CreateContainerConfigError": "Check that its Secret exists in this namespace.",
    "CrashLoopBackOff": "Check that the image holds windshed, and the pod has enough memory.",
}

_DaskCluster = kr8s.objects.new_class("DaskCluster", "kubernetes.dask.org/v1")

log = logging.getLogger(__name__)


def check(request: Request) -> None:
    refuse_unknown(request.options, _OPTIONS, "kubernetes")
    for option, (kind, wanted) in _OPTIONS.items():
        if not isinstance(setting(request, option), kind | None):
            raise InputError(f"cluster.options.{option}: should be {wanted}.")
    if not VALID_CLUSTER_NAME.match(name := _name(request)):
        raise InputError(
            f"cluster.options.name: should be at most {MAX_CLUSTER_NAME_LEN} lower-case letters, "
            "digits and hyphens."
        )
    if describes_a_cluster(request):
        cluster_resource(request, name)
    elif not request.options.get("name"):
        raise InputError(f"{_NEEDS_IMAGE} To use a running DaskCluster, give its `name` instead.")


def mounts_nothing(request: Request) -> bool:
    """Whether the workers will be new pods without a volume that could hold the client's files.

    A client in a pod may have its files from the workers' own image.
    """
    if "KUBERNETES_SERVICE_HOST" in os.environ or request.options.get("name"):
        return False
    pod = cluster_resource(request, _name(request))["spec"]["worker"]["spec"]
    return all(volume.keys() & _OWN_VOLUMES for volume in pod.get("volumes", ()))


@contextmanager
def start(request: Request) -> Iterator[RunningCluster]:
    """KubeCluster only connects: when it creates a cluster, a failed start can leave it behind."""
    timeout_s = setting(request, "resource_timeout")
    with _errors_explained(), ExitStack() as stack:
        api = _api()
        namespace = setting(request, "namespace") or api.namespace
        resource = _DaskCluster(_name(request), namespace, api)
        if ours := not _exists(resource):
            _create(resource, request, stack)
        Pods(resource, "scheduler", timeout_s).wait_until_ready()
        cluster = _connected(resource, request)
        yield RunningCluster(cluster, ours, fault=Pods(resource, "worker", timeout_s).fault)


def _name(request: Request) -> str:
    return request.options.get("name") or f"windshed-{uuid.uuid4().hex[:10]}"


def _api() -> Any:
    try:
        return kr8s.api()
    except (ValueError, LookupError):  # their text can quote the kubeconfig
        raise InputError(
            "Found no usable Kubernetes configuration. Set KUBECONFIG, and check that "
            "`kubectl get daskclusters` works."
        ) from None


def _exists(resource: Any) -> bool:
    """kr8s's own `exists` takes a refusal for a no."""
    try:
        resource.refresh()
    except kr8s.NotFoundError:
        return False
    return True


def _create(resource: Any, request: Request, stack: ExitStack) -> None:
    """`stack` deletes it, even if it is still starting."""
    if not describes_a_cluster(request):
        raise InputError(
            f"There is no DaskCluster '{resource.name}' in the namespace {resource.namespace}. "
            f"{_NEEDS_IMAGE}"
        )
    new = _DaskCluster(cluster_resource(request, resource.name), resource.namespace, resource.api)
    with uninterrupted():
        new.create()
        stack.callback(_delete, new)
    log.info("Created the DaskCluster %s; waiting for its scheduler", new.name)


def _delete(resource: Any) -> None:
    try:
        with uninterrupted(), suppress(kr8s.NotFoundError):
            resource.delete()
    except _API_ERRORS:  # the run's own result or error matters more
        command = f"kubectl delete daskcluster {resource.name} --namespace {resource.namespace}"
        log.warning("The cluster could not be deleted. Do it with: %s", command)


def _connected(resource: Any, request: Request) -> Any:
    passed = ("port_forward_cluster_ip", "scheduler_forward_port")
    options = {option: setting(request, option) for option in passed}
    with dask.config.set({"kubernetes.custom-cluster-spec": None}):  # it would impose its name
        return KubeCluster.from_name(
            resource.name, namespace=resource.namespace, quiet=True, **options
        )


@contextmanager
def _errors_explained() -> Iterator[None]:
    try:
        yield
    except _API_ERRORS as error:
        status = getattr(getattr(error, "response", None), "status_code", None)
        if status == 404:
            raise InputError(
                "Kubernetes knows no DaskCluster, or no such namespace. "
                "Install the Dask operator, and check cluster.options.namespace."
            ) from None
        if status and status < 500:
            raise InputError(f"Kubernetes refused a request (status {status}): {error}") from None
        raise ConnectionError(
            "The Kubernetes API does not answer. Check that `kubectl get daskclusters` works."
        ) from None


class Pods:
    """The scheduler's or the workers' pods of one cluster.

    Tells pods that are slow to start from pods that never will. Dask waits for ever for both.
    """

    def __init__(self, cluster: Any, component: str, timeout_s: float) -> None:
        self._cluster, self._component, self._timeout_s = cluster, component, timeout_s
        self._polled_at = self._unblocked_at = time.monotonic()

    def wait_until_ready(self) -> None:
        """A pod that waits for a node is waited for, as a job in a queue is."""
        while not any(map(_is_ready, pods := self._poll())):
            if message := self._diagnose(pods):
                raise ChildProcessError(message)
            time.sleep(1)

    def fault(self) -> str | None:
        """Why no pod can run, once that has lasted longer than the timeout."""
        if time.monotonic() - self._polled_at >= min(_POLL_SECONDS, self._timeout_s):
            with suppress(*_API_ERRORS):  # running workers do not need the API server
                return self._diagnose(self._poll())
        return None

    def _poll(self) -> list[Any]:
        self._polled_at = time.monotonic()
        api, name, namespace = self._cluster.api, self._cluster.name, self._cluster.namespace
        labels = {"dask.org/cluster-name": name, "dask.org/component": self._component}
        found = api.get(kr8s.objects.Pod, namespace=namespace, label_selector=labels)
        return [pod.raw for pod in found]

    def _diagnose(self, pods: list[Any]) -> str | None:
        reasons = [_waiting_reason(pod) for pod in pods]
        if None in reasons:
            self._unblocked_at = self._polled_at
        if self._polled_at - self._unblocked_at <= self._timeout_s:
            return None
        subject = f"The DaskCluster {self._cluster.name} in {self._cluster.namespace}"
        if not reasons:
            return (
                f"{subject} has had no {self._component} pod for {self._timeout_s:g} s. Check that "
                "the Dask operator runs, and that the namespace's quota leaves room."
            )
        reason = str(reasons[0])
        return f"{subject} cannot start its {self._component} ({reason}). {_REMEDIES[reason]}"


def _is_ready(pod: Any) -> bool:
    conditions = pod.get("status", {}).get("conditions", [])
    return any(each["type"] == "Ready" and each["status"] == "True" for each in conditions)


def _waiting_reason(pod: Any) -> str | None:
    containers = pod.get("status", {}).get("containerStatuses", [])
    reasons = (each.get("state", {}).get("waiting", {}).get("reason") for each in containers)
    return next((reason for reason in reasons if reason in _REMEDIES), None)
