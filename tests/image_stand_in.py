"""deploy/Dockerfile, as far as it can be run without a container engine.

The install is the Dockerfile's own commands, on the files that .dockerignore lets through. It
differs from the image in its base: this machine's Python, with the tests' own dependencies.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml
from wheels import copy_compiled_kernels

ROOT = Path(__file__).parents[1]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()

# The user keeps the right to read, since the base's Python may lie in root's home.
_MAY_READ = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
# pip reads the 0 as "no isolation".
_OFFLINE = {"PIP_NO_INDEX": "1", "PIP_NO_DEPS": "1", "PIP_NO_BUILD_ISOLATION": "0"}


def instructions(name):
    return re.findall(rf"(?m)^{name} (.*)", DOCKERFILE)


ARGUMENTS = dict(each.split("=") for each in instructions("ARG"))


@dataclass
class Image:
    root: Path
    (user,) = instructions("USER")

    def command(self, args=None):
        """What a container with these `args` runs."""
        ids = [f"--reuid={self.user}", f"--regid={self.user}"]
        as_user = ["setpriv", *ids, "--clear-groups", *_MAY_READ]
        entrypoint, default = (yaml.safe_load(instructions(x)[0]) for x in ("ENTRYPOINT", "CMD"))
        return [*as_user, *entrypoint, *(args or default)]

    @property
    def environment(self):
        pairs = shlex.split(self.inside(" ".join(instructions("ENV"))))
        variables = dict(pair.replace("$PATH", "/usr/bin:/bin").split("=") for pair in pairs)
        return variables | {"TINI_SUBREAPER": "1"}  # here it is not process 1

    def inside(self, text):
        return re.sub(r"/opt/windshed|/src", lambda path: f"{self.root}{path[0]}", text)

    def warm_home(self, folder):
        """Spare a pod with this HOME the compiling of the kernels."""
        (site,) = self.root.glob("opt/windshed/lib/*/site-packages")
        copy_compiled_kernels(site, cache=folder / ".cache/numba")


@pytest.fixture(scope="session")
def image():
    with tempfile.TemporaryDirectory(prefix="windshed-image-") as folder:
        image = Image(Path(folder))
        _copy_context(image.root / "src")
        make_venv, install = (shlex.split(image.inside(x)) for x in instructions("RUN")[:2])
        subprocess.run([sys.executable, *make_venv[1:]], check=True)
        venv = image.root / "opt/windshed"
        (site,) = venv.glob("lib/*/site-packages")
        for old in site.glob("*setuptools*"):  # offline, the build must use the tests' newer one
            shutil.rmtree(old)
        (site / "dependencies.pth").write_text(str(Path(pytest.__file__).parents[1]))
        install = [word.replace("$EXTRAS", ARGUMENTS["EXTRAS"]) for word in install]
        subprocess.run(install, check=True, env=os.environ | _OFFLINE, stdout=subprocess.DEVNULL)
        _add_dasks_command(venv)
        shutil.rmtree(image.root / "src")  # the last stage does not have it
        image.root.chmod(0o755)
        yield image


def _copy_context(folder):
    rules = (ROOT / ".dockerignore").read_text().splitlines()
    assert "*" in rules
    folder.mkdir()
    for name in (rule[1:] for rule in rules if rule.startswith("!")):
        if (ROOT / name).is_dir():
            ignored = shutil.ignore_patterns("__pycache__")
            shutil.copytree(ROOT / name, folder / name, ignore=ignored)
        else:
            shutil.copy(ROOT / name, folder)


def _add_dasks_command(venv):
    """pip did not install Dask, and so wrote no script for it."""
    script = venv / "bin/dask"
    script.write_text(f'#!/bin/sh\nexec {venv}/bin/python -m dask "$@"\n')
    script.chmod(0o755)
