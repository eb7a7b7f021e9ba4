"""Open the rasters in a GeoTIFF, a NetCDF file or a Zarr store lazily."""

import io
import posixpath
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from windshed.catalogs.atlas.sending import tiff_sidecars
from windshed.catalogs.weather.formats import open_netcdf, open_zarr
from windshed.core.geo.rasters import STORED_CHUNKS, TILE
from windshed.core.runtime.lazy_arrays import lazy_variable
from windshed.core.runtime.sources import read_by_workers
from windshed.core.storage.faults import explained
from windshed.core.storage.files import fingerprint, is_url, locate, redact
from windshed.errors import InputError
from windshed.kernels.arrays import Array

_TIFF_STARTS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_AXIS_NAMES = {
    "x": ("x", "lon", "longitude", "easting", "west_east", "rlon"),
    "y": ("y", "lat", "latitude", "northing", "south_north", "rlat"),
}
# As in DEU_wind-speed_100m.tif and DEU_combined-Weibull-A_100.tif. A bare "25m" may be a cell size.
_HEIGHT_IN_NAME = re.compile(
    r"(?:speed|weibull[-_][ak]|mean|wind|ws)[-_](10|50|100|150|200)m?(?![a-z0-9])", re.IGNORECASE
)

_REMOTE_TIFF = "atlas.tif"
_MOST_BANDS_AT_ONCE = 8


@dataclass(frozen=True)
class Layer:
    """One raster on (y, x), with what its file says about it."""

    source: str
    label: str
    """The name of the variable, the band or the file. Empty for one of several unnamed bands."""
    values: xr.DataArray
    crs: pyproj.CRS | None
    height_m: float | None


@dataclass(frozen=True)
class _Bands:
    """Bands of a GeoTIFF that are read together, since their values lie side by side."""

    location: str
    numbers: tuple[int, ...]
    version: str = ""
    """Tells the windows that are kept from those of an earlier file of this name."""


def read_layers(location: str) -> list[Layer]:
    name = redact(location)
    read_by_workers(location)
    try:
        return _layers_in(location, name)
    except InputError:
        raise
    except Exception as error:
        if of_storage := explained(error, location):
            raise of_storage from None
        if not isinstance(error, OSError | ValueError | KeyError):
            raise
        raise InputError(
            f"{name}: cannot be read as a GeoTIFF, a NetCDF file or a Zarr store "
            f"({redact(error).splitlines()[0]}). Check that it is one, and is complete."
        ) from None


def _layers_in(location: str, name: str) -> list[Layer]:
    fs, path = locate(location)
    is_store = path.rstrip("/").endswith(".zarr") or ("http" not in fs.protocol and fs.isdir(path))
    head = b"" if is_store else fs.cat_file(path, start=0, end=4)
    if head.startswith(_TIFF_STARTS):
        return _bands(location)
    opener = open_netcdf if head else open_zarr
    return dataset_layers(opener(location, cache=False, decode_times=False), name)


def dataset_layers(dataset: xr.Dataset, source: str) -> list[Layer]:
    """Every variable that lies on the grid alone."""
    axes = dict(zip(grid_dims(dataset, source), "yx", strict=True))
    single = [dim for dim, size in dataset.sizes.items() if size == 1 and dim not in axes]
    dataset, layers = dataset.squeeze(single), []
    for name, array in dataset.data_vars.items():
        if set(array.dims) == set(axes):
            values = xr.DataArray(array.variable.transpose(*axes), dims=("y", "x"))
            values = values.assign_coords({axes[dim]: _centres(dataset[dim]) for dim in axes})
            stored = array.encoding.get(STORED_CHUNKS, {})
            values.encoding = {STORED_CHUNKS: {axes[d]: stored[d] for d in axes if d in stored}}
            stated = {**dataset.attrs, **array.attrs}
            height = _height(stated, source, f"{name} {posixpath.basename(source)}")
            layers.append(Layer(source, str(name), values, _crs(dataset, array), height))
    if not layers:
        raise InputError(f"{source}: no variable lies on (y, x) alone. Select one height and time.")
    return layers


def grid_dims(dataset: xr.Dataset, source: str) -> list[str]:
    """The dataset's own names for y and x."""
    return [_axis(dataset, axis, source) for axis in "yx"]


def _axis(dataset: xr.Dataset, axis: str, source: str) -> str:
    for dim in dataset.indexes:
        if str(dim).lower() in _AXIS_NAMES[axis] or dataset[dim].attrs.get("axis") == axis.upper():
            return str(dim)
    raise InputError(
        f"{source}: an atlas needs a coordinate `{axis}` or `{_AXIS_NAMES[axis][1]}` with the "
        f"centres of its cells, but has only the dimensions {list(dataset.sizes)}."
    )


def _centres(axis: xr.DataArray) -> Array:
    is_km = str(axis.attrs.get("units", "")).lower() in ("km", "kilometre", "kilometer")
    return axis.values * 1000 if is_km else axis.values


def _crs(dataset: xr.Dataset, array: xr.DataArray) -> pyproj.CRS | None:
    named = array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping")
    try:
        for name in (named, "spatial_ref", "crs"):
            if name in dataset.variables:
                return pyproj.CRS.from_cf(dataset[name].attrs)
        if "crs" in dataset.attrs:
            return pyproj.CRS(dataset.attrs["crs"])
    except (pyproj.exceptions.CRSError, KeyError):
        return None
    is_in_degrees = any(str(dim).lower() in ("lat", "latitude") for dim in array.dims)
    return pyproj.CRS(4326) if is_in_degrees else None


def _height(stated: Mapping[Any, Any], source: str, name: str) -> float | None:
    if "height_m" not in stated:
        return float(found[1]) if (found := _HEIGHT_IN_NAME.search(name)) else None
    try:
        return float(str(stated["height_m"]).removesuffix("m"))
    except ValueError:
        problem = f"{source}: height_m is '{stated['height_m']}', and must be a number of metres."
        raise InputError(problem) from None


def _bands(location: str) -> list[Layer]:
    source = redact(location)
    stem = posixpath.splitext(posixpath.basename(source.partition("?")[0]))[0]
    with _open_tiff(location) as tiff:
        coords, sizes = _tiff_centres(tiff, source), {"y": tiff.height, "x": tiff.width}
        crs = pyproj.CRS(tiff.crs.to_wkt()) if tiff.crs else None
        layers, together = [], _interleaved_bands(tiff, location)
        for band, description in enumerate(tiff.descriptions, 1):
            read = partial(_read_band, together or _Bands(location, (band,)), band)
            values = xr.DataArray(lazy_variable(read, sizes), coords)
            values.encoding = {STORED_CHUNKS: dict(zip("yx", tiff.block_shapes[0], strict=True))}
            values.attrs["units"] = tiff.units[band - 1] or ""
            label = f"{stem} {description or ''}".strip() if tiff.count == 1 else description or ""
            height = _height(tiff.tags() | tiff.tags(band), source, f"{label} {stem}")
            layers.append(Layer(source, label, values, crs, height))
    return layers


def _interleaved_bands(tiff: Any, location: str) -> _Bands | None:
    if 1 < tiff.count <= _MOST_BANDS_AT_ONCE and tiff.profile.get("interleave") == "pixel":
        version = fingerprint([location, *tiff_sidecars(location)])
        return _Bands(location, tuple(tiff.indexes), version)
    return None


def _tiff_centres(tiff: Any, source: str) -> dict[str, xr.Variable]:
    place = tiff.transform
    if place.is_identity or place.b or place.d:
        problem = "does not say where it lies" if place.is_identity else "is rotated"
        raise InputError(f"{source}: the raster {problem}. Warp it to an upright grid of a CRS.")
    axes = {"x": (place.c, place.a, tiff.width), "y": (place.f, place.e, tiff.height)}
    return {
        name: xr.Variable(name, edge + step * (np.arange(size) + 0.5), {"cell_size": abs(step)})
        for name, (edge, step, size) in axes.items()
    }


@contextmanager
def _open_tiff(location: str) -> Iterator[Any]:
    """A remote one goes through fsspec, so that one login serves every input."""
    import rasterio

    if not is_url(location):
        with rasterio.open(location, driver="GTiff") as tiff:
            yield tiff
        return
    fs, path = locate(location)
    size, faults = fs.size(path), list[Exception]()

    def opener(name: str, mode: str = "rb") -> Any:
        if name != _REMOTE_TIFF:  # GDAL looks for files beside it
            raise FileNotFoundError(name)
        file = fs.open(path, "rb", size=size, block_size=2**20, cache_type="blockcache")
        return _FaultRecordingFile(file, faults)

    try:
        with rasterio.open(_REMOTE_TIFF, driver="GTiff", opener=opener) as tiff:
            yield tiff
    finally:
        if faults:
            raise faults[0]


def _read_band(bands: _Bands, band: int, rows: Array, columns: Array) -> Array:
    places = (np.asarray(axis, np.intp).tobytes() for axis in (rows, columns))
    if len(bands.numbers) == 1 or rows.size * columns.size > TILE * TILE:
        return np.asarray(_read_bands(_Bands(bands.location, (band,)), *places)[0])
    return np.array(_read_and_keep_bands(bands, *places)[bands.numbers.index(band)])


def _read_bands(bands: _Bands, *places: bytes) -> Array:
    """Opens the file for each window, so that threads and workers share no handle and no lock."""
    rows, columns = (np.frombuffer(axis, np.intp) for axis in places)
    try:
        with _open_tiff(bands.location) as tiff:
            read = partial(_read_window, tiff, bands.numbers)
            parts = [[read(i, j) for j in _runs(columns)] for i in _runs(rows)]
    except OSError as error:
        problem = f"rows {rows[0]} to {rows[-1]} cannot be read. Download the file again."
        fault = explained(error, bands.location)
        raise fault or InputError(f"{redact(bands.location)}: {problem}") from None
    return parts[0][0] if len(parts) * len(parts[0]) == 1 else np.block(parts)


# Each parameter of a tile is asked for by itself, and would decode all the bands again.
_read_and_keep_bands = lru_cache(maxsize=4)(_read_bands)


def _read_window(tiff: Any, bands: tuple[int, ...], rows: Array, columns: Array) -> Array:
    window = tuple((int(axis[0]), int(axis[-1]) + 1) for axis in (rows, columns))
    stored = tiff.read(bands, window=window)
    values = stored.astype(np.result_type(stored, np.float32), copy=False)
    for band, layer in zip(bands, values, strict=True):
        if _has_mask(tiff, band):
            np.copyto(layer, np.nan, where=tiff.read_masks(band, window=window) == 0)
        if (scale := tiff.scales[band - 1], offset := tiff.offsets[band - 1]) != (1, 0):
            layer[:] = layer * scale + offset
    for axis, chosen in enumerate((rows, columns), 1):
        if (np.diff(chosen) != 1).any():
            values = values.take(chosen - chosen[0], axis=axis)
    return np.asarray(values)


def _has_mask(tiff: Any, band: int) -> bool:
    """Whether any value but NaN may stand for no data."""
    flags = [flag.name for flag in tiff.mask_flag_enums[band - 1]]
    return flags != ["all_valid"] and not (flags == ["nodata"] and np.isnan(tiff.nodata))


def _runs(positions: Array) -> list[Array]:
    """Positions far apart are read apart, so that a sparse selection needs little memory."""
    if positions[-1] - positions[0] < positions.size:
        return [positions]
    return np.split(positions, np.flatnonzero(np.diff((positions - positions[0]) // TILE)) + 1)


class _FaultRecordingFile(io.RawIOBase):
    """Keeps the error of a failed read, which GDAL would take for a damaged file."""

    def __init__(self, file: Any, faults: list[Exception]) -> None:
        self._file, self._faults = file, faults

    def read(self, size: int = -1) -> bytes:
        try:
            return b"" if self._faults else bytes(self._file.read(size))
        except Exception as error:
            self._faults.append(error)
            return b""

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return int(self._file.seek(offset, whence))

    def tell(self) -> int:
        return int(self._file.tell())
