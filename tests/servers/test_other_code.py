"""A scheduler or worker with other code is refused by name, at the start or when it joins."""

import re

import pytest
from dask_processes import cluster_in, started
from distributed import Client
from gated_run import waiting
from other_code import append, copy_package, edited_copy, like_the_first_release
from server_processes import wait_until
from small_study import write_study

import windshed
from windshed.core.runtime.code_check import ClientCode, same_code
from windshed.source_code import installed

NEEDED = re.escape(f", and this run needs {installed()['windshed']}.")
EDITED = rf"has windshed {windshed.__version__} \(code \w{{12}}\){NEEDED}"
RELEASED = rf"has windshed 0.1.0 \(code \w{{12}}\){NEEDED}"


@pytest.fixture
def cluster(tmp_path):
    with cluster_in(tmp_path) as cluster:
        yield cluster


def check(client, *outside):
    with same_code(client, ClientCode.here(outside)):
        pass


def test_a_worker_is_refused_once_its_files_are_upgraded_beneath_it(cluster, tmp_path):
    cluster.add_worker(PYTHONPATH=(site := copy_package(tmp_path / "site")))
    with Client(cluster.address) as client:
        check(client)
        append(site / "windshed/report/page.py")
        with pytest.raises(windshed.InputError, match=rf"changed to \w+\){NEEDED}.* restart it"):
            check(client)


def test_a_scheduler_is_named(cluster, tmp_path):
    site = str(like_the_first_release(tmp_path / "site"))
    with Client(cluster.address) as client:
        client.run_on_scheduler(lambda: __import__("sys").path.insert(0, site))
        with pytest.raises(windshed.InputError, match=f"^The scheduler {RELEASED}"):
            check(client)


def test_an_outside_package_may_be_absent_but_not_different(cluster, tmp_path, monkeypatch):
    for name in ("ours", "theirs"):
        (tmp_path / name).mkdir()
    (tmp_path / "ours/own_stage.py").write_text("FEE = 1")
    monkeypatch.syspath_prepend(tmp_path / "ours")
    cluster.add_worker(PYTHONPATH=tmp_path / "theirs")
    with Client(cluster.address) as client:
        check(client, "own_stage")
        (tmp_path / "theirs/own_stage.py").write_text("FEE = 2")
        with pytest.raises(windshed.InputError, match=r"^The worker \S+ has own_stage \(code "):
            check(client, "own_stage")


def test_a_refusal_leaves_the_users_own_work_and_no_plugin(cluster, tmp_path):
    cluster.add_worker()

    def run(client):
        with same_code(client, ClientCode.here()):
            stuck = client.submit(abs, -2, resources={"that nobody has": 1})
            cluster.add_worker(PYTHONPATH=edited_copy(tmp_path / "site"))
            stuck.result()

    with Client(cluster.address) as client:
        own = client.submit(abs, -1)
        with pytest.raises(windshed.InputError, match=rf"^The worker tcp://\S+ {EDITED}"):
            run(client)
        assert own.result() == 1
        plugins = client.run_on_scheduler(lambda dask_scheduler: [*dask_scheduler.worker_plugins])
        assert not any("windshed" in name for name in plugins)


def test_a_late_worker_that_cannot_even_read_a_task_ends_the_run(country, cluster, tmp_path):
    study, out = write_study(country, tmp_path / "inputs"), tmp_path / "out"
    (tmp_path / "closed").touch()
    first = cluster.add_worker()
    arguments = "run", study, "--out", out, "--cluster", cluster.address
    with started(tmp_path, *arguments, module="gated_run") as run:
        wait_until(lambda: waiting(tmp_path), "the dispatch", 300)
        first.kill()
        cluster.add_worker(PYTHONPATH=like_the_first_release(tmp_path / "site"))
        printed, _ = run.communicate(timeout=120)
    assert run.returncode == 2, printed
    assert re.search(rf"Error: The worker tcp://\S+ {RELEASED}", printed), printed
    assert not (out / "manifest.json").exists()
