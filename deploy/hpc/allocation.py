"""Workers on the nodes of a job that is running already. Nothing waits in the queue."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from distributed import Scheduler, Security, SpecCluster

from windshed.deploy.backend import (
    WORKER_ENVIRONMENT,
    Request,
    RunningCluster,
    Workers,
    refuse_unknown,
    starting,
)
from windshed.deploy.hpc import security, shares
from windshed.deploy.hpc.logs import log_tail
from windshed.deploy.hpc.options import ClusterOptions
from windshed.deploy.signals import uninterrupted
from windshed.errors import InputError

_OPTIONS = (
    *("launcher", "cores", "memory", "interface", "local_directory", "worker_extra_args"),
    *("scheduler_options", "security", "shared_temp_directory"),
)
_LEAVING_SECONDS = 15
# What an outer srun sets for its own tasks, and an inner one would take as an order. Given several
# clusters, it would take the first job with this one's number.
_NOT_INHERITED = ("SLURM_CPU_BIND", "SLURM_MEM_BIND", "SLURM_CLUSTERS")


def check(request: Request) -> None:
    refuse_unknown(request.options, _OPTIONS, "an allocation")
    if request.workers and request.workers.adaptive:
        raise InputError("An allocation has a fixed size. Give one number of workers, or none.")
    if request.workers and "launcher" in request.options:
        raise InputError("The launcher decides how many workers start. Leave `workers` out.")
    options = ClusterOptions(request.options)
    security.scheduler_keywords(options, security.tls_keys(options, "", write=False))
    _cores(options)
    _worker_arguments(options)


@contextmanager
def start(request: Request) -> Iterator[RunningCluster]:
    options = ClusterOptions(request.options)
    launcher = _launcher(options, request.workers)
    with security.private_folder(options) as folder:
        keys, log = security.tls_keys(options, folder), Path(folder, "workers.log")
        with starting("allocation"):
            cluster = _SchedulerOnly(options, keys)
        worker = [sys.executable, "-m", "windshed.deploy.hpc.task_worker", str(_cores(options))]
        worker += [cluster.scheduler_address, *security.WORKER_PORTS, *security.tls_arguments(keys)]
        with _running([*launcher, *worker, *_worker_arguments(options)], log) as process:

            def fault() -> str | None:
                if process.poll() is None:
                    return None
                return f"The workers ended, and {launcher[0]} with them:\n{log_tail([log])}"

            yield RunningCluster(cluster, fault=fault)


def _launcher(options: ClusterOptions, workers: Workers | None) -> list[str]:
    if "launcher" in options:
        command = options.command("launcher")
    elif "SLURM_JOB_ID" in os.environ:
        # One worker's end must not end the others.
        command = ["srun", "--overlap", "--kill-on-bad-exit=0", "--wait=0", "--export=ALL"]
        command += _tasks(options, workers)
    else:
        raise InputError(
            "This is no Slurm allocation. Run under sbatch, salloc or srun, or give the option "
            "`launcher`, such as mpiexec. To submit jobs from here, use --cluster slurm."
        )
    if not command or not shutil.which(command[0]):
        raise InputError(f"The launcher '{''.join(command[:1])}' is not on the PATH.")
    return command


def _tasks(options: ClusterOptions, workers: Workers | None) -> list[str]:
    """One for each task of the job, unless the user asks for a number or for larger ones."""
    cores, count = _cores(options), workers.most if workers else 0
    cpus = shares.per_node("SLURM_JOB_CPUS_PER_NODE")
    if cpus and "SLURM_OVERCOMMIT" not in os.environ:
        room = sum(each // cores for each in cpus)
        if room < (count or 1):
            raise InputError(
                f"This allocation has room for {room} workers with `cores: {cores}`, and not for "
                f"{count or 1}. Ask Slurm for more, or lower `workers` or the option `cores`."
            )
        if not count and room < sum(shares.per_node("SLURM_TASKS_PER_NODE")):
            count = room
    return [f"--cpus-per-task={cores}", *([f"--ntasks={count}"] if count else [])]


def _cores(options: ClusterOptions) -> int:
    return options.count("cores", os.environ.get("SLURM_CPUS_PER_TASK", 1))


def _worker_arguments(options: ClusterOptions) -> list[str]:
    arguments = ["--death-timeout", "60"]
    if "memory" in options:
        arguments += ["--memory-limit", str(options.memory_bytes())]
    for name in {"interface", "local_directory"} & options.keys():
        arguments += [f"--{name.replace('_', '-')}", options.line(name)]
    arguments += options.arguments("worker_extra_args")
    return [os.path.expandvars(argument) for argument in arguments]


@contextmanager
def _running(command: list[str], log: Path) -> Iterator[subprocess.Popen[bytes]]:
    """In a session of its own, so that Ctrl-C reaches the workers only through their scheduler."""
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(_NOT_INHERITED)}
    with log.open("wb") as output:
        process = subprocess.Popen(
            command,
            env=WORKER_ENVIRONMENT | inherited,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with uninterrupted():
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_LEAVING_SECONDS)
            process.kill()
            process.wait()


class _SchedulerOnly(SpecCluster):
    """A scheduler alone, since the launcher brings the workers."""

    def __init__(self, options: ClusterOptions, keys: Security | None) -> None:
        scheduler = {"cls": Scheduler, "options": security.scheduler_keywords(options, keys)}
        super().__init__(  # type: ignore[no-untyped-call]
            scheduler=scheduler, security=keys, silence_logs="critical"
        )

    @property
    def dashboard_link(self) -> str:
        return security.dashboard_link(self.scheduler)

    def scale(self, *_: Any, **__: Any) -> None:
        pass
