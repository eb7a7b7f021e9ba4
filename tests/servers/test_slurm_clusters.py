"""Two real Slurm clusters: jobs on the other one, and allocations on uneven nodes.

The expected sizes follow from the requests, and from the nodes in slurm_server.py.
"""

import json
import os
import subprocess
import sys

import pytest
from server_processes import wait_until
from slurm_server import output_of, queued_jobs, two_clusters  # noqa: F401

from windshed.deploy import connect
from windshed.deploy.hpc import monitor

pytestmark = pytest.mark.usefixtures("two_clusters")

FAR = "--clusters=far"


@pytest.fixture
def options(tmp_path):
    return {"shared_temp_directory": str(tmp_path), "scheduler_options": {"host": "127.0.0.1"}}


@pytest.fixture(scope="module")
def namesakes(two_clusters):  # noqa: F811
    """Jobs that wait on the near cluster, under the numbers that the far one will give next."""
    for _ in range(8):
        output_of("sbatch", "--partition=closed", "--output=/dev/null", "--wrap=true")
    yield
    output_of("scancel", "--partition=closed")


@pytest.mark.usefixtures("namesakes")
@pytest.mark.parametrize(
    ("directives", "variables"),
    [
        (["-M far"], {"SQUEUE_PARTITION": "closed", "SCANCEL_PARTITION": "closed"}),
        (["--parsable"], {"SBATCH_CLUSTERS": "far"}),
        (["--nodelist=far1"], {"SLURM_CLUSTERS": "near,far"}),  # only one of them can run it
    ],
)
def test_jobs_on_another_cluster_are_watched_and_cancelled_there(
    options, directives, variables, monkeypatch
):
    answers, are_listed = [], monitor.are_listed
    options |= {"job_extra_directives": directives, "nanny": False}
    with monkeypatch.context() as patch:
        patch.setattr(
            monitor, "are_listed", lambda *a: answers.append(are_listed(*a)) or answers[-1]
        )
        for name, value in variables.items():
            patch.setenv(name, value)
        with connect({"kind": "slurm", "workers": 3, "options": options}) as client:  # one waits
            assert client.submit(os.getenv, "SLURM_CLUSTER_NAME").result() == "far"
            wait_until(lambda: any(answers), "the monitor to ask")
    assert all(all(answer.values()) for answer in answers)
    assert queued_jobs(FAR) == []
    assert queued_jobs() == ["PENDING"] * 8


SIZES = """
import json, sys
from windshed.deploy import connect
with connect(json.loads(sys.argv[1])) as client:
    client.wait_for_workers(int(sys.argv[2]))
    workers = client.scheduler_info(-1)["workers"].values()
    print(sorted([each["nthreads"], each["memory_limit"] // 2**20] for each in workers))
"""


@pytest.mark.parametrize(
    ("launch", "section", "sizes"),
    [
        ("salloc -N2 -n3 --mem=3000", {}, [[1, 1500], [1, 1500], [1, 3000]]),
        ("srun -N2 -n2 --mem=0", {}, [[1, 5000], [1, 12000]]),
        ("srun -n1 -c2 --mem-per-cpu=1536", {}, [[2, 3072]]),
        ("salloc -wbig -n4 --mem=3000", {"options": {"cores": 4}}, [[4, 3000]]),
        (
            "salloc -wbig -n2 -c2 --mem=3000",
            {"workers": 1, "options": {"memory": "1GiB"}},
            [[2, 1024]],
        ),
        (f"srun {FAR} -n2 --mem=3G", {}, [[1, 1536], [1, 1536]]),
        (f"srun {FAR} -n1", {}, [[1, 4000]]),
        (f"srun {FAR} -n1 --mem=2500", {"kind": "local"}, [[1, 2500]]),
    ],
)
def test_a_worker_takes_its_share_of_the_allocation(options, launch, section, sizes):
    if "kind" not in section:
        section = section | {"kind": "allocation", "options": options | section.get("options", {})}
    line = [*launch.split(), sys.executable, "-c", SIZES, json.dumps(section), str(len(sizes))]
    done = subprocess.run(line, capture_output=True, text=True, timeout=300)
    assert done.stdout.strip() == str(sizes), done.stderr
