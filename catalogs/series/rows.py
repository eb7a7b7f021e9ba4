"""Turn one table into rows of a start, a duration and a mean power."""

import logging
import re
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from windshed.catalogs.series import intervals, portals
from windshed.catalogs.series.intervals import DAY, HOUR
from windshed.catalogs.tables import Table, utc_times
from windshed.catalogs.tables.dates import read_dates
from windshed.catalogs.tables.times import TimeColumns, find_time_columns
from windshed.catalogs.tables.units import IN_MW, IN_MWH
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Flags, Floats, Integers

logger = logging.getLogger(__name__)

_CAPACITY = re.compile(r"capacity(?!.?factor)|install|kapazit", re.IGNORECASE)
_UNIT_IN_TEXT = re.compile(r"\b[kmgt]wh?\b", re.IGNORECASE)


@dataclass(frozen=True)
class Options:
    column: str | None
    timezone: str | None
    unit: str | None
    dayfirst: bool | None
    decimal: str | None
    is_capacity: bool = False


@dataclass(frozen=True)
class _Stamps:
    """The times of a table's rows."""

    table: Table
    columns: TimeColumns
    utc: Integers
    dayfirst: bool | None

    def wall_clock(self, cells: pd.Series) -> pd.Series:
        dates = read_dates(self.table, self.columns.column, dayfirst=self.dayfirst, cells=cells)
        return dates["time"]

    def refuse(self, rows: Flags, problem: str) -> None:
        self.table.refuse(rows, self.columns.column, problem)


def rows_of(table: Table, options: Options) -> pd.DataFrame:
    """Each row's `start` and `duration` in seconds, and `mw`. A dated capacity has no duration."""
    table = replace(table, usual_decimal=portals.smard_decimal(table))
    times = find_time_columns(table)
    table, column = portals.choose_column(table, options.column, times.used)
    values = pd.Series(table.numbers(column), table.cells.index)
    stamps = _stamps(table, times.of(table), options, values.isna())
    starts, durations = _intervals(stamps, options.is_capacity or bool(_CAPACITY.search(column)))
    lines = stamps.table.cells.index
    mw = values[lines].to_numpy() * _factor(table, column, options.unit, durations)
    place = {"file": table.name, "line": lines, "column": column}
    return pd.DataFrame({"start": starts, "duration": durations, "mw": mw, **place})


def _stamps(table: Table, columns: TimeColumns, options: Options, is_empty: pd.Series) -> _Stamps:
    """The rows' times, without the empty row that ENTSO-E lists for the hour that clocks skip."""
    dayfirst = True if options.dayfirst is None and portals.is_entsoe(table) else options.dayfirst
    for_dates = None if columns.has_clock else "UTC"  # a few hours mean nothing at their scale
    utc = utc_times(
        table,
        options.timezone,
        dayfirst=dayfirst,
        default_zone=portals.SMARD_ZONE if portals.smard_decimal(table) else for_dates,
        may_be_skipped=is_empty,
        columns=columns,
    )
    table = table.select(utc.notna())
    return _Stamps(table, columns.of(table), utc.dropna().as_unit("s").asi8, dayfirst)


def _intervals(stamps: _Stamps, is_capacity: bool) -> tuple[Integers, Integers]:
    if stamps.columns.ends is not None:
        return stamps.utc, _stated_durations(stamps)
    durations = intervals.durations_from_starts(stamps.utc)
    if np.median(durations) > DAY or (is_capacity and len(durations) == 1):
        return _sparse_intervals(stamps, is_capacity)
    if stamps.columns.marks_ends or stamps.columns.starts.str.contains("[ T]24:00").any():
        logger.warning("%s: its times are read as the ends of their intervals.", stamps.table.name)
        durations = intervals.durations_from_starts(-stamps.utc)
        return stamps.utc - durations, durations
    return stamps.utc, durations


def _sparse_intervals(stamps: _Stamps, is_capacity: bool) -> tuple[Integers, Integers]:
    """Rows that lie more than a day apart: SMARD's years, or capacities on their dates."""
    wall = stamps.wall_clock(stamps.columns.starts)
    if portals.smard_decimal(stamps.table) and wall.dt.is_year_start.all():
        return stamps.utc, np.where(wall.dt.is_leap_year, 366, 365) * DAY
    if not is_capacity:
        raise InputError(
            f"{stamps.table.name}: its rows lie days apart, which gives no hourly series. If they "
            "are installed capacities, put 'capacity' in the column's name; if they are means or "
            "sums, add a column 'end' with the end of each interval."
        )
    is_last_day = wall.dt.is_month_end & (wall == wall.dt.normalize())
    return stamps.utc + DAY * is_last_day.to_numpy(), np.zeros_like(stamps.utc)


def _stated_durations(stamps: _Stamps) -> Integers:
    span = stamps.wall_clock(stamps.columns.ends) - stamps.wall_clock(stamps.columns.starts)
    stamps.refuse(span.isna(), "starts an interval with no end. Fill the end in")
    elapsed = span.dt.total_seconds().to_numpy(np.int64)
    if 0 < np.median(elapsed) <= HOUR:
        is_odd = (elapsed <= -HOUR) | (elapsed > 2 * HOUR)
        stamps.refuse(is_odd, "starts an interval unlike the others. Correct its end")
        return intervals.durations_from_clock(elapsed)
    stamps.refuse(elapsed <= 0, "is not before the end of its interval. Correct it")
    return intervals.closed_up(stamps.utc, elapsed)


def _factor(table: Table, column: str, given: str | None, durations: Integers) -> float | Floats:
    """What turns a column's values into MW."""
    stated = table.unit(column) or (None if given else _unit_elsewhere(table, column))
    unit = (given or stated or "MW").lower()
    if given and stated and stated.lower() in IN_MW | IN_MWH and stated.lower() != unit:
        logger.warning("%s: '%s' is read in the `unit` given, %s.", table.name, column, given)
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
