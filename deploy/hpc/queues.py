"""Workers as jobs of Slurm, PBS, LSF or SGE, through dask-jobqueue."""

import itertools
import math
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from dask_jobqueue.core import JobQueueCluster
from distributed import Adaptive

from windshed.deploy.backend import Request, RunningCluster, Workers, srun_task, starting
from windshed.deploy.hpc import security
from windshed.deploy.hpc.job_script import job_keywords, settings
from windshed.deploy.hpc.jobs import SYSTEMS, BatchSystem, WatchedJob, are_listed
from windshed.deploy.hpc.monitor import JobMonitor
from windshed.errors import InputError

_DEFAULT_WORKERS = Workers(2, 2)
_LEAVING_SECONDS = 20


def check(request: Request) -> None:
    job_script(request)


def job_script(request: Request) -> str:
    """What each job would run. Nothing is started or written."""
    options = settings(request)
    folder = security.example_folder(options)
    keys = security.tls_keys(options, folder, write=False)
    address = f"{security.scheduler_keywords(options, keys)['protocol']}://SCHEDULER:PORT"
    job = job_keywords(request.kind, options, folder, security.tls_arguments(keys))
    return str(_job_class(request.kind)(address, name="windshed-0", **job).job_script())


@contextmanager
def start(request: Request) -> Iterator[RunningCluster]:
    system, options = SYSTEMS[request.kind], settings(request)
    _refuse_wrong_place(request.kind)
    with security.private_folder(options) as folder:
        keys, logs = security.tls_keys(options, folder), options.folder("log_directory", folder)
        job = job_keywords(request.kind, options, folder, security.tls_arguments(keys))
        with starting(request.kind):
            os.makedirs(logs, exist_ok=True)
            cluster: Any = _QueueCluster(
                system,
                job_cls=_job_class(request.kind),
                security=keys,
                scheduler_options=security.scheduler_keywords(options, keys),
                silence_logs="critical",  # a task's error is raised in the caller, once
                **job,
            )
        monitor = JobMonitor(cluster, system, logs)
        cluster.loop.add_callback(monitor.watch)
        yield RunningCluster(cluster, workers=_DEFAULT_WORKERS, fault=lambda: monitor.fault)


def _refuse_wrong_place(kind: str) -> None:
    command = SYSTEMS[kind].job.submit_command.split()[0]
    if not shutil.which(command):
        raise InputError(
            f"A {kind} cluster needs the command {command}, which is not on the PATH. "
            "Run on a login node, or choose another cluster, such as --cluster local."
        )
    if srun_task() is not None:
        raise InputError(
            "Each task of this srun would submit jobs of its own. "
            "To compute on the tasks themselves, use --cluster allocation."
        )


def _job_class(kind: str) -> Any:
    return type("Job", (WatchedJob, SYSTEMS[kind].job), {"submitted": set()})


class _WholeJobs(Adaptive):
    """A target between two numbers of jobs would have Dask submit and cancel one for ever."""

    async def safe_target(self) -> int:
        processes: int = self.cluster.new_spec["options"]["processes"]  # type: ignore[attr-defined]
        return math.ceil(await super().safe_target() / processes) * processes


def _job_of(worker: Any) -> str:
    return "-".join(str(worker.name).split("-")[:2])


class _QueueCluster(JobQueueCluster):
    def __init__(self, system: BatchSystem, **options: Any) -> None:
        self._system, self._numbers = system, itertools.count()
        super().__init__(**options)
        # The job's arguments name the keys and the interface already, and in quotes.
        self.new_spec["options"].update(security=None, protocol=None, interface="")

    @property
    def dashboard_link(self) -> str:
        return security.dashboard_link(self.scheduler)

    def new_worker_spec(self) -> dict[str, Any]:
        """Never a name again: Dask would cancel the new job for the old one's lost worker."""
        return {f"windshed-{next(self._numbers)}": self.new_spec}

    def adapt(self, *args: Any, **options: Any) -> Any:
        return super().adapt(*args, Adaptive=_WholeJobs, worker_key=_job_of, **options)

    def close(self, timeout: float | None = None) -> None:
        """Wait for the jobs to leave the queue, as they write to the folder that goes next."""
        super().close(timeout)
        ours, deadline = self.new_spec["cls"].submitted, time.monotonic() + _LEAVING_SECONDS
        while any(are_listed(self._system, ours).values()) and time.monotonic() < deadline:
            time.sleep(1)
