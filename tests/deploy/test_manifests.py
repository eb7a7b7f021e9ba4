"""The manifests and the generated cluster, against the operator's schemas, and the image."""

import json
import re
import tomllib
from pathlib import Path

import pytest
from dask_kubernetes.operator.controller import controller
from image_stand_in import ARGUMENTS, DOCKERFILE
from kubernetes_schemas import manifest, schema_faults
from packaging.requirements import Requirement

from windshed import InputError
from windshed.deploy.backend import WORKER_ENVIRONMENT
from windshed.deploy.clusters import choose
from windshed.deploy.kubernetes.spec import cluster_resource

ROOT = Path(__file__).parents[2]
OPTIONS = {
    "image": "registry.example/windshed:1.0",
    "secret": "keys",
    "service_account": "wind",
    "env": {"AWS_REGION": "eu-central-1", "RETRIES": 5},
    "resources": {"requests": {"cpu": 0.5, "memory": "8Gi"}, "limits": {"memory": "8Gi"}},
    "idle_timeout": 60,
}


def resource(name):
    if name == "generated":
        return cluster_resource(choose({"kind": "kubernetes", "options": OPTIONS}), "generated")
    return manifest(f"kubernetes/{name}.yaml")


def parts(name):
    return parts_of(resource(name))


def parts_of(document):
    """The scheduler's, the worker's and the job's part."""
    spec = document["spec"]
    cluster = spec["cluster"]["spec"] if "job" in spec else spec
    return [cluster["scheduler"], cluster["worker"], *([spec["job"]] if "job" in spec else [])]


def faults(document):
    """The schema's, and those in the mappings where it allows any key.

    A pod that misspells `memory` never finds a node, and a selector must name the labels that the
    operator gives to the scheduler's pod.
    """
    if (found := schema_faults(document)) or document["kind"] == "DaskAutoscaler":
        return found
    scheduler, *_ = everything = parts_of(document)
    name = document["metadata"]["name"]
    made = controller.build_scheduler_deployment_spec(name, scheduler["spec"], {}, {})
    labels = made["spec"]["template"]["metadata"]["labels"]
    unknown = {key for key, x in scheduler["service"]["selector"].items() if labels.get(key) != x}
    for part in everything:
        for amounts in part["spec"]["containers"][0]["resources"].values():
            unknown |= amounts.keys() - {"cpu", "memory"}
    return [f"{key!r} is unknown" for key in unknown]


def key_paths(node, above=()):
    children = node.items() if isinstance(node, dict) else enumerate(node)
    for key, child in children:
        if isinstance(key, str):
            yield (*above, key)
        if isinstance(child, dict | list):
            yield from key_paths(child, (*above, key))


def with_typo(document, path):
    """A copy with one key misspelt in one place, even where YAML's anchors share it."""
    node = copy = json.loads(json.dumps(document))
    for key in path[:-1]:
        node = node[key]
    node[f"{path[-1]}z"] = node.pop(path[-1])
    return copy


@pytest.mark.parametrize("name", ["cluster", "job", "autoscaler", "generated"])
def test_a_resource_fits_the_operators_schema(name):
    assert faults(resource(name)) == []


@pytest.mark.parametrize("name", ["cluster", "job", "autoscaler", "generated"])
def test_a_typo_does_not_fit(name):
    """Every key in turn, so no part of a manifest escapes the test above."""
    document = resource(name)
    assert faults(document) == []

    def is_noticed(path):
        wanted = rf"'{path[-1]}z' (was unexpected|is unknown)|'{path[-1]}' is a required"
        return any(re.search(wanted, fault) for fault in faults(with_typo(document, path)))

    paths = [path for path in key_paths(document) if path != ("kind",)]  # it picks the schema
    assert [path for path in paths if not is_noticed(path)] == []


@pytest.mark.parametrize(
    "path",
    [
        ("spec",),
        ("spec", "worker"),
        ("spec", "scheduler", "service"),
        ("spec", "scheduler", "service", "selector"),
        ("spec", "scheduler", "spec", "containers"),
        ("spec", "worker", "spec", "containers", 0, "args"),
    ],
)
def test_a_typo_in_what_we_fill_in_of_a_users_manifest_is_refused(path, tmp_path):
    (own := tmp_path / "own.yaml").write_text(json.dumps(with_typo(resource("cluster"), path)))
    options = OPTIONS | {"custom_cluster_spec": str(own)}
    with pytest.raises(InputError, match=r"own\.yaml: should hold one DaskCluster"):
        cluster_resource(choose({"kind": "kubernetes", "options": options}), "mine")


@pytest.mark.parametrize("name", ["cluster", "job", "generated"])
def test_pods_are_unprivileged_and_the_service_finds_the_scheduler(name):
    for part in parts(name):
        (container,) = part["spec"]["containers"]
        assert part["spec"]["securityContext"]["runAsNonRoot"]
        assert not container["securityContext"]["allowPrivilegeEscalation"]
    selector = parts(name)[0]["service"]["selector"]
    assert selector["dask.org/cluster-name"] == resource(name)["metadata"]["name"]


def test_the_job_has_the_same_cluster_as_the_one_that_stays_up():
    assert [part["spec"] for part in parts("job")[:2]] == [p["spec"] for p in parts("cluster")]


def test_the_autoscaler_names_the_cluster():
    assert resource("autoscaler")["spec"]["cluster"] == resource("cluster")["metadata"]["name"]


def test_the_image_has_the_pods_user_and_the_workers_memory_settings():
    user = parts("cluster")[0]["spec"]["securityContext"]["runAsUser"]
    assert re.findall(r"(?m)^USER (.*)", DOCKERFILE) == [str(user)]
    assert dict(re.findall(r"(MALLOC_\w+)=(\d+)", DOCKERFILE)) == WORKER_ENVIRONMENT


def test_the_image_installs_a_pinned_version_of_all_that_its_extras_name():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = dict(re.findall(r"(?m)^(.+)==(.+)", (ROOT / "constraints.txt").read_text()))
    (listed,) = re.findall(r"/src\[(.*)\]", DOCKERFILE.replace("$EXTRAS", ARGUMENTS["EXTRAS"]))
    extras = project["optional-dependencies"]
    wanted = [Requirement(line) for extra in listed.split(",") for line in extras[extra]]
    assert {each.name for each in wanted} >= {"gcsfs", "icechunk"}
    for each in wanted:
        assert pins[each.name] in each.specifier
        assert not each.marker or each.marker.evaluate({"python_version": ARGUMENTS["PYTHON"]})
    assert pins["jupyterhub"].startswith("5.5.")  # the hub of the chart jupyterhub 4.4, in daskhub
