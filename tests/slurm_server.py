"""Real Slurm clusters on loopback: one of one node, and two that share a database."""

import subprocess
from contextlib import ExitStack, contextmanager

import pytest
from s3_server import free_ports
from server_processes import server, wait_until

_CONFIGURATION = """
ClusterName={name}
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={port}
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={munge}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SchedulerParameters=sched_interval=2,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
PartitionName=debug Nodes=ALL Default=YES MaxTime=INFINITE State=UP
PartitionName=closed Nodes=ALL MaxTime=INFINITE State=DOWN
"""
_CORES, _MEMORY = "SelectTypeParameters=CR_Core\n", "SelectTypeParameters=CR_Core_Memory\n"
_NODE = "NodeName={} NodeHostname=localhost NodeAddr=127.0.0.1 CPUs={} RealMemory={} Port={}\n"
_ACCOUNTING = """
AccountingStorageType=accounting_storage/slurmdbd
AccountingStorageHost=127.0.0.1
AccountingStoragePort={port}
AccountingStoragePass={munge}
"""
_SLURMDBD = """
AuthType=auth/munge
AuthInfo=socket={munge}
DbdHost=localhost
DbdAddr=127.0.0.1
DbdPort={port}
SlurmUser=root
PidFile={folder}/slurmdbd.pid
StorageType=accounting_storage/mysql
StorageHost=127.0.0.1
StoragePort={database}
StorageUser=root
"""


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout


def queued_jobs(*options):
    """The state of each job that Slurm has not finished with."""
    listing = ["squeue", "--all", "--noheader", "--format=%T", *options]
    said = subprocess.run(listing, capture_output=True, text=True, check=True).stdout
    return [line for line in said.split("\n") if line and not line.startswith("CLUSTER")]


@pytest.fixture(scope="session")
def slurm(tmp_path_factory):
    """Four cores. Jobs run in the partition `debug`, and wait for ever in `closed`."""
    folder = tmp_path_factory.mktemp("slurm")
    with (
        _munge(folder) as munge,
        _cluster(folder / "test", munge, {"localhost": (4, 16000)}, _CORES),
    ):
        yield


@pytest.fixture(scope="module")
def two_clusters(tmp_path_factory):
    """Commands go to `near`, which also hands out memory, on two uneven nodes. `far` has one."""
    folder = tmp_path_factory.mktemp("slurms")
    with (
        _munge(folder) as munge,
        _database(folder, munge) as accounting,
        _cluster(folder / "far", munge, {"far1": (2, 8000)}, accounting + _CORES),
        _cluster(
            folder / "near", munge, {"big": (4, 12000), "small": (2, 5000)}, accounting + _MEMORY
        ),
    ):
        wait_until(lambda: "far1" in output_of("sinfo", "--clusters=far"), "the other cluster")
        yield


@contextmanager
def _munge(folder):
    subprocess.run(["mungekey", "--create", f"--keyfile={folder}/munge.key"], check=True)
    files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
    # --force: munged wants its socket open to all users, and pytest's folders are private.
    munged = ["munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files]
    with server(munged, folder / "munged.log"):
        wait_until((folder / "munge.socket").exists, "munged")
        yield folder / "munge.socket"


@contextmanager
def _database(folder, munge):
    """Only through slurmdbd does one cluster know of another. Gives their settings for it."""
    port, database = free_ports(2)
    common = ["--no-defaults", f"--datadir={folder}/database", "--innodb-log-file-size=8M"]
    common += ["--innodb-flush-log-at-trx-commit=0", "--innodb-flush-method=nosync"]
    install = ["mariadb-install-db", *common, "--force", "--skip-name-resolve", "--skip-test-db"]
    subprocess.run(install, check=True, capture_output=True)
    mariadb = ["mariadbd", *common, "--user=root", "--skip-grant-tables", f"--port={database}"]
    mariadb += ["--bind-address=127.0.0.1", f"--socket={folder}/mariadb.socket"]
    settings = _SLURMDBD.format(folder=folder, munge=munge, port=port, database=database)
    (folder / "slurmdbd.conf").touch(0o600)
    (folder / "slurmdbd.conf").write_text(settings)
    slurmdbd = ["env", f"SLURM_CONF={folder}/slurm.conf", "slurmdbd", "-D"]
    with (
        server(mariadb, folder / "mariadb.log", database, grace=0),
        server(slurmdbd, folder / "slurmdbd.log", port, grace=0),
    ):
        yield _ACCOUNTING.format(port=port, munge=munge)


@contextmanager
def _cluster(folder, munge, nodes, more):
    (folder / "state").mkdir(parents=True)
    port, *node_ports = free_ports(1 + len(nodes))
    ports = dict(zip(nodes, node_ports, strict=True))
    settings = "".join(_NODE.format(name, *size, ports[name]) for name, size in nodes.items())
    settings += _CONFIGURATION.format(name=folder.name, folder=folder, munge=munge, port=port)
    (folder / "slurm.conf").write_text(settings + more)
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    with pytest.MonkeyPatch.context() as patch, ExitStack() as servers:
        patch.setenv("SLURM_CONF", str(folder / "slurm.conf"))
        servers.enter_context(server(["slurmctld", "-D"], folder / "slurmctld.log", port))
        for name in nodes:
            slurmd = server(["slurmd", "-D", "-N", name], folder / f"{name}.log", ports[name])
            servers.enter_context(slurmd)
        states = "sinfo", "--noheader", "--Node", "--partition=debug", "--format=%T"
        wait_until(lambda: output_of(*states).split() == ["idle"] * len(nodes), "idle nodes")
        yield
        subprocess.run(["scancel", "--user=root"], check=True)
        wait_until(lambda: not queued_jobs(), "the jobs to end")
