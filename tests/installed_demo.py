"""windshed from a wheel outside the checkout, and the demo that it runs.

With WINDSHED_DEMO set to a folder, a finished demo there is used. Without one the demo runs into
that folder, so suites that run side by side can share it.
"""

import fcntl
import os
import subprocess
from pathlib import Path

import pytest
from wheels import build_wheel, install

WHERE = ["python", "-c", "import windshed.kernels as k; print(k.__file__)"]


def printed_by(command, folder, environment=None):
    merged = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    ended = subprocess.run(command, cwd=folder, env=environment, **merged)
    assert ended.returncode == 0, ended.stdout
    return ended.stdout


@pytest.fixture(scope="session")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    environment = install(build_wheel(tmp_path_factory.mktemp("source")), folder)
    assert printed_by(WHERE, folder, environment).startswith(str(folder))
    return environment | {"MPLBACKEND": "agg"}


@pytest.fixture(scope="session")
def demo(request, tmp_path_factory):
    """The folder of a finished demo. Tests only read it."""
    out = os.environ.get("WINDSHED_DEMO") or tmp_path_factory.mktemp("demo") / "windshed-demo"
    out = Path(out).resolve()
    folder = os.open(out.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        if not (out / "manifest.json").exists():
            _run_demo(out, request.getfixturevalue("from_wheel"))
    finally:
        os.close(folder)
    return out


def _run_demo(out, environment):
    elsewhere = [] if out.name == "windshed-demo" else ["--out", out]
    printed = printed_by(["windshed", "demo", *elsewhere], out.parent, environment)
    assert "UserWarning" not in printed  # such as Dask's, of data that travel in the graph
    assert f"Report: {out}/report.html" in printed
