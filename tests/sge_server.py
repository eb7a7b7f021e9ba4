"""Debian's Grid Engine with one host of four slots, on loopback, in a cell of its own."""

import re
import socket
import subprocess
from pathlib import Path

import pytest
from s3_server import free_ports
from server_processes import server, wait_until

_SHARED = Path("/usr/share/gridengine")


def output_of(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def sge_jobs():
    """The state of each job that Grid Engine has not finished with."""
    return [row.split()[4] for row in output_of("qstat", "-u", "*").splitlines()[2:]]


def _changed(text, **settings):
    """Grid Engine's files have a name and a value on each line."""
    for name, value in settings.items():
        text, found = re.subn(rf"(?m)^{name}\s.*", f"{name} {value}", text)
        assert found, name
    return text


def _configure(folder, option, text, **settings):
    (folder / "settings").write_text(_changed(text, **settings))
    output_of("qconf", option, folder / "settings")


def _make_cell(folder):
    """As Debian's own install does, but for root's jobs, with no mail and in `folder`."""
    for name in ("default/common", "spool", "qmaster/job_scripts", "execd"):
        (folder / name).mkdir(parents=True)
    for name in ("bin", "lib", "util", "utilbin"):
        (folder / name).symlink_to(f"/var/lib/gridengine/{name}")
    places = {"spooling_params": folder / "spool", "qmaster_spool_dir": folder / "qmaster"}
    bootstrap = _changed((_SHARED / "default-bootstrap").read_text(), admin_user="none", **places)
    (folder / "default/common/bootstrap").write_text(bootstrap)
    (folder / "default/common/act_qmaster").write_text("localhost\n")
    (folder / "default/common/host_aliases").write_text(f"localhost {socket.gethostname()}\n")
    settings = {"execd_spool_dir": folder / "execd", "min_uid": 0, "min_gid": 0}
    settings |= {"mailer": "/bin/true", "administrator_mail": "none", "load_report_time": 2}
    defaults = _changed((_SHARED / "default-configuration").read_text(), **settings)
    (folder / "configuration").write_text(defaults)
    tools, resources = "/usr/lib/gridengine", _SHARED / "util/resources"
    output_of(f"{tools}/spoolinit", "berkeleydb", "libspoolb", folder / "spool", "init")
    output_of(f"{tools}/spooldefaults", "configuration", folder / "configuration")
    output_of(f"{tools}/spooldefaults", "complexes", resources / "centry")
    output_of(f"{tools}/spooldefaults", "usersets", resources / "usersets")
    output_of(f"{tools}/spooldefaults", "managers", "root")


def _add_queues(folder):
    output_of("qconf", "-as", "localhost")
    _configure(folder, "-Msconf", output_of("qconf", "-ssconf"), schedule_interval="0:0:1")
    _configure(folder, "-Ap", (_SHARED / "util/resources/pe/smp").read_text())
    template = output_of("qconf", "-sq")
    common = {"hostlist": "localhost", "slots": 4, "load_thresholds": "NONE", "pe_list": "smp"}
    common["shell"] = "/bin/csh"  # as Sun's and Univa's have it; Debian's has sh
    _configure(folder, "-Aq", template, qname="open", **common)
    _configure(folder, "-Aq", template, qname="closed", initial_state="disabled", **common)


@pytest.fixture(scope="module")
def sge(tmp_path_factory):
    """Jobs run in the queue `open`, and wait for ever in `closed`."""
    folder, (master, execd) = tmp_path_factory.mktemp("sge"), free_ports(2)
    variables = {"ROOT": folder, "CELL": "default", "QMASTER_PORT": master, "EXECD_PORT": execd}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(f"SGE_{name}", str(value))
        _make_cell(folder)
        in_front = ["env", "SGE_ND=1"]
        with server([*in_front, "sge_qmaster"], folder / "qmaster.log", master, grace=0):
            _add_queues(folder)
            with server([*in_front, "sge_execd"], folder / "execd.log", execd, grace=0):
                usable = "qselect", "-q", "open", "-qs", "u"
                wait_until(lambda: subprocess.run(usable, capture_output=True).returncode, "a host")
                yield
                if sge_jobs():
                    output_of("qdel", "-u", "*")
                wait_until(lambda: not sge_jobs(), "the jobs to end")
