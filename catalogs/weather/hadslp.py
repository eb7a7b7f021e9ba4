"""The Met Office's text format for HadSLP2: monthly sea-level pressure on a 5-degree grid."""

import re

import numpy as np
import xarray as xr

from windshed.core.storage import archives
from windshed.core.storage.files import read_bytes, redact
from windshed.errors import InputError

_LAT = np.arange(90, -91, -5.0)
_LON = np.arange(-180, 180, 5.0)
_MAX_BYTES = 256 * 2**20  # the whole record has 44 MB
_START = re.compile(rb"\s*\d{4} +\d\d? *\r?\n( +-?\d+){72} *\r?\n")


def is_hadslp(head: bytes) -> bool:
    return _START.match(head) is not None


def read_hadslp(location: str) -> xr.Dataset:
    """Each month is a year, a month and 37 rows of 72 values in hundredths of hPa."""
    name, content = redact(location), read_bytes(location, _MAX_BYTES)
    if content.startswith(archives.GZIP_SIGNATURE):
        content = archives.gunzip(content, name, _MAX_BYTES)
    numbers = np.fromstring(content, dtype=np.int32, sep=" ")
    per_month = 2 + _LAT.size * _LON.size
    months = numbers[: numbers.size - numbers.size % per_month].reshape(-1, per_month)
    if numbers.size % per_month or not np.isin(months[:, 1], range(1, 13)).all():
        raise InputError(f"{name}: a month does not have 37 rows of 72 values. Download it again.")
    time = ((months[:, 0] - 1970) * 12 + months[:, 1] - 1).astype("datetime64[M]")
    pressure = np.where(months[:, 2:] > 0, months[:, 2:], np.nan).astype(np.float32)
    maps = pressure.reshape(-1, _LAT.size, _LON.size)
    coords = {"time": time.astype("datetime64[s]"), "lat": _LAT, "lon": _LON}
    return xr.Dataset({"slp": (tuple(coords), maps, {"units": "Pa"})}, coords)
