"""Create the DaskCluster, connect to it, and delete it if it was created here."""

import base64
import logging
import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from dask_kubernetes.constants import MAX_CLUSTER_NAME_LEN, VALID_CLUSTER_NAME
from distributed import Security

from windshed.deploy import tls
from windshed.deploy.backend import Request, RunningCluster, refuse_unknown
from windshed.deploy.kubernetes.api import TO_STORE_KEYS, Namespace, Resource, Right, opened
from windshed.deploy.kubernetes.handle import OperatorCluster, owned_by
from windshed.deploy.kubernetes.pods import Pods
from windshed.deploy.kubernetes.route import find_route, require_answer, rights_to_reach
from windshed.deploy.kubernetes.spec import (
    KEYS_FILE,
    cluster_resource,
    describes_a_cluster,
    keys_secret,
    setting,
    use_keys,
)
from windshed.deploy.signals import postponed, uninterrupted
from windshed.errors import InputError

_TEXT, _NUMBER = (str, "text"), (int, "a whole number")
_OPTIONS: dict[str, tuple[Any, str]] = {
    **dict.fromkeys(("name", "namespace", "image", "secret", "service_account"), _TEXT),
    **dict.fromkeys(("idle_timeout", "resource_timeout", "scheduler_forward_port"), _NUMBER),
    "custom_cluster_spec": (str, "a file's path"),
    "env": (dict | list, "a section of `NAME: value` lines"),
    "resources": (dict, "a section with `requests` and `limits`"),
    **dict.fromkeys(("port_forward_cluster_ip", "security"), (bool, "true or false")),
}
_NEEDS_IMAGE = (
    "A new cluster needs an image that holds windshed. Build one from deploy/Dockerfile, and give "
    "it as cluster.options.image or in DASK_KUBERNETES__IMAGE."
)

_OWN_VOLUMES = {"emptyDir", "secret", "configMap", "projected", "downwardAPI"}
_PROMPT_SECONDS = 3
_OPERATOR_SECONDS = 20
_LEAVING_SECONDS = 35  # Kubernetes gives a pod 30 to end

log = logging.getLogger(__name__)


def check(request: Request) -> None:
    refuse_unknown(request.options, _OPTIONS, "kubernetes")
    for option, (kind, wanted) in _OPTIONS.items():
        value = setting(request, option)
        if not isinstance(value, kind | None) or (kind is int and value and value < 0):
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
    name, timeout_s = _name(request), setting(request, "resource_timeout")
    with opened(setting(request, "namespace")) as namespace, ExitStack() as stack:
        if running := _running(namespace, name):
            namespace.require(rights_to_reach(namespace, running, request))
            resource, pem = running, _stored_pem(namespace, running)
            if not pem and setting(request, "security"):
                raise InputError(
                    f"The DaskCluster {name} in {namespace.name} has no TLS, which "
                    "cluster.options.security asks for. Leave out that option, or `name`."
                )
        elif describes_a_cluster(request):
            pem = _new_pem(namespace, request)
            resource = _create(namespace, name, request, pem, stack)
        else:
            problem = f"There is no DaskCluster '{name}' in the namespace {namespace.name}."
            raise InputError(f"{problem} {_NEEDS_IMAGE}")
        security = tls.security(pem) if pem else Security(require_encryption=False)
        scheduler = Pods(namespace, name, "scheduler", timeout_s).first_ready()
        route = find_route(namespace, name, scheduler, request, stack)
        require_answer(namespace, route, security, timeout_s)
        cluster = OperatorCluster(namespace, resource, route, security)
        workers = Pods(namespace, name, "worker", timeout_s)
        yield RunningCluster(
            cluster,
            ours=not running,
            fault=lambda: workers.fault(any_at_work=bool(cluster.scheduler_info["workers"])),
        )


def _name(request: Request) -> str:
    return request.options.get("name") or f"windshed-{uuid.uuid4().hex[:10]}"


def _running(namespace: Namespace, name: str) -> Resource | None:
    found = namespace.get("daskclusters", name)
    if not found or "deletionTimestamp" not in found["metadata"]:
        return found
    if not _ends_within(_OPERATOR_SECONDS, namespace.get, "daskclusters", name):
        raise ConnectionError(
            f"An earlier DaskCluster '{name}' in {namespace.name} is still being deleted. "
            "Check that the Dask operator runs, or choose another name."
        )
    return None


def _stored_pem(namespace: Namespace, cluster: Resource) -> str | None:
    name = keys_secret(cluster)
    secret = namespace.get("secrets", name) if name else None
    return base64.b64decode(secret["data"][KEYS_FILE]).decode() if secret else None


def _new_pem(namespace: Namespace, request: Request) -> str | None:
    """Version 0.1.0 needed no right to create Secrets, so only `security: true` insists on TLS."""
    wanted = setting(request, "security")
    if wanted is None and namespace.is_denied(TO_STORE_KEYS):
        log.warning(
            "The cluster goes without TLS, whose keys need a Secret, so any pod that reaches its "
            "scheduler can run code on it. %s Set cluster.options.security to true to refuse such "
            "a run, or to false to accept it.",
            namespace.denial([TO_STORE_KEYS]),
        )
        return None
    return None if wanted is False else tls.new_pem()


def _create(
    namespace: Namespace, name: str, request: Request, pem: str | None, stack: ExitStack
) -> Resource:
    """`stack` deletes it, even if it is still starting."""
    wanted = cluster_resource(request, name)
    if pem:
        use_keys(wanted, f"{name}-tls-{uuid.uuid4().hex[:6]}", namespace.name)
    namespace.require(_rights_to_create(request, pem) + rights_to_reach(namespace, wanted, request))
    with postponed():
        try:
            made = namespace.create("daskclusters", wanted)
        except ConnectionError:  # it may be the answer alone that was lost
            _remove(namespace, name)
            raise
        stack.callback(_remove, namespace, name)
    if pem:
        metadata = {"name": keys_secret(made)} | owned_by(made)
        secret = {"apiVersion": "v1", "kind": "Secret", "metadata": metadata}
        namespace.create("secrets", secret | {"stringData": {KEYS_FILE: pem}})
    log.info("Created the DaskCluster %s; waiting for its scheduler", name)
    return made


def _rights_to_create(request: Request, pem: str | None) -> list[Right]:
    """Asked for beforehand, or a cluster could be made that cannot be used or deleted."""
    rights = [Right("create", "daskclusters"), Right("delete", "daskclusters")]
    if pem:
        rights += [TO_STORE_KEYS]
    if request.workers and request.workers.adaptive:
        rights += [Right("create", "daskautoscalers"), Right("patch", "daskautoscalers")]
    return rights


def _remove(namespace: Namespace, name: str) -> None:
    """A further Ctrl-C ends only the wait for the pods to go."""
    with suppress(InputError, ConnectionError):
        with uninterrupted():
            if not _delete(namespace, name):
                return
            # An operator that was busy with it looks again after a minute, or when it changes.
            # One that is down never does, and the pods would run on.
            if not _ends_within(_PROMPT_SECONDS, namespace.get, "daskclusters", name):
                namespace.delete("daskclusters", name, owned_first=True)
            if not _ends_within(_OPERATOR_SECONDS, namespace.get, "daskclusters", name):
                log.info("The Dask operator has not yet let the DaskCluster %s go", name)
            # It gives the worker group an owner late, and never if that has gone.
            namespace.delete("daskworkergroups", f"{name}-default")
        labels = {"dask.org/cluster-name": name}
        if not _ends_within(_LEAVING_SECONDS, namespace.matching, "pods", labels):
            log.info("Kubernetes is still deleting the pods of %s", name)


def _delete(namespace: Namespace, name: str) -> bool:
    try:
        namespace.delete("daskclusters", name)
    except (InputError, ConnectionError):  # the run's own result or error matters more
        command = f"kubectl delete daskcluster {name} --namespace {namespace.name}"
        log.warning("The cluster could not be deleted. Do it with: %s", command)
        return False
    return True


def _ends_within(seconds: float, find: Callable[..., object], *arguments: Any) -> bool:
    deadline = time.monotonic() + seconds
    while (found := find(*arguments)) and time.monotonic() < deadline:
        time.sleep(0.25)
    return not found
