"""Build windshed from a copy of its sources, and install it as a user would."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

CHECKOUT = Path(__file__).parents[1]
FOLDERS = {"app": "windshed"} | {
    name: f"windshed/{name}" for name in ("kernels", "core", "catalogs", "pipelines", "deploy")
}


def copy_sources(folder):
    for name in FOLDERS:
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(CHECKOUT / name, folder / name, ignore=ignore)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, folder)
    return folder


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
    return os.environ | {"PATH": f"{folder / 'bin'}{os.pathsep}{os.environ['PATH']}"}
