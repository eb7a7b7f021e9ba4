"""Workers with other disks or another windshed, at the start and joining later."""

import re
import shutil

import pytest
import xarray as xr
from dask_processes import cluster_in, started
from distributed import Client, LocalCluster
from gated_run import waiting
from same_results import assert_same_result, files_in
from server_processes import stop, wait_until
from small_study import STUDY, write_study

import windshed
from windshed.catalogs.ingest import ingest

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
    out, weather = tmp_path / "results/out", tmp_path / "inputs/weather.zarr"
    windshed.run(study, out, "threads", only="generation")
    before = files_in(out)
    other = xr.load_dataset(weather, engine="zarr")
    shutil.copytree(weather, tmp_path / "other.zarr")
    (other[["temperature"]] + 1).assign_attrs(other.attrs).drop_vars(other.coords).to_zarr(
        tmp_path / "other.zarr", mode="r+"
    )
    planted, made = copying(tmp_path / "other.zarr", weather), copying(tmp_path / "empty", out)
    (tmp_path / "empty").mkdir()
    faults = {
        "has no windshed": (NO_WINDSHED, None),
        r"has windshed 0.0.1 \S+ \S+, and this run needs": (OLD_WINDSHED, None),
        f"cannot see the input {weather}": ((), study.parent),
        f"has other data under the name {weather}": (planted, study.parent),
        f"cannot see the output {out}": (made, out.parent),
    }
    for said, (options, hidden) in faults.items():
        worker = cluster.add_worker(*options, hidden=hidden)
        with pytest.raises(windshed.InputError, match=rf"^The worker tcp://\S+ {said}"):
            windshed.run(study, out, cluster.address)
        assert files_in(out) == before
        stop(worker)


def test_tables_need_not_be_shared_and_a_workers_own_copy_will_do(
    country, study, cluster, tmp_path
):
    copied = copying(country / "weather.zarr", study.parent / "weather.zarr")
    cluster.add_worker(*copied, hidden=study.parent)
    windshed.run(study, tmp_path / "out", cluster.address)
    assert_same_result(tmp_path / "out", windshed.run(study, tmp_path / "clean", "threads").url)


def test_ingest_and_catalog_entries_are_checked_too(study, cluster, tmp_path):
    cluster.add_worker(hidden=study.parent)
    entry = {"path": "catalog:demo_weather", "catalog": "catalog.yaml"}
    listed = write_study(
        study.parent, tmp_path / "inputs2", inputs=STUDY["inputs"] | {"weather": entry}
    )
    shutil.copy(listed, study)
    with Client(cluster.address):
        with pytest.raises(windshed.InputError, match=r"cannot see the input .*weather.zarr"):
            ingest(study.parent / "weather.zarr", tmp_path / "out")
        with pytest.raises(windshed.InputError, match=r"cannot see the input .*weather.zarr"):
            windshed.run(study, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("said", ["cannot see the input", "has windshed 0.0.1"])
def test_a_worker_that_joins_later_is_checked_before_it_computes(said, study, cluster, tmp_path):
    (tmp_path / "closed").touch()
    first = cluster.add_worker()
    arguments = "run", study, "--out", tmp_path / "out", "--cluster", cluster.address
    with started(tmp_path, *arguments, module="gated_run") as run:
        wait_until(lambda: waiting(tmp_path), "the dispatch", 300)
        if "input" in said:
            cluster.add_worker(hidden=study.parent)
        else:
            cluster.add_worker(*OLD_WINDSHED)
        first.kill()
        printed, _ = run.communicate(timeout=120)
    assert (run.returncode, said in printed) == (2, True), printed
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
