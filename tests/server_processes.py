"""Start a server for a test, wait until it answers, and stop it with all that it started."""

import signal
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
import pytest


def wait_until(condition, what, seconds=120):
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"Waited {seconds} s for {what}")
        time.sleep(0.1)
    return value


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def server(command, log, port=None, grace=30, **popen_options):
    """Yield the process once `port` answers on loopback. Its output goes to the file `log`.

    Afterwards it has `grace` seconds to end by itself.
    """
    with open(log, "ab") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=subprocess.STDOUT, **popen_options
        )

    def is_up():
        if process.poll() is not None:
            pytest.fail(f"{command[0]} ended:\n{Path(log).read_text(errors='replace')[-3000:]}")
        return port is None or answers(port)

    try:
        wait_until(is_up, f"{command[0]} on port {port}")
        yield process
    finally:
        stop(process, grace)


def stop(process, seconds=30):
    """Ask a process to end, and then kill what is left of it and of its descendants."""
    if process.poll() is not None:
        return
    descendants = psutil.Process(process.pid).children(recursive=True)
    process.terminate()
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    for each in (process, *descendants):
        with suppress(psutil.NoSuchProcess):
            each.kill()
    process.wait()


def hiding(folder):
    """What goes before a command, so that it finds an empty folder of its own in that place."""
    return ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs tmpfs "$0" && exec "$@"', str(folder)]


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def heed_signals():
    """A suite that runs in the background hands down signals that are ignored."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)
