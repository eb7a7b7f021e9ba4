"""Weather in a table, such as Open-Meteo's or a station's, as a Dataset of points."""

import logging
import re
from collections.abc import Iterator
from datetime import UTC, timedelta, timezone, tzinfo

import numpy as np
import pandas as pd
import xarray as xr

from windshed.catalogs.tables import Table, read_table, utc_times
from windshed.catalogs.tables.times import find_time_columns
from windshed.catalogs.weather.names import Meaning, recognise
from windshed.catalogs.weather.options import Options
from windshed.catalogs.weather.timestamps import SECONDS, require_order
from windshed.catalogs.weather.units import parse_unit
from windshed.errors import InputError
from windshed.kernels.arrays import Floats32, Integers, Times

log = logging.getLogger(__name__)

MOST_VALUES = 200_000_000  # stamps times points

_LAT = ("latitude", "lat", "breite", "geobreite")
_LON = ("longitude", "lon", "long", "lng", "länge", "geolaenge")
_STATION = ("location_id", "station", "station_id", "stations_id", "station_name", "site", "name")
_BRACKETS = re.compile(r"\[[^\]]*\]|\([^)]*\)")
_OPEN_METEO = re.compile(
    r"(temperature_2m|wind_?speed_\d+m|(shortwave|direct|diffuse)_radiation) \(.*\)", re.I
)
_MOST_W_M2 = 2000


def read_weather_table(location: str, options: Options) -> xr.Dataset:
    """On UTC times. Columns that are of no use to us are there by name, without values."""
    table = read_table(location, decimal=options.decimal)
    columns = _columns(table, options)
    if not columns:
        return xr.Dataset(dict.fromkeys(table.columns, ""))
    points, point_of_row = _points(table)
    stamps = _stamps(table, points, point_of_row, options)
    time, time_of_row = np.unique(stamps, return_inverse=True)
    if time.size * len(points) > MOST_VALUES:
        raise InputError(
            f"{table.name}: {len(points):,} positions at {time.size:,} times are more than the "
            f"limit of {MOST_VALUES:,} values. Check that each station keeps its position."
        )
    coords = {name: ("point", points[name].to_numpy()) for name in ("lat", "lon", "station")}
    dataset = xr.Dataset({n: "" for n in table.columns if n not in ("time", "point", *coords)})
    for name, (column, unit) in columns.items():
        values = np.full((time.size, len(points)), np.nan, np.float32)
        values[time_of_row, point_of_row] = table.numbers(column)
        dataset[name] = (("time", "point"), values, {"units": unit or _cds_unit(name, values)})
    return dataset.assign_coords({"time": time, **coords})


def _columns(table: Table, options: Options) -> dict[str, tuple[str, str]]:
    """The column and the unit of each variable, under the name by which it will be recognised."""
    found: dict[str, tuple[str, str]] = {}
    for column in table.columns:
        for name, meaning, unit in _parse_column(column):
            if name in found and options.naming.is_wanted(meaning):
                raise InputError(
                    f"{table.name}: the columns '{found[name][0]}' and '{column}' both hold "
                    f"{meaning.target}. Name one in variables, as in {{{meaning.target}: COLUMN}}."
                )
            found[name] = column, unit or _stated_unit(table, column)
    for name in options.naming.meanings:
        column = table.column(name)
        found[name] = column, table.unit(column) or ""
    return found


def _parse_column(column: str) -> Iterator[tuple[str, Meaning, str]]:
    """At most one: the name, its meaning, and a unit that ends it, as in `wind_speed_10m_kmh`."""
    words = re.split(r"[\s_]+", _BRACKETS.sub("", column).strip().lower())
    for length in range(len(words), 0, -1):
        name, unit = "_".join(words[:length]), " ".join(words[length:]).removeprefix("in ")
        meaning = recognise(name, {})
        if meaning and (not unit or parse_unit(unit, meaning.kind)):
            yield name, meaning, unit
            return


def _stated_unit(table: Table, column: str) -> str:
    is_stated = _BRACKETS.search(column) or table.unit_row.get(column)
    return table.unit(column) or "" if is_stated else ""


def _cds_unit(name: str, values: Floats32) -> str:
    """The CDS writes its time series without units. Only joules reach such values."""
    is_joules = name in ("ssrd", "fdir") and (values > _MOST_W_M2).any()
    return "J m-2" if is_joules else ""


def _points(table: Table) -> tuple[pd.DataFrame, Integers]:
    """Each point's station, lat, lon and offset from UTC in seconds, and each row's point."""
    rows = _positions(table)
    point_of_row = rows.groupby(list(rows), sort=False, dropna=False).ngroup().to_numpy()
    points = rows.drop_duplicates().reset_index(drop=True)
    above = table.table_above()
    if above is not None and above.find(*_LAT) and not table.find(*_LAT):
        places = _positions(above).drop_duplicates("station")
        is_lone = len(places) == len(points) == 1
        points = places if is_lone else points[["station"]].merge(places, "left", on="station")
    return points, point_of_row


def _positions(table: Table) -> pd.DataFrame:
    aliases = {"lat": _LAT, "lon": _LON, "offset": ("utc_offset_seconds",)}
    numbers = {
        name: table.numbers(column) if (column := table.find(*names)) else np.nan
        for name, names in aliases.items()
    }
    station = table.find(*_STATION)
    stations = table.text(station) if station else np.full(len(table), "", object)
    rows = pd.DataFrame({"station": stations, **numbers})
    # A station's position may stand in only some of its rows.
    known = rows.groupby("station").transform("first")
    return rows.fillna(known) if station or rows["lat"].nunique() == 1 else rows


def _stamps(table: Table, points: pd.DataFrame, point_of_row: Integers, options: Options) -> Times:
    found = find_time_columns(table)
    given = options.zone if found.has_clock else UTC  # a date names a day, in whatever zone
    if found.has_clock and given and points["offset"].notna().all():
        message = "%s: states its offset from UTC, so the option timezone is not used."
        log.warning(message, table.name)
        given = None
    stamps = np.empty(len(table), SECONDS)
    # Each point has its own repeated hour in autumn, and Open-Meteo gives each its own offset.
    is_apart = options.zone is not None or points["offset"].nunique() > 1
    for point in range(len(points) if is_apart else 1):
        rows = (point_of_row == point) | (not is_apart)
        default = given or _usual_zone(table, found.column, points["offset"][point])
        utc = utc_times(table.select(rows), given, dayfirst=options.dayfirst, default_zone=default)
        stamps[rows] = utc.tz_localize(None).to_numpy()
    for point, own in pd.Series(stamps).groupby(point_of_row):
        station = points["station"][point]
        require_order(own.to_numpy(), table.name + (f", station {station}" if station else ""))
    return stamps


def _usual_zone(table: Table, column: str, offset: float) -> tzinfo | None:
    """Open-Meteo keeps one offset for a whole download, and the CDS is in UTC."""
    if not np.isnan(offset):
        return timezone(timedelta(seconds=offset))
    if column.lower() == "valid_time":
        return UTC
    is_bare = table.cells[column].str.contains(r":\d\d$").all()
    if column.lower() == "time" and is_bare and any(map(_OPEN_METEO.fullmatch, table.columns)):
        log.warning(
            "%s: Open-Meteo's header with the time zone is absent, so its default, UTC, is "
            "assumed. If the download was in local time, give the option timezone.",
            table.name,
        )
        return UTC
    return None
