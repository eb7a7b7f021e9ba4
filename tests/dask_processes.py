"""A Dask scheduler and workers as processes of their own, and the command as their client."""

import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

from distributed import Client
from s3_server import free_ports
from server_processes import hiding, server, wait_until

_DASK = [sys.executable, "-m", "dask"]
_QUIET = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# At Dask's own pace, each idle process spends a twentieth of a core on watching itself.
CALM = {
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


def environment(**changes):
    """This process's, with the tests' modules in reach. None removes a variable."""
    merged = os.environ | {"PYTHONPATH": str(Path(__file__).parent)} | changes
    return {name: str(value) for name, value in merged.items() if value is not None}


def command(*arguments, module="windshed", **changes):
    """The finished command, with all that it printed in `stdout`."""
    with started(*arguments, module=module, **changes) as process:
        printed, _ = process.communicate(timeout=600)
    return subprocess.CompletedProcess(process.args, process.returncode, printed)


@contextmanager
def started(*arguments, module="windshed", prefix=(), **changes):
    line = [*prefix, sys.executable, "-m", module, *map(str, arguments)]
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(line, env=environment(**changes), **output) as process:
        try:
            yield process
        finally:
            process.kill()


class Cluster:
    def __init__(self, stack, folder):
        self._stack, self._log = stack, folder / "dask.log"
        (port,) = free_ports(1)
        self.address = f"tcp://127.0.0.1:{port}"
        line = [*_DASK, "scheduler", "--port", port, *_QUIET]
        stack.enter_context(server(line, self._log, port, grace=0, env=environment()))

    def add_worker(self, *options, hidden=None, **changes):
        """`hidden` is a folder in whose place the worker finds an empty one of its own."""
        line = [*_DASK, "worker", self.address, "--no-nanny", "--nthreads", 2, *_QUIET, *options]
        if hidden:
            line = [*hiding(hidden), *line]
            changes["TMPDIR"] = hidden
        with Client(self.address, set_as_default=False) as client:
            known = set(client.nthreads())
            process = self._stack.enter_context(
                server(line, self._log, grace=0, env=environment(**changes))
            )
            wait_until(
                lambda: set(client.nthreads()) - known or process.poll() is not None, "a worker"
            )
        return process


@contextmanager
def cluster_in(folder):
    with ExitStack() as stack:
        yield Cluster(stack, folder)
