"""Workers with other disks or another windshed, at the start and joining later."""

import logging
import re
import shutil
import threading

import pytest
import xarray as xr
from dask_processes import cluster_in, started
from distributed import Client, LocalCluster
from gated_run import waiting
from same_results import assert_same_result, files_in
from server_processes import stop, wait_until
from small_study import write_study

import windshed
from windshed.catalogs import open_weather
from windshed.catalogs.ingest import ingest
from windshed.core.runtime import blocks

pytestmark = pytest.mark.usefixtures("no_report")

NO_WINDSHED = "--preload", "import sys; sys.modules['windshed'] = None"
OLD_WINDSHED = "--preload", "import windshed.version; windshed.version.VERSION = '0.0.1'"


def copying(source, place):
    """The options of a worker that makes itself a copy, with new time stamps, as it starts."""
    how = "copy_function=shutil.copy, dirs_exist_ok=True"
    return "--preload", f"import shutil; shutil.copytree('{source}', '{place}', {how})"


@pytest.fixture
def study(country, tmp_path):
    (tmp_path / "results").mkdir()
    return write_study(country, tmp_path / "inputs")


@pytest.fixture
def cluster(tmp_path):
    with cluster_in(tmp_path) as cluster:
        yield cluster


def test_each_fault_is_named_before_the_output_changes(study, cluster, tmp_path):
    out = tmp_path / "results/out"
    windshed.run(study, out, "threads", only="generation")
    before = files_in(out)
    made = copying(tmp_path / "empty", out)
    (tmp_path / "empty").mkdir()
    faults = {
        "has no windshed": (NO_WINDSHED, None),
        r"has windshed 0.0.1 \S+ \S+, and this run needs": (OLD_WINDSHED, None),
        f"cannot see the output {out}": (made, out.parent),
    }
    for said, (options, hidden) in faults.items():
        worker = cluster.add_worker(*options, hidden=hidden)
        with pytest.raises(windshed.InputError, match=rf"^The worker tcp://\S+ {said}"):
            windshed.run(study, out, cluster.address)
        assert files_in(out) == before
        stop(worker)


def test_a_workers_own_copy_will_do_unless_it_differs(country, study, cluster, tmp_path, caplog):
    caplog.set_level(logging.INFO, "windshed")
    weather, clean = study.parent / "weather.zarr", windshed.run(study, tmp_path / "a", "threads")
    cluster.add_worker(*copying(country / "weather.zarr", weather), hidden=study.parent)
    assert_same_result(windshed.run(study, tmp_path / "b", cluster.address).url, clean.url)
    assert "cannot see" not in caplog.text

    other = xr.load_dataset(shutil.copytree(weather, tmp_path / "other.zarr"), engine="zarr")
    (other[["temperature"]] + 1).assign_attrs(other.attrs).drop_vars(other.coords).to_zarr(
        tmp_path / "other.zarr", mode="r+"
    )
    cluster.add_worker(*copying(tmp_path / "other.zarr", weather), hidden=study.parent)
    assert_same_result(windshed.run(study, tmp_path / "c", cluster.address).url, clean.url)
    assert f"cannot see {weather}. Copying" in caplog.text


@pytest.mark.parametrize("verb", ["run", "ingest"])
def test_a_worker_that_joins_later_and_sees_no_input_gets_it_too(
    verb, study, cluster, tmp_path, monkeypatch, caplog
):
    caplog.set_level(logging.INFO, "windshed")
    first, run_tasks, once = cluster.add_worker(), blocks.run_tasks, threading.Lock()

    def with_another_worker(*arguments):
        with once:
            if first.poll() is None:
                assert "cannot see" not in caplog.text
                cluster.add_worker(hidden=study.parent)
                stop(first)
        return run_tasks(*arguments)

    monkeypatch.setattr(blocks, "run_tasks", with_another_worker)
    if verb == "run":
        windshed.run(study, tmp_path / "out", cluster.address)
        assert_same_result(tmp_path / "out", windshed.run(study, tmp_path / "clean", "threads").url)
    else:
        with Client(cluster.address):
            ingest(weather := study.parent / "weather.zarr", tmp_path / "out")
        xr.testing.assert_equal(open_weather(tmp_path / "out"), open_weather(weather))
    assert "cannot see" in caplog.text


def test_a_worker_that_joins_later_is_checked_before_it_computes(study, cluster, tmp_path):
    (tmp_path / "closed").touch()
    first = cluster.add_worker()
    arguments = "run", study, "--out", tmp_path / "out", "--cluster", cluster.address
    with started(tmp_path, *arguments, module="gated_run") as run:
        wait_until(lambda: waiting(tmp_path), "the dispatch", 300)
        cluster.add_worker(*OLD_WINDSHED)
        first.kill()
        printed, _ = run.communicate(timeout=120)
    assert (run.returncode, "has windshed 0.0.1" in printed) == (2, True), printed
    assert not (tmp_path / "out/manifest.json").exists()


def test_a_worker_that_joins_later_with_no_windshed_is_named(study, cluster, tmp_path):
    (tmp_path / "closed").touch()
    first = cluster.add_worker()
    arguments = "run", study, "--out", tmp_path / "out", "--cluster", cluster.address
    with started(tmp_path, *arguments, module="gated_run") as run:
        wait_until(lambda: waiting(tmp_path), "the dispatch", 300)
        latecomer = cluster.add_worker(*NO_WINDSHED)
        first.kill()
        latecomer.wait(120)  # it dies on its first task
        (tmp_path / "closed").unlink()
        cluster.add_worker()
        printed, _ = run.communicate(timeout=300)
    assert run.returncode == 0, printed
    assert re.search(r"Warning: The worker tcp://\S+ has no windshed", printed), printed


def test_an_adaptive_cluster_with_no_worker_yet_is_checked(study, tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with LocalCluster(n_workers=0, preload=[OLD_WINDSHED[1]], **loopback) as adaptive:
        adaptive.adapt(minimum=0, maximum=1)
        with pytest.raises(windshed.InputError, match=r"has windshed 0\.0\.1"):
            windshed.run(study, tmp_path / "out", adaptive)
    assert not (tmp_path / "out").exists()
