"""PBS and LSF through stand-ins for their commands, which run each job as a local process."""

import os
import signal
import time

import pytest
from distributed import get_worker
from server_processes import wait_until

from windshed import InputError
from windshed.deploy import connect
from windshed.deploy.hpc import monitor

# The commands to submit, list and cancel, the answer to the first, and a row of the second.
STAND_INS = {
    "pbs": ("qsub", "qstat", "qdel", "$job.server", "$job.server me short windshed R"),
    "lsf": ("bsub", "bjobs", "bkill", "Job <$job> is submitted to queue <q1>.", "$job me RUN"),
}
SUBMIT = """
[ ! -e "$QUEUE/full" ] || {{ echo "Job limit reached" >&2; exit 1; }}
script=$(cat "$@")
setsid bash -c "until [ -e $QUEUE/\\$\\$ ]; do sleep 0.01; done; {{ $script
}} >$QUEUE/../logs/windshed.o\\$\\$; rm $QUEUE/\\$\\$" >/dev/null 2>&1 </dev/null &
job=$!; touch "$QUEUE/$job"
echo "Notice: 250 core hours are left"; echo "{answer}"
"""


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """The folder with a file for each running job, which must end empty."""
    for name in ("queue", "bin", "home", "logs"):
        (tmp_path / name).mkdir()
    monkeypatch.setenv("QUEUE", str(tmp_path / "queue"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
    monkeypatch.setattr(monitor, "TICK_SECONDS", 0.1)
    yield tmp_path / "queue"
    assert not list((tmp_path / "queue").glob("[0-9]*"))
    assert not list((tmp_path / "home").iterdir())


def cluster(kind, queue, **options):
    submit, listing, cancel, answer, row = STAND_INS[kind]
    programs = {
        submit: SUBMIT.format(answer=answer),
        listing: f'echo "Job ID"; for job in $(ls "$QUEUE"); do echo "{row}"; done',
        cancel: 'rm "$QUEUE/$1" && kill -KILL -- -$1',
    }
    for name, text in programs.items():
        (queue.parent / "bin" / name).write_text(f"#!/bin/bash\n{text}\n")
        (queue.parent / "bin" / name).chmod(0o755)
    options |= {"scheduler_options": {"host": "127.0.0.1"}, "log_directory": queue.parent / "logs"}
    return {"kind": kind, "workers": 1, "options": options | {"nanny": False}}


@pytest.mark.parametrize("kind", STAND_INS)
def test_a_job_brings_a_worker_over_tls_and_is_cancelled_afterwards(kind, queue):
    with connect(cluster(kind, queue)) as client:
        assert client.submit(lambda: get_worker().address).result().startswith("tls://")
        assert len(list(queue.iterdir())) == 1


def test_a_job_that_ends_is_replaced_until_the_queue_keeps_refusing(queue, monkeypatch):
    monkeypatch.setattr(monitor, "_RETRY_SECONDS", 0)
    monitors, watch = [], monitor.JobMonitor.watch
    monkeypatch.setattr(
        monitor.JobMonitor, "watch", lambda self: monitors.append(self) or watch(self)
    )

    def end_the_job():
        (job,) = queue.glob("[0-9]*")
        os.killpg(int(job.name), signal.SIGKILL)
        job.unlink()

    def run():
        with connect(cluster("lsf", queue)) as client:
            first = client.submit(os.getpid, pure=False).result()
            wait_until(lambda: monitors[0]._script_works, "the monitor to see the worker")
            end_the_job()
            wait_until(lambda: client.submit(os.getpid, pure=False).result() != first, "a new job")
            (queue / "full").touch()
            end_the_job()
            client.submit(time.sleep, 60).result()

    with pytest.raises(ChildProcessError, match="bsub refused the job:\n  Job limit reached"):
        run()


def test_a_job_that_dies_is_reported_with_its_log(queue):
    spec = cluster("pbs", queue, python=["sh", "-c", "echo No module named windshed"])
    with pytest.raises(ChildProcessError, match="ends:\n  No module named"), connect(spec):
        pass


def test_a_machine_without_the_batch_system_or_an_allocation_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    for kind, message in (("slurm", "sbatch, which is not on"), ("allocation", "no Slurm alloc")):
        with pytest.raises(InputError, match=message), connect(kind):
            pass


def test_a_launcher_that_fails_is_reported_with_its_output(queue):
    options = {"launcher": "sh -c 'echo no slots'", "scheduler_options": {"host": "127.0.0.1"}}
    spec = {"kind": "allocation", "options": options}
    with pytest.raises(ChildProcessError, match="no slots"), connect(spec):
        pass
