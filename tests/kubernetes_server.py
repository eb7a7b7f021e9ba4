"""A real Kubernetes control plane on loopback, with RBAC on and the real Dask operator.

etcd, kube-apiserver and kube-controller-manager are Kubernetes' own. Only the node is a stand-in.
"""

import json
import os
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import pytest
import requests
import yaml
from kubelet_stand_in import NAMESPACE, Kubelet, resolving
from kubernetes_schemas import CRDS
from s3_server import free_ports
from server_processes import server, wait_until

from windshed.deploy import tls

MANIFESTS = resources.files("windshed.deploy.kubernetes")
ACCOUNT = f"system:serviceaccount:{NAMESPACE}:windshed"

_ADMIN_TOKEN = "synthetic-admin-token"
_CONTROLLERS = "deployment,replicaset,garbagecollector,serviceaccount"
# By default, a cluster that is deleted while the operator asks its scheduler stays for a minute.
_IMPATIENT = """
import kopf

@kopf.on.startup()
def look_again_soon(settings, **_):
    settings.background.cancellation_polling = 1
"""
_DASK_KINDS = ("daskclusters", "daskworkergroups", "daskautoscalers", "daskjobs")
_COLLECTIONS = {
    **dict.fromkeys(_DASK_KINDS, "apis/kubernetes.dask.org/v1"),
    **dict.fromkeys(("deployments", "replicasets"), "apis/apps/v1"),
    **dict.fromkeys(("pods", "services", "secrets"), "api/v1"),
}


@dataclass
class Kubernetes:
    folder: Path
    url: str
    kubelet: Kubelet = None
    operator: subprocess.Popen = None

    def __post_init__(self):
        self.authority = self.folder / "apiserver.crt"
        self._session = requests.Session()
        self._session.headers["Authorization"] = f"Bearer {_ADMIN_TOKEN}"
        self.admin = self.write_kubeconfig("admin", _ADMIN_TOKEN)
        self.user = self.folder / "user.yaml"
        """The kubeconfig of the account that has the shipped role, and nothing else."""

    def request(self, method, path, content=None):
        """As the administrator."""
        kind = "merge-patch+json" if method == "PATCH" else "json"
        options = {"verify": self.authority, "timeout": 120, "json": content}
        headers = {"Content-Type": f"application/{kind}"}
        return self._session.request(method, f"{self.url}/{path}", headers=headers, **options)

    def path(self, kind, namespace=NAMESPACE):
        return f"{_COLLECTIONS[kind]}/namespaces/{namespace}/{kind}"

    def all(self, kind, namespace=NAMESPACE):
        return self.request("GET", self.path(kind, namespace)).json()["items"]

    def leftovers(self, namespace=NAMESPACE):
        """All that a cluster is made of. The buckets' Secret is the user's."""
        names = [
            f"{kind}/{each['metadata']['name']}"
            for kind in _COLLECTIONS
            for each in self.all(kind, namespace)
        ]
        return [name for name in names if name != "secrets/windshed-buckets"]

    def kubectl(self, *arguments, kubeconfig=None, stdin=None):
        """By default under the shipped role."""
        command = ["kubectl", f"--kubeconfig={kubeconfig or self.user}", *map(str, arguments)]
        command += [f"--cache-dir={self.folder}/kubectl"]
        ended = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=300)
        assert ended.returncode == 0, ended.stderr
        assert "forbidden" not in ended.stderr.lower(), ended.stderr
        return ended.stdout

    @contextmanager
    def rights_used(self):
        """Fills a set with what the account was allowed meanwhile, from the audit log."""
        used, log = set(), self.folder / "audit.log"
        start = log.stat().st_size if log.exists() else 0
        yield used
        for event in map(json.loads, log.read_bytes()[start:].splitlines()):
            target = event.get("objectRef", {})
            resource = "/".join(target[key] for key in ("resource", "subresource") if key in target)
            if 'of Role "windshed"' in event["annotations"]["authorization.k8s.io/reason"]:
                used.add(f"{event['verb']} {resource}")

    def write_kubeconfig(self, name, token, url=None):
        cluster = {"server": url or self.url}
        cluster["certificate-authority"] = str(self.authority)
        context = {"cluster": "tests", "user": name, "namespace": NAMESPACE}
        content = {
            "clusters": [{"name": "tests", "cluster": cluster}],
            "users": [{"name": name, "user": {"token": token}}],
            "contexts": [{"name": "tests", "context": context}],
            "current-context": "tests",
        }
        (path := self.folder / f"{name}.yaml").write_text(yaml.safe_dump(content))
        return path


@pytest.fixture(scope="module")
def kubernetes(image, s3_server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("kubernetes")
    etcd, peers, port, node_port = free_ports(4)
    cluster = Kubernetes(folder, f"https://127.0.0.1:{port}")
    cluster.kubelet = Kubelet(cluster, image, folder)
    with ExitStack() as stack:

        def start(name, command, port=None, **variables):
            options = {"grace": 0, "cwd": folder, "env": os.environ | variables}
            return stack.enter_context(server(command, folder / f"{name}.log", port, **options))

        start("etcd", _etcd(etcd, peers), etcd)
        start("apiserver", _api_server(folder, etcd, port), port)
        wait_until(lambda: cluster.request("GET", "readyz").ok, "the API server")
        _set_up(cluster, s3_server.environment)
        start("controllers", _controller_manager(cluster))
        operator = ["kopf", "run", "-m", "dask_kubernetes.operator.controller", "--standalone"]
        operator += [f"--namespace={NAMESPACE}", "impatient.py"]
        (folder / "impatient.py").write_text(_IMPATIENT)
        operator = [*resolving(cluster.kubelet.hosts), *operator]
        cluster.operator = start("operator", operator, KUBECONFIG=str(cluster.admin))
        stack.enter_context(cluster.kubelet.running(node_port))
        wait_until(lambda: "authentication has finished" in _log(cluster), "the operator")
        yield cluster


def _log(cluster):
    return (cluster.folder / "operator.log").read_text()


def _etcd(port, peers):
    clients, peers = f"http://127.0.0.1:{port}", f"http://127.0.0.1:{peers}"
    command = ["etcd", "--data-dir=etcd", "--unsafe-no-fsync", f"--initial-cluster=default={peers}"]
    command += [f"--listen-client-urls={clients}", f"--advertise-client-urls={clients}"]
    return [*command, f"--listen-peer-urls={peers}", f"--initial-advertise-peer-urls={peers}"]


def _api_server(folder, etcd, port):
    (folder / "tokens.csv").write_text(f"{_ADMIN_TOKEN},admin,admin,system:masters\n")
    (folder / "accounts.pem").write_text(tls.new_pem())
    rules = [{"level": "Metadata", "users": [ACCOUNT], "omitStages": ["RequestReceived"]}]
    policy = {"apiVersion": "audit.k8s.io/v1", "kind": "Policy", "rules": rules}
    (folder / "audit.yaml").write_text(yaml.safe_dump(policy))
    flags = {
        "etcd-servers": f"http://127.0.0.1:{etcd}",
        "cert-dir": folder,
        "bind-address": "127.0.0.1",
        "advertise-address": "127.0.0.1",
        "secure-port": port,
        "endpoint-reconciler-type": "none",  # it would refuse an address on loopback
        "service-cluster-ip-range": "10.0.0.0/24",  # only numbers: every name leads to loopback
        "token-auth-file": "tokens.csv",
        "authorization-mode": "RBAC",
        "enable-admission-plugins": "OwnerReferencesPermissionEnforcement",  # as on OpenShift
        "service-account-issuer": "https://kubernetes.default.svc",
        "service-account-key-file": "accounts.pem",
        "service-account-signing-key-file": "accounts.pem",
        "audit-policy-file": "audit.yaml",
        "audit-log-path": "audit.log",
    }
    return ["kube-apiserver", *(f"--{name}={value}" for name, value in flags.items())]


def _controller_manager(cluster):
    options = [f"--kubeconfig={cluster.admin}", f"--controllers={_CONTROLLERS}"]
    return ["kube-controller-manager", *options, "--leader-elect=false", "--secure-port=0"]


def _set_up(cluster, credentials):
    """What the manual asks of an administrator, in a namespace that admits no privileged pod."""

    def as_admin(*arguments):
        return cluster.kubectl(*arguments, kubeconfig=cluster.admin)

    as_admin("create", "--validate=false", "-f", CRDS)
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    namespace = {"metadata": {"name": NAMESPACE, "labels": labels}}
    cluster.request("POST", "api/v1/namespaces", namespace).raise_for_status()
    secret = {"metadata": {"name": "windshed-buckets"}, "stringData": credentials}
    cluster.request("POST", cluster.path("secrets"), secret).raise_for_status()
    as_admin("apply", "-f", MANIFESTS / "role.yaml")
    cluster.write_kubeconfig("user", as_admin("create", "token", "windshed").strip())
    as_admin("wait", "--for=condition=Established", "--timeout=120s", "crd", "--all")
