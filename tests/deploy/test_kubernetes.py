"""`--cluster kubernetes`, with the real KubeCluster and a stand-in for the API server."""

import json
import re

import dask
import kr8s
import pytest
import yaml
from distributed import LocalCluster
from kubernetes_api import TOKEN, State, serve_api, stuck
from kubernetes_schemas import manifest, schema_faults

from windshed import InputError
from windshed.deploy import connect
from windshed.deploy.kubernetes.cluster import Pods

IMAGE = "registry.example:5000/windshed:1.0"

pytestmark = pytest.mark.filterwarnings("ignore:Scheduler already contains a plugin")


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with LocalCluster(
        n_workers=1, processes=False, scheduler_sync_interval=3600, **options
    ) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """One for all tests, since kr8s keeps the first configuration that it reads."""
    kubeconfig = tmp_path_factory.mktemp("kubernetes") / "config"
    with serve_api(kubeconfig) as server, pytest.MonkeyPatch.context() as patch:
        patch.setenv("KUBECONFIG", str(kubeconfig))
        patch.setenv("no_proxy", "127.0.0.1")
        yield server


@pytest.fixture(autouse=True)
def api(server, scheduler):
    scheduler.scheduler.task_metadata.clear()  # KubeCluster would take the last cluster's name
    server.state = State(scheduler.scheduler.port)
    return server.state


def kubernetes(workers=None, **options):
    return connect({"kind": "kubernetes", "options": options}, workers)


def containers(cluster):
    return [cluster["spec"][part]["spec"]["containers"][0] for part in ("scheduler", "worker")]


def test_a_cluster_is_created_used_and_deleted(api, capsys, monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "synthetic-secret")
    with kubernetes(3, image=IMAGE, secret="keys") as client:
        assert client.submit(abs, -2).result() == 2
        (cluster,) = api.clusters.values()
    assert api.clusters == {}
    assert schema_faults(cluster) == []
    assert cluster["metadata"]["namespace"] == "wind"
    assert cluster["spec"]["worker"]["replicas"] == 3
    for container, command in zip(containers(cluster), ("scheduler", "worker"), strict=True):
        assert (container["image"], container["args"][:2]) == (IMAGE, ["dask", command])
        assert container["envFrom"] == [{"secretRef": {"name": "keys"}}]
    printed = capsys.readouterr().err
    assert "Dashboard: http://127.0.0.1:" in printed
    assert not re.search(f"synthetic-secret|{TOKEN}", json.dumps(api.changes) + printed)


def test_a_range_of_workers_makes_an_autoscaler(api):
    with kubernetes((2, 8), image=IMAGE):
        (name,) = api.clusters
    (autoscaler,) = api.sent("POST", "daskautoscalers")
    assert autoscaler["spec"] == {"cluster": name, "minimum": 2, "maximum": 8}


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_the_cluster_is_deleted_after_an_error(api, error):
    with pytest.raises(error), kubernetes(image=IMAGE):
        raise error
    assert len(api.sent("POST", "daskclusters")) == 1
    assert api.clusters == {}


def test_ctrl_c_while_the_scheduler_waits_for_a_node_deletes_the_cluster(api, monkeypatch):
    def interrupt(self, found):
        assert api.clusters
        raise KeyboardInterrupt

    api.pods["scheduler"] = [{"phase": "Pending"}]
    monkeypatch.setattr(Pods, "_diagnose", interrupt)
    with pytest.raises(KeyboardInterrupt), kubernetes(image=IMAGE):
        pass
    assert api.clusters == {}


def test_a_running_cluster_is_neither_scaled_nor_deleted(api):
    api.clusters["windshed"] = manifest("kubernetes/cluster.yaml")
    with kubernetes(5, name="windshed", image=IMAGE) as client:
        assert client.submit(abs, -2).result() == 2
    assert api.changes == []


def test_dasks_configuration_and_a_manifest_of_ones_own_are_used(api, tmp_path):
    own = manifest("kubernetes/cluster.yaml")
    own["spec"]["worker"]["spec"]["nodeSelector"] = {"pool": "large"}
    (tmp_path / "own.yaml").write_text(yaml.safe_dump(own))
    section = {"image": IMAGE, "namespace": "mine", "custom-cluster-spec": f"{tmp_path}/own.yaml"}
    with dask.config.set({f"kubernetes.{key}": x for key, x in section.items()}), kubernetes():
        (cluster,) = api.clusters.values()
    assert cluster["metadata"]["namespace"] == "mine"
    assert cluster["spec"]["worker"]["spec"]["nodeSelector"] == {"pool": "large"}
    assert [container["image"] for container in containers(cluster)] == [IMAGE, IMAGE]


@pytest.mark.parametrize(
    ("statuses", "words"),
    [
        ([stuck("ImagePullBackOff")], "ImagePullBackOff.*image's name"),
        ([stuck("CreateContainerConfigError")], "Secret exists"),
        ([], "no scheduler pod.*operator"),
    ],
)
def test_a_scheduler_that_cannot_start_is_explained_and_deleted(api, statuses, words):
    api.pods["scheduler"] = statuses
    with pytest.raises(OSError, match=words), kubernetes(image=IMAGE, resource_timeout=0):
        pass
    assert api.clusters == {}


def test_workers_that_cannot_start_end_the_run(api):
    api.pods["worker"] = [stuck("CrashLoopBackOff")] * 2
    with (
        pytest.raises(OSError, match=r"cannot start its worker \(CrashLoopBackOff\)"),
        kubernetes(image=IMAGE, resource_timeout=0) as client,
    ):
        client.submit(abs, -2, workers=["one that never comes"]).result()
    assert api.clusters == {}


def test_one_worker_that_waits_for_a_node_is_reason_to_go_on(api):
    api.pods["worker"] = [stuck("CrashLoopBackOff"), {"phase": "Pending"}]
    cluster = kr8s.objects.Pod("any", namespace="wind")
    assert Pods(cluster, "worker", timeout_s=0).fault() is None


@pytest.mark.parametrize(
    ("refusals", "error", "words"),
    [
        ({"GET": 403}, InputError, "status 403.*daskclusters is refused"),
        ({"POST": 404}, InputError, "Install the Dask operator"),
        ({"PATCH": 403}, InputError, "status 403.*daskworkergroups is refused"),
        ({"GET": 503}, ConnectionError, "does not answer"),
    ],
)
def test_a_refusal_of_the_api_server_is_explained(api, refusals, error, words):
    api.refusals = refusals
    with pytest.raises(error, match=words), kubernetes(2, image=IMAGE):
        pass
    assert api.clusters == {}


def test_a_cluster_that_cannot_be_deleted_is_named(api, caplog):
    with kubernetes(image=IMAGE, name="mine"):
        api.refusals = {"DELETE": 503}
    assert "kubectl delete daskcluster mine --namespace wind" in caplog.text


def test_a_missing_cluster_is_named():
    words = "no DaskCluster 'gone' in the namespace wind"
    with pytest.raises(InputError, match=words), kubernetes(name="gone"):
        pass


def test_no_configuration_is_explained(monkeypatch):
    def unconfigured():  # the real one would go on to look for a pod's own account
        raise ValueError("Unable to find valid credentials")

    monkeypatch.setattr(kr8s, "api", unconfigured)
    with pytest.raises(InputError, match="KUBECONFIG"), kubernetes(image=IMAGE):
        pass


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
