"""Submit jobs, cancel them, and ask the batch system which of them it still has."""

import asyncio
import getpass
import re
import shlex
import subprocess
from pathlib import Path
from typing import Any

from dask_jobqueue.core import Job
from distributed.core import Status

from windshed.deploy.hpc.logs import tail
from windshed.deploy.hpc.systems import BatchSystem

_ANSWER_SECONDS = 120
# A site's wrapper may print a notice first, with numbers of its own.
_JOB_NUMBER = re.compile(r"(?:^|[Jj]ob <?)(\d+)(?=[.;>]| \(| on |\s*$)", re.MULTILINE)
_NONE_LISTED = "No unfinished job found"  # which some versions of LSF take for an error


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
