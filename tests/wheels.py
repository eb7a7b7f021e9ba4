"""Build windshed from a copy of its sources, and install it as a user would."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from importlib.util import find_spec
from pathlib import Path

from numba.core.caching import UserWideCacheLocator

CHECKOUT = Path(__file__).parents[1]
FOLDERS = {"app": "windshed"} | {
    name: f"windshed/{name}" for name in ("kernels", "core", "catalogs", "pipelines", "deploy")
}
WHERE = ["python", "-c", "import windshed.kernels as k; print(k.__file__)"]


def printed_by(command, folder, environment=None):
    merged = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    ended = subprocess.run(command, cwd=folder, env=environment, **merged)
    assert ended.returncode == 0, ended.stdout
    return ended.stdout


def copy_sources(folder):
    for name in FOLDERS:
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(CHECKOUT / name, folder / name, ignore=ignore)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, folder)
    return folder


def copy_compiled_kernels(site_packages, cache=None):
    """Give another install what numba has compiled for this one. It knows a source by its hash.

    `cache` is numba's folder for an install that cannot be written.
    """
    ours = Path(find_spec("windshed.kernels").origin).parent
    for folder in ours.rglob("__pycache__"):
        target = site_packages / "windshed/kernels" / folder.relative_to(ours)
        if cache:
            target = cache / UserWideCacheLocator.get_suitable_cache_subpath(target)
        target.mkdir(parents=True, exist_ok=True)
        # Indexes first: numba compiles again where the code that an index names is missing.
        for file in (*folder.glob("*.nbi"), *folder.glob("*.nbc")):
            shutil.copy(file, target)


def build_wheel(folder):
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(build, cwd=copy_sources(folder), check=True, capture_output=True)
    return next((folder / "dist").glob("*.whl"))


def install(requirement, folder):
    """Make a virtual environment with this windshed, and return the variables that activate it.

    It borrows the dependencies through a .pth file. Python reads no further .pth files in a folder
    that is added so, which keeps the checkout's editable install out.
    """
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": str(folder)}))
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    offline = ["--no-deps", "--no-index", "--no-build-isolation", "--disable-pip-version-check"]
    pip = [folder / "bin/python", "-m", "pip", "install", "--ignore-installed", *offline]
    subprocess.run([*pip, requirement], cwd=folder, check=True)
    copy_compiled_kernels(packages)
    return os.environ | {"PATH": f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"}
