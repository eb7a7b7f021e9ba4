"""Write the maps that lie on a regular grid as tiled, compressed, north-up GeoTIFF."""

import itertools
import logging
import math
import os
import struct
from contextlib import suppress
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pyproj
import rasterio
import xarray as xr
from PIL import TiffImagePlugin

from windshed.core.geo.rasters import GRID_MAPPING, TILE, crs_of, extent, georeferenced, step_of
from windshed.export.files import MARK, SIGNATURE, File
from windshed.export.selection import Selection, add_section, label_text
from windshed.export.tidy import CASES, windows
from windshed.pipelines.shared.variables import MAPS

log = logging.getLogger(__name__)

_UNEVENNESS = 0.01  # of a cell, which a Gaussian grid stays within away from the poles
_BLOCK = 512
_TILES_AT_ONCE = 8
_CACHE_BYTES = 128 * 2**20
_PROFILE = {
    "driver": "GTiff",
    "dtype": "float32",
    "nodata": np.nan,
    "tiled": True,
    "interleave": "band",
    "compress": "deflate",
    "zlevel": 1,
    "predictor": 3,
    "bigtiff": "if_safer",
    "num_threads": "all_cpus",
}


def geotiff_files(selection: Selection, single: bool) -> list[File]:
    """Each variable is a file with a band for each case. A single file has all of one Dataset."""
    found = {name: maps for name, dataset in selection.datasets() if (maps := _maps(name, dataset))}
    if not found:
        raise selection.lacks("map on a regular grid", add_section("wind_map"))
    files: dict[str, xr.Dataset] = {}
    for name in sorted(found, key=lambda name: name != "wind_map"):
        maps, folder = found[name], "" if name == "wind_map" else f"{name}/"
        files |= {name: maps} if single else {f"{folder}{key}": maps[[key]] for key in maps}
    return [File(name, partial(write_raster, maps), _is_exported) for name, maps in files.items()]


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


def write_raster(maps: xr.Dataset, path: str) -> None:
    """Each case of each variable on (y, x) becomes a named band of a local file."""
    longest = max(maps.sizes["y"], maps.sizes["x"])
    levels = [2**n for n in range(1, 16) if longest > _BLOCK * 2**n]
    try:
        with rasterio.Env(GDAL_CACHEMAX=_CACHE_BYTES):
            _write_maps(_north_up(maps), path)
            _require_whole(path, None)  # GDAL crashes when it makes overviews of a cut file
            if levels:
                with rasterio.open(path, "r+", num_threads="all_cpus") as tiff:
                    tiff.build_overviews(levels, rasterio.enums.Resampling.average)
            for level in range(len(levels)):
                _require_whole(path, level)
    except Exception as error:
        is_gdals = type(error).__name__.startswith("CPLE_")  # rasterio exports none of these
        if not is_gdals and not isinstance(error, rasterio.errors.RasterioError):
            raise
        raise OSError("The GeoTIFF could not be written whole. Is the disk full?") from None


def _is_exported(file: BinaryIO) -> bool:
    """Reads the tags alone, since the file may be large and in a bucket."""
    with suppress(SyntaxError, ValueError, OverflowError, struct.error):  # no TIFF, or a broken one
        start = file.read(16)
        tags = TiffImagePlugin.ImageFileDirectory_v2(start if start[2:3] == b"+" else start[:8])
        file.seek(tags.next)
        tags.load(file)
        return str(tags.get(TiffImagePlugin.SOFTWARE)).startswith(MARK)
    return False


def _write_maps(maps: xr.Dataset, path: str) -> None:
    arrays = [array.transpose(..., "y", "x") for array in maps.values()]
    *firsts, end = itertools.accumulate((len(_cases(array)) for array in arrays), initial=1)
    with rasterio.open(path, "w", count=end - 1, **_layout(maps), **_PROFILE) as tiff:
        heights = {key: value for key, value in maps.attrs.items() if "height" in key}
        tiff.update_tags(**heights, TIFFTAG_SOFTWARE=SIGNATURE)
        for first, array in zip(firsts, arrays, strict=True):
            _describe_bands(tiff, first, array)
            _write_bands(tiff, first, array)


def _require_whole(path: str, overview: int | None) -> None:
    """GDAL only logs a write that fails on one of its threads, or as the file is closed."""
    size = os.path.getsize(path)
    with rasterio.open(path, **({} if overview is None else {"overview_level": overview})) as tiff:
        for band, ((row, column), _) in itertools.product(tiff.indexes, tiff.block_windows(1)):
            items = (f"BLOCK_{item}_{column}_{row}" for item in ("OFFSET", "SIZE"))
            start, length = (int(tiff.get_tag_item(item, "TIFF", band) or 0) for item in items)
            if not length or start + length > size:
                raise rasterio.errors.RasterioIOError


def _layout(maps: xr.Dataset) -> dict[str, Any]:
    left, _, _, top = extent(maps)
    if pyproj.CRS(crs_of(maps)).is_geographic and maps["x"].values[0] >= 180:
        left -= 360  # GIS tools draw longitudes past 180 beside the world
    corner = rasterio.Affine(abs(step_of(maps["x"])), 0, left, 0, -abs(step_of(maps["y"])), top)
    height, width = maps.sizes["y"], maps.sizes["x"]
    block = min(_BLOCK, 16 * (max(height, width) // 16 + 1))  # TIFF's tiles grow in steps of 16
    size = {"height": height, "width": width, "blockxsize": block, "blockysize": block}
    return {"crs": crs_of(maps), "transform": corner, **size}


def _north_up(maps: xr.Dataset) -> xr.Dataset:
    is_reversed = {"y": step_of(maps["y"]) > 0, "x": step_of(maps["x"]) < 0}
    return maps.isel({axis: slice(None, None, -1) for axis, flip in is_reversed.items() if flip})


def _cases(array: xr.DataArray) -> list[dict[str, str]]:
    dims = [str(dim) for dim in array.dims[:-2]]
    labels = [map(label_text, array[dim].values.tolist()) for dim in dims]
    return [dict(zip(dims, case, strict=True)) for case in itertools.product(*labels)]


def _describe_bands(tiff: Any, first: int, array: xr.DataArray) -> None:
    for number, case in enumerate(_cases(array), first):
        words = [str(array.name), *(f"{dim}={label}" for dim, label in case.items())]
        tiff.set_band_description(number, " ".join(words))
        tiff.set_band_unit(number, array.attrs.get("units", ""))
        tiff.update_tags(number, **case)


def _write_bands(tiff: Any, first: int, array: xr.DataArray) -> None:
    """The cases that are stored in one chunk are read together."""
    cases = array.shape[:-2]
    numbers = xr.Variable(array.dims[:-2], first + np.arange(math.prod(cases)).reshape(cases))
    tiles = array.variable.chunk({"y": TILE, "x": TILE if cases else _TILES_AT_ONCE * TILE})
    for window in windows(tiles.chunksizes):
        values = array.variable.isel(window).values.astype(np.float32, copy=False)
        bands = numbers.isel(window, missing_dims="ignore").values.ravel().tolist()
        place = tuple((window[axis].start, window[axis].stop) for axis in "yx")
        tiff.write(values.reshape(-1, *values.shape[-2:]), bands, window=place)
