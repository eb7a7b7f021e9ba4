"""Real kills and a real full disk. The expected result is that of a run which nothing disturbed."""

import os
import signal
import subprocess
from contextlib import contextmanager, suppress

import psutil
import pytest
from dask_processes import cluster_in, command, started
from gated_run import BLOCKS, is_known_to_client, waiting, written
from same_results import assert_same_result, files_in
from server_processes import is_alive, wait_until
from small_study import STUDY, write_study

import windshed
from windshed.core.storage.lock import locked


def run(gate, study, out, cluster):
    return command(gate, "run", study, "--out", out, "--cluster", cluster, module="gated_run")


@contextmanager
def held_up(gate, study, out, cluster, **options):
    """A run that waits in the middle of the dispatch."""
    (gate / "closed").touch()
    arguments = gate, "run", study, "--out", out, "--cluster", cluster
    with started(*arguments, module="gated_run", **options) as process:
        wait_until(lambda: waiting(gate) or process.poll() is not None, "the dispatch", 300)
        assert process.poll() is None, process.stdout.read()
        yield process


def finished(process):
    printed, _ = process.communicate(timeout=300)
    assert process.returncode == 0, printed
    return printed


@pytest.fixture(scope="module")
def study(country, tmp_path_factory):
    return write_study(country, tmp_path_factory.mktemp("inputs"))


@pytest.fixture(scope="module")
def clean(study, tmp_path_factory):
    gate, out = tmp_path_factory.mktemp("gate"), tmp_path_factory.mktemp("clean")
    assert run(gate, study, out, "threads").returncode == 0
    assert len(written(gate)) == BLOCKS
    return out


@pytest.fixture
def gate(tmp_path_factory):
    return tmp_path_factory.mktemp("gate")


@pytest.fixture(params=["folder", "bucket"])
def out(request, tmp_path):
    return tmp_path / "out" if request.param == "folder" else request.getfixturevalue("bucket")


def test_a_killed_worker_costs_only_the_block_that_it_held(study, clean, gate, tmp_path):
    with held_up(gate, study, out := tmp_path / "out", "local") as process:
        wait_until(lambda: is_known_to_client(gate), "the client to hear of the finished blocks")
        os.kill(waiting(gate)[0], signal.SIGKILL)
        (gate / "closed").unlink()
        finished(process)
    assert_same_result(out, clean)
    assert len(written(gate)) <= BLOCKS + 1  # it may have finished one and not yet said so


def test_a_killed_client_blocks_nobody_and_its_blocks_are_kept(out, study, clean, gate):
    with held_up(gate, study, out, "local") as first:
        refused = run(gate, study, out, "threads")
        assert refused.returncode == 2
        assert f"is in use by process {first.pid} of " in refused.stdout
        workers = psutil.Process(first.pid).children(recursive=True)
        first.kill()  # and nobody waits for it, so it stays a zombie
        wait_until(lambda: not any(map(is_alive, workers)), "its workers to end")
        with pytest.raises(windshed.InputError, match="no finished result"):
            windshed.open_result(out)
        (gate / "closed").unlink()
        before = len(written(gate))
        again = run(gate, study, out, "threads")
    assert again.returncode == 0, again.stdout
    assert "Watching" not in again.stdout
    assert "generation: stored" not in again.stdout
    assert 5 <= before < BLOCKS
    assert len(written(gate)) == len(set(written(gate))) == BLOCKS
    assert_same_result(out, clean)


def test_a_dead_runs_task_cannot_pass_its_block_off(out, country, study, clean, gate, tmp_path):
    stronger = STUDY["dispatch"] | {"grid_strength": [0.9]}
    earlier = write_study(country, tmp_path / "earlier", dispatch=stronger)
    (gate / "one").touch()
    with cluster_in(tmp_path) as cluster:
        cluster.add_worker()
        with held_up(gate, earlier, out, cluster.address):
            pass
        assert run(gate, study, out, "threads").returncode == 0
        (gate / "closed").unlink()
        wait_until((gate / "refused").exists, "the old task to write")
    assert_same_result(out, clean)


def test_a_run_elsewhere_is_refused_while_it_lives_and_stops_once_it_has_lost(
    out, study, clean, gate, tmp_path_factory
):
    container = ["unshare", "--pid", "--mount-proc", "--kill-child"]  # with this host's name
    other_gate = tmp_path_factory.mktemp("gate")
    with held_up(gate, study, out, "threads", prefix=container) as first:
        refused = run(other_gate, study, out, "threads")
        assert (refused.returncode, "is in use by process 1 of" in refused.stdout) == (2, True)
        (inside,) = psutil.Process(first.pid).children()
        inside.suspend()
        taker = run(other_gate, study, out, "threads")
        assert (taker.returncode, "Watching it for up to 6 s" in taker.stdout) == (0, True)
        manifest = files_in(out)["/manifest.json"]
        (gate / "closed").unlink()
        inside.resume()
        printed, _ = first.communicate(timeout=300)
    assert (first.returncode, "has lost its lock" in printed) == (2, True)
    assert files_in(out)["/manifest.json"] == manifest
    assert_same_result(out, clean)


@pytest.mark.parametrize("verb", ["demo", "ingest"])
def test_a_second_demo_or_ingest_is_refused(verb, country, tmp_path):
    source = [country / "weather.zarr"] if verb == "ingest" else []
    with locked(str(out := tmp_path / "out")):
        refused = command(verb, *source, "--out", out, "--cluster", "threads")
    assert (refused.returncode, f"in use by process {os.getpid()}" in refused.stdout) == (2, True)
    assert not out.exists()


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", disk], check=True)
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(disk):
    with suppress(OSError):  # it holds less, and a worker may still be adding to it
        (disk / "ballast").write_bytes(bytes(32 * 2**20))


def test_a_full_disk_is_named_and_the_run_resumes_with_room(study, clean, gate, small_disk):
    out, said = small_disk / "out", "the disk is full. Make room there."
    fill(small_disk)
    at_the_start = run(gate, study, out, "threads")
    assert (at_the_start.returncode, said in at_the_start.stdout) == (1, True)
    (small_disk / "ballast").unlink()
    with held_up(gate, study, out, "local") as process:
        fill(small_disk)
        (gate / "closed").unlink()
        printed, _ = process.communicate(timeout=300)
    assert (process.returncode, said in printed, "Traceback" in printed) == (1, True, False), (
        printed
    )
    (small_disk / "ballast").unlink()
    assert run(gate, study, out, "threads").returncode == 0
    assert len(written(gate)) == BLOCKS
    assert_same_result(out, clean)
