"""`dask worker` as one task of an allocation: `python -m ...task_worker CORES ARGUMENTS...`

Only on its node can a task know how many others share that node's memory.
"""

import re
import sys

from distributed.cli import dask_worker

from windshed.deploy.hpc import shares


def size_arguments(cores: int, theirs: list[str]) -> list[str]:
    """They go before the user's own, which then win."""
    asked = re.findall(r"(?m)^--nworkers[=\n]([1-9]\d*)$", "\n".join(theirs))
    processes = int(asked[-1]) if asked else 1
    memory = shares.task_memory(cores, shares.tasks_on_this_node()) // processes
    return ["--nthreads", str(max(1, cores // processes)), "--memory-limit", str(memory)]


if __name__ == "__main__":
    cores, *arguments = sys.argv[1:]
    dask_worker.main([*size_arguments(int(cores), arguments), *arguments])
