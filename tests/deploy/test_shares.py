"""A task's share of its node. The variables are as in the manuals of srun and sbatch.

tests/servers/test_slurm_clusters.py has what a real Slurm can show.
"""

import os

import pytest

from windshed import InputError
from windshed.deploy import connect
from windshed.deploy.hpc import shares
from windshed.deploy.hpc.task_worker import size_arguments

MIB = 2**20


@pytest.fixture
def slurm_sets(monkeypatch):
    monkeypatch.setattr(shares, "MEMORY_LIMIT", 2**40)
    monkeypatch.setattr(shares, "CPU_COUNT", 64)
    for name in [name for name in os.environ if name.startswith("SLURM")]:
        monkeypatch.delenv(name)

    def set_all(text):
        for pair in text.split():
            name, value = pair.split("=")
            monkeypatch.setenv(
                name if name.startswith(("SLURM", "OMPI")) else f"SLURM_{name}", value
            )

    return set_all


@pytest.mark.parametrize(
    ("variables", "theirs", "threads", "mebibytes"),
    [
        ("MEM_PER_NODE=6000 STEP_TASKS_PER_NODE=3(x2),1 NODEID=1", [], 2, 2000),
        ("MEM_PER_NODE=6000 STEP_TASKS_PER_NODE=3(x2),1 NODEID=2", [], 2, 6000),
        ("MEM_PER_NODE=6000 TASKS_PER_NODE=1,3", [], 2, 2000),
        ("MEM_PER_NODE=6000 STEP_TASKS_PER_NODE=1 OMPI_COMM_WORLD_LOCAL_SIZE=4", [], 2, 1500),
        ("MEM_PER_NODE=6000", ["--nworkers", "2"], 1, 3000),
        ("MEM_PER_GPU=4000 GPUS_ON_NODE=2 STEP_TASKS_PER_NODE=4", [], 2, 2000),
        ("MEM_PER_CPU=1000 CPUS_ON_NODE=8 STEP_TASKS_PER_NODE=4", [], 2, 2000),
        ("MEM_PER_CPU=1000 CPUS_ON_NODE=4 STEP_TASKS_PER_NODE=4", [], 2, 1000),  # overcommitted
    ],
)
def test_a_task_of_two_cores(slurm_sets, variables, theirs, threads, mebibytes):
    slurm_sets(variables)
    assert size_arguments(2, theirs)[1::2] == [str(threads), str(mebibytes * MIB)]


def test_a_local_cluster_keeps_to_the_job_but_only_on_a_compute_node(slurm_sets):
    slurm_sets("MEM_PER_NODE=6000 CPUS_ON_NODE=4 TASKS_PER_NODE=4")
    assert shares.of_this_process() == (64, 2**40)  # salloc's shell, on the login node
    slurm_sets("SLURMD_NODENAME=node1")
    assert shares.of_this_process() == (4, 6000 * MIB)
    slurm_sets("STEP_TASKS_PER_NODE=4")  # each of these copies starts a cluster
    assert shares.of_this_process() == (1, 1500 * MIB)


def test_more_workers_than_fit_are_refused(slurm_sets):
    slurm_sets("JOB_ID=1 JOB_CPUS_PER_NODE=3(x2)")
    spec = {"kind": "allocation", "workers": 3, "options": {"cores": 2}}
    with pytest.raises(InputError, match="room for 2 workers"), connect(spec):
        pass
