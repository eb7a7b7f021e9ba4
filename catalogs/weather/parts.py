"""One opened file or store, and the reading of raw values from it on any worker."""

import math
import os
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from gzip import BadGzipFile
from itertools import product
from typing import Any
from uuid import uuid4

import numpy as np
import xarray as xr

from windshed.catalogs.weather.names import is_canonical_name
from windshed.core.storage.faults import OutageError, http_status, is_full, is_refusal, is_transient
from windshed.core.storage.files import redact
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Floats32, Integers

FORMAT = "windshed_weather_format"  # the attribute that gives the version of an ingested store
FORMAT_VERSION = 1

_CACHE_BYTES = 2**18
_UNWRITTEN = 9.96e36  # what NetCDF leaves in a float that was never written, rounded down
_OUR_MARKS = ("windshed_key", FORMAT, "fingerprint")
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")


@dataclass(frozen=True)
class LocalCopy:
    """A temporary file, and the way to open another on a machine that does not have it."""

    path: str
    reopen: Callable[[], xr.Dataset]


@dataclass(frozen=True)
class Part:
    """A lazy Dataset as it is stored. Packing and times may or may not be decoded."""

    name: str
    dataset: xr.Dataset
    fingerprint: Callable[[], str]
    copy: LocalCopy | None = None
    is_table: bool = False

    def __post_init__(self) -> None:
        require_known_format(self.dataset.attrs, self.name)

    @property
    def is_canonical(self) -> bool:
        """Whether we made it, so that options meant for its source must not apply again."""
        names = map(str, self.dataset.data_vars)
        is_marked = any(mark in self.dataset.attrs for mark in _OUR_MARKS)
        return is_marked and all(map(is_canonical_name, names))

    def values(self, name: Hashable) -> Array:
        """A small variable, such as a coordinate, unpacked and in memory."""
        variable = self.dataset.variables[name]
        with reading(self.name):
            raw = variable.to_numpy()
        is_packed = raw.dtype.kind in "iuf" and any(key in variable.attrs for key in _PACKING)
        precision = raw.dtype if raw.dtype.kind == "f" else np.dtype(np.float64)
        return unpack(raw, variable.attrs, precision) if is_packed else raw


def require_known_format(attrs: Mapping[Any, Any], name: str) -> None:
    if str(version := attrs.get(FORMAT, FORMAT_VERSION)) != str(FORMAT_VERSION):
        raise InputError(
            f"{name}: has weather format {version}, and this windshed knows only "
            f"{FORMAT_VERSION}. Upgrade windshed."
        )


@dataclass(frozen=True)
class StoredVariable:
    """One stored variable. It pickles without its values, unless they were in memory."""

    file: str
    name: Hashable
    variable: xr.Variable = field(repr=False)
    chunks: Mapping[Hashable, int]
    """The lengths that are read as a whole. Empty for a contiguous variable."""
    copy: LocalCopy | None
    token: str = field(default_factory=lambda: uuid4().hex, repr=False)

    def __dask_tokenize__(self) -> str:
        """Otherwise Dask names the variable by its values, and reads them all to do so."""
        return self.token

    @classmethod
    def of(cls, part: Part, name: Hashable) -> "StoredVariable":
        variable = part.dataset.variables[name].to_base_variable()
        chunks = {dim: max(sizes) for dim, sizes in variable.chunksizes.items()}  # Dask's, if any
        chunks = chunks or dict(variable.encoding.get("preferred_chunks") or {})
        return cls(part.name, name, variable, chunks, part.copy)

    def __str__(self) -> str:
        return f"{self.file}, variable '{self.name}'"

    @property
    def resolution(self) -> float:
        """The step between packed values, or zero."""
        scale = self.variable.attrs.get("scale_factor", self.variable.encoding.get("scale_factor"))
        return 0.0 if scale is None else abs(float(np.ravel(scale)[0]))

    def read(self, picks: Mapping[Hashable, Integers]) -> Floats32:
        """The unpacked values at every combination of indices, with axes in the picks' order."""
        dims = self.variable.dims
        runs = [_runs(picks[dim], self.chunks.get(dim, 1)) for dim in dims]
        with reading(str(self)):
            raw = self._read_runs(runs)
        for axis, dim in enumerate(dims):
            held = np.r_[*runs[axis]]  # the stored index of each position that was read
            raw = take(raw, np.searchsorted(held, picks[dim]), axis)
        raw = raw.transpose([dims.index(dim) for dim in picks])
        with reading(str(self)):  # its packing may be damaged too
            return unpack(raw, self.variable.attrs, np.dtype(np.float32))

    def bytes_touched(self, picks: Mapping[Hashable, Integers]) -> int:
        sizes = self.variable.sizes
        lengths = []
        for dim, index in picks.items():
            chunk = self.chunks.get(dim, 1)
            starts = np.unique(index // chunk) * chunk
            lengths.append(int(np.minimum(chunk, sizes[dim] - starts).sum()))
        stored_type = np.dtype(self.variable.encoding.get("dtype", self.variable.dtype))
        return int(math.prod(lengths) * stored_type.itemsize)

    def _read_runs(self, runs: list[list[slice]]) -> Array:
        variable = self.variable
        if self.copy is not None and not os.path.exists(self.copy.path):
            variable = self.copy.reopen().variables[self.name]
        if variable.encoding.get("chunksizes"):
            _limit_netcdf_caches()
        pieces = np.empty([len(axis) for axis in runs], dtype=object)
        for place in product(*map(range, pieces.shape)):
            window = tuple(axis[number] for axis, number in zip(runs, place, strict=True))
            # A Dataset from the caller may be backed by Dask itself.
            pieces[place] = variable[window].compute(scheduler="synchronous").to_numpy()
        values: Array = pieces.flat[0] if pieces.size == 1 else np.block(pieces.tolist())
        return values


@cache
def _limit_netcdf_caches() -> None:
    """NetCDF keeps 64 MB of each variable of each open file, though we read no chunk twice."""
    import netCDF4

    netCDF4.set_chunk_cache(_CACHE_BYTES)


def _runs(index: Integers, chunk: int, most: int = 4) -> list[slice]:
    """A few slices that cover the indices. No stored chunk falls in two of them."""
    wanted = np.sort(index)
    skipped = np.diff(wanted // chunk) - 1
    widest = np.argsort(-skipped, kind="stable")[: most - 1]
    groups = np.split(wanted, np.sort(widest[skipped[widest] > 0]) + 1)
    return [slice(int(group[0]), int(group[-1]) + 1) for group in groups]


def as_slice(index: Integers) -> slice | Integers:
    """The same selection as a slice if it is a run in either direction, which spares a copy."""
    step = -1 if index[-1] < index[0] else 1
    if (np.diff(index) != step).any():
        return index
    stop = int(index[-1]) + step
    return slice(int(index[0]), None if stop < 0 else stop, step)


def take(array: Array, index: Integers, axis: int) -> Array:
    selection = as_slice(index)
    if isinstance(selection, slice):
        return array[(slice(None),) * axis + (selection,)]
    return array.take(selection, axis)


def unpack(raw: Array, attrs: Mapping[Any, Any], dtype: np.dtype[Any]) -> Array:
    """Apply CF's missing values and packing, in a new array. xarray would go through float64."""
    is_unsigned = str(attrs.get("_Unsigned")).lower() == "true" and raw.dtype.kind == "i"
    values = (raw.astype(f"u{raw.itemsize}") if is_unsigned else raw).astype(dtype, order="C")
    if raw.dtype.kind == "f" and np.fmax.reduce(values, axis=None, initial=0) > _UNWRITTEN:
        values[values > _UNWRITTEN] = np.nan
    for marker in _missing_markers(attrs):
        values[raw == (raw.dtype.type(marker) if raw.dtype.kind == "f" else marker)] = np.nan
    if "scale_factor" in attrs:
        values *= float(np.ravel(attrs["scale_factor"])[0])
    if "add_offset" in attrs:
        values += float(np.ravel(attrs["add_offset"])[0])
    return values


def _missing_markers(attrs: Mapping[Any, Any]) -> set[float]:
    given = [np.ravel(attrs[key]) for key in ("_FillValue", "missing_value") if key in attrs]
    numbers = [markers.tolist() for markers in given if markers.dtype.kind in "iuf"]
    return {marker for markers in numbers for marker in markers if not math.isnan(marker)}


@contextmanager
def reading(name: str) -> Iterator[None]:
    """Turn a failure of the file into an InputError, and one of the network into an OSError."""
    try:
        yield
    except (InputError, MemoryError, OutageError):
        raise
    except Exception as error:  # each format's library and each codec fails in its own way
        status = http_status(error)  # the text of an HTTP error may hold its headers
        cause = f"HTTP status {status}" if status else redact(f"{type(error).__name__}: {error}")
        if is_refusal(error):
            raise InputError(f"{name}: access was refused ({cause}).") from None
        if is_full(error):  # of a file that has to be copied or unpacked
            problem = "the temporary folder is full. Make room, or set TMPDIR to a larger one."
            raise InputError(f"{name}: {problem}") from None
        if isinstance(error, FileNotFoundError) and not is_transient(error):
            raise InputError(f"{name}: no such file. Check the path and its spelling.") from None
        if _is_transient_read(error):
            if str(error).startswith(name):  # worded already
                raise
            raise OSError(f"{name}: the read failed ({cause}).") from None
        if isinstance(error, OSError) and (error.errno or 0) > 0:
            raise InputError(f"{name}: cannot be read ({cause}).") from None
        raise InputError(
            f"{name}: cannot be read ({cause}). The file is cut off or corrupt: download it again."
        ) from None


def _is_transient_read(error: Exception) -> bool:
    is_hdf5 = str(error).startswith(("Unable to", "Can't "))  # its word for bad bytes has no number
    is_damage = isinstance(error, BadGzipFile) or (is_hdf5 and not getattr(error, "errno", None))
    return is_transient(error) and not is_damage
