"""The digests follow the code, and the step keys and numba's cache follow them.

test_install.py compares a wheel with the checkout, and tests/servers/test_workers.py has clusters.
"""

import logging
import re

import pytest
from other_code import append, copy_package, printed_with
from small_study import write_study

import windshed
from windshed.source_code import installed, values_digest
from windshed.study import planning

DIGESTS = """
from windshed.source_code import installed, values_digest
print(installed()["windshed"], values_digest("windshed"), sep="|")
"""


@pytest.fixture
def site(tmp_path):
    return copy_package(tmp_path)


def test_which_files_count(site):
    """Each with whether it changes the workers' digest, and the steps'."""
    cases = {
        "kernels/dispatch/lanes.py": (True, True),
        "pipelines/siting/new.py": (True, True),
        "catalogs/era5.yaml": (True, True),
        "study/planning.py": (True, True),
        "report/page.html": (True, False),
        "export/tables.py": (True, False),
        "cli.py": (True, False),
        "deploy/hpc/jobs.py": (True, False),
        "deploy/kubernetes/job.yaml": (False, False),
        "kernels/.ipynb_checkpoints/wind-checkpoint.py": (False, False),
        "kernels/wind.py~": (False, False),
    }
    before, found = (installed()["windshed"], values_digest("windshed")), {}
    for name in cases:
        (site / "windshed" / name).parent.mkdir(exist_ok=True)
        append(site / "windshed" / name)
        now = printed_with(site, DIGESTS).split("|")
        found[name], before = (now[0] != before[0], now[1] != before[1]), now
    assert found == cases


def test_files_that_change_beneath_a_process_are_neither_the_old_code_nor_the_new(site):
    upgrade = f"import windshed; open(r'{site}/windshed/kernels/wind.py', 'a').write('# new')"
    during = printed_with(site, upgrade + DIGESTS).split("|")[1]
    after = printed_with(site, DIGESTS).split("|")[1]
    assert during == f"{values_digest('windshed')} changed to {after}"


@pytest.mark.usefixtures("no_report")
def test_other_code_redoes_every_step_and_says_why(country, tmp_path, monkeypatch, caplog):
    study, out = write_study(country, tmp_path / "inputs"), tmp_path / "out"
    caplog.set_level(logging.INFO, "windshed")
    first = windshed.run(study, out, "threads", only="generation").manifest
    assert first["code"] == {"windshed": values_digest("windshed")}
    assert "made again" not in caplog.text

    monkeypatch.setattr(planning, "values_digest", lambda package: "edited")
    second = windshed.run(study, out, "threads", only="generation").manifest
    keys = [set(each["stages"]["generation"].values()) for each in (first, second)]
    assert keys[0].isdisjoint(keys[1])
    assert re.search(rf"{first['code']['windshed']}.* made again, by .*edited", caplog.text)


KERNEL = """
from windshed.kernels import (
    middle,
)
from windshed.kernels.jit import jit

@jit
def kernel():
    return middle.twice()
"""
MIDDLE = """
from windshed.kernels.jit import subroutine
from windshed.kernels.leaf import VALUE

@subroutine
def twice():
    return 2 * VALUE
"""
CALL = """
from windshed.kernels.top import kernel
print(kernel(), "loaded" if kernel.stats.cache_hits else "compiled")
"""


def test_a_kernel_is_compiled_again_just_when_a_file_that_it_imports_changes(site):
    kernels = site / "windshed/kernels"
    for name, text in {"top": KERNEL, "middle": MIDDLE, "leaf": "VALUE = 1\n"}.items():
        (kernels / f"{name}.py").write_text(text)
    # This process holds the old constant, and must not leave it in the cache for the next.
    upgrade = f"import windshed.kernels.leaf; open(r'{kernels}/leaf.py', 'w').write('VALUE = 5')"
    assert printed_with(site, upgrade + CALL) == "2 compiled"
    assert printed_with(site, CALL) == "10 compiled"
    append(kernels / "pv.py")
    append(site / "windshed/pipelines/steps.py")
    assert printed_with(site, CALL) == "10 loaded"
