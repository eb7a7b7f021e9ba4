"""Read a GeoTIFF. A remote one goes through fsspec, so that one login serves every input."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from windshed.core.geo.rasters import TILE
from windshed.core.storage.faults import explained
from windshed.core.storage.files import is_url, locate, redact
from windshed.errors import InputError
from windshed.kernels.arrays import Array

_NAME = "atlas.tif"


@contextmanager
def open_tiff(location: str) -> Iterator[Any]:
    import rasterio

    if not is_url(location):
        with rasterio.open(location, driver="GTiff") as tiff:
            yield tiff
        return
    fs, path = locate(location)
    size, faults = fs.size(path), list[Exception]()

    def opener(name: str, mode: str = "rb") -> Any:
        if name != _NAME:  # GDAL looks for files beside it
            raise FileNotFoundError(name)
        file = fs.open(path, "rb", size=size, block_size=2**20, cache_type="blockcache")
        return _FaultRecordingFile(file, faults)

    try:
        with rasterio.open(_NAME, driver="GTiff", opener=opener) as tiff:
            yield tiff
    finally:
        if faults:
            raise faults[0]


def read_band(location: str, band: int, rows: Array, columns: Array) -> Array:
    """Opens the file for each window, so that threads and workers share nothing."""
    try:
        with open_tiff(location) as tiff:
            parts = [[_read(tiff, band, i, j) for j in _runs(columns)] for i in _runs(rows)]
    except OSError as error:
        problem = f"rows {rows[0]} to {rows[-1]} cannot be read. Download the file again."
        raise explained(error, location) or InputError(f"{redact(location)}: {problem}") from None
    return np.block(parts)


def _read(tiff: Any, band: int, rows: Array, columns: Array) -> Array:
    window = tuple((int(axis[0]), int(axis[-1]) + 1) for axis in (rows, columns))
    stored = tiff.read(band, window=window, masked=True)
    values = np.where(np.ma.getmaskarray(stored), np.float32("nan"), stored.data)
    values = values[rows - rows[0]].take(columns - columns[0], axis=1)
    return np.asarray(values * tiff.scales[band - 1] + tiff.offsets[band - 1])


def _runs(positions: Array) -> list[Array]:
    """Positions far apart are read apart, so that a sparse selection needs little memory."""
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
