"""What the tests on real servers share. `make test-deploy` runs them, through ./run."""

import json
import os

import dask
import pytest
from dask_processes import CALM
from hub_server import hub  # noqa: F401
from image_stand_in import image  # noqa: F401
from installed_demo import demo, from_wheel  # noqa: F401
from s3_server import bucket, s3_server  # noqa: F401
from small_study import write_study

import windshed

os.environ.update(CALM)
dask.config.update(dask.config.config, dask.config.collect_env(CALM))


@pytest.fixture(scope="session", autouse=True)
def _only_loopback():
    if "WINDSHED_TEST_NAMESPACE" not in os.environ:
        pytest.exit("Start these tests with `make test-deploy` or tests/servers/run.", returncode=2)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """A server that is missing must not pass for one that works."""
    report = yield
    if report.skipped:
        report.outcome, report.longrepr = "failed", f"No test may skip here: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def small_summary(country, tmp_path_factory):
    """After a run on threads, which every cluster must match."""
    folder = tmp_path_factory.mktemp("small")
    windshed.run(write_study(country, folder / "inputs"), folder / "out", "threads")
    return json.loads((folder / "out/summary.json").read_text())
