"""Open NetCDF, GRIB and Zarr lazily, as they are stored."""

import atexit
import gc
import hashlib
import os
import shutil
import tempfile
import uuid
import warnings
import weakref
from functools import cache, partial
from typing import Any, Literal

import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from windshed.catalogs.weather.netcdf3 import declared_size
from windshed.core.runtime.bucket_store import BucketStore
from windshed.core.storage.files import is_url, locate, redact
from windshed.core.storage.outputs import is_bucket
from windshed.core.storage.snapshot import snapshot_name
from windshed.errors import InputError

Format = Literal["netcdf3", "netcdf4", "grib"]

HEAD_BYTES = 1024
_RANGE_BYTES = 2**20
_RANGES_KEPT = 4  # for each of the 128 files that xarray may hold open
_GRIB_TAIL_BYTES = 2**16  # more than any padding after the last message

# Values and times are decoded later, and only those that are used.
RAW: dict[str, Any] = {
    "mask_and_scale": False,
    "decode_times": False,
    "decode_timedelta": False,
    "cache": False,
}

_hdf5_files = weakref.WeakValueDictionary[int, Any]()


def sniff(head: bytes) -> Format | None:
    if head[:4] in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return "netcdf3"
    if head.startswith(b"\x89HDF") or head[512:516] == b"\x89HDF":
        return "netcdf4"
    start = head.find(b"GRIB")  # a bulletin's heading may come first
    return "grib" if start >= 0 and head[start + 7 : start + 8] in (b"\x01", b"\x02") else None


@cache
def _scratch() -> str:
    folder = tempfile.mkdtemp(prefix="windshed-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def scratch_path(*identity: object) -> str:
    """A place for a file that lasts as long as this process."""
    return os.path.join(_scratch(), hashlib.sha256(repr(identity).encode()).hexdigest()[:24])


def open_raw(location: str, kind: Format, name: str) -> list[xr.Dataset]:
    """A local file, or NetCDF-4 in a bucket, with nothing decoded."""
    if kind == "grib":
        return _open_grib(location, name)
    if kind == "netcdf3":
        _require_complete(location, name)
    return [open_netcdf(location, **RAW)]


def open_netcdf(location: str, **decoding: Any) -> xr.Dataset:
    store = remote_netcdf(location) if is_url(location) else _local_netcdf(location)
    return xr.open_dataset(store, engine="store", **decoding)  # or xarray imports every engine


def _local_netcdf(path: str) -> xr.backends.AbstractDataStore:
    """A process has one handle on a file, however often it is opened there.

    With two on a file that holds strings, closing one can make HDF5 fail or crash on the next.
    """
    import netCDF4

    status = os.stat(path := os.path.abspath(os.path.expanduser(path)))
    version, lock = (status.st_ino, status.st_size, status.st_mtime_ns), NETCDF4_PYTHON_LOCK
    opener: Any = netCDF4.Dataset
    manager = xr.backends.CachingFileManager(opener, path, mode="r", lock=lock, manager_id=version)
    return xr.backends.NetCDF4DataStore(manager, mode="r", lock=lock)  # type: ignore[no-untyped-call]


def remote_netcdf(url: str, **storage_options: Any) -> xr.backends.AbstractDataStore:
    """Each worker opens it anew. NetCDF-4 is read by ranges, and NetCDF-3 has to be copied."""
    fs, path = locate(url, **storage_options)
    is_classic = sniff(fs.cat_file(path, start=0, end=HEAD_BYTES)) == "netcdf3"
    opener = partial(_open_copy if is_classic else _open_hdf5, **storage_options)
    manager = xr.backends.CachingFileManager(opener, url, mode="r")
    store = xr.backends.NetCDF4DataStore if is_classic else xr.backends.H5NetCDFStore
    return store(manager, mode="r")


def downloaded(url: str, **storage_options: Any) -> str:
    """The path of a copy that lasts as long as this process."""
    fs, path = locate(url, **storage_options)
    copy = scratch_path(url, fs.info(path))
    if not os.path.exists(copy):
        fs.get_file(path, unfinished := f"{copy}.{uuid.uuid4().hex}")
        os.replace(unfinished, copy)
    return copy


def _open_copy(url: str, mode: Literal["r"], **storage_options: Any) -> Any:
    import netCDF4

    _require_complete(copy := downloaded(url, **storage_options), redact(url))
    return netCDF4.Dataset(copy, mode)


class _NoGcFile:
    """Pauses garbage collection while h5py waits for a read.

    h5py holds its one lock meanwhile. If the thread that serves the read collected another HDF5
    file, it would need that lock, and both would wait for ever.
    """

    def __init__(self, file: Any) -> None:
        self._file = file

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)

    def readinto(self, buffer: Any) -> int:
        was_enabled = gc.isenabled()
        gc.disable()
        try:
            return int(self._file.readinto(buffer))
        finally:
            if was_enabled:
                gc.enable()


def _open_hdf5(url: str, mode: str, **storage_options: Any) -> Any:
    import h5netcdf

    fs, path = locate(url, **storage_options)
    kept = {"cache_type": "blockcache", "cache_options": {"maxblocks": _RANGES_KEPT}}
    file = fs.open(path, "rb", block_size=_RANGE_BYTES, **kept)
    opened = h5netcdf.File(_NoGcFile(file), mode, decode_vlen_strings=True, phony_dims="access")
    _hdf5_files[id(opened)] = opened
    return opened


@atexit.register
def _close_hdf5() -> None:
    """HDF5 would close them after Python has ended, call into it, and crash."""
    for file in list(_hdf5_files.values()):
        file.close()


def open_zarr(url: str, **decoding: Any) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Failed to open Zarr store with consolidated")
        store: Any = BucketStore.at(url, run=snapshot_name()) if is_bucket(url) else url
        return xr.open_dataset(store, engine="zarr", **decoding)


def _require_complete(path: str, name: str) -> None:
    with open(path, "rb") as file:
        expected = declared_size(file)
    if (size := os.path.getsize(path)) < expected:
        raise InputError(
            f"{name}: is cut off. It has {size:,} bytes, and its header declares {expected:,}. "
            "Download it again."
        )


def _open_grib(path: str, name: str) -> list[xr.Dataset]:
    """One Dataset for each parameter, since ERA5 mixes analyses and forecasts in one file."""
    try:
        from cfgrib.xarray_store import open_variable_datasets
    except (ImportError, RuntimeError):
        raise InputError(
            f"{name}: reading GRIB needs cfgrib and ecCodes. Run: pip install cfgrib eccodes"
        ) from None
    status = os.stat(path)
    with open(path, "rb") as file:
        file.seek(max(0, status.st_size - _GRIB_TAIL_BYTES))
        if not file.read().rstrip(b"\0\r\n\x03 ").endswith(b"7777"):
            raise InputError(f"{name}: is cut off within a GRIB message. Download it again.")
    index = scratch_path(path, status.st_size, status.st_mtime_ns) + ".{short_hash}.idx"
    settings = {"indexpath": index, "errors": "raise", "squeeze": False}
    datasets: list[xr.Dataset] = open_variable_datasets(path, settings, **RAW)
    for array in (array for dataset in datasets for array in dataset.data_vars.values()):
        space = array.dims[-1:] if array.dims[-1] == "values" else array.dims[-2:]
        message = {dim: size if dim in space else 1 for dim, size in array.sizes.items()}
        array.variable.encoding["preferred_chunks"] = message
    return datasets
