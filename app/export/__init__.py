"""Write a result in the formats of other tools, with one module for each format."""

import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import dask

from windshed.core.storage.files import Location, redact
from windshed.errors import InputError, suggestion
from windshed.export.files import File, check_place, is_folder, put
from windshed.export.geojson import geojson_files
from windshed.export.geotiff import geotiff_files
from windshed.export.netcdf import netcdf_files
from windshed.export.network import network_files
from windshed.export.selection import Selection
from windshed.export.tables import csv_files
from windshed.study.result import Result, open_result, result_url

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Format:
    endings: tuple[str, ...]
    files: Callable[[Selection, bool], list[File]]
    """Is told whether a single file is wanted, and gives the one for that first."""


_NETCDF = (".nc", ".nc4", ".netcdf", ".cdf")
_FORMATS = {
    "csv": _Format((".csv",), csv_files),
    "netcdf": _Format(_NETCDF, netcdf_files),
    "geotiff": _Format((".tif", ".tiff", ".geotiff"), geotiff_files),
    "geojson": _Format((".geojson", ".json"), geojson_files),
    "pypsa": _Format(_NETCDF, network_files),
}
_FILE_ENDINGS = (
    *(ending for format in _FORMATS.values() for ending in format.endings),
    *(".xlsx", ".txt", ".zip", ".gz", ".h5", ".gpkg", ".shp", ".parquet"),
)


def export_result(
    result: Result | Location,
    out: Location,
    *,
    format: str,
    stage: str | None = None,
    scenario: str | None = None,
    grid_strength: float | str | None = None,
    hourly: bool = False,
) -> list[str]:
    """Write a result in another tool's format. No file is replaced but an earlier export.

    Parameters
    ----------
    result
        A `Result`, or its folder or URL.
    out
        A path or fsspec URL. With the format's ending it is one file with the main result, and
        any other is a folder for all.
    format
        "csv", "netcdf", "geotiff", "geojson" or "pypsa".
    stage
        Keep only this stage, or this stored Dataset.
    scenario
        Keep only this scenario.
    grid_strength
        Keep only this one: a number, or "unlimited".
    hourly
        Whether to add the hourly series to CSV.

    Returns
    -------
    The files that were written.

    Examples
    --------
    >>> import windshed
    >>> windshed.export_result("windshed-demo", "sites.csv", format="csv", stage="siting")
    ['.../sites.csv']
    """
    name = _format_name(format, hourly)
    result = result if isinstance(result, Result) else open_result(result)
    _require_unchanged(result)
    selection = Selection.of(result, stage, scenario, grid_strength, hourly)
    confirm = partial(_require_unchanged, result)
    # A file takes one writer, so an active cluster must not get the tasks.
    with dask.config.set(scheduler="synchronous"):
        places = _places(selection, name, out)
        for url, file in places.items():
            check_place(file, url)
        return [written for url, file in places.items() for written in put(file, url, confirm)]


def _format_name(given: str, hourly: bool) -> str:
    if (name := given.lower()) not in _FORMATS:
        raise InputError(f"'{given}' is no export format. {suggestion(given, _FORMATS)}")
    if hourly and name != "csv":
        raise InputError("--hourly is for CSV. NetCDF and PyPSA files have the hours without it.")
    return name


def _places(selection: Selection, name: str, out: Location) -> dict[str, File]:
    format, url = _FORMATS[name], result_url(out)
    names_a_folder = is_folder(url) or os.fspath(out).endswith(("/", os.sep))
    ending = "" if names_a_folder else os.path.splitext(url)[1].lower()
    if ending in _FILE_ENDINGS and ending not in format.endings:
        raise InputError(
            f"{redact(url)}: a {name} file ends in {format.endings[0]}. Change --out or --format."
        )
    single = ending in format.endings
    files = format.files(selection, single)
    if not single:
        return {f"{url}/{file.name}{format.endings[0]}": file for file in files}
    if len(files) > 1:
        rest = "For the rest, give a folder as --out, or choose with --stage."
        log.info("One file holds %s alone. %s", files[0].name, rest)
    return {url: files[0]}


def _require_unchanged(result: Result) -> None:
    """Chunks that another run has removed read as NaN, with no error."""
    if open_result(result.url).manifest["stages"] != result.manifest["stages"]:
        raise InputError(f"{redact(result.url)}: another run has changed it. Open it again.")
