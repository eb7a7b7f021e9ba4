"""Which scheduler a run uses, and what is left running afterwards."""

import logging
import re
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import dask
import pytest
import yaml
from distributed import Client, KilledWorker, LocalCluster, get_worker
from small_study import STUDY, windshed_command, write_study

from windshed import InputError, run
from windshed.core.storage.lock import locked
from windshed.deploy import connect
from windshed.deploy.backend import Request, Workers
from windshed.deploy.clusters import choose
from windshed.study.model import load_study
from windshed.study.planning import StudyPlan


def where_it_runs():
    def name():
        try:
            return get_worker().scheduler.address
        except ValueError:
            return "threads"

    return dask.delayed(name)().compute()


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        yield cluster


def test_the_active_client_is_used_and_left_running(cluster):
    with Client(cluster) as client:
        with connect():
            assert where_it_runs() == cluster.scheduler_address
        with connect("threads"):
            assert where_it_runs() == "threads"
        assert client.submit(abs, -1).result() == 1


def test_a_cluster_that_we_attached_to_is_left_running(cluster):
    for spec in (cluster.scheduler_address, cluster):
        with connect(spec):
            assert where_it_runs() == cluster.scheduler_address
        assert where_it_runs() == "threads"


def test_dead_workers_are_named_without_dasks_internals(cluster):
    with pytest.raises(OSError, match="lack of memory"), connect(cluster):
        raise KilledWorker("task", None, 3)


def test_the_default_is_on_loopback_needs_no_main_guard_and_speaks_through_the_caller(tmp_path):
    script = """
        import logging, signal, sys, dask, psutil
        from windshed.deploy import connect

        print("started")
        logging.basicConfig(stream=sys.stdout, format="%(message)s")
        with connect():
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            sockets = [socket for process in family for socket in process.net_connections()]
            print(*{socket.laddr.ip for socket in sockets if socket.status == "LISTEN"})
            print(dask.delayed(signal.getsignal)(signal.SIGINT).compute().name)
            dask.delayed(logging.getLogger("windshed.reader").warning)("relayed").compute()
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(script))
    command = [sys.executable, tmp_path / "script.py"]
    finished = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    assert finished.stdout.split() == ["started", "127.0.0.1", "SIG_IGN", "relayed"]
    assert re.fullmatch(r"Dashboard: http://127.0.0.1:\d+/status\n(Waiting.*\n)?", finished.stderr)


def test_the_argument_then_the_client_then_the_study_then_dasks_configuration(cluster):
    section = {"kind": "Slurm", "workers": [2, 8], "options": {"job-name": "x"}}
    assert choose() == Request("local")
    with dask.config.set({"scheduler-address": "tcp://127.0.0.1:1"}):
        assert choose().kind == "tcp://127.0.0.1:1"
        assert choose(section=section) == Request("slurm", Workers(2, 8), {"job_name": "x"})
        with Client(cluster) as client:
            assert choose(section=section) == Request(client)
            assert choose("local", section=section) == Request("local")
            assert choose("slurm", "3", section) == Request(
                "slurm", Workers(3, 3), {"job_name": "x"}
            )


def test_a_section_without_a_kind_holds_for_any():
    request = choose({"kind": "pbs", "options": {"cores": 2}}, section={"workers": "0:4"})
    assert request == Request("pbs", Workers(1, 4), {"cores": 2})


def test_importing_ipykernel_does_not_send_news_to_standard_output(cluster, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "ipykernel", ModuleType("ipykernel"))
    with connect(cluster):
        printed = capsys.readouterr()
    assert printed.out == ""
    assert "Dashboard: " in printed.err


def test_an_attached_cluster_keeps_its_size_and_shows_its_dashboard(cluster, capsys):
    link = "http://me:hunter2@hub/proxy/{port}/status?token=hunter2"
    with dask.config.set({"distributed.dashboard.link": link}), connect(cluster, workers=3):
        assert len(cluster.worker_spec) == 1
        logging.getLogger("windshed").warning("A worker in this process must not echo this")
    assert re.search(
        r"keeps its size.\nDashboard: http://hub/proxy/\d+/status\n", capsys.readouterr().err
    )


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("slrum", "Did you mean 'slurm'"),
        ({"knd": "slurm"}, "Did you mean 'kind'"),
        ({"kind": "slurm", "cores": 4}, "go under `options`"),
        ({"kind": "slurm", "options": {"walltme": "1h"}}, "Did you mean 'walltime'"),
        ({"kind": "slurm", "options": {"n_workers": 2}}, "as `workers`"),
        ({"options": {"threads_per_workr": 1}}, "Did you mean 'threads_per_worker'"),
        ({"kind": "threads", "workers": [1, 2]}, "one number"),
        ({"workers": 5000}, "too many for this machine"),
        *(({"workers": bad}, "such as 2:16") for bad in (0, -1, 1.5, True, [4, 2], "many", 10**9)),
    ],
)
def test_a_bad_section_is_refused_by_check(tmp_path, capsys, section, message):
    (tmp_path / "study.yaml").write_text(yaml.safe_dump({"cluster": section}))
    assert windshed_command("check", tmp_path / "study.yaml") == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("address", ["http://127.0.0.1:1", "tls://127.0.0.1:1"])
def test_an_address_that_dask_cannot_use_is_named(address):
    with pytest.raises(InputError, match="starts with tcp://"), connect(address):
        pass
    assert where_it_runs() == "threads"


def test_a_missing_extra_is_named_with_its_install_command(monkeypatch):
    for name in [name for name in sys.modules if name.startswith("windshed.deploy.hpc")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "dask_jobqueue.core", None)
    with pytest.raises(InputError, match=r"pip install 'windshed\[hpc\]'"):
        connect("slurm")


def test_a_queue_can_first_be_asked_for_outside_the_main_thread():
    script = """
        import signal
        from concurrent.futures import ThreadPoolExecutor
        from windshed.deploy import connect

        before = signal.signal, signal.getsignal(signal.SIGINT)
        ThreadPoolExecutor().submit(connect, "slurm").result()
        assert (signal.signal, signal.getsignal(signal.SIGINT)) == before
    """
    subprocess.run([sys.executable, "-c", textwrap.dedent(script)], check=True, timeout=120)


def test_dasks_defaults_outlast_a_setting_under_which_they_were_first_imported():
    script = """
        import dask
        from windshed.deploy import connect

        with dask.config.set({"distributed.dashboard.link": "/proxy/{port}"}):
            connect("local")
        connect("local")
        assert dask.config.get("distributed.scheduler.allowed-failures") > 0
    """
    subprocess.run([sys.executable, "-c", textwrap.dedent(script)], check=True, timeout=120)


def test_a_further_copy_of_an_srun_ends_without_asking_for_the_lock(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "2")
    monkeypatch.setenv("SLURM_PROCID", "1")
    with locked(str(tmp_path)), ThreadPoolExecutor(1) as pool:
        ending = pool.submit(run, {"generation": {}}, tmp_path, "allocation").exception()
    assert repr(ending) == "SystemExit(0)"


def test_the_section_enters_no_key_and_no_stored_study(country, tmp_path):
    section = {"kind": "slurm", "options": {"log_directory": "logs", "local_directory": "$TMPDIR"}}
    placed = StudyPlan(load_study(write_study(country, tmp_path, cluster=section)))
    (tmp_path / "plain.yaml").write_text(yaml.safe_dump(STUDY))
    plain = StudyPlan(load_study(tmp_path / "plain.yaml"))
    assert (placed.keys, placed.resolved_study()) == (plain.keys, plain.resolved_study())
    folders = {"log_directory": str(tmp_path / "logs"), "local_directory": "$TMPDIR"}
    assert placed.study.cluster.options == folders
