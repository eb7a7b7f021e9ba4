"""The DaskCluster resource for a request: a manifest, filled in from the options."""

import json
import re
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import dask
import yaml

from windshed.deploy import tls
from windshed.deploy.backend import WORKER_ENVIRONMENT, Request
from windshed.deploy.kubernetes.api import Resource
from windshed.deploy.kubernetes.sizes import size_worker
from windshed.errors import InputError

KEYS_FILE = "tls.pem"

_KEYS_VOLUME, _KEYS_FOLDER = "windshed-tls", "/etc/windshed-tls"
_SCHEDULER_ADDRESS = "DASK_SCHEDULER_ADDRESS"
_DASKS_IMAGE = "ghcr.io/dask/dask:latest"  # its default, which has no windshed
_PINNED = re.compile(r"[\w.:/-]+(:(?!latest$)\w[\w.-]*|@sha256:[0-9a-f]{64})")
_SECRET_NAME = re.compile(r"(SECRET|PASSWORD|TOKEN|KEY|KEY_ID|CONNECTION_STRING)$", re.IGNORECASE)
_SECRET_IN_URL = re.compile(r"://[^/\s]*@")


def setting(request: Request, name: str) -> Any:
    """An option, or else its value in the `kubernetes` section of Dask's configuration."""
    given = request.options.get(name)
    return dask.config.get(f"kubernetes.{name}", None, override_with=given)


def describes_a_cluster(request: Request) -> bool:
    return bool(_image(request) or setting(request, "custom_cluster_spec"))


def cluster_resource(request: Request, name: str) -> Resource:
    """Refuses what the API server would accept, and the operator then fail on in silence."""
    cluster = _manifest(setting(request, "custom_cluster_spec"))
    cluster["metadata"] = cluster.get("metadata", {}) | {"name": name}
    spec = cluster["spec"]
    spec["scheduler"]["service"]["selector"]["dask.org/cluster-name"] = name
    if (seconds := setting(request, "idle_timeout")) is not None:
        spec["idleTimeout"] = seconds
    count = request.workers.least if request.workers else setting(request, "count.start")
    spec["worker"]["replicas"] = count or spec["worker"].get("replicas") or 1
    for part in ("scheduler", "worker"):
        _fill_pod(spec[part]["spec"], request)
    usual = _worker(_manifest(None))["resources"]
    size_worker(_worker(cluster), setting(request, "resources") or {}, usual)
    return cluster


def use_keys(cluster: Resource, secret: str, namespace: str) -> None:
    """Make the pods talk TLS alone, with the keys in this Secret."""
    for part in ("scheduler", "worker"):
        pod = cluster["spec"][part]["spec"]
        container = pod["containers"][0]
        volume = {"name": _KEYS_VOLUME, "secret": {"secretName": secret}}
        mount = {"name": _KEYS_VOLUME, "mountPath": _KEYS_FOLDER, "readOnly": True}
        pod["volumes"] = _overlaid(pod.get("volumes"), [volume])
        container["volumeMounts"] = _overlaid(container.get("volumeMounts"), [mount])
        container["env"] = _overlaid(
            container["env"], tls.environment(f"{_KEYS_FOLDER}/{KEYS_FILE}")
        )
    # The operator would give the workers an address with tcp://.
    worker, name = _worker(cluster), cluster["metadata"]["name"]
    own = {each["name"]: each.get("value") for each in worker["env"]}.get(_SCHEDULER_ADDRESS)
    address = own or f"{name}-scheduler.{namespace}.svc.cluster.local:8786"
    encrypted = {_SCHEDULER_ADDRESS: f"tls://{address.rpartition('://')[2]}"}
    worker["env"] = _overlaid(worker["env"], encrypted)


def keys_secret(cluster: Resource) -> str | None:
    """The name of the Secret that `use_keys` gave it."""
    volumes = cluster["spec"]["scheduler"]["spec"].get("volumes", [])
    return next((x["secret"]["secretName"] for x in volumes if x["name"] == _KEYS_VOLUME), None)


def _worker(cluster: Resource) -> Resource:
    container: Resource = cluster["spec"]["worker"]["spec"]["containers"][0]
    return container


def _manifest(path: str | None) -> Resource:
    file = Path(path) if path else resources.files(__package__) / "cluster.yaml"
    try:
        # By way of JSON, so that the parts which YAML's anchors share can be changed one by one.
        cluster: Resource = json.loads(json.dumps(yaml.safe_load(file.read_bytes()), default=str))
        scheduler, worker = cluster["spec"]["scheduler"], cluster["spec"]["worker"]
        containers = [part["spec"]["containers"][0] for part in (scheduler, worker)]
        if scheduler["service"]["selector"] and all(each["args"] for each in containers):
            return cluster
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None
    except (yaml.YAMLError, LookupError, TypeError):
        pass
    raise InputError(
        f"{path}: should hold one DaskCluster, with a service and with `args` for its scheduler "
        "and its worker. Start from deploy/kubernetes/cluster.yaml."
    )


def _fill_pod(pod: Resource, request: Request) -> None:
    container = pod["containers"][0]
    container["image"] = _pinned(_image(request) or container.get("image"))
    variables = _overlaid(WORKER_ENVIRONMENT, container.get("env"), setting(request, "env"))
    container["env"] = [_not_secret(each) for each in variables]
    if secret := setting(request, "secret"):
        container["envFrom"] = [{"secretRef": {"name": secret}}]
    if account := setting(request, "service_account"):
        pod["serviceAccountName"] = account


def _image(request: Request) -> str | None:
    image: str | None = setting(request, "image")
    return None if image == _DASKS_IMAGE else image


def _pinned(image: object) -> str:
    if isinstance(image, str) and _PINNED.fullmatch(image):
        return image
    raise InputError(
        "cluster.options.image: should end in a fixed tag or digest, such as "
        "registry.example/windshed:1.0. With `latest` or none, pods can run different versions."
    )


def _overlaid(*layers: Any) -> list[Resource]:
    """Named items, of which a later one replaces an earlier one."""
    return list({each["name"]: each for layer in layers for each in _listed(layer)}.values())


def _listed(variables: Any) -> list[Resource]:
    """Environment variables in Kubernetes' own form, from that form or from a mapping."""
    if isinstance(variables, Mapping):
        return [{"name": str(name), "value": str(value)} for name, value in variables.items()]
    if all(isinstance(each, Mapping) and "name" in each for each in variables or []):
        return list(variables or [])
    raise InputError("cluster.options.env: should be a section of `NAME: value` lines.")


def _not_secret(variable: Resource) -> Resource:
    name, value = variable["name"], variable.get("value")
    if value and (_SECRET_NAME.search(name) or _SECRET_IN_URL.search(str(value))):
        raise InputError(
            f"cluster.options.env: {name} looks like a credential, and anyone who may list pods "
            "could read it. Put it in a Kubernetes Secret, and give its name as `secret`."
        )
    return variable
