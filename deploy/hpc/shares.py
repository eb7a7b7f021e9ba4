"""This process's share of a node in a Slurm job. Dask would take it to own the whole node."""

import os
import re
import subprocess
from contextlib import suppress
from typing import NamedTuple

import psutil
from dask.system import CPU_COUNT
from distributed.system import MEMORY_LIMIT

_MIB = 2**20
_ANSWER_SECONDS = 30
# Of Open MPI, MPICH and Cray's launcher, for which Slurm sees only one task on a node.
_LOCAL_RANKS = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "PALS_LOCAL_SIZE")


class Share(NamedTuple):
    cores: int
    memory: int
    """In bytes."""


def of_this_process() -> Share:
    """What a local cluster may use: the machine, or on a compute node the job's part of it."""
    if "SLURMD_NODENAME" not in os.environ:
        return Share(CPU_COUNT, MEMORY_LIMIT)
    copies = _on_this_node("SLURM_STEP_TASKS_PER_NODE") or 1
    cores = max(1, (_number("SLURM_CPUS_ON_NODE") or CPU_COUNT) // copies)
    return Share(min(cores, CPU_COUNT), task_memory(cores, copies))


def tasks_on_this_node() -> int:
    """How many copies of this process the launcher has started here."""
    counts = (
        *map(_number, _LOCAL_RANKS),
        *map(_on_this_node, ("SLURM_STEP_TASKS_PER_NODE", "SLURM_TASKS_PER_NODE")),
    )
    return next(filter(None, counts), 1)


def task_memory(cores: int, tasks: int) -> int:
    """The bytes of one of `tasks` on this node, each of which has `cores`."""
    cpus = min(cores * tasks, _number("SLURM_CPUS_ON_NODE") or cores * tasks)
    asked = {unit: _number(f"SLURM_MEM_PER_{unit}") * _MIB for unit in ("CPU", "GPU", "NODE")}
    # Those are not set for --mem=0, nor in a job that srun has made.
    job = "" if any(asked.values()) else _shown("job", "SLURM_JOB_ID")
    together = (
        (asked["CPU"] or _size("MinMemoryCPU=", job)) * cpus
        or (asked["GPU"] or _size(r"MemPerTres=\S*gpu[:=]", job)) * _number("SLURM_GPUS_ON_NODE")
        or (asked["NODE"] or _size("MinMemoryNode=", job))
        or _part_of_node(cpus, is_whole=bool(re.search(r" Mem=[1-9]", job)))
    )
    return min(together, MEMORY_LIMIT) // tasks


def per_node(name: str) -> list[int]:
    """A variable such as 72(x2),36, with one number for each node."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ.get(name, ""))
    return [int(count) for count, nodes in groups for _ in range(int(nodes or 1))]


def _on_this_node(name: str) -> int:
    """Where the node is not known, the most of any node. 0 if the variable is not set."""
    counts, node = per_node(name), _number("SLURM_NODEID")
    is_known = "SLURM_NODEID" in os.environ and node < len(counts)
    return counts[node] if is_known else max(counts, default=0)


def _number(name: str) -> int:
    return int(text) if (text := os.environ.get(name, "")).isdecimal() else 0


def _part_of_node(cpus: int, is_whole: bool) -> int:
    """For a job with no limit. Where Slurm does not hand out memory, other jobs share it."""
    node = _shown("node", "SLURMD_NODENAME")
    memory = _size("RealMemory=", node) - _size("MemSpecLimit=", node)
    if memory <= _MIB:  # Slurm's default, for a site that says nothing of memory
        memory = psutil.virtual_memory().total
    found = re.search(r"CPUTot=([1-9]\d*)", node)
    all_cpus = int(found[1]) if found else os.cpu_count() or 1
    return memory if is_whole else memory * min(cpus, all_cpus) // all_cpus


def _shown(kind: str, variable: str) -> str:
    """What this node's own cluster says of the job or the node that a variable names."""
    with suppress(KeyError, OSError, subprocess.SubprocessError):
        question = ["scontrol", "--local", "--details", "show", kind, os.environ[variable]]
        here = {name: value for name, value in os.environ.items() if name != "SLURM_CLUSTERS"}
        said = subprocess.run(question, capture_output=True, env=here, timeout=_ANSWER_SECONDS)
        return said.stdout.decode(errors="replace")
    return ""


def _size(label: str, text: str) -> int:
    """The bytes of a size such as 1500, 1500M or 1.50G after a label, or 0."""
    found = re.search(rf"\b{label}(\d+(?:\.\d+)?)([MGTP]?)", text)
    return int(float(found[1]) * _MIB * 1024 ** "MGTP".index(found[2])) if found else 0
