"""What the tests on real servers share. `make test-deploy` runs them, through ./run."""

import json
import os
from unittest import mock

import dask
import pytest
from dask_processes import CALM
from hub_server import hub  # noqa: F401
from image_stand_in import image  # noqa: F401
from kubernetes_server import kubernetes  # noqa: F401
from release.inputs import write_inputs
from s3_server import bucket, s3_server  # noqa: F401
from small_study import write_study

import windshed
from windshed.study.registry import stage_names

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
    return _summary_on_threads(write_study(country, folder / "inputs"), folder / "out")


@pytest.fixture(scope="session")
def every_stage(tmp_path_factory):
    """The file of a small study with every stage, and its summary after a run on threads."""
    folder = tmp_path_factory.mktemp("every-stage")
    write_inputs(folder / "inputs")
    summary = _summary_on_threads(study := folder / "inputs/study.yaml", folder / "out")
    assert set(windshed.open_result(folder / "out").stages) == set(stage_names())
    return study, summary


def _summary_on_threads(study, out):
    with mock.patch("windshed.report.page.render_report", return_value=""):
        windshed.run(study, out, "threads")
    return json.loads((out / "summary.json").read_text())
