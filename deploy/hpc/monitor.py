"""Replace the jobs that end, and notice when no worker can come. dask-jobqueue does neither."""

import asyncio
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from distributed.core import Status
from distributed.diagnostics.plugin import SchedulerPlugin

from windshed.deploy.backend import notify
from windshed.deploy.hpc.jobs import BatchSystem, are_listed, error_reason
from windshed.deploy.hpc.logs import log_tail

TICK_SECONDS = 1.0

_LONGEST_PAUSE = 60  # between two questions to the batch system
_MENTION_SECONDS = 10
_RETRY_SECONDS = 30
_MOST_FAILURES = 3  # in a row, once the script is known to work
_LOST_SECONDS = 120  # after which a job that had workers is given up, whatever the queue says
_NO_LOG = (
    "It left no log: it was cancelled, or the compute nodes do not see the folder for keys and "
    "logs, which the option shared_temp_directory moves."
)


@dataclass
class _JobState:
    since: float = field(default_factory=time.monotonic)  # its last change
    worked: bool = False
    absences: int = 0  # from the batch system's list, which may lag by one
    reason: str | None = None  # what the batch system says of a job that it could not start
    failure: str | None = None


class _Arrivals(SchedulerPlugin):
    """The names of new workers, as one may come and go between two polls."""

    def __init__(self) -> None:
        self.names: set[str] = set()

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self.names.add(str(scheduler.workers[worker].name))


def _jobs_of(workers: set[str]) -> set[str]:
    """Their workers are called JOB, or JOB-0, JOB-1, ..."""
    return workers | {name.rpartition("-")[0] for name in workers}


class JobMonitor:
    """Runs on the cluster's event loop. `fault` is set once waiting has no point."""

    def __init__(self, cluster: Any, system: BatchSystem, logs: str) -> None:
        self.fault: str | None = None
        self._cluster, self._system, self._logs = cluster, system, Path(logs)
        self._states: dict[str, _JobState] = {}
        self._script_works = False  # some job has brought a worker
        self._failures = 0
        self._listed_at = 0.0
        self._mentioned = False
        self._arrivals = _Arrivals()

    async def watch(self) -> None:
        self._cluster.scheduler.add_plugin(self._arrivals)
        while self._cluster.status == Status.running:
            try:
                await self._poll()
            except Exception as error:  # Dask's loop would swallow it, and the run would hang
                self.fault = f"The jobs can no longer be looked after: {error!r}"
            await asyncio.sleep(TICK_SECONDS)

    async def _poll(self) -> None:
        jobs = dict(self._cluster.workers)
        self._states = {name: self._states.get(name) or _JobState() for name in jobs}
        idle = self._without_workers()
        await self._count_absences({name: jobs[name] for name in idle})
        ended = [name for name in idle if self._needs_replacing(jobs[name], self._states[name])]
        failures = [state.failure for state in self._states.values()]
        if failures and all(failures) and not self._may_retry():
            self.fault = f"No worker can start. {failures[0]}"
        elif self._cluster.status == Status.running:
            self._mention_first_failure()
            await self._replace(ended)

    def _without_workers(self) -> list[str]:
        busy = _jobs_of({str(worker.name) for worker in self._cluster.scheduler.workers.values()})
        arrived, self._arrivals.names = _jobs_of(self._arrivals.names), set()
        for name in (busy | arrived) & self._states.keys():
            if not self._states[name].worked:
                self._script_works, self._failures = True, 0
            self._states[name] = _JobState(worked=True)
        return [name for name in self._states if name not in busy]

    async def _count_absences(self, jobs: dict[str, Any]) -> None:
        """Ask often after a change, and ever less often during a long wait."""
        now = time.monotonic()
        unresolved = {name: r for name in jobs if not (r := self._states[name]).failure}
        ages = [0 if r.absences else now - r.since for r in unresolved.values()]
        if not ages or now - self._listed_at < min(min(ages) / 4 + TICK_SECONDS, _LONGEST_PAUSE):
            return
        self._listed_at = now
        queued = {name: jobs[name].queued for name in unresolved if jobs[name].queued}
        listed = await asyncio.to_thread(are_listed, self._system, queued.values())
        for name, job in queued.items():
            if job in listed:
                state = unresolved[name]
                state.absences = 0 if listed[job] else state.absences + 1
                if state.absences and not state.worked:
                    state.reason = await asyncio.to_thread(error_reason, self._system, job)

    def _needs_replacing(self, job: Any, state: _JobState) -> bool:
        age = time.monotonic() - state.since
        if state.worked:
            return state.absences > 1 or age > _LOST_SECONDS
        if state.failure:
            return self._may_retry() and age > _RETRY_SECONDS
        if job.refusal or state.absences > 1:
            state.failure = job.refusal or self._exit_report(job, state)
            state.since = time.monotonic()
            self._failures += 1
        return False

    def _may_retry(self) -> bool:
        return self._script_works and self._failures <= _MOST_FAILURES

    def _mention_first_failure(self) -> None:
        """Not at once, since the other jobs mostly fail alike and the fault then tells of it."""
        for state in self._states.values():
            is_old = time.monotonic() - state.since > _MENTION_SECONDS
            if state.failure and is_old and not self._mentioned:
                self._mentioned = True
                notify(f"The run goes on with fewer workers. {state.failure}")

    def _exit_report(self, job: Any, state: _JobState) -> str:
        if state.reason:
            return f"Job {job.queued} could not be started: {state.reason}"
        patterns = (f"*[!0-9]{job.job_id}", f"*[!0-9]{job.job_id}.out", f"{job.job_id}.*")
        tail = log_tail(log for pattern in patterns for log in self._logs.glob(pattern))
        cause = f"Its log ends:\n{tail}" if tail else _NO_LOG
        return f"Job {job.queued} ended before its worker connected. {cause}"

    async def _replace(self, ended: list[str]) -> None:
        cluster = self._cluster
        for name in ended:
            if cluster.worker_spec.pop(name, None):
                cluster.worker_spec.update(cluster.new_worker_spec())
        if cluster.worker_spec.keys() != cluster.workers.keys():
            await cluster  # which cancels and submits until the two agree
