"""`--cluster kubernetes` before any request. tests/servers has the runs on a real API server."""

import itertools
from types import SimpleNamespace

import dask
import pytest
import yaml
from kubernetes_schemas import manifest, schema_faults

from windshed import InputError
from windshed.deploy import connect
from windshed.deploy.clusters import choose
from windshed.deploy.kubernetes import pods
from windshed.deploy.kubernetes.spec import cluster_resource, keys_secret, use_keys

IMAGE = "registry.example:5000/windshed:1.0"


def kubernetes(workers=None, **options):
    return connect({"kind": "kubernetes", "options": options}, workers)


def generated(**options):
    return cluster_resource(choose({"kind": "kubernetes", "options": options}), "mine")


def container(cluster, part="worker"):
    return cluster["spec"][part]["spec"]["containers"][0]


def own_manifest(folder, **changes):
    own = manifest("kubernetes/cluster.yaml")
    container(own).update(changes)
    (folder / "own.yaml").write_text(yaml.safe_dump(own))
    return {"image": IMAGE, "custom_cluster_spec": str(folder / "own.yaml")}


def size(cpu="1", memory="4Gi", **limits):
    return {"requests": {"cpu": cpu, "memory": memory}, "limits": {"memory": memory} | limits}


def test_dasks_configuration_and_a_manifest_of_ones_own_are_used(tmp_path):
    options = own_manifest(tmp_path, workingDir="/tmp") | {"secret": "keys"}
    with dask.config.set({f"kubernetes.{key}": value for key, value in options.items()}):
        cluster = generated()
    assert container(cluster)["workingDir"] == "/tmp"
    for part in ("scheduler", "worker"):
        assert container(cluster, part)["image"] == IMAGE
        assert container(cluster, part)["envFrom"] == [{"secretRef": {"name": "keys"}}]


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ({}, size()),
        ({"requests": None}, size()),
        ({"requests": {"cpu": "2500m"}}, size(cpu="2500m")),
        ({"requests": {"memory": "16Gi"}}, size(memory="16Gi")),
        ({"limits": {"memory": "2G"}}, size(memory="2G")),
        ({"limits": {"cpu": 0.5}}, size(cpu="0.5") | {"limits": {"cpu": "0.5", "memory": "4Gi"}}),
        (
            {"requests": {"memory": "2Gi"}, "limits": {"memory": "8e9"}},
            size(memory="2Gi") | {"limits": {"memory": "8e9"}},
        ),
    ],
)
def test_a_partial_size_is_completed(asked, expected):
    worker = container(generated(image=IMAGE, resources=asked))
    assert worker["resources"] == expected
    taken = [x["valueFrom"]["resourceFieldRef"] for x in worker["env"] if "valueFrom" in x]
    assert taken == [{"resource": "requests.cpu"}, {"resource": "limits.memory"}]


def test_a_device_is_requested_as_kubernetes_demands():
    worker = container(generated(image=IMAGE, resources={"requests": {"example.com/gpu": 1}}))
    assert [amounts["example.com/gpu"] for amounts in worker["resources"].values()] == ["1", "1"]


def test_a_partial_size_in_a_manifest_is_completed_too(tmp_path):
    options = own_manifest(tmp_path, resources={"requests": {"memory": "8Gi"}})
    assert container(generated(**options))["resources"] == size(memory="8Gi")


@pytest.mark.parametrize(("own", "added"), [([], ["--nthreads=3"]), (["--nthreads", "8"], [])])
def test_a_manifest_that_does_not_ask_for_its_size_gets_no_default(tmp_path, own, added):
    options = own_manifest(tmp_path, args=["dask", "worker", *own], env=[], resources={})
    worker = container(generated(**options, resources={"requests": {"cpu": "2500m"}}))
    assert worker["resources"] == {"requests": {"cpu": "2500m"}, "limits": {}}
    assert worker["args"] == ["dask", "worker", *own, *added]


@pytest.mark.parametrize(
    ("env", "address"),
    [
        ({}, "tls://mine-scheduler.wind.svc.cluster.local:8786"),
        ({"DASK_SCHEDULER_ADDRESS": "tcp://mine-scheduler:8786"}, "tls://mine-scheduler:8786"),
    ],
)
def test_workers_with_keys_are_sent_to_an_encrypted_address(env, address):
    use_keys(cluster := generated(image=IMAGE, env=env), "keys", "wind")
    assert schema_faults(cluster) == []
    assert keys_secret(cluster) == "keys"
    assert {"name": "DASK_SCHEDULER_ADDRESS", "value": address} in container(cluster)["env"]


CRASHING = {"containerStatuses": [{"state": {"waiting": {"reason": "CrashLoopBackOff"}}}]}


@pytest.mark.parametrize(
    ("statuses", "any_at_work", "words"),
    [
        ([CRASHING] * 2, False, "cannot start its worker (CrashLoopBackOff)"),
        ([CRASHING, {"phase": "Pending"}], False, None),  # it waits for a node
        ([{"phase": "Running"}], False, "running for 300 s, and Dask does not answer"),
        ([{"phase": "Running"}], True, None),
    ],
)
def test_only_workers_that_will_never_come_end_a_run(monkeypatch, statuses, any_at_work, words):
    found = [{"metadata": {"name": "pod"}, "status": status} for status in statuses]
    namespace = SimpleNamespace(name="wind", matching=lambda *_: found)
    monkeypatch.setattr(pods, "time", SimpleNamespace(monotonic=itertools.count(0, 10).__next__))
    workers = pods.Pods(namespace, "mine", "worker", timeout_s=60)
    first, *_, last = (workers.fault(any_at_work) for _ in range(30))
    assert first is None
    assert words in last if words else last is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"image": None}, "needs an image that holds windshed"),
        ({"image": "windshed"}, "fixed tag"),
        ({"image": "windshed:latest"}, "fixed tag"),
        ({"image": "registry.example:5000/windshed"}, "fixed tag"),
        ({"imgae": IMAGE}, "Did you mean 'image'"),
        ({"name": "My_Cluster"}, "lower-case"),
        ({"idle_timeout": "1h"}, "whole number"),
        ({"resources": {"cpu": 2}}, "`requests` and `limits`"),
        ({"resources": {"limits": {"memory": "8GB"}}}, "limits.memory.*8Gi"),
        ({"resources": {"limits": {"memory": "512m"}}}, "at least 100Mi.*thousandth"),
        ({"resources": {"limits": {"memory": 8}}}, "at least 100Mi.*bytes"),
        ({"resources": {"requests": {"cpu": 0}}}, "requests.cpu: should be at least 1m"),
        ({"resources": {"requests": {"cpu": -1}}}, "requests.cpu: should be a number"),
        ({"resources": {"requests": {"cpus": 2}}}, "Did you mean 'cpu'"),
        ({"resources": {"requests": {"cpu": 2}, "limits": {"cpu": "1500m"}}}, "above its limit"),
        ({"security": "tls"}, "true or false"),
        ({"resource_timeout": -1}, "whole number"),
        ({"env": ["A=1"]}, "NAME: value"),
        ({"env": {"AWS_SECRET_ACCESS_KEY": "hunter2"}}, "Kubernetes Secret"),
        ({"env": [{"name": "PROXY", "value": "http://me:hunter2@proxy"}]}, "Kubernetes Secret"),
        ({"custom_cluster_spec": "absent.yaml"}, "cannot be read"),
        ({"custom_cluster_spec": __file__}, "should hold one DaskCluster"),
    ],
)
def test_bad_options_are_refused_before_anything_starts(options, words):
    with pytest.raises(InputError, match=words) as refusal:
        kubernetes(**{"image": IMAGE} | options)
    assert "hunter2" not in str(refusal.value)
