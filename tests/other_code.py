"""Copies of windshed to edit, which a process finds through PYTHONPATH."""

import shutil
import subprocess
import sys
from pathlib import Path

from dask_processes import environment
from wheels import CHECKOUT, FOLDERS


def copy_package(site):
    """Laid out as in a wheel."""
    for folder, package in FOLDERS.items():
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(CHECKOUT / folder, site / package, ignore=ignore)
    return site


def append(file, text="# an edit\n"):
    with Path(file).open("a") as opened:
        opened.write(text)


def edited_copy(site):
    append(copy_package(site) / "windshed/kernels/constants.py")
    return site


def like_the_first_release(site):
    """It knew no digests, and so lacks modules that today's tasks name."""
    package = copy_package(site) / "windshed"
    for name in ("source_code.py", "core/runtime/code_check.py", "core/runtime/code_probe.py"):
        (package / name).unlink()
    (package / "__init__.py").write_text("")
    (package / "version.py").write_text('VERSION = "0.1.0"\n')
    return site


def printed_with(site, program):
    line = [sys.executable, "-B", "-c", program]
    return subprocess.check_output(line, env=environment(PYTHONPATH=site), text=True).strip()
