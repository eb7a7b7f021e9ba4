"""Stored Datasets as CF NetCDF, written chunk by chunk by this process alone."""

import json
from collections.abc import Hashable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import xarray as xr

from windshed.core.storage.files import redact
from windshed.export.files import MARK, SIGNATURE, File
from windshed.export.selection import Selection

_DESCRIPTIONS = {
    "time": {"standard_name": "time", "long_name": "time in UTC", "axis": "T"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "geometry": {"long_name": "outline in WGS 84, as well-known text"},
    "grid_strength": {"units": "1", "comment": "Infinity stands for the unlimited grid."},
}
_BOOL_FLAGS = {"flag_values": [0, 1], "flag_meanings": "false true", "units": "1"}
# Doubles hold whole seconds exactly, and NaN for a date that is missing.
_TIME = {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian", "dtype": "float64"}
_COMPRESSION = {"zlib": True, "complevel": 1, "shuffle": True}


def netcdf_files(selection: Selection, single: bool) -> list[File]:
    """A file for each stored Dataset."""
    study = selection.result.study.get("name") or "windshed"
    return [
        File(name, partial(_write_cf, dataset, f"{study}: {name}"), is_exported_netcdf)
        for name, dataset in selection.datasets()
    ]


def write_netcdf(dataset: xr.Dataset, path: str) -> None:
    variables = {name: _encoded(name, variable) for name, variable in dataset.variables.items()}
    attrs = _plain(dataset.attrs) | {"history": SIGNATURE}
    encoded = xr.Dataset(variables, attrs=attrs).set_coords(list(dataset.coords))
    try:
        encoded.to_netcdf(path, engine="netcdf4")
    except RuntimeError as error:
        if not str(error).startswith("NetCDF"):
            raise
        raise OSError(f"The file could not be written ({error}). Is the disk full?") from None


def is_exported_netcdf(file: BinaryIO) -> bool:
    import h5netcdf

    with suppress(OSError), h5netcdf.File(file) as found:
        return str(found.attrs.get("history")).startswith(MARK)
    return False


def _write_cf(dataset: xr.Dataset, title: str, path: str) -> None:
    described = dataset.copy().assign_attrs(Conventions="CF-1.10", title=title)
    described.attrs.pop("windshed_key", None)
    for name, variable in described.variables.items():
        variable.attrs = _description(str(name), variable) | variable.attrs
    write_netcdf(described, path)


def _description(name: str, variable: xr.Variable) -> dict[str, Any]:
    """What CF asks for, for a variable that does not say it."""
    flags = _BOOL_FLAGS if variable.dtype == bool else {}
    return {"long_name": name.replace("_", " "), **_DESCRIPTIONS.get(name, {}), **flags}


def _encoded(name: Hashable, variable: xr.Variable) -> xr.Variable:
    attrs, encoding = _plain(variable.attrs), dict[str, Any]()
    if variable.dtype.kind in "OTU":
        text = variable.values.astype(object) if variable.size else np.empty(variable.shape, str)
        return xr.Variable(variable.dims, text, attrs)
    if variable.dtype.kind == "M":
        variable, encoding = xr.Variable(variable.dims, variable.values), dict(_TIME)
    if variable.dims == (name,):  # CF allows no missing value in a coordinate
        encoding["_FillValue"] = None
    if variable.chunks and variable.size:
        encoding |= _COMPRESSION | {"chunksizes": tuple(map(max, variable.chunks))}
    if "flag_values" in attrs:
        stored = np.int8 if variable.dtype == bool else variable.dtype
        attrs["flag_values"] = np.array(attrs["flag_values"], stored)
    return xr.Variable(variable.dims, variable.data, attrs, encoding)


def _plain(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key): _plain_value(value) for key, value in attrs.items()}


def _plain_value(value: Any) -> Any:
    """NetCDF holds text, numbers and lists of numbers. All else becomes JSON."""
    items = value if isinstance(value, list) and value else [value]
    if all(isinstance(item, int | float) and not isinstance(item, bool) for item in items):
        return value
    return redact(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
