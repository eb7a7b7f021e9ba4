"""What dask-jobqueue does not know of each batch system: its logs, limits and list of jobs."""

from dataclasses import dataclass
from typing import Any

from dask_jobqueue.lsf import LSFJob
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.sge import SGEJob
from dask_jobqueue.slurm import SLURMJob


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
