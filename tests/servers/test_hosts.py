"""A client, a scheduler, three workers and a bucket on six hosts that share no folder, with TLS.

The expected result is that of the same study on threads, with local files. Each fault comes at a
point in the run's progress: when a worker is about to write a block of a certain step.
"""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import held_writes
import psutil
import pytest
import s3fs
from dask_processes import environment
from hosts import cluster_of_hosts, kill
from same_results import assert_same_result, assert_same_summary, files_in
from server_processes import is_alive, wait_until
from small_study import windshed_command, write_study

import windshed
from windshed.core.runtime import cut_off
from windshed.core.storage import retries

SIGNS = "hold", "holding", "written", "failed"


@pytest.fixture(scope="module")
def _hosts(tmp_path_factory):
    folder, base = tmp_path_factory.mktemp("hosts"), tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP", "11s")  # the least, in place of 30
        with cluster_of_hosts(folder, hidden=[base], workers=0) as hosts:
            for _ in range(3):
                hosts.add_worker()
            for name, value in hosts.s3.environment.items():
                patch.setenv(name, value)
            s3fs.S3FileSystem.clear_instance_cache()  # an instance keeps its first environment
            yield hosts
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def hosts(_hosts):
    """With three workers, whatever the test before has done to them."""
    _hosts.bucket.reconnect()
    for host in _hosts.workers:
        host.reconnect()
        for name in SIGNS:
            (host.home / name).unlink(missing_ok=True)
        if not _hosts.is_working(host):
            _hosts.start_worker(host, "--preload", held_writes.__file__, AWS_MAX_ATTEMPTS=1)
    _hosts.wait_for(*_hosts.workers)
    return _hosts


@pytest.fixture(scope="module")
def study(_hosts, country):
    return write_study(country, _hosts.client.home / "small")


@pytest.fixture(scope="module")
def clean(study, tmp_path_factory):
    with mock.patch("windshed.report.page.render_report", return_value=""):
        return windshed.run(study, tmp_path_factory.mktemp("clean"), "threads").url


def hold(workers, step):
    """Chunks are named by their numbers."""
    for host in workers:
        (host.home / "holding").unlink(missing_ok=True)
        (host.home / "hold").write_text(rf"/{step}\.zarr/.*/[\d.]+$")


def release(*workers):
    for host in workers:
        (host.home / "hold").unlink(missing_ok=True)


def first_with(sign, workers):
    return next((host for host in workers if (host.home / sign).exists()), None)


def test_the_hosts_share_no_folder(hosts, study):
    hosts.client.run("test", "-e", study)
    for other in (hosts.scheduler, hosts.bucket, *hosts.workers):
        other.run("test", "!", "-e", hosts.client.home)
    assert [address[:6] for address in hosts.dask.nthreads()] == ["tls://"] * 3


def test_the_demo_gives_the_local_summary(hosts, tmp_path, no_report):
    assert windshed_command("demo", "--out", tmp_path, "--cluster", "threads") == 0
    inputs = shutil.copytree(tmp_path / "inputs", hosts.client.home / "demo")
    printed = hosts.windshed("run", inputs / "study.yaml", "--out", out := hosts.new_url())
    files = files_in(out)
    assert_same_summary(files["/summary.json"], windshed.open_result(tmp_path).summary)
    assert f"cannot see {inputs}/atlas.zarr. Copying 25.2 MB of it to {out}/.inputs." in printed
    assert not any(".inputs" in name for name in files)
    assert (
        json.loads(files["/manifest.json"])["inputs"]["atlas"]["source"] == f"{inputs}/atlas.zarr"
    )
    assert b".inputs" not in files["/manifest.json"] + files["/study.yaml"]


@pytest.mark.parametrize("how", ["dropped", "refused"])
def test_a_cut_off_worker_a_killed_one_and_a_cut_off_bucket_change_nothing(
    how, hosts, study, clean
):
    hold(workers := list(hosts.workers), "generation")
    run = hosts.start_windshed("run", study, "--out", out := hosts.new_url())
    workers.remove(late := run.wait_until(lambda: first_with("holding", workers), "generation"))
    late.cut_off(how)
    release(*workers)

    def write_late(outcome):
        release(late)
        late.reconnect()
        wait_until(lambda: first_with(outcome, [late]), "the late write")
        hosts.processes[late].wait(120)

    hold(workers, "dispatch")
    workers.remove(killed := run.wait_until(lambda: first_with("holding", workers), "the dispatch"))
    kill(hosts.processes[killed])
    run.wait_until(lambda: first_with("holding", workers), "the last worker")
    if how == "refused":
        write_late("written")

    hosts.bucket.cut_off(how)
    release(*workers)
    run.wait_until(lambda: first_with("failed", workers), "a write to fail")
    hosts.bucket.reconnect()
    run.finish()
    if how == "dropped":
        write_late("failed")  # since the run has ended, and its lock is gone
    assert_same_result(out, clean)


@pytest.mark.usefixtures("no_report")
def test_a_run_goes_on_without_a_silent_worker_and_one_that_has_lost_the_bucket(
    hosts, study, clean, monkeypatch
):
    monkeypatch.setattr(retries, "PAUSES_S", (0.1,) * 3)
    silent, *workers = hosts.workers
    silent.cut_off()  # the scheduler has yet to notice, so the run's first questions go to it too
    hold(workers, "generation")
    with ThreadPoolExecutor() as pool:
        run = pool.submit(windshed.run, study, hosts.new_url(), hosts.dask)
        try:
            lost = wait_until(lambda: first_with("holding", workers) or run.done(), "a block", 300)
            assert not run.done(), run.result()
            lost.cut_off("refused", only=hosts.bucket)
        finally:
            release(*workers)
        result = run.result(600)
    (warning,) = (one for one in result.manifest["warnings"] if "cut off" in one)
    assert f"goes on without tls://{lost.address}:" in warning
    assert_same_result(result.url, clean)


@pytest.mark.usefixtures("no_report")
def test_a_run_that_has_lost_all_workers_says_so_and_takes_a_new_one(
    hosts, study, clean, monkeypatch, caplog
):
    monkeypatch.setattr(cut_off, "LOOK_S", 0.2)
    hold(hosts.workers, "dispatch")
    with ThreadPoolExecutor() as pool:
        run = pool.submit(windshed.run, study, hosts.new_url(), hosts.dask)
        try:
            wait_until(lambda: first_with("holding", hosts.workers) or run.done(), "a block", 300)
            for host in hosts.workers:
                kill(hosts.processes[host])
            wait_until(lambda: "has no worker left" in caplog.text or run.done(), "the warning")
        finally:
            hosts.start_worker(hosts.workers[0])
        assert_same_result(run.result(600).url, clean)
    assert "has no worker left" in caplog.text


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
