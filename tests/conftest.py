import gc
import logging
import os
import subprocess
import sys
from pathlib import Path

import dask
import pytest
from hypothesis import settings

os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
os.environ["PYPSA_GENERAL__ALLOW_NETWORK_REQUESTS"] = "false"
# For the processes that start from here. The cores are busy, and BLAS's idle threads spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(20_000)  # as the command does

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

SHARED = Path(__file__).parents[2] / "shared"

# First what needs no kernels, while they compile. Last the short files, to keep all cores busy.
_FIRST, _LAST = (
    ("tests/catalogs/", "tests/core/", "tests/deploy/"),
    ("tests/kernels/", "tests/pipelines/"),
)
_COMPILE = """
import gc
from windshed.kernels.precompile import compile_kernels
gc.set_threshold(100_000)
compile_kernels()
"""


def pytest_sessionstart(session):
    """With xdist, compile the kernels once, and not in each worker."""
    if session.config.getoption("numprocesses", None):
        process = subprocess.Popen([sys.executable, "-c", _COMPILE])
        session.config.add_cleanup(process.wait)
        session.config.add_cleanup(process.terminate)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.nodeid.startswith(_LAST) - item.nodeid.startswith(_FIRST))


def pytest_collection_finish():
    gc.freeze()  # no search for garbage needs to visit the imported modules again


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and studies beside the checkout. It is not part of the project."""
    if not (SHARED / "data").is_dir():
        if os.environ.get("WINDSHED_REQUIRE_DATA"):
            pytest.fail("../shared/data is absent, and WINDSHED_REQUIRE_DATA is set")
        pytest.skip("needs the real data in ../shared/data, which the project may not ship")
    return SHARED


@pytest.fixture
def no_compute():
    """A context in which computing any Dask graph fails the test."""

    def refuse(*args, **kwargs):
        pytest.fail("a graph was computed while it should only be built")

    return lambda: dask.config.set(scheduler=refuse)


@pytest.fixture
def no_report(monkeypatch):
    """Drawing the report takes much of a small run's time, and it has its own tests."""
    monkeypatch.setattr("windshed.report.page.render_report", lambda result: "")


@pytest.fixture(scope="session")
def country(tmp_path_factory):
    """The folder of the synthetic country's inputs, for two weeks."""
    from windshed.catalogs.synthetic import write_country

    folder = tmp_path_factory.mktemp("country")
    write_country(folder, days=14)
    return folder


@pytest.fixture(autouse=True)
def _logging_as_found():
    """The command sets up the package's logger, which must not reach the next test."""
    yield
    logger = logging.getLogger("windshed")
    logger.handlers, logger.level = [], logging.NOTSET


@pytest.fixture
def smallest_blocks(monkeypatch):
    """A block for each chunk, so that a short run can be stopped between two."""
    monkeypatch.setattr("windshed.core.runtime.partition.BLOCK_S", 0)
