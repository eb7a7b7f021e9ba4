"""A real S3 server: SeaweedFS, which checks signatures."""

import json
import socket
import subprocess
import time
import uuid
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
import s3fs
from server_processes import stop

KEY, SECRET = "synthetic-access-key", "synthetic-secret-key"

_PORTS = [
    f"{part}.port{kind}" for part in ("s3", "master", "volume", "filer") for kind in ("", ".grpc")
]
# By default it would send telemetry, and listen on the machine's outer address.
_LOOPBACK_ONLY = ["-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false"]
_SMALL = ["-master.volumeSizeLimitMB=64", "-volume.max=50"]
_BUCKET = "windshed"


@dataclass(frozen=True)
class S3Server:
    endpoint: str

    @property
    def environment(self):
        """What a process needs to use this server, and no other."""
        return {
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_EC2_METADATA_DISABLED": "true",
        }

    @property
    def fs(self):
        options = {"use_listings_cache": False, "endpoint_url": self.endpoint}
        return s3fs.S3FileSystem(key=KEY, secret=SECRET, **options)


@pytest.fixture(scope="session")
def s3_server(tmp_path_factory):
    with seaweedfs(tmp_path_factory.mktemp("s3")) as server:
        yield server


@contextmanager
def seaweedfs(folder, address="127.0.0.1", port=None, prefix=()):
    """S3 alone is served at `address`. `prefix` goes before the command, to run it on a host."""
    user = {"name": "tests", "credentials": [{"accessKey": KEY, "secretKey": SECRET}]}
    rights = {"actions": ["Admin", "Read", "Write", "List"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [user | rights]}))
    ports = dict(zip(_PORTS, free_ports(len(_PORTS)), strict=True))
    ports["s3.port"] = port or ports["s3.port"]
    command = [*prefix, "weed", "server", "-dir=.", *_LOOPBACK_ONLY, *_SMALL]
    command += ["-s3", f"-s3.ip.bind={address}", "-s3.config=s3.json", "-s3.port.iceberg=0"]
    command += ["-s3.localSocket=s3.sock", "-filer.localSocket=filer.sock"]
    command += [f"-{name}={port}" for name, port in ports.items()]
    with (
        open(folder / "log", "w") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as process,
    ):
        try:
            server = S3Server(f"http://{address}:{ports['s3.port']}")
            _make_bucket(server, process, folder / "log")
            yield server
        finally:
            stop(process, 0)
            for name, number in ports.items():  # no flag moves these sockets
                Path(f"/tmp/seaweedfs-{name.split('.')[0]}-grpc-{number}.sock").unlink(
                    missing_ok=True
                )


@pytest.fixture
def bucket(s3_server, monkeypatch):
    """The URL of a new, empty prefix. This process and its children get the credentials."""
    for name, value in s3_server.environment.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()  # an instance keeps the environment that it first saw
    yield f"s3://{_BUCKET}/{uuid.uuid4().hex[:8]}"
    s3fs.S3FileSystem.clear_instance_cache()


def free_ports(count):
    with ExitStack() as stack:
        servers = [
            stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [server.getsockname()[1] for server in servers]


def _make_bucket(server, process, log):
    deadline = time.monotonic() + 90
    while process.poll() is None and time.monotonic() < deadline:
        try:
            socket.create_connection(server.endpoint.removeprefix("http://").split(":")).close()
            server.fs.makedirs(_BUCKET, exist_ok=True)
            server.fs.pipe_file(f"{_BUCKET}/ready", b"yes")
            return
        except OSError:
            time.sleep(0.2)
    pytest.fail(f"The S3 server did not start:\n{log.read_text()[-2000:]}")
