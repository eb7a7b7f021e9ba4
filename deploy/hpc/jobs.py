"""Submit, cancel and list jobs, with what dask-jobqueue does not know of each batch system."""

import asyncio
import getpass
import os
import re
import shlex
import subprocess
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from dask_jobqueue.core import Job
from dask_jobqueue.lsf import LSFJob
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.sge import SGEJob
from dask_jobqueue.slurm import SLURMJob
from distributed.core import Status

from windshed.deploy.hpc.logs import tail

_ANSWER_SECONDS = 120
# A site's wrapper may print a notice first, with numbers of its own.
_JOB_NUMBER = re.compile(r"(?:^|[Jj]ob <?)(\d+)(?=[.;>]| \(| on |\s*$)", re.MULTILINE)
# With --clusters, sbatch names the one that it has chosen: "123;name" or "123 on cluster name".
_SLURM_CLUSTER = r"\b{}(?:;| on cluster )([^\s;]+)"
# They would narrow or widen what squeue and scancel act on.
_SLURM_FILTERS = ("SQUEUE_", "SCANCEL_")
_NONE_LISTED = "No unfinished job found"  # which some versions of LSF take for an error


class QueuedJob(NamedTuple):
    number: str
    cluster: str | None = None
    """One of several Slurm clusters, each of which counts its own jobs."""

    def __str__(self) -> str:
        return f"{self.number} on the cluster {self.cluster}" if self.cluster else self.number


@dataclass(frozen=True)
class BatchSystem:
    job: Any
    listing: str
    """With a user's name filled in, prints a line for each job that starts with its number."""
    log_place: str
    """The file or folder for the logs, given their folder."""
    walltime: str
    """Finds a walltime among the user's own directives."""
    logs: tuple[str, ...] = ("-o {}",)
    """Directives that send all output to one file, with the job's number in its name."""
    ended: frozenset[str] = frozenset()
    """The states of jobs that are listed still, but will never run."""
    explaining: str = ""
    """Followed by such a job's number, prints its `error reason`, since it has left no log."""


SYSTEMS = {
    "slurm": BatchSystem(
        SLURMJob,
        listing="squeue --all --noheader --format=%i --user={}",
        log_place="{}/windshed-%j.out",
        walltime=r"(?:^|\s)(?:-t\s*|--time[=\s]+)['\"]?([^\s'\"]+)",
    ),
    "pbs": BatchSystem(
        PBSJob,
        listing="qstat -u {}",
        logs=("-j oe", "-o {}"),
        log_place="{}/",
        walltime=r"\bwalltime=['\"]?([\d:.]+)",
        ended=frozenset({"C", "F"}),
    ),
    "lsf": BatchSystem(
        LSFJob,
        listing="bjobs -u {}",
        log_place="{}/windshed-%J.out",
        walltime=r"(?:^|\s)-W\s+['\"]?([^\s'\"]+)",
        ended=frozenset({"DONE", "EXIT"}),
    ),
    "sge": BatchSystem(
        SGEJob,
        listing="qstat -u {}",
        log_place="{}/",
        walltime=r"\bh_rt=['\"]?([\w:]+)",
        ended=frozenset({"Eqw", "Ehqw", "ERq", "EhRq"}),
        explaining="qstat -j",
    ),
}


class WatchedJob(Job):
    """Keeps a refusal for the monitor to find. Raised, it would only be logged by Dask's loop."""

    refusal: str | None = None
    use_stdin = False  # LSF's job sets it
    queued: QueuedJob | None = None
    submitted: set[QueuedJob]
    """All the jobs of one Dask cluster, which has a subclass of its own."""
    submit_command: Any
    cancel_command: Any
    job_id: Any

    async def start(self) -> None:
        """Threads keep hundreds of submissions to a few at a time."""
        with self.job_file() as script:
            command = shlex.split(self.submit_command)
            if self.use_stdin:
                done = await asyncio.to_thread(_run, command, Path(script).read_text())
            else:
                done = await asyncio.to_thread(_run, [*command, script])
        if done.returncode == 0 and (queued := _submitted(done.stdout)):
            self.queued, self.job_id = queued, queued.number
            self.submitted.add(queued)
        elif done.returncode == 0 and not (done.stderr + done.stdout).strip():
            self.refusal = f"{command[0]} did not print the job's number. Cancel that job by hand."
        else:
            self.refusal = f"{command[0]} refused the job:\n{tail(done.stderr + done.stdout)}"
        self.status = Status.running

    async def close(self) -> None:
        if self.queued and self.status != Status.closed:
            number, cluster = self.queued
            await asyncio.to_thread(_ask, shlex.split(self.cancel_command), cluster, number)
        self.status = Status.closed


def are_listed(system: BatchSystem, jobs: Iterable[QueuedJob]) -> dict[QueuedJob, bool]:
    """Whether each job still waits or runs. One is left out if its batch system does not say."""
    jobs = list(jobs)
    listed = {cluster: _listed(system, cluster) for cluster in {job.cluster for job in jobs}}
    return {job: job.number in seen for job in jobs if (seen := listed[job.cluster]) is not None}


def error_reason(system: BatchSystem, job: QueuedJob) -> str | None:
    said = (
        _ask(system.explaining.split(), job.cluster, job.number).stdout if system.explaining else ""
    )
    return found[1] if (found := re.search(r"(?m)^error reason[^:]*:\s*(.+)", said)) else None


def _submitted(answer: str) -> QueuedJob | None:
    if not (numbers := _JOB_NUMBER.findall(answer) or re.findall(r"\d+", answer)[:1]):
        return None
    return QueuedJob(numbers[-1], *re.findall(_SLURM_CLUSTER.format(numbers[-1]), answer)[-1:])


def _listed(system: BatchSystem, cluster: str | None) -> set[str] | None:
    done = _ask([word.format(getpass.getuser()) for word in system.listing.split()], cluster)
    if done.returncode != 0 and _NONE_LISTED not in done.stdout + done.stderr:
        return None
    rows = [row for row in done.stdout.splitlines() if not system.ended & set(row.split()[1:])]
    return {found[1] for row in rows if (found := re.match(r"\s*(\d+)", row))}


def _ask(
    command: list[str], cluster: str | None, *numbers: str
) -> subprocess.CompletedProcess[str]:
    """Run a command about jobs on the cluster that holds them, and on no other."""
    dropped = (*_SLURM_FILTERS, "SLURM_CLUSTERS") if cluster else _SLURM_FILTERS
    variables = {name: value for name, value in os.environ.items() if not name.startswith(dropped)}
    where = [f"--clusters={cluster}"] if cluster else []
    return _run([*command, *where, *numbers], variables=variables)


def _run(
    command: list[str], script: str = "", variables: dict[str, str] | None = None
) -> subprocess.CompletedProcess[str]:
    """A session of its own hides the command from Ctrl-C, which could otherwise leave a job in
    the queue whose number we never learn."""
    try:
        return subprocess.run(
            command,
            input=script,
            env=variables,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_SECONDS,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))
