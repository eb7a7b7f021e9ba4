"""Runs on a real Slurm: the same results as on threads, and nothing left behind."""

import json
import os
import re
import signal
import subprocess
import sys
import time
import urllib.request

import dask.array
import pytest
import xarray as xr
from dask_processes import command, environment
from distributed import Client, get_worker
from gated_run import waiting
from same_results import assert_same_summary
from server_processes import heed_signals, server, wait_until
from slurm_server import output_of, queued_jobs, slurm  # noqa: F401
from small_study import write_study

import windshed
from windshed.core.runtime.writer import write_blocks
from windshed.deploy import connect

pytestmark = pytest.mark.usefixtures("slurm")


@pytest.fixture
def shared_folder(tmp_path):
    """For keys and logs, under a name that a careless script would trip on. It must end empty."""
    folder = tmp_path / "o'brien; 100% home"
    folder.mkdir()
    yield folder
    assert queued_jobs() == []
    assert list(folder.iterdir()) == []


@pytest.fixture
def cluster(shared_folder):
    """Makes a study's `cluster` section."""

    def section(workers=None, kind="slurm", **options):
        place = {"shared_temp_directory": str(shared_folder)}
        loopback = {"scheduler_options": {"host": "127.0.0.1"}}
        return {"kind": kind, "workers": workers, "options": place | loopback | options}

    return section


@pytest.mark.usefixtures("no_report")
@pytest.mark.parametrize("kind", ["local", "slurm"])
def test_every_stage_gives_the_same_summary_as_on_threads(kind, every_stage, cluster, tmp_path):
    study, summary = every_stage
    on_slurm = cluster(2, queue="debug", walltime="1h")
    windshed.run(study, tmp_path / "out", on_slurm if kind == "slurm" else kind)
    assert_same_summary((tmp_path / "out/summary.json").read_text(), summary)


def test_a_cluster_is_private_and_its_dashboard_answers(cluster, shared_folder, capsys):
    with connect(cluster(1, job_name="two words")) as client:
        worker = client.submit(lambda: (get_worker().address, dict(os.environ))).result()
        address, variables = worker
        assert address.startswith("tls://")
        assert variables["SLURM_JOB_NAME"] == "two words"
        assert variables["MALLOC_TRIM_THRESHOLD_"] == str(2**26)
        with pytest.raises(OSError, match=r"reset|closed|Timed out"):
            Client(client.scheduler.address.replace("tls", "tcp"), timeout=2)
        (folder,) = shared_folder.iterdir()
        assert folder.stat().st_mode & 0o077 == (folder / "tls.pem").stat().st_mode & 0o077 == 0
        assert (folder / f"windshed-{variables['SLURM_JOB_ID']}.out").exists()
        script = output_of("scontrol", "write", "batch_script", variables["SLURM_JOB_ID"], "-")
        assert "--lifetime" in script
        assert "PRIVATE KEY" not in script
        link = re.search(r"Dashboard: (\S+)", capsys.readouterr().err)[1]
        with urllib.request.urlopen(link) as page:
            assert b"Dask" in page.read()


def test_a_range_of_workers_follows_the_load_in_whole_jobs(cluster):
    quick = {"distributed.adaptive.wait-count": 4}
    with dask.config.set(quick), connect(cluster([1, 3], cores=2, processes=2)) as client:
        assert len(queued_jobs()) == 1
        work = client.map(lambda _: time.sleep(1), range(1000))
        wait_until(lambda: len(client.nthreads()) == 4, "a second job")
        client.cancel(work)
        wait_until(lambda: len(queued_jobs()) == 1, "an idle job to be given back")
        assert len(client.nthreads()) == 2


def test_a_step_that_outlasts_the_walltime_is_finished_by_later_jobs(cluster, tmp_path):
    def job_number(block):
        time.sleep(1)
        return block + int(os.environ["SLURM_JOB_ID"])

    blocks = dask.array.zeros(50, chunks=1).map_blocks(job_number, meta=dask.array.zeros(0)._meta)
    with connect(cluster(1, walltime="00:01:00")):
        write_blocks(xr.Dataset({"job": ("x", blocks)}), str(tmp_path / "jobs.zarr"), "key", "jobs")
    first, *later = sorted({int(job) for job in xr.open_zarr(tmp_path / "jobs.zarr").job.values})
    assert later
    assert "JobState=COMPLETED" in output_of("scontrol", "show", "job", str(first))  # no TIMEOUT


def test_an_error_leaves_no_job(cluster):
    with pytest.raises(ZeroDivisionError), connect(cluster(6)) as client:  # two of them wait
        client.submit(divmod, 1, 0).result()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"queue": "nowhere"}, "sbatch refused the job:\n.*invalid partition"),
        ({"job_script_prologue": "echo no such module; exit 1"}, "log ends:\n  no such module"),
        ({"python": "/no/python"}, "/no/python: No such file"),
    ],
)
def test_jobs_that_cannot_start_end_the_run_with_their_reason(cluster, options, message):
    with pytest.raises(ChildProcessError, match=message), connect(cluster(2, **options)):
        pass


@pytest.mark.parametrize(
    ("ending", "queue"),
    [
        (signal.SIGINT, "debug"),
        (signal.SIGINT, "closed"),
        (signal.SIGTERM, "debug"),
        (signal.SIGHUP, "closed"),
    ],
)
def test_a_signal_leaves_no_job(country, cluster, tmp_path, ending, queue):
    """In the middle of the dispatch, or while the jobs wait in a closed queue."""
    study = write_study(country, tmp_path / "inputs", cluster=cluster(2, queue=queue))
    (tmp_path / "closed").touch()
    line = [sys.executable, "-m", "gated_run", tmp_path, "run", study, "--out", tmp_path / "out"]
    log, options = tmp_path / "log", {"start_new_session": True, "preexec_fn": heed_signals}
    with server(line, log, env=environment(), **options) as process:
        if queue == "debug":
            wait_until(lambda: waiting(tmp_path), "the dispatch", 300)
        else:
            wait_until(lambda: "Waiting for the first" in log.read_text(), "the jobs to wait")
        assert len(queued_jobs()) == 2
        os.killpg(process.pid, ending)  # as a terminal does
        assert process.wait(60) == 128 + ending
    assert "Interrupted" in log.read_text()
    assert "Traceback" not in log.read_text()


def test_the_command_takes_its_jobs_from_dasks_configuration(
    country, small_summary, shared_folder, tmp_path
):
    jobs = {"cores": 1, "memory": "2GB", "shared-temp-directory": str(shared_folder)}
    jobs["scheduler-options"] = {"host": "127.0.0.1"}
    (tmp_path / "dask.yaml").write_text(json.dumps({"jobqueue": {"slurm": jobs}}))
    configured = {"DASK_CONFIG": tmp_path / "dask.yaml", "DASK_JOBQUEUE__SLURM__NAME": "mine"}
    study, out = write_study(country, tmp_path / "inputs"), tmp_path / "out"
    done = command("run", study, "--out", out, "--cluster", "slurm", **configured)
    assert done.returncode == 0, done.stdout
    assert "JobName=mine" in output_of("scontrol", "show", "job")
    assert_same_summary((out / "summary.json").read_text(), small_summary)


@pytest.mark.parametrize("launch", [["srun"], ["salloc", "--quiet"]])
def test_a_study_runs_inside_one_allocation(country, small_summary, cluster, tmp_path, launch):
    study = write_study(country, tmp_path / "inputs", cluster=cluster(kind="allocation"))
    line = [*launch, "--ntasks=2", "windshed", "run", study, "--out", tmp_path / "out"]
    finished = subprocess.run(line, capture_output=True, text=True, timeout=600)
    assert finished.returncode == 0, finished.stderr
    assert finished.stderr.count("Dashboard: ") == 1
    assert_same_summary((tmp_path / "out/summary.json").read_text(), small_summary)
    wait_until(lambda: not queued_jobs(), "the allocation to end")


def test_each_task_of_an_allocation_is_a_worker_with_its_cores_and_tls(cluster):
    script = f"""
from windshed.deploy import connect
with connect({cluster(kind="allocation")!r}) as client:
    client.wait_for_workers(2)
    print(*(f"{{address[:3]}}:{{threads}}" for address, threads in client.nthreads().items()))
"""
    line = ["srun", "--ntasks=2", "--cpus-per-task=2", sys.executable, "-c", script]
    finished = subprocess.run(line, capture_output=True, text=True, timeout=300)
    assert finished.stdout.split() == ["tls:2", "tls:2"], finished.stderr
    wait_until(lambda: not queued_jobs(), "the allocation to end")
