"""Reanalysis weather to the energy that wind and solar fleets really deliver."""

from importlib import import_module
from typing import TYPE_CHECKING

from windshed.errors import InputError
from windshed.version import VERSION

if TYPE_CHECKING:
    from windshed import catalogs, kernels, pipelines
    from windshed.api import run
    from windshed.cube import open_cube
    from windshed.export import export_result
    from windshed.study.result import Result, open_result

__version__ = VERSION
__all__ = [
    "InputError",
    "Result",
    "catalogs",
    "export_result",
    "kernels",
    "open_cube",
    "open_result",
    "pipelines",
    "run",
]

_HOMES = {
    "run": "api",
    "export_result": "export",
    "open_cube": "cube",
    "open_result": "study.result",
    "Result": "study.result",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that `windshed --help` and workers do not pay for everything."""
    if name in _HOMES:
        return getattr(import_module(f"windshed.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"windshed.{name}")
    raise AttributeError(f"module 'windshed' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
