"""The manifests, and the Dask operator's own schemas to hold them against."""

from functools import cache
from importlib import resources

import jsonschema
import yaml

CRDS = resources.files("dask_kubernetes") / "operator/deployment/helm/dask-kubernetes-operator/crds"


def manifest(name):
    return yaml.safe_load((resources.files("windshed.deploy") / name).read_text())


def schema_faults(resource):
    """What the operator's CRD finds wrong, with unknown keys counted as faults."""
    return [error.message for error in _validator(resource["kind"]).iter_errors(resource)]


@cache
def _validator(kind):
    crd = yaml.load((CRDS / f"{kind.lower()}.yaml").read_text(), yaml.CSafeLoader)
    (version,) = crd["spec"]["versions"]
    schema = version["schema"]["openAPIV3Schema"]
    schema["properties"] |= {
        "apiVersion": {"enum": [f"{crd['spec']['group']}/{version['name']}"]},
        "kind": {"type": "string"},
        "metadata": {"type": "object", "required": ["name"]},
    }
    return jsonschema.Draft4Validator(_closed(schema))


def _closed(schema):
    """An API server drops unknown keys in silence, so the schemas as shipped let typos pass."""
    if "properties" in schema:
        properties = {name: _closed(part) for name, part in schema["properties"].items()}
        return schema | {"properties": properties, "additionalProperties": False}
    if "items" in schema:
        return schema | {"items": _closed(schema["items"])}
    return schema
