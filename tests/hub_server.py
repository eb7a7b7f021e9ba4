"""A real JupyterHub with a real Dask Gateway on loopback, set up from deploy/daskhub.yaml."""

import json
import uuid
from collections.abc import Callable
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
import requests
import websocket
import yaml
from dask_processes import CALM
from kubernetes_schemas import manifest
from s3_server import free_ports
from server_processes import hiding, server, wait_until
from traitlets.config import Config

USER = "analyst"
GATEWAY_TOKEN, DRIVER_TOKEN = "synthetic-gateway-token", "synthetic-driver-token"

_PREFIX = "/services/dask-gateway"
_SECONDS_A_CELL = 1200


@dataclass
class Cell:
    """The messages that a cell sent to the notebook."""

    messages: list

    def contents(self, *kinds):
        return [each["content"] for each in self.messages if each["msg_type"] in kinds]

    @property
    def printed(self):
        return "".join(each["text"] for each in self.contents("stream"))

    @property
    def error(self):
        return "".join(f"{each['ename']}: {each['evalue']}" for each in self.contents("error"))


@dataclass
class Kernel:
    socket: websocket.WebSocket
    interrupt: Callable[[], object]

    def run(self, code, *, may_fail=False):
        cell = self.finish(self.submit(code))
        assert may_fail or not cell.error, "\n".join(cell.contents("error")[0]["traceback"])
        return cell

    def value(self, expression):
        return json.loads(self.run(f"import json; print(json.dumps({expression}))").printed)

    def submit(self, code):
        header = {"msg_id": uuid.uuid4().hex, "msg_type": "execute_request", "version": "5.3"}
        content = {"code": code, "silent": False, "stop_on_error": False}
        message = {"header": header, "parent_header": {}, "metadata": {}, "content": content}
        self.socket.send(json.dumps(message | {"channel": "shell"}))
        return header["msg_id"]

    def finish(self, request):
        messages = []
        while not messages or messages[-1]["content"].get("execution_state") != "idle":
            message = json.loads(self.socket.recv())
            if message["parent_header"].get("msg_id") == request:
                messages.append(message)
        return Cell(messages)


@dataclass
class Hub:
    url: str
    folder: Path

    def request(self, method, path):
        headers = {"Authorization": f"token {DRIVER_TOKEN}"}
        return requests.request(method, self.url + path, headers=headers, timeout=120)

    @contextmanager
    def kernel(self):
        """A kernel in the user's own server, as JupyterLab would open it."""
        path = f"/user/{USER}/api/kernels"
        path += "/" + self.request("POST", path).json()["id"]
        address = f"{self.url.replace('http', 'ws')}{path}/channels"
        options = {"header": [f"Authorization: token {DRIVER_TOKEN}"], "timeout": _SECONDS_A_CELL}
        try:
            with closing(websocket.create_connection(address, **options)) as socket:
                yield Kernel(socket, lambda: self.request("POST", f"{path}/interrupt"))
        finally:
            self.request("DELETE", path)


@pytest.fixture(scope="session")
def hub(s3_server, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hub")
    names = ("public", "proxy_api", "hub", "gateway_proxy", "gateway")
    ports = dict(zip(names, free_ports(len(names)), strict=True))
    at = {name: f"127.0.0.1:{port}" for name, port in ports.items()}
    values = manifest("daskhub.yaml")
    dask_file = values["jupyterhub"]["singleuser"]["extraFiles"]["dask"]["data"]
    (folder / "dask.yaml").write_text(yaml.safe_dump(dask_file))
    # Here the bucket's credentials take the place of the Secret.
    environment = s3_server.environment | CALM | {"OPENBLAS_NUM_THREADS": "1"}
    _write(folder / "hub.py", _hub_config(folder, at, environment))
    extra = values["dask-gateway"]["gateway"]["extraConfig"].values()
    no_home = f"c.ClusterConfig.worker_cmd[:0] = {hiding(folder / USER)}"
    gateway = _gateway_config(folder, at, environment)
    _write(folder / "gateway.py", gateway, *extra, no_home)
    with (
        server(["jupyterhub", "-f", "hub.py"], folder / "hub.log", ports["hub"], cwd=folder),
        server(
            ["dask-gateway-server", "-f", "gateway.py"],
            folder / "gateway.log",
            ports["gateway_proxy"],
            cwd=folder,
        ),
    ):
        running = Hub(f"http://{at['public']}", folder)
        _log_in(running)
        yield running


def _hub_config(folder, at, environment):
    c = Config()
    c.JupyterHub.bind_url = f"http://{at['public']}"
    c.JupyterHub.hub_bind_url = f"http://{at['hub']}"
    c.ConfigurableHTTPProxy.api_url = f"http://{at['proxy_api']}"
    c.JupyterHub.authenticator_class, c.Authenticator.allow_all = "dummy", True
    c.JupyterHub.spawner_class = "simple"
    c.SimpleLocalProcessSpawner.home_dir_template = f"{folder}/{{username}}"
    c.Spawner.args, c.Spawner.http_timeout = ["--allow-root"], 120
    c.JupyterHub.services = [
        {
            "name": "dask-gateway",
            "api_token": GATEWAY_TOKEN,
            "url": f"http://{at['gateway_proxy']}",
        },
        {"name": "driver", "api_token": DRIVER_TOKEN},
    ]
    scopes = ["admin:users", "admin:servers", "access:servers"]
    c.JupyterHub.load_roles = [{"name": "driver", "scopes": scopes, "services": ["driver"]}]
    c.Spawner.environment = environment | {  # what the daskhub chart sets
        "DASK_GATEWAY__ADDRESS": f"http://{at['public']}{_PREFIX}",
        "DASK_GATEWAY__PROXY_ADDRESS": f"gateway://{at['gateway_proxy']}",
        "DASK_GATEWAY__PUBLIC_ADDRESS": f"{_PREFIX}/",
        "DASK_GATEWAY__AUTH__TYPE": "jupyterhub",
        "DASK_ROOT_CONFIG": str(folder / "dask.yaml"),
    }
    c.Spawner.environment["TMPDIR"] = str(folder / USER)  # the home, which no worker sees
    return c


def _gateway_config(folder, at, environment):
    c = Config()
    c.DaskGateway.address = at["gateway"]
    c.Proxy.address, c.Proxy.prefix = at["gateway_proxy"], _PREFIX
    c.DaskGateway.authenticator_class = "dask_gateway_server.auth.JupyterHubAuthenticator"
    c.JupyterHubAuthenticator.jupyterhub_api_token = GATEWAY_TOKEN
    c.JupyterHubAuthenticator.jupyterhub_api_url = f"http://{at['hub']}/hub/api"
    c.DaskGateway.backend_class = "dask_gateway_server.backends.local.UnsafeLocalBackend"
    c.LocalBackend.clusters_directory = str(folder / "clusters")
    c.ClusterConfig.environment = environment
    return c


def _write(path, config, *code):
    lines = (f"c.{part}.{key} = {x!r}" for part, keys in config.items() for key, x in keys.items())
    path.write_text("\n".join([*lines, *code]))


def _log_in(hub):
    def status(path):
        try:
            return hub.request("GET", path).status_code
        except requests.ConnectionError:
            return None

    wait_until(lambda: status(f"{_PREFIX}/api/health") == 200, "the gateway behind the hub")
    hub.request("POST", f"/hub/api/users/{USER}").raise_for_status()
    hub.request("POST", f"/hub/api/users/{USER}/server").raise_for_status()
    wait_until(lambda: hub.request("GET", f"/hub/api/users/{USER}").json()["server"], "the server")
