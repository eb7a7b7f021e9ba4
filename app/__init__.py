"""Reanalysis weather to the energy that wind and solar fleets really deliver."""

from typing import TYPE_CHECKING

from windshed import source_code
from windshed.errors import InputError
from windshed.lazy import exports
from windshed.version import VERSION

if TYPE_CHECKING:
    from windshed import catalogs, kernels, pipelines
    from windshed.api import run
    from windshed.cube import open_cube
    from windshed.export import export_result
    from windshed.study.result import Result, open_result
else:
    __getattr__, __dir__ = exports(__name__)

source_code.package(__name__)  # now, as an upgrade may replace the files beneath this process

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
