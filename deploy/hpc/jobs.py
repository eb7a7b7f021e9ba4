"""Submit, cancel and list jobs, with what dask-jobqueue does not know of each batch system."""

import asyncio
import getpass
import re
import shlex
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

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
_NONE_LISTED = "No unfinished job found"  # which some versions of LSF take for an error


@dataclass(frozen=True)
class BatchSystem:
    job: Any
    listing: str
    """Followed by a user's name, prints a line for each job that starts with its number."""
    log_place: str
    """The file or folder for the logs, given their folder."""
    walltime: str
    """Finds a walltime among the user's own directives."""
    logs: tuple[str, ...] = ("-o {}",)
    """Directives that send all output to one file, with the job's number in its name."""
    ended: frozenset[str] = frozenset()
    """The states of jobs that are listed still, but will never run."""


SYSTEMS = {
    "slurm": BatchSystem(
        SLURMJob,
        listing="squeue --all --noheader --format=%i --user",
        log_place="{}/windshed-%j.out",
        walltime=r"(?:^|\s)(?:-t\s*|--time[=\s]+)['\"]?([^\s'\"]+)",
    ),
    "pbs": BatchSystem(
        PBSJob,
        listing="qstat -u",
        logs=("-j oe", "-o {}"),
        log_place="{}/",
        walltime=r"\bwalltime=['\"]?([\d:.]+)",
        ended=frozenset({"C", "F"}),
    ),
    "lsf": BatchSystem(
        LSFJob,
        listing="bjobs -u",
        log_place="{}/windshed-%J.out",
        walltime=r"(?:^|\s)-W\s+['\"]?([^\s'\"]+)",
        ended=frozenset({"DONE", "EXIT"}),
    ),
    "sge": BatchSystem(
        SGEJob,
        listing="qstat -u",
        log_place="{}/",
        walltime=r"\bh_rt=['\"]?([\w:]+)",
        ended=frozenset({"Eqw"}),
    ),
}


class WatchedJob(Job):
    """Keeps a refusal for the monitor to find. Raised, it would only be logged by Dask's loop."""

    refusal: str | None = None
    use_stdin = False  # LSF's job sets it
    submitted: set[str]
    """The numbers of all the jobs of one cluster, which has a subclass of its own."""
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
        numbers = _JOB_NUMBER.findall(done.stdout) or re.findall(r"\d+", done.stdout)[:1]
        if done.returncode == 0 and numbers:
            self.job_id = numbers[-1]
            self.submitted.add(self.job_id)
        else:
            self.refusal = f"{command[0]} refused the job:\n{tail(done.stderr + done.stdout)}"
        self.status = Status.running

    async def close(self) -> None:
        if self.job_id and self.status != Status.closed:
            await asyncio.to_thread(_run, [*shlex.split(self.cancel_command), self.job_id])
        self.status = Status.closed


def listed_jobs(system: BatchSystem) -> set[str] | None:
    """The user's jobs that wait or run, or None if the batch system does not say."""
    done = _run([*system.listing.split(), getpass.getuser()])
    if done.returncode != 0 and _NONE_LISTED not in done.stdout + done.stderr:
        return None
    rows = [row for row in done.stdout.splitlines() if not system.ended & set(row.split()[1:])]
    return {found[1] for row in rows if (found := re.match(r"\s*(\d+)", row))}


def _run(command: list[str], script: str = "") -> subprocess.CompletedProcess[str]:
    """A session of its own hides the command from Ctrl-C, which could otherwise leave a job in
    the queue whose number we never learn."""
    try:
        return subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_SECONDS,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))
