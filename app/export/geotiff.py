"""Find the maps of a result that lie on a regular grid, and so can be GeoTIFF."""

import logging
from functools import partial
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from windshed.core.geo.rasters import GRID_MAPPING, georeferenced, step_of
from windshed.export.files import File
from windshed.export.raster import is_exported_raster, write_raster
from windshed.export.selection import Selection, add_section
from windshed.export.tidy import CASES
from windshed.pipelines.shared.variables import MAPS

log = logging.getLogger(__name__)

_UNEVENNESS = 0.01  # of a cell, which a Gaussian grid stays within away from the poles


def geotiff_files(selection: Selection, single: bool) -> list[File]:
    """Each variable is a file with a band for each case. A single file has all of one Dataset."""
    found = {name: maps for name, dataset in selection.datasets() if (maps := _maps(name, dataset))}
    if not found:
        raise selection.lacks("map on a regular grid", add_section("wind_map"))
    files: dict[str, xr.Dataset] = {}
    for name in sorted(found, key=lambda name: name != "wind_map"):
        maps, folder = found[name], "" if name == "wind_map" else f"{name}/"
        files |= {name: maps} if single else {f"{folder}{key}": maps[[key]] for key in maps}
    return [
        File(name, partial(write_raster, maps), is_exported_raster) for name, maps in files.items()
    ]


def _maps(name: str, dataset: xr.Dataset) -> xr.Dataset:
    """The variables that are a map for each case, on (y, x) with a grid mapping."""
    if {"lat", "lon"} <= set(dataset.dims) and _is_regular(dataset):
        dataset = _in_degrees(dataset)
    if GRID_MAPPING not in dataset.coords:
        if name.startswith("century_cells"):
            log.info("%s is not on a regular grid: export it as NetCDF or CSV.", name)
        return xr.Dataset()
    maps = dataset.filter_by_attrs(flag_values=None)
    names = [str(key) for key, array in maps.items() if set(array.dims) - CASES == {"y", "x"}]
    return dataset[[key for key in MAPS if key in names] + [k for k in names if k not in MAPS]]


def _centres(dataset: xr.Dataset) -> dict[str, Any]:
    lon, lat = (dataset[name].values.astype(float) for name in ("lon", "lat"))
    return {"x": np.unwrap(lon, period=360), "y": lat}


def _is_regular(dataset: xr.Dataset) -> bool:
    return all(axis.size > 1 and _is_even(axis) for axis in _centres(dataset).values())


def _is_even(axis: Any) -> bool:
    even, step = np.linspace(axis[0], axis[-1], axis.size, retstep=True)
    return bool(np.abs(axis - even).max() <= _UNEVENNESS * abs(step))


def _in_degrees(dataset: xr.Dataset) -> xr.Dataset:
    raster = dataset.rename(lon="x", lat="y").assign_coords(_centres(dataset))
    return georeferenced(raster, pyproj.CRS(4326), (step_of(raster["x"]), step_of(raster["y"])))
