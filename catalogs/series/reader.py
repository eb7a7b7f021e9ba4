"""Read tables of power or energy as hourly mean MW."""

import logging
import re
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import pandas as pd

from windshed.catalogs.series import intervals, portals
from windshed.catalogs.series.intervals import DAY, HOUR
from windshed.catalogs.tables import Table, read_table, utc_times, zones
from windshed.catalogs.tables.dates import read_dates
from windshed.catalogs.tables.times import TimeColumns, find_time_columns
from windshed.catalogs.tables.units import IN_MW, IN_MWH
from windshed.core.storage.files import Source, find_files
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Floats, Integers

log = logging.getLogger(__name__)

_MOST_YEARS = 1000  # of all the rows' intervals together
_CAPACITY = re.compile(r"capacity(?!.?factor)|install|kapazit", re.IGNORECASE)
_UNIT_IN_TEXT = re.compile(r"\b[kmgt]wh?\b", re.IGNORECASE)


class _SeriesOptions(NamedTuple):
    column: str | None
    timezone: str | None
    unit: str | None
    dayfirst: bool | None
    is_capacity: bool = False


def read_series(
    path: Source,
    column: str | None = None,
    timezone: str | None = None,
    *,
    unit: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
) -> pd.Series:
    """Read load or generation from a table, as hourly mean MW.

    Shorter intervals are averaged, values for longer ones hold throughout them, and dated
    capacities are interpolated as in `read_capacity`.

    Parameters
    ----------
    path
        A CSV, xlsx or Parquet file, such as SMARD's or ENTSO-E's; a glob; or a list of files.
    column
        Its full name or a unique start, in any case. Needed where the table has several series.
    timezone
        The zone of stamps without an offset, such as `Europe/Berlin` or `UTC+01:00`.
    unit
        W, kW, MW or GW; or kWh, MWh or GWh for the energy of each interval. By default the
        column's own, or else MW.
    dayfirst, decimal
        How the table writes dates and its decimal mark, where it does not show that.

    Returns
    -------
    pandas.Series
        MW on an unbroken UTC index of the hours' starts. An hour that is not wholly covered is NaN.

    Examples
    --------
    >>> from pathlib import Path
    >>> from windshed.catalogs import read_series
    >>> rows = ["Zeit;Last [MWh]", "01.07.2021 12:00;20,5", "01.07.2021 12:30;21,5"]
    >>> _ = Path("load.csv").write_text("\\n".join(rows))
    >>> read_series("load.csv", timezone="Europe/Berlin")
    time
    2021-07-01 10:00:00+00:00    42.0
    Freq: h, Name: Last [MWh], dtype: float64
    """
    rows = _read_rows(path, _SeriesOptions(column, timezone, unit, dayfirst), decimal)
    if (rows["duration"] == 0).all():
        return _interpolated(rows)
    name = listed(rows["file"].unique(), most=2)
    if rows["duration"].between(HOUR + 1, 360 * DAY).any():
        log.warning("%s: values for more than an hour are held over their hours.", name)
    return _hourly_series(intervals.hourly_means(rows, name), rows)


def read_capacity(
    path: Source,
    column: str | None = None,
    timezone: str | None = None,
    *,
    unit: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
) -> pd.Series:
    """Installed MW at the start of each UTC hour, linear between the dates of a table.

    A value belongs to its stamp, or to the start of its interval; a month's last day with no time
    means the end of that day. Nothing is extrapolated, but the last interval is held to its end.
    """
    options = _SeriesOptions(column, timezone, unit, dayfirst, is_capacity=True)
    return _interpolated(_read_rows(path, options, decimal))


def _interpolated(rows: pd.DataFrame) -> pd.Series:
    known = intervals.without_repeats(rows.dropna(subset="mw").assign(duration=0))
    hours = _hours(rows[rows["mw"].notna()])
    return _hourly_series(
        pd.Series(np.interp(hours * HOUR, known["start"], known["mw"]), hours), rows
    )


def _hours(rows: pd.DataFrame) -> Integers:
    first, last = rows["start"].min() // HOUR, (rows["start"] + rows["duration"].clip(1) - 1).max()
    return np.arange(first, last // HOUR + 1)


def _hourly_series(means: pd.Series, rows: pd.DataFrame) -> pd.Series:
    hours = _hours(rows)
    start = pd.Timestamp(hours[0], unit="h")
    index = pd.date_range(start, periods=len(hours), freq="h", tz="UTC", unit="ns", name="time")
    return pd.Series(means.reindex(hours).to_numpy(float), index, name=rows["column"].iloc[0])


def _read_rows(path: Source, options: _SeriesOptions, decimal: str | None) -> pd.DataFrame:
    if options.timezone:
        zones.as_zone(options.timezone)  # a misspelt zone is an error even where it is not needed
    tables = (read_table(file, decimal=decimal) for file in find_files(path))
    rows = pd.concat([_interval_rows(table, options) for table in tables], ignore_index=True)
    if rows["mw"].isna().all():
        raise InputError(f"{rows['file'][0]}: column '{rows['column'][0]}' holds no numbers.")
    if rows["duration"].sum() > _MOST_YEARS * 366 * DAY:
        raise InputError(f"{rows['file'][0]}: its intervals add up to over {_MOST_YEARS} years.")
    return rows


def _interval_rows(table: Table, options: _SeriesOptions) -> pd.DataFrame:
    """Each row's `start` and `duration` in seconds, and `mw`. A dated capacity has no duration."""
    column, timezone, unit, dayfirst, is_capacity = options
    table = replace(table, usual_decimal=portals.smard_decimal(table))
    dayfirst = True if dayfirst is None and portals.is_entsoe(table) else dayfirst
    times = find_time_columns(table)
    table, column = portals.choose_column(table, column, times.used)
    values, times = table.numbers(column), times.for_rows(table)
    for_dates = None if times.has_clock else "UTC"  # a few hours mean nothing at their scale
    utc = utc_times(
        table,
        timezone,
        dayfirst=dayfirst,
        default_zone=portals.SMARD_ZONE if portals.smard_decimal(table) else for_dates,
        may_be_skipped=np.isnan(values),  # ENTSO-E lists an empty row for the hour that clocks skip
        columns=times,
    )
    dated, stamps = table.select(utc.notna()), utc.dropna().as_unit("s").asi8
    is_capacity |= bool(_CAPACITY.search(column))
    starts, durations = _intervals(dated, times.for_rows(dated), stamps, dayfirst, is_capacity)
    mw = values[utc.notna()] * _factor_to_mw(table, column, unit, durations)
    place = {"file": table.name, "line": dated.cells.index, "column": column}
    return pd.DataFrame({"start": starts, "duration": durations, "mw": mw, **place})


def _intervals(
    table: Table, times: TimeColumns, utc: Integers, dayfirst: bool | None, is_capacity: bool
) -> tuple[Integers, Integers]:
    """The starts and durations of the rows that are stamped `utc`."""

    def wall_clock(cells: pd.Series) -> pd.Series:
        return read_dates(table, times.column, dayfirst=dayfirst, cells=cells)["time"]

    if times.ends is not None:
        span = wall_clock(times.ends) - wall_clock(times.starts)
        return utc, _stated_durations(table, times.column, utc, span)
    durations = intervals.durations_from_starts(utc)
    if np.median(durations) > DAY or (is_capacity and len(durations) == 1):
        return _sparse_intervals(table, utc, wall_clock(times.starts), is_capacity)
    if times.marks_ends or times.starts.str.contains("[ T]24:00").any():
        log.warning("%s: its times are read as the ends of their intervals.", table.name)
        durations = intervals.durations_from_starts(-utc)
        return utc - durations, durations
    return utc, durations


def _sparse_intervals(
    table: Table, utc: Integers, wall: pd.Series, is_capacity: bool
) -> tuple[Integers, Integers]:
    """Rows that lie more than a day apart: SMARD's years, or capacities on their dates."""
    if portals.smard_decimal(table) and wall.dt.is_year_start.all():
        return utc, np.where(wall.dt.is_leap_year, 366, 365) * DAY
    if not is_capacity:
        raise InputError(
            f"{table.name}: its rows lie days apart, which gives no hourly series. If they are "
            "installed capacities, put 'capacity' in the column's name; if they are means or "
            "sums, add a column 'end' with the end of each interval."
        )
    is_last_day = wall.dt.is_month_end & (wall == wall.dt.normalize())
    return utc + DAY * is_last_day.to_numpy(), np.zeros_like(utc)


def _stated_durations(table: Table, column: str, utc: Integers, span: pd.Series) -> Integers:
    table.refuse(span.isna(), column, "starts an interval with no end. Fill the end in")
    elapsed = span.dt.total_seconds().to_numpy(np.int64)
    if 0 < np.median(elapsed) <= HOUR:
        is_odd = (elapsed <= -HOUR) | (elapsed > 2 * HOUR)
        table.refuse(is_odd, column, "starts an interval unlike the others. Correct its end")
        return intervals.durations_from_clock(elapsed)
    table.refuse(elapsed <= 0, column, "is not before the end of its interval. Correct it")
    return intervals.durations_from_ends(utc, elapsed)


def _factor_to_mw(
    table: Table, column: str, given: str | None, durations: Integers
) -> float | Floats:
    """What turns a column's values into MW."""
    stated = table.unit(column) or (None if given else _unit_elsewhere(table, column))
    unit = (given or stated or "MW").lower()
    if given and stated and stated.lower() in IN_MW | IN_MWH and stated.lower() != unit:
        log.warning("%s: '%s' is read in the `unit` given, %s.", table.name, column, given)
    if unit in IN_MW:
        return IN_MW[unit]
    if unit in IN_MWH and durations.all():
        return IN_MWH[unit] * HOUR / durations
    raise InputError(
        f"{table.name}: column '{column}' has the unit '{given or stated}', which gives no power. "
        "Set `unit` to W, kW, MW or GW, or to kWh, MWh or GWh for the energy of each interval."
    )


def _unit_elsewhere(table: Table, column: str) -> str | None:
    """The unit in a column of its own. One in a title is doubtful, and so is refused."""
    own = table.find("unit", "units", "einheit")
    named = set(table.text(own)) - {""} if own else set()
    if len(named) == 1 and (unit := str(named.pop())).lower() in IN_MW | IN_MWH:
        return unit
    around = [*(table.cells[own].unique() if own else ()), *chain.from_iterable(table.above)]
    units = sorted(set(_UNIT_IN_TEXT.findall(" ".join(around))))
    if any(unit.lower() != "mw" for unit in units):
        raise InputError(
            f"{table.name}: column '{column}' names no unit, but the file mentions "
            f"{listed(units)}. Set `unit` to the column's."
        )
    return None
