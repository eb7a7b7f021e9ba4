"""A client, a scheduler, three workers and a bucket on six hosts that share no folder, with TLS.

The expected result is that of the same study on threads, with local files.
"""

import subprocess
import sys

import psutil
import pytest
from dask_processes import environment
from hosts import cluster_of_hosts
from server_processes import is_alive, wait_until


@pytest.fixture(scope="module")
def hosts(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    with cluster_of_hosts(tmp_path_factory.mktemp("hosts"), hidden=[base]) as hosts:
        yield hosts


def test_the_hosts_share_no_folder(hosts):
    (hosts.client.home / "mine").touch()
    hosts.client.run("test", "-e", hosts.client.home / "mine")
    for other in (hosts.scheduler, hosts.bucket, *hosts.workers):
        other.run("test", "!", "-e", hosts.client.home)
    assert len(hosts.dask.nthreads()) == 3
    assert all(address.startswith("tls://") for address in hosts.dask.nthreads())


_KILLED_TEST = """
import contextlib, pathlib, sys, hosts
network = hosts.Network(contextlib.ExitStack(), pathlib.Path(sys.argv[1]))
network.add_host("one").start("sleep", "600")
print(flush=True)
sys.stdin.read()
"""


def test_a_killed_test_leaves_no_host_behind(tmp_path):
    line = ["unshare", "--net", sys.executable, "-c", _KILLED_TEST, tmp_path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(line, env=environment(), **pipes) as test:
        assert test.stdout.readline()
        family = psutil.Process(test.pid).children
        wait_until(lambda: "sleep" in [one.name() for one in family(recursive=True)], "a process")
        started = family(recursive=True)
        test.kill()
    wait_until(lambda: not any(map(is_alive, started)), "the hosts to end")
