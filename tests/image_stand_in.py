"""deploy/Dockerfile and the operator's pods, as far as they can be run without a container engine.

The install is the Dockerfile's own commands, on the files that .dockerignore lets through. It
differs from the image in its base: this machine's Python, with the tests' own dependencies.
"""

import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
import yaml
from dask.utils import parse_bytes
from server_processes import server
from wheels import copy_compiled_kernels

ROOT = Path(__file__).parents[1]
DOCKERFILE = (ROOT / "deploy/Dockerfile").read_text()

# The user keeps the right to read, since the base's Python may lie in root's home.
_MAY_READ = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
_OFFLINE = {"PIP_NO_INDEX": "1", "PIP_NO_BUILD_ISOLATION": "0"}  # pip reads this 0 as "none"


def instructions(name):
    return re.findall(rf"(?m)^{name} (.*)", DOCKERFILE)


@dataclass
class Image:
    root: Path

    def command(self, args=None):
        """What a container with these `args` runs."""
        (user,) = instructions("USER")
        as_user = ["setpriv", f"--reuid={user}", f"--regid={user}", "--clear-groups", *_MAY_READ]
        entrypoint, default = (yaml.safe_load(instructions(x)[0]) for x in ("ENTRYPOINT", "CMD"))
        return [*as_user, *entrypoint, *(args or default)]

    @property
    def environment(self):
        pairs = shlex.split(self.inside(" ".join(instructions("ENV"))))
        variables = dict(pair.replace("$PATH", "/usr/bin:/bin").split("=") for pair in pairs)
        return variables | {"TINI_SUBREAPER": "1"}  # here it is not process 1

    def inside(self, text):
        return re.sub(r"/opt/windshed|/src", lambda path: f"{self.root}{path[0]}", text)

    @contextmanager
    def pod(self, spec, secret, log, port=None):
        """Run a pod's container as the kubelet would. Only the pod's /tmp can be written."""
        (container,) = spec["containers"]
        with tempfile.TemporaryDirectory() as tmp:
            (site,) = self.root.glob("opt/windshed/lib/*/site-packages")
            copy_compiled_kernels(site, cache=Path(tmp, ".cache/numba"))  # its HOME is /tmp
            subprocess.run(["chown", "--recursive", *instructions("USER"), tmp], check=True)
            own = {each["name"]: _value(each, container, tmp) for each in container["env"]}
            own = (secret if "envFrom" in container else {}) | own
            args = [re.sub(r"\$\((\w+)\)", lambda x: own[x[1]], arg) for arg in container["args"]]
            environment = self.environment | own | {"TMPDIR": tmp}
            with server(self.command(args), log, port, env=environment, cwd=self.root) as process:
                yield process


def _value(variable, container, tmp):
    if "value" in variable:
        on_loopback = re.sub(r"[\w.-]+\.svc\.cluster\.local", "127.0.0.1", variable["value"])
        return tmp if on_loopback == "/tmp" else on_loopback
    bound, name = variable["valueFrom"]["resourceFieldRef"]["resource"].split(".")
    amount = container["resources"][bound][name]
    return str(math.ceil(float(amount)) if name == "cpu" else parse_bytes(amount))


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
        (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
        extras = instructions("ARG")[0].removeprefix("EXTRAS=")
        install = [word.replace("$EXTRAS", extras) for word in install]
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
    """pip found Dask installed already, and so wrote no script for it."""
    script = venv / "bin/dask"
    script.write_text(f'#!/bin/sh\nexec {venv}/bin/python -m dask "$@"\n')
    script.chmod(0o755)
