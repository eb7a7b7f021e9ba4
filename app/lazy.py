"""Packages that import their parts on first use, so that a command or a worker starts quickly."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec


def exports(package: str, **homes: str) -> tuple[Callable[[str], object], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, from the submodule that defines each name."""

    def attribute(name: str) -> object:
        if name in homes:
            return getattr(import_module(f"{package}.{homes[name]}"), name)
        if name.isidentifier() and not name.startswith("_") and find_spec(f"{package}.{name}"):
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module '{package}' has no attribute '{name}'")

    return attribute, lambda: sorted({*vars(sys.modules[package]), *sys.modules[package].__all__})
