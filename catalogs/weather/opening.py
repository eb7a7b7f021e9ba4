"""Open weather from any source in the canonical form."""

import logging
import os
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr
from dask.tokenize import tokenize

from windshed.catalogs.entries import open_entry
from windshed.catalogs.weather.advice import ingest_advice
from windshed.catalogs.weather.assembly import BYTES_TO_READ, assemble
from windshed.catalogs.weather.derivations import find_derivations
from windshed.catalogs.weather.fields import find_fields
from windshed.catalogs.weather.options import Options
from windshed.catalogs.weather.parts import Part
from windshed.catalogs.weather.sources import describe, open_parts
from windshed.catalogs.weather.timestamps import warn_of_calendar
from windshed.core.runtime.sources import opening_input
from windshed.core.storage.files import Location, Source, fingerprint
from windshed.errors import InputError

log = logging.getLogger(__name__)

_CATALOG = "catalog:"


def open_weather(
    source: Source | xr.Dataset,
    *,
    bbox: Sequence[float] | None = None,
    start: Any = None,
    end: Any = None,
    variables: Mapping[str, Any] | None = None,
    accumulation: str | None = None,
    timezone: str | None = None,
    lat: float | None = None,
    lon: float | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    catalog: Location | None = None,
) -> xr.Dataset:
    """Open weather as a lazy Dataset in the canonical form, on a regular UTC time axis.

    Names, units, longitudes and time zones are converted here. Values are read only when they are
    computed, and only from the stored chunks that the box and the period touch.

    Parameters
    ----------
    source
        NetCDF, GRIB, Zarr or a table, as a path, glob, folder, URL or a list of them;
        `catalog:NAME`; or a Dataset.
    bbox
        West, south, east and north in degrees. Every cell that reaches into the box is kept.
    start, end
        Inclusive, in UTC. A bare year, month or date as `end` keeps all of it.
    variables
        For each canonical name: the source's name, a pair of names for u and v,
        `{"name": ..., "unit": ...}`, or None to leave the variable out.
    accumulation
        The interval of radiation, such as `1h` (ERA5) or `since_00utc` (ERA5-Land).
    timezone
        The zone of stamps that are not in UTC and do not say so.
    lat, lon
        The position, in degrees, of a single series that has none.
    dayfirst, decimal
        How a table writes dates and its decimal mark, where it does not show that.
    catalog
        A catalog file in which `catalog:NAME` is looked up first.

    Returns
    -------
    xarray.Dataset
        Where the source has them: `wind_speed_<H>m` (m/s), `temperature` (K), `ghi` and
        `direct_horizontal` (W/m2), `pressure_surface` and `pressure_msl` (Pa). Each is float32 on
        `time`, an ensemble's `member`, and `(lat, lon)`, `(y, x)` or `point`. A mean is stamped
        with the start of its interval, and what is missing is NaN.

    Examples
    --------
    >>> from windshed.catalogs import open_weather
    >>> box = (-31, 48, -29, 50)
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr", bbox=box, end="2021-01")
    >>> dict(weather["wind_speed_100m"].sizes)
    {'time': 744, 'lat': 8, 'lon': 6}
    >>> round(float(weather["wind_speed_100m"].mean()), 1)
    7.5
    """
    given = {"bbox": bbox, "start": start, "end": end, "lat": lat, "lon": lon}
    given |= {"variables": variables, "accumulation": accumulation, "timezone": timezone}
    given |= {"dayfirst": dayfirst, "decimal": decimal}
    given = {option: value for option, value in given.items() if value is not None}
    with opening_input(ingest_advice, source=source, catalog=catalog, **given):
        return _opened(source, given, catalog)


def _opened(
    source: Source | xr.Dataset, given: dict[str, Any], catalog: Location | None
) -> xr.Dataset:
    options = Options.parse(given)
    if isinstance(source, xr.Dataset):
        return _canonical([_from_dataset(source)], options)
    if name := _entry_name(source):
        entry = open_entry(name, catalog=catalog)
        part = Part(_CATALOG + name, entry.dataset, lambda: entry.fingerprint)
        merged = {"variables": {**entry.options.get("variables", {}), **given.get("variables", {})}}
        return _canonical([part], Options.parse(entry.options | given | merged))
    parts = open_parts(source, options)
    try:
        return _canonical(parts, options, describe(source))
    finally:
        for part in parts:
            part.dataset.close()  # a chunk that is read opens its file again


def _canonical(parts: list[Part], options: Options, name: str | None = None) -> xr.Dataset:
    name = name or parts[0].name
    fields = [field for part in parts for field in find_fields(part, options)]
    weather = assemble(find_derivations(fields, parts, options.naming, name), options, name)
    warn_of_calendar(fields[0].part, fields[0].stored.variable.dims)
    _warn_of_preliminary(parts[0], weather)
    return weather


def _warn_of_preliminary(part: Part, weather: xr.Dataset) -> None:
    final = part.dataset.attrs.get("valid_time_stop")
    if final and weather["time"].to_numpy()[-1] > Options.parse({"end": final}).end:
        log.warning("%s: after %s the data are preliminary (ERA5T).", part.name, final)


def _entry_name(source: Source) -> str | None:
    if not isinstance(source, str | os.PathLike | Sequence):
        raise InputError(f"Weather is a path, a list of paths or a Dataset, not {type(source)}.")
    names = [source] if isinstance(source, str | os.PathLike) else list(source)
    entries = [name for name in names if isinstance(name, str) and name.startswith(_CATALOG)]
    if entries and len(names) > 1:
        raise InputError(f"{entries[0]} cannot be combined with other sources. Open it alone.")
    return entries[0].removeprefix(_CATALOG) if entries else None


def _from_dataset(dataset: xr.Dataset) -> Part:
    def digest() -> str:
        file = str(dataset.encoding.get("source"))  # a lazy variable's token is only its path
        lazy = dataset.chunk()  # or else Dask would read a file's values to name them
        return tokenize(lazy, fingerprint([file]) if os.path.exists(file) else None)

    return Part("the Dataset", dataset, digest)


def bytes_to_read(weather: xr.Dataset) -> int:
    """The uncompressed bytes of the stored chunks that `open_weather` cut these variables from."""
    stored: dict[object, int] = {}
    for name, array in weather.data_vars.items():
        stored |= array.encoding.get(BYTES_TO_READ, {name: array.nbytes})
    return sum(stored.values())
