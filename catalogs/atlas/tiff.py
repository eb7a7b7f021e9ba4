"""Open a GeoTIFF. A remote one goes through fsspec, so that one login serves every input."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from windshed.core.storage.files import is_url, locate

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
        return _Watched(file, faults)

    try:
        with rasterio.open(_NAME, driver="GTiff", opener=opener) as tiff:
            yield tiff
    finally:
        if faults:
            raise faults[0]


class _Watched(io.RawIOBase):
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
