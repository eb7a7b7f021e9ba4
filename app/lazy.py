"""Packages that import their parts on first use, so that a command or a worker starts quickly."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path


def exports(package: str) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, for the names it imports under TYPE_CHECKING."""
    module = sys.modules[package]
    nodes = ast.walk(ast.parse(Path(str(module.__file__)).read_bytes()))
    homes = {a.name: n.module for n in nodes if isinstance(n, ast.ImportFrom) for a in n.names}

    def attribute(name: str) -> object:
        if (home := homes.get(name)) and home != package:
            return getattr(import_module(home), name)
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module '{package}' has no attribute '{name}'")

    return attribute, lambda: sorted({*vars(module), *module.__all__})
