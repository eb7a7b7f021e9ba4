"""`--cluster kubernetes` and the manifests, on a real control plane and under the shipped role."""

import asyncio
import os
import re
import signal
import socket
import subprocess
import time
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace

import dask
import pytest
import requests
import yaml
from distributed import Security
from kubelet_stand_in import NAMESPACE, resolving
from kubernetes.utils import parse_quantity
from kubernetes_server import MANIFESTS
from release.inputs import write_inputs
from s3_server import KEY, SECRET, free_ports
from same_results import assert_same_summary
from server_processes import heed_signals, wait_until
from small_study import write_study

from windshed import InputError
from windshed.deploy import connect, tls
from windshed.deploy.backend import WORKER_ENVIRONMENT
from windshed.deploy.clusters import choose
from windshed.deploy.kubernetes import api, route, start
from windshed.deploy.kubernetes.pods import Pods
from windshed.deploy.kubernetes.sizes import amount

IMAGE = "registry.example:5000/windshed:1.0"
ROLE, _, BINDING = yaml.safe_load_all((MANIFESTS / "role.yaml").read_text())
RIGHTS = {
    f"{verb} {resource}"
    for rule in ROLE["rules"]
    for resource in rule["resources"]
    for verb in rule["verbs"]
}
# Between them, these tests use each right of the role. The API server's audit log says so.
FOR_A_RUN = {
    *("get daskclusters", "create daskclusters", "delete daskclusters", "create secrets"),
    *("list pods", "get services", "get pods/portforward", "delete daskworkergroups"),
}
FOR_A_RANGE = {"create daskautoscalers", "patch daskautoscalers"}
FOR_SCALING = FOR_A_RANGE | {"delete daskautoscalers", "patch daskworkergroups"}
FOR_A_JOB = {"get daskjobs", "create daskjobs", "delete daskjobs", "get pods", "get pods/log"}
FOR_LATER_VERSIONS = {"create pods/portforward"}


@pytest.fixture(autouse=True)
def _leaves_nothing(kubernetes, monkeypatch):
    """In this process, ports are forwarded without a look at the DNS."""
    monkeypatch.setenv("KUBECONFIG", str(kubernetes.user))
    kubernetes.kubelet.held, kubernetes.kubelet.forwards_ports = {}, True
    with dask.config.set({"kubernetes.port-forward-cluster-ip": True}):
        yield
    try:
        wait_until(lambda: not kubernetes.leftovers(), "the garbage collector", seconds=60)
        wait_until(lambda: not kubernetes.kubelet.processes, "the processes to end")
    finally:
        if left := kubernetes.leftovers():
            print("Left behind:", left)
        for kind in ("daskjobs", "daskclusters", "daskworkergroups"):
            kubernetes.request("DELETE", kubernetes.path(kind))


@pytest.fixture
def study(s3_server, bucket, country, tmp_path):
    """The URL of a small study in a bucket, with these options for its cluster."""

    def upload(**options):
        section = {"kind": "kubernetes", "options": options}
        write_study(country, tmp_path / "inputs", cluster=section)
        s3_server.fs.put(str(tmp_path / "inputs"), f"{bucket}/inputs", recursive=True)
        return f"{bucket}/inputs/study.yaml"

    return upload


@pytest.fixture
def run(kubernetes, bucket, tmp_path):
    """Start the installed command, outside the cluster unless it is given the cluster's names."""
    (outside := tmp_path / "hosts").write_text("127.0.0.1 localhost\n")

    @contextmanager
    def started(study, *flags, hosts=outside):
        line = ["windshed", "run", study, f"--out={bucket}/result", "--cluster=kubernetes", *flags]
        options = {
            "env": os.environ | {"DASK_KUBERNETES__IMAGE": IMAGE},
            "preexec_fn": heed_signals,
        }
        with (
            (log := tmp_path / "run.log").open("w") as output,
            subprocess.Popen([*resolving(hosts), *line], stderr=output, **options) as process,
        ):
            try:
                yield SimpleNamespace(process=process, printed=log.read_text)
            finally:
                process.kill()
        assert not re.search(f"Traceback|PRIVATE KEY|{SECRET}", log.read_text()), log.read_text()

    return started


def cluster(workers=1, **options):
    return connect({"kind": "kubernetes", "options": {"image": IMAGE} | options}, workers)


def applied(kubernetes, name, old="", new=""):
    """With one worker, and one more change."""
    text = re.sub(r"replicas: \d", "replicas: 1", (MANIFESTS / name).read_text())
    kubernetes.kubectl("apply", "-f", "-", stdin=text.replace(old, new))


def workers_of(kubernetes):
    labels = (pod["metadata"]["labels"] for pod in kubernetes.all("pods"))
    return sum(each["dask.org/component"] == "worker" for each in labels)


def test_the_images_default_command_runs_with_nothing_writable(image):
    environment = image.environment | {"HOME": str(image.root)}
    printed = subprocess.check_output(image.command(), env=environment, cwd=image.root, text=True)
    assert "Usage: windshed" in printed


def test_the_command_runs_a_study_and_leaves_nothing(
    kubernetes, run, study, s3_server, bucket, small_summary
):
    with kubernetes.rights_used() as used, run(study(), "--workers=2") as command:
        wait_until(lambda: workers_of(kubernetes) == 2, "two workers")
        (made,) = kubernetes.all("daskclusters")
        assert command.process.wait(1200) == 0, command.printed()
        assert kubernetes.all("daskclusters") == kubernetes.all("pods") == []
    assert_same_summary(s3_server.fs.cat(f"{bucket}/result/summary.json"), small_summary)
    assert used == FOR_A_RUN
    assert "Dashboard: http://127.0.0.1:" in command.printed()
    assert not re.search(f"PRIVATE KEY|{SECRET}", f"{made} {kubernetes.kubelet.logs()}")


def test_a_run_that_fails_leaves_nothing(run, study):
    broken = study(env={"AWS_ENDPOINT_URL": "no address"}, security=False)
    with run(broken, "--workers=1") as command:
        assert command.process.wait(600) == 2, command.printed()
    assert re.search("worker tcp://.*Workers use their own credentials", command.printed())


def test_ctrl_c_in_the_middle_of_an_adaptive_run_leaves_nothing(
    kubernetes, run, s3_server, bucket, tmp_path
):
    write_inputs(tmp_path / "inputs")
    s3_server.fs.put(str(tmp_path / "inputs"), f"{bucket}/inputs", recursive=True)
    with run(f"{bucket}/inputs/study.yaml", "--workers=1:2") as command:
        wait_until(lambda: s3_server.fs.glob(f"{bucket}/result/*.zarr"), "a first step", 600)
        assert len(kubernetes.all("daskautoscalers")) == 1
        command.process.send_signal(signal.SIGINT)
        assert command.process.wait(300) == 130, command.printed()


def test_sigterm_while_the_scheduler_waits_for_a_node_leaves_nothing(kubernetes, run, study):
    kubernetes.kubelet.held = {"scheduler": "", "worker": ""}
    with run(study()) as command:
        wait_until(lambda: workers_of(kubernetes), "pods")
        command.process.terminate()
        assert command.process.wait(300) == 143, command.printed()


@pytest.mark.parametrize("seconds", [0, 0.1, 0.3])
def test_ctrl_c_while_the_operator_is_still_at_work_leaves_nothing(
    kubernetes, monkeypatch, seconds
):
    def create(self, *arguments, real=api.Namespace.create):
        made = real(self, *arguments)
        time.sleep(seconds)
        signal.raise_signal(signal.SIGINT)
        return made

    kubernetes.kubelet.held = {"scheduler": "", "worker": ""}
    monkeypatch.setattr(api.Namespace, "create", create)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), cluster():
        pass
    signal.signal(signal.SIGINT, before)


def test_the_operator_deletes_the_cluster_of_a_client_that_is_killed(kubernetes, run, study):
    kubernetes.kubelet.held = {"worker": ""}
    with run(study(idle_timeout=1), "--workers=1") as command:
        wait_until(lambda: "Created the DaskCluster" in command.printed(), "the cluster")
    wait_until(lambda: not kubernetes.all("daskclusters"), "the operator")


def test_a_cluster_is_encrypted_has_the_size_asked_for_and_follows_the_load(
    kubernetes, image, monkeypatch
):
    def describe(dask_worker):
        import windshed

        return {
            "size": (dask_worker.state.nthreads, dask_worker.memory_manager.memory_limit),
            "protocol": dask_worker.address.partition(":")[0],
            "user": os.getuid(),
            "allocator": {name: x for name, x in os.environ.items() if "MALLOC" in name},
            "install": windshed.__file__.partition("/lib/")[0],
            "may_change_it": os.access(windshed.__path__[0], os.W_OK),
        }

    size = {"requests": {"cpu": "1500m"}, "limits": {"memory": "3Gi"}}
    with kubernetes.rights_used() as used, cluster((1, 2), resources=size) as client:
        expected = {
            "size": (2, 3 * 2**30),
            "protocol": "tls",
            "user": 1000,
            "allocator": WORKER_ENVIRONMENT,
            "install": f"{image.root}/opt/windshed",
            "may_change_it": False,
        }
        assert list(client.run(describe).values()) == [expected]
        assert requests.get(client.dashboard_link, timeout=60).ok
        assert "Dashboard" in client._repr_html_()
        for protocol, keys in (("tcp", Security()), ("tls", tls.security(tls.new_pem()))):
            with pytest.raises(OSError):  # noqa: PT011  (a client without this cluster's keys)
                asyncio.run(route._versions(f"{protocol}://127.0.0.1:8786", keys, 10))
        monkeypatch.setenv("KUBECONFIG", str(kubernetes.admin))  # who may read the keys
        with cluster(name=client.cluster.name) as joined:
            assert joined.submit(abs, -2).result() == 2

        load = client.map(time.sleep, [0.5] * 2000, pure=False)
        client.wait_for_workers(2, timeout=300)
        client.cancel(load)
        wait_until(lambda: workers_of(kubernetes) == 1, "the autoscaler to let a worker go")
        assert "LIFO" not in (kubernetes.folder / "operator.log").read_text()  # it loses data

        kubernetes.kubelet.held = {"worker": ""}
        client.cluster.scale(3)
        wait_until(lambda: workers_of(kubernetes) == 3, "three workers")
        assert kubernetes.all("daskautoscalers") == []
    assert used == FOR_A_RUN | FOR_SCALING


def test_a_cluster_from_the_manifests_is_used_from_inside_and_left_running(
    kubernetes, run, study, monkeypatch
):
    monkeypatch.setenv("FSSPEC_S3_KEY", KEY)  # which, unlike AWS's variables, travel in the tasks
    monkeypatch.setenv("FSSPEC_S3_SECRET", SECRET)
    flags = "--workers=5", "--only=generation"
    with kubernetes.rights_used() as by_hand:
        applied(kubernetes, "cluster.yaml")
        applied(kubernetes, "autoscaler.yaml", "maximum: 16", "maximum: 1")
        applied(kubernetes, "cluster.yaml", "idleTimeout: 3600", "idleTimeout: 7200")
    with (
        kubernetes.rights_used() as used,
        run(study(name="windshed"), *flags, hosts=kubernetes.kubelet.hosts) as command,
    ):
        assert command.process.wait(1200) == 0, command.printed()
    assert re.search(r"Warning: The tasks carry .*FSSPEC_S3_SECRET.*tcp://", command.printed())
    assert used == {"get daskclusters", "list pods", "get services"}
    with kubernetes.rights_used() as used:
        assert "windshed" in kubernetes.kubectl("get", "daskclusters")
        # `kubectl delete` watches like this, but only if the operator has not yet let go.
        for kind in ("daskclusters", "daskautoscalers"):
            path = f"/apis/kubernetes.dask.org/v1/namespaces/{NAMESPACE}/{kind}"
            query = "watch=1&resourceVersion=0&timeoutSeconds=1"
            assert "ADDED" in kubernetes.kubectl("get", f"--raw={path}?{query}")
        kubernetes.kubectl("get", "daskautoscalers")
        files = (f"--filename={MANIFESTS / name}" for name in ("autoscaler.yaml", "cluster.yaml"))
        kubernetes.kubectl("delete", *files)
    others = FOR_A_RUN | FOR_SCALING | FOR_A_JOB | FOR_LATER_VERSIONS
    assert RIGHTS - others - used - by_hand == set()


def test_the_job_runs_the_study_and_its_cluster_goes(
    kubernetes, study, s3_server, bucket, small_summary
):
    def ending():
        (job,) = kubernetes.all("daskjobs")
        return job.get("status", {}).get("endTime") and job["status"]["jobStatus"]

    study()
    with kubernetes.rights_used() as used:
        applied(kubernetes, "job.yaml", "s3://my-bucket", bucket)
        status = wait_until(ending, "the job", 1200)
        printed = kubernetes.kubectl("logs", "--follow", "windshed-job-runner")
        assert status == "Successful", printed
        wait_until(lambda: not kubernetes.all("daskclusters"), "the operator")
        kubernetes.kubectl("delete", "daskjob", "windshed-job")
    assert_same_summary(s3_server.fs.cat(f"{bucket}/result/summary.json"), small_summary)
    assert used == FOR_A_JOB
    assert SECRET not in kubernetes.kubelet.logs()


def namespace_without(kubernetes, right):
    """A new one, in which the account has all of the role but this right."""
    name = "no-" + re.sub(r"\W", "-", right)
    rules = [
        rule | {"resources": [resource], "verbs": [verb]}
        for rule in ROLE["rules"]
        for resource in rule["resources"]
        for verb in rule["verbs"]
        if f"{verb} {resource}" != right
    ]
    subjects = [each | {"namespace": NAMESPACE} for each in BINDING["subjects"]]
    path = f"apis/rbac.authorization.k8s.io/v1/namespaces/{name}"
    for where, content in {
        "api/v1/namespaces": {"metadata": {"name": name}},
        f"{path}/roles": ROLE | {"rules": rules},
        f"{path}/rolebindings": BINDING | {"subjects": subjects},
    }.items():
        kubernetes.request("POST", where, content).raise_for_status()
    with api.opened(name) as namespace:
        wait_until(lambda: not namespace.is_denied(api.Right("get", "pods")), "the binding")
    return name


# A run does without the last one, unless it is interrupted in its first second.
@pytest.mark.parametrize("right", sorted((FOR_A_RUN | FOR_A_RANGE) - {"delete daskworkergroups"}))
def test_a_missing_right_is_named_before_anything_is_created(kubernetes, right):
    namespace = namespace_without(kubernetes, right)
    words = rf"may not {right} in the namespace {namespace}\..*kubernetes/role\.yaml"
    options = {"namespace": namespace, "security": True}
    with pytest.raises(InputError, match=words), cluster((1, 2), **options):
        pass
    assert kubernetes.leftovers(namespace) == []


def test_an_account_that_may_not_create_secrets_goes_on_without_tls(kubernetes, caplog):
    """In the one namespace whose pods are started, so the shipped role is cut for a while."""

    def grant(rules, is_denied):
        path = f"apis/rbac.authorization.k8s.io/v1/namespaces/{NAMESPACE}/roles/windshed"
        kubernetes.request("PATCH", path, {"rules": rules}).raise_for_status()
        with api.opened(NAMESPACE) as namespace:
            wait_until(lambda: namespace.is_denied(api.TO_STORE_KEYS) == is_denied, "the role")

    try:
        grant([rule for rule in ROLE["rules"] if rule["resources"] != ["secrets"]], True)
        with cluster() as client:
            assert client.scheduler.address.startswith("tcp://")
            assert client.submit(abs, -2).result() == 2
            insisting = {"name": client.cluster.name, "security": True}
            with pytest.raises(InputError, match="has no TLS"), cluster(**insisting):
                pass
    finally:
        grant(ROLE["rules"], False)
    assert re.search(r"without TLS.*may not create secrets.*kubernetes/role\.yaml", caplog.text)


@contextmanager
def short_login(kubernetes, monkeypatch):
    """Yield a function that ends the kubeconfig's token and gives it another, as a plugin does."""
    path = kubernetes.path("secrets")
    kubernetes.request("POST", path, {"metadata": {"name": "lease"}}).raise_for_status()
    bound = "--bound-object-kind=Secret", "--bound-object-name=lease"
    token = kubernetes.kubectl("create", "token", "windshed", *bound, kubeconfig=kubernetes.admin)
    kubeconfig = kubernetes.write_kubeconfig("short", token.strip())

    def expire():
        kubernetes.request("DELETE", f"{path}/lease")
        options = {"headers": {"Authorization": f"Bearer {token.strip()}"}, "timeout": 60}
        ask = partial(requests.get, f"{kubernetes.url}/api", verify=kubernetes.authority, **options)
        wait_until(lambda: ask().status_code == 401, "the token to expire")
        kubeconfig.write_text(kubernetes.user.read_text())

    with monkeypatch.context() as patch:
        patch.setenv("KUBECONFIG", str(kubeconfig))
        yield expire


def test_a_scheduler_is_reached_or_the_wait_ends_with_the_reason(kubernetes, monkeypatch):
    kubernetes.kubelet.held, kubernetes.kubelet.forwards_ports = {"worker": ""}, False
    applied(kubernetes, "cluster.yaml")
    wait_until(lambda: "True" in kubernetes.kubectl("get", "pods", "-o=json"), "the scheduler")
    mine = {"name": "windshed", "resource_timeout": 2}
    by_name = {"kind": "kubernetes", "options": {"name": "windshed"}}
    with pytest.raises(ConnectionError, match=r"for 2 s.*kubectl port-forward"), cluster(**mine):
        pass

    kubernetes.kubelet.forwards_ports = True
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = {"scheduler_forward_port": taken.getsockname()[1]}
        with pytest.raises(InputError, match="is not free"), cluster(**mine | busy):
            pass

    with monkeypatch.context() as patch:
        patch.setattr(route, "sys", SimpleNamespace(version_info=(3, 10)))
        with pytest.raises(InputError, match=r"--build-arg PYTHON=3\.10"), cluster(name="windshed"):
            pass

    with short_login(kubernetes, monkeypatch) as expire, start(choose(by_name)) as running:
        expire()
        asyncio.run(route._versions(running.cluster.scheduler_address, Security(), 60))
        running.cluster.close()

    service = f"{kubernetes.path('services')}/windshed-scheduler"
    kubernetes.request("PATCH", service, {"spec": {"type": "NodePort"}})  # which nothing serves
    with pytest.raises(ConnectionError, match="firewall hides its NodePort"), cluster(**mine):
        pass
    kubernetes.request("PATCH", service, {"spec": {"type": "LoadBalancer"}})
    with pytest.raises(ConnectionError, match="no address for 2 s"), cluster(**mine):
        pass

    balancer = {"status": {"loadBalancer": {"ingress": [{"ip": "127.0.0.1"}]}}}
    kubernetes.request("PATCH", f"{service}/status", balancer).raise_for_status()
    kubernetes.kubelet.held = {"worker": "ImagePullBackOff"}
    words = r"cannot start its worker \(ImagePullBackOff\).*image's name"
    with pytest.raises(ChildProcessError, match=words), cluster(**mine):
        pass
    kubernetes.kubectl("delete", "daskcluster", "windshed")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"secret": "absent", "resource_timeout": 8}, "Secret exists"),
        ({"service_account": "absent", "resource_timeout": 2}, "no scheduler pod.*service account"),
    ],
)
def test_a_scheduler_that_cannot_start_is_explained(options, words):
    with pytest.raises(ChildProcessError, match=words), cluster(**options):
        pass


def test_the_pods_go_even_if_the_operator_hangs(kubernetes, monkeypatch, caplog):
    def hang(*_):
        wait_until(lambda: workers_of(kubernetes), "pods")
        kubernetes.operator.send_signal(signal.SIGSTOP)
        raise ZeroDivisionError

    kubernetes.kubelet.held = {"scheduler": "", "worker": ""}
    caplog.set_level("INFO", "windshed")
    monkeypatch.setattr(Pods, "first_ready", hang)
    monkeypatch.setattr("windshed.deploy.kubernetes.cluster._OPERATOR_SECONDS", 1)
    try:
        with pytest.raises(ZeroDivisionError), cluster():
            pass
        assert kubernetes.all("pods") == []
    finally:
        kubernetes.operator.send_signal(signal.SIGCONT)
    assert "operator has not yet let" in caplog.text


def test_a_missing_cluster_is_named():
    gone = {"kind": "kubernetes", "options": {"name": "gone"}}
    with pytest.raises(InputError, match="no DaskCluster 'gone' in the namespace wind"):
        connect(gone).__enter__()


def test_a_cluster_that_cannot_be_deleted_is_named(kubernetes, monkeypatch, caplog):
    def refuse(*_):
        raise ConnectionError

    monkeypatch.setattr(api.Namespace, "delete", refuse)
    mine = {"name": "mine", "service_account": "absent", "resource_timeout": 0}
    with pytest.raises(ChildProcessError), cluster(**mine):
        pass
    assert f"kubectl delete daskcluster mine --namespace {NAMESPACE}" in caplog.text
    with pytest.raises(InputError, match=r"may not get secrets.*another name"), cluster(**mine):
        pass
    wait_until(lambda: kubernetes.all("deployments")[1:], "the operator to own the workers")
    kubernetes.kubectl("delete", "daskcluster", "mine")


def test_a_bad_login_or_server_is_explained(kubernetes, monkeypatch, tmp_path):
    def refusal(kubeconfig):
        monkeypatch.setenv("KUBECONFIG", str(kubeconfig))
        with pytest.raises((InputError, ConnectionError)) as raised, cluster():
            pass
        return str(raised.value)

    assert "refused the login" in refusal(kubernetes.write_kubeconfig("stranger", "synthetic"))
    (tmp_path / "broken").write_text("users: [synthetic-token")
    assert re.fullmatch("Found no usable .* KUBECONFIG.*", refusal(tmp_path / "broken"))
    closed = f"https://127.0.0.1:{free_ports(1)[0]}"
    assert "does not answer" in refusal(kubernetes.write_kubeconfig("lost", "synthetic", closed))
    monkeypatch.setattr(api, "_ANSWER_SECONDS", 1)
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"https://127.0.0.1:{silent.getsockname()[1]}"
        assert "does not answer" in refusal(kubernetes.write_kubeconfig("lost", "synthetic", url))


@pytest.mark.parametrize(
    "text",
    "2 +2 2. .5 0.5 500m 2000000u 3000000000n 2k 2M 2G 2T 2P 2E 1.5Ki 2Mi 2Gi 2Ti 2Pi 2Ei "  # noqa: SIM905
    "2e3 2E3 2e+3 25e-1 2K 2GB 2gi 2e 1e3Mi 1,5 Gi2 -2".split(),
)
def test_a_quantity_means_what_it_means_to_the_api_server(kubernetes, text):
    quota = {"metadata": {"name": "trial"}, "spec": {"hard": {"requests.cpu": text}}}
    answer = kubernetes.request("POST", "api/v1/namespaces/wind/resourcequotas?dryRun=All", quota)
    stored = answer.json()["spec"]["hard"]["requests.cpu"] if answer.ok else None
    assert amount(text) == (stored and parse_quantity(stored))
