"""Runs on a real Grid Engine: the same results as on threads, and nothing left behind."""

import os
import signal
import subprocess
import sys

import pytest
from dask_processes import environment
from distributed import get_worker
from gated_run import waiting
from same_results import assert_same_summary
from server_processes import heed_signals, server, wait_until
from sge_server import output_of, sge, sge_jobs  # noqa: F401
from small_study import write_study

from windshed.deploy import connect

pytestmark = pytest.mark.usefixtures("sge")


@pytest.fixture
def cluster(tmp_path):
    """Makes a study's `cluster` section. Its folder has an awkward name, and must end empty."""
    (folder := tmp_path / "o'brien; 100% home").mkdir()

    def section(workers=1, **options):
        ours = {"shared_temp_directory": str(folder), "scheduler_options": {"host": "127.0.0.1"}}
        return {"kind": "sge", "workers": workers, "options": ours | options}

    yield section
    assert sge_jobs() == []
    assert list(folder.iterdir()) == []


def test_the_command_runs_a_study(country, small_summary, cluster, tmp_path):
    study = write_study(country, tmp_path / "inputs", cluster=cluster())
    line = ["windshed", "run", study, "--out", tmp_path / "out", "--cluster", "sge"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert_same_summary((tmp_path / "out/summary.json").read_text(), small_summary)


def test_a_job_runs_under_bash_with_its_slots_and_is_replaced_when_deleted(cluster):
    def look():
        return get_worker().address[:3], *map(os.environ.get, ("NSLOTS", "MINE", "JOB_ID"))

    options = {"job_script_prologue": ["words=(a b); export MINE=${words[1]}"], "cores": 2}
    options |= {"job_extra_directives": ["-pe smp 2"], "job_name": "2 words", "walltime": "1h"}
    with connect(cluster(**options)) as client:
        *found, job = client.submit(look, pure=False).result()
        assert found == ["tls", "2", "b"]
        output_of("qdel", job)
        wait_until(lambda: client.submit(look, pure=False).result()[-1] != job, "a new job")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"queue": "nowhere"}, "qsub refused the job:\n.*unknown queue"),
        ({"job_script_prologue": "echo no such module; exit 1"}, "log ends:\n  no such module"),
        ({"job_extra_directives": ["-wd /nowhere"]}, "can't chdir to /nowhere"),
    ],
)
def test_jobs_that_cannot_start_end_the_run_with_their_reason(cluster, options, message):
    with pytest.raises(ChildProcessError, match=message), connect(cluster(**options)):
        pass


@pytest.mark.parametrize("queue", ["open", "closed"])
def test_ctrl_c_leaves_no_job(country, cluster, tmp_path, queue):
    """In the middle of the dispatch, or while the job waits in a closed queue."""
    section = cluster(queue=queue, job_extra_directives=["-V"])
    study = write_study(country, tmp_path / "inputs", cluster=section)
    (tmp_path / "closed").touch()
    line = [sys.executable, "-m", "gated_run", tmp_path, "run", study, "--out", tmp_path / "out"]
    log, options = tmp_path / "log", {"start_new_session": True, "preexec_fn": heed_signals}
    with server(line, log, env=environment(), **options) as process:
        if queue == "open":
            wait_until(lambda: waiting(tmp_path), "the dispatch", 300)
        wait_until(lambda: sge_jobs() == ["r" if queue == "open" else "qw"], "the job")
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
        assert process.wait(60) == 130
    assert "Interrupted" in log.read_text()
    assert "Traceback" not in log.read_text()
