"""windshed from a wheel outside the checkout, and the one demo that pages and examples share."""

import os
from pathlib import Path

import pytest
from wheels import WHERE, build_wheel, install, printed_by


@pytest.fixture(scope="session")
def from_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    environment = install(build_wheel(tmp_path_factory.mktemp("source")), folder)
    assert printed_by(WHERE, folder, environment).startswith(str(folder))
    return environment | {"MPLBACKEND": "agg"}


@pytest.fixture(scope="session")
def demo(request, tmp_path_factory):
    """The folder of a finished demo, which tests only read. WINDSHED_DEMO may name one."""
    if finished := os.environ.get("WINDSHED_DEMO"):
        return Path(finished).resolve()
    folder = tmp_path_factory.mktemp("demo")
    printed = printed_by(["windshed", "demo"], folder, request.getfixturevalue("from_wheel"))
    assert "UserWarning" not in printed  # such as Dask's, of data that travel in the graph
    assert f"Report: {folder}/windshed-demo/report.html" in printed
    return folder / "windshed-demo"
