"""A stand-in for a node: it takes the pods from the API server, and runs each as a process.

It also plays the cluster's DNS, where every service is 127.0.0.1, and answers what the API server
asks of a kubelet: forwarded ports and logs. All pods share loopback, so one cluster runs at a time.
"""

import asyncio
import base64
import math
import re
import ssl
import subprocess
import tempfile
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import requests
from aiohttp import web
from anyio.from_thread import start_blocking_portal
from dask_processes import CALM
from kubernetes.utils import parse_quantity
from server_processes import server

from windshed.deploy import tls

NAMESPACE = "wind"
NODE = "stand-in"


def resolving(hosts):
    """What goes before a command, so that it looks names up in this file and nowhere else."""
    (order := hosts.with_name("nsswitch.conf")).write_text("hosts: files\n")
    script = 'mount --bind "$0" /etc/hosts && mount --bind "$1" /etc/nsswitch.conf && shift'
    return ["unshare", "--mount", "sh", "-c", f'{script} && exec "$@"', str(hosts), str(order)]


class Kubelet:
    def __init__(self, cluster, image, folder):
        self._cluster, self._image, self._folder = cluster, image, folder
        self._started = {}  # by pod: its process, and the stack that ends it
        self.held = {}
        """By component, why its pods wait. With "" they wait for a node."""
        self.forwards_ports = True
        self.hosts = folder / "hosts"
        self.hosts.write_text("127.0.0.1 localhost kubernetes.default.svc\n")

    @property
    def processes(self):
        return [process for process, _ in list(self._started.values())]

    def logs(self):
        return "\n".join(log.read_text() for log in self._folder.glob("pod-*.log"))

    @contextmanager
    def running(self, port):
        status = {"addresses": [{"type": "InternalIP", "address": "127.0.0.1"}]}
        status["daemonEndpoints"] = {"kubeletEndpoint": {"Port": port}}
        node = {"metadata": {"name": NODE}, "status": status}
        self._cluster.request("POST", "api/v1/nodes", node).raise_for_status()
        done = threading.Event()
        thread = threading.Thread(target=self._follow, args=(done,))
        with start_blocking_portal() as portal:
            runner = portal.call(self._serve, port)
            thread.start()
            try:
                yield
            finally:
                done.set()
                thread.join()
                portal.call(runner.cleanup)

    def _follow(self, done):
        try:
            while not done.wait(0.3):
                for service in self._cluster.all("services"):
                    self._add_name(service)
                pods = {pod["metadata"]["name"]: pod for pod in self._cluster.all("pods")}
                for name in self._started.keys() - pods.keys():  # a finished one goes unannounced
                    self._started.pop(name)[1].close()
                for pod in pods.values():
                    self._sync(pod)
        finally:
            for _, stack in self._started.values():
                stack.close()

    def _sync(self, pod):
        name = pod["metadata"]["name"]
        path = f"{self._cluster.path('pods')}/{name}"
        reason = self.held.get(pod["metadata"]["labels"]["dask.org/component"])
        if "deletionTimestamp" in pod["metadata"]:
            if name in self._started:
                self._started.pop(name)[1].close()
            self._cluster.request("DELETE", path, {"gracePeriodSeconds": 0})
        elif "nodeName" not in pod["spec"]:
            if reason != "":
                binding = {"metadata": {"name": name}, "target": {"name": NODE}}
                self._cluster.request("POST", f"{path}/binding", binding)
        elif (status := self._status(pod, reason)) and _summary(status) != _summary(pod["status"]):
            self._cluster.request("PATCH", f"{path}/status", {"status": status})

    def _status(self, pod, reason):
        """Starts the pod if it can. A container that ends is not started again."""
        name, (container,) = pod["metadata"]["name"], pod["spec"]["containers"]
        if name not in self._started and not (reason := reason or self._start(pod, container)):
            return None
        if reason:
            return _status("Pending", container, {"waiting": {"reason": reason}})
        code = self._started[name][0].poll()
        if code is None:
            is_ready = _summary(pod["status"])[1] or _passes_probe(container)
            return _status("Running", container, {"running": {}}, is_ready)
        if pod["spec"]["restartPolicy"] == "Always":
            return _status("Running", container, {"waiting": {"reason": "CrashLoopBackOff"}})
        ended = {"terminated": {"exitCode": code}}
        return _status("Failed" if code else "Succeeded", container, ended)

    def _start(self, pod, container):
        """Or return why the container waits, in the kubelet's words."""
        secrets = {
            secret["metadata"]["name"]: {
                key: base64.b64decode(value).decode() for key, value in secret["data"].items()
            }
            for secret in self._cluster.all("secrets")
        }
        volumes = {volume["name"]: volume for volume in pod["spec"]["volumes"]}
        mounted = [each["secret"]["secretName"] for each in volumes.values() if "secret" in each]
        sources = [each["secretRef"] for each in container.get("envFrom", [])]
        if not secrets.keys() >= set(mounted):
            return "ContainerCreating"
        if not all(each["name"] in secrets or each.get("optional") for each in sources):
            return "CreateContainerConfigError"
        stack = ExitStack()
        mounts = {
            mount["mountPath"]: self._mount(volumes[mount["name"]], secrets, stack)
            for mount in container["volumeMounts"]
        }
        own = {key: x for each in sources for key, x in secrets.get(each["name"], {}).items()}
        own |= {each["name"]: _value(each, container, mounts) for each in container["env"]}
        args = [re.sub(r"\$\((\w+)\)", lambda x: own[x[1]], arg) for arg in container["args"]]
        command = [*resolving(self.hosts), *self._image.command(args)]
        environment = self._image.environment | CALM | own | {"TMPDIR": mounts["/tmp"]}
        log = self._folder / f"pod-{pod['metadata']['name']}.log"
        process = server(command, log, grace=2, env=environment, cwd=self._image.root)
        self._started[pod["metadata"]["name"]] = stack.enter_context(process), stack
        return None

    def _mount(self, volume, secrets, stack):
        """A folder in the volume's place. A variable that names the volume is led there."""
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if "emptyDir" in volume:
            self._image.warm_home(folder)
        for name, content in secrets.get(volume.get("secret", {}).get("secretName"), {}).items():
            (folder / name).write_text(content)
        subprocess.run(["chown", "--recursive", self._image.user, folder], check=True)
        return str(folder)

    def _add_name(self, service):
        name = f"{service['metadata']['name']}.{NAMESPACE}"
        if (line := f"127.0.0.1 {name} {name}.svc.cluster.local\n") not in self.hosts.read_text():
            with self.hosts.open("a") as file:
                file.write(line)

    async def _serve(self, port):
        app = web.Application()
        app.router.add_get("/portForward/{namespace}/{pod}", self._forward)
        app.router.add_get("/containerLogs/{namespace}/{pod}/{container}", self._log)
        (keys := self._folder / "kubelet.pem").write_text(tls.new_pem())
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(keys)
        runner = web.AppRunner(app, shutdown_timeout=1)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", port, ssl_context=context).start()
        return runner

    async def _log(self, request):
        return web.Response(
            text=(self._folder / f"pod-{request.match_info['pod']}.log").read_text()
        )

    async def _forward(self, request):
        """A message starts with its channel: 0 for data, 1 for errors. The first names the port."""
        if not self.forwards_ports:
            raise web.HTTPServiceUnavailable
        port, socket = int(request.query["port"]), web.WebSocketResponse()
        await socket.prepare(request)
        with suppress(OSError):
            for channel in (b"\0", b"\1"):
                await socket.send_bytes(channel + port.to_bytes(2, "little"))
            reader, writer = await asyncio.open_connection("127.0.0.1", port)
            replies = asyncio.create_task(_pass_on(reader, socket))
            try:
                async for message in socket:
                    writer.write(message.data[1:])
            finally:
                replies.cancel()
                writer.close()
        return socket


async def _pass_on(reader, socket):
    with suppress(OSError):
        while data := await reader.read(2**15):
            await socket.send_bytes(b"\0" + data)
    await socket.close()


def _value(variable, container, mounts):
    """As Kubernetes documents it: rounded up, and with no limit, all that the node has."""
    if "value" in variable:
        value = variable["value"]
        mount = next((path for path in mounts if f"{value}/".startswith(f"{path}/")), None)
        return value.replace(mount, mounts[mount], 1) if mount else value
    bound, name = variable["valueFrom"]["resourceFieldRef"]["resource"].split(".")
    node = {"cpu": psutil.cpu_count(), "memory": psutil.virtual_memory().total}
    amount = container["resources"].get(bound, {}).get(name, node[name] * (bound == "limits"))
    return str(math.ceil(parse_quantity(amount)))


def _passes_probe(container):
    if not (probe := container.get("readinessProbe", {}).get("httpGet")):
        return True
    (port,) = (x["containerPort"] for x in container["ports"] if x["name"] == probe["port"])
    with suppress(requests.RequestException):
        return requests.get(f"http://127.0.0.1:{port}{probe['path']}", timeout=5).ok
    return False


def _status(phase, container, state, is_ready=False):
    conditions = [{"type": kind, "status": str(is_ready)} for kind in ("Ready", "ContainersReady")]
    own = {"name": container["name"], "image": container["image"], "ready": is_ready}
    statuses = [own | {"state": state}]
    status = {"phase": phase, "conditions": conditions, "hostIP": "127.0.0.1"}
    return status | {"containerStatuses": statuses}


def _summary(status):
    (container,) = status.get("containerStatuses", [{"ready": False, "state": {}}])
    return status["phase"], container["ready"], container["state"].get("waiting")
