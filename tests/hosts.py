"""Hosts that share nothing but a network, made of Linux namespaces.

    with cluster_of_hosts(folder, hidden=[base]) as hosts:
        hosts.windshed("run", hosts.client.home / "study.yaml", "--out", hosts.new_url())

Each host has its own addresses, processes, host name and folders. The bridge between them lives in
one more namespace, and there is no route beyond it. No namespace has a name: each lasts only as
long as a pipe from this process is open, so even a kill leaves nothing behind.
"""

import os
import shlex
import subprocess
import sys
import uuid
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
from dask_processes import CALM
from distributed import Client, Security
from s3_server import S3Server, seaweedfs
from server_processes import wait_until

_SUBNET = "10.77.0"
_CODE = Path(__file__).parents[1], Path(sys.prefix), Path(sys.base_prefix)
_TEMPORARY = "/tmp", "/var/tmp", "/dev/shm"
_BIN = Path(sys.executable).parent
_NAMESPACES = "--net", "--mount", "--uts", "--pid"
_NO_PAGES = "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
_CUTS = {"dropped": "drop", "refused": "meta l4proto tcp reject with tcp reset"}


class Host:
    """Its `home` has the same path for the test, and is absent on every other host."""

    def __init__(self, stack, name, address, home, hidden):
        self.name, self.address, self.home, self._stack = name, address, home, stack
        home.mkdir(parents=True)
        self.log = home / "log"
        self.environment = os.environ | CALM | {"HOME": str(home), "TMPDIR": "/tmp"}
        script = [*_mounts(hidden, [*_CODE, home]), f"hostname {name}", "ip link set lo up"]
        script += ["echo ready", "exec tini -- cat"]  # when process 1 ends, all others are killed
        line = ["unshare", *_NAMESPACES, "--mount-proc", "--kill-child", "bash", "-ec"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        keeper = stack.enter_context(subprocess.Popen([*line, "\n".join(script)], **pipes))
        assert keeper.stdout.readline() == b"ready\n"
        (self._init,) = psutil.Process(keeper.pid).children()
        self.pid = self._init.pid

    def command(self, *line):
        """The command that runs this one on the host."""
        enter = "nsenter", "--target", self.pid, *_NAMESPACES, f"--wdns={self.home}"
        return list(map(str, [*enter, *line]))

    def run(self, *line, **options):
        subprocess.run(self.command(*line), check=True, **options)

    def start(self, *line, log=None, **variables):
        """A process that ends with the host at the latest. It prints to `log`, or the host's."""
        environment = self.environment | {name: str(value) for name, value in variables.items()}
        with open(log or self.log, "ab") as output:
            streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
            process = subprocess.Popen(self.command(*line), env=environment, **streams)
        self._stack.callback(kill, process)
        return process

    def cut_off(self, how="dropped", *, only=None):
        """Its packets are "dropped" or "refused": all of them, or those with the host `only`."""
        peers = only.address if only else f"{_SUBNET}.0/24"
        chains = (
            f"chain {hook} {{ type filter hook {hook} priority 0; "
            f"ip {end} {peers} tcp flags & rst == 0 {_CUTS[how]}; }}"
            for hook, end in (("input", "saddr"), ("output", "daddr"))
        )
        self.run("nft", "-f", "-", input="\n".join(["table ip cut {", *chains, "}"]), text=True)

    def reconnect(self):
        self.run("nft", "flush", "ruleset")


def kill(process):
    """SIGKILL for a process from `Host.start`, and for all that it has started."""
    if process.poll() is None:
        for each in psutil.Process(process.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                each.kill()
        process.wait()


def _mounts(hidden, kept):
    """The lines of a script that empties some folders, but for those to keep inside them."""
    kept = dict(enumerate((shlex.quote(str(folder)) for folder in kept), start=10))
    yield from (f"exec {number}<{folder}" for number, folder in kept.items())
    for folder in (shlex.quote(str(folder)) for folder in (*hidden, *_TEMPORARY)):
        yield f"[ ! -d {folder} ] || mount -t tmpfs tmpfs {folder}"
    for number, folder in kept.items():
        bind = f"mount --no-canonicalize --rbind /proc/self/fd/{number} {folder}"
        yield f"[ -d {folder} ] || {{ mkdir -p {folder} && {bind}; }}"
        yield f"exec {number}<&-"


class Network:
    """A bridge. A host's link to it is `eth0` on the host, and has the host's name on `switch`.

    This process is plugged in too, so it must have a network namespace of its own.
    """

    def __init__(self, stack, folder, hidden=()):
        assert "WINDSHED_TEST_NAMESPACE" in os.environ, "tests/servers/run makes that namespace"
        self._stack, self._folder, self._hidden = stack, folder, [*hidden, folder]
        self._addresses = (f"{_SUBNET}.{number}" for number in range(1, 255))
        self.switch = Host(stack, "switch", None, folder / "switch", self._hidden)
        self.switch.run("ip", "link", "add", "name", "bridge0", "up", "type", "bridge")
        self._plug("test", os.getpid(), next(self._addresses))
        stack.callback(self.switch.run, "ip", "link", "delete", "test")  # frees the address at once

    def add_host(self, name):
        host = Host(self._stack, name, next(self._addresses), self._folder / name, self._hidden)
        self._plug(name, host.pid, host.address)
        return host

    def _plug(self, name, pid, address):
        """From here, where the process ids mean what they say."""
        pair = f"ip link add name {name} up master bridge0 type veth peer name eth0 netns {pid}"
        own = f"ip address add {address}/24 dev eth0", "ip link set eth0 up"
        for target, line in ((self.switch.pid, pair), *((pid, line) for line in own)):
            subprocess.run(["nsenter", f"--target={target}", "--net", *line.split()], check=True)


class ClusterOfHosts:
    """A `client`, a `scheduler` with TLS at `address`, `workers`, and `s3` on the host `bucket`."""

    def __init__(self, stack, network):
        self.network, self.workers, self.processes = network, [], {}
        self._keys = Security.temporary()
        self.bucket = network.add_host("bucket")
        self.s3 = S3Server(f"http://{self.bucket.address}:8333")
        self.scheduler, self.client = self._add("scheduler"), self._add("client")
        self.address = f"tls://{self.scheduler.address}:8786"
        self.client.environment |= self.s3.environment
        self._start_dask(self.scheduler, "scheduler", "--protocol", "tls")
        stack.enter_context(
            seaweedfs(self.bucket.home, self.bucket.address, 8333, self.bucket.command())
        )
        self.dask = stack.enter_context(
            Client(self.address, security=self._keys, set_as_default=False, timeout=120)
        )

    def _add(self, name):
        host = self.network.add_host(name)
        (pem := host.home / "tls.pem").write_text(
            self._keys.tls_worker_key + self._keys.tls_ca_file
        )
        roles = "CLIENT", "SCHEDULER", "WORKER"
        files = "CA_FILE", *(f"{role}__{part}" for role in roles for part in ("CERT", "KEY"))
        host.environment |= {f"DASK_DISTRIBUTED__COMM__TLS__{file}": str(pem) for file in files}
        host.environment["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] = "True"
        return host

    def _start_dask(self, host, *arguments, **variables):
        line = sys.executable, "-m", "dask", *arguments, "--host", host.address, *_NO_PAGES
        self.processes[host] = host.start(*line, **variables)

    def add_worker(self):
        self.workers.append(host := self._add(f"worker{len(self.workers) + 1}"))
        host.environment |= self.s3.environment
        return host

    def start_worker(self, host, *options, **variables):
        """In place of the one that the host has, if any. `wait_for` it."""
        if host in self.processes:
            kill(self.processes[host])
            wait_until(lambda: not self.is_working(host), f"the scheduler to miss {host.name}")
        options = "--name", host.name, "--no-nanny", "--nthreads", 1, *options
        self._start_dask(host, "worker", self.address, *options, **variables)

    def is_working(self, host):
        return any(f"//{host.address}:" in address for address in self.dask.nthreads())

    def wait_for(self, *hosts):
        for host in hosts:
            wait_until(lambda host=host: self._is_up(host), host.name)

    def _is_up(self, host):
        assert self.processes[host].poll() is None, host.log.read_text()
        return self.is_working(host)

    def new_url(self):
        return f"s3://windshed/{uuid.uuid4().hex[:8]}"

    def start_windshed(self, *arguments, **variables):
        """The installed command, on the client and for this cluster."""
        log = self.client.home / f"{uuid.uuid4().hex[:8]}.log"
        line = _BIN / "windshed", *arguments, "--cluster", self.address
        return Command(self.client.start(*line, log=log, **variables), log)

    def windshed(self, *arguments, status=0, **variables):
        """What the command prints."""
        return self.start_windshed(*arguments, **variables).finish(status)


class Command:
    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def printed(self):
        return self._log.read_text()

    def wait_until(self, condition, what):
        """Fails at once if the command has ended."""

        def is_met():
            assert self.process.poll() is None, self.printed
            return condition()

        return wait_until(is_met, what, 600)

    def finish(self, status=0):
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(900)
        assert self.process.returncode == status, self.printed
        return self.printed


@contextmanager
def cluster_of_hosts(folder, hidden=(), workers=3):
    """No host finds anything of another's in `folder`, the `hidden` ones or the temporary ones."""
    with ExitStack() as stack:
        hosts = ClusterOfHosts(stack, Network(stack, folder, hidden))
        for _ in range(workers):
            hosts.start_worker(hosts.add_worker())
        hosts.wait_for(*hosts.workers)
        yield hosts
