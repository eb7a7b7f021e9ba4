"""Find the columns that hold a table's time, and turn them into UTC."""

import logging
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from windshed.catalogs.tables import zones
from windshed.catalogs.tables.dates import read_dates, split_dates
from windshed.catalogs.tables.numbers import drop_missing
from windshed.catalogs.tables.spellings import words
from windshed.catalogs.tables.table import Table
from windshed.errors import InputError, listed

log = logging.getLogger(__name__)

_TIME_WORD = re.compile(r".*(time|date|datum|zeit).*|mtu|utc|epoch|yyyymmdd|start|end|von|bis")
_END_WORD = re.compile(r"end(e|ing|date|time)?|bis|to|until|stop|(date|time)(end|to)")
_OTHER_WORD = re.compile(r"(update|creat|modif|publi|regist).*")
_CLOCK = r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm]| Uhr)?( ?- ?\d\d?:\d\d(:\d\d)?)?"
_LOOKS_LIKE_TIME = re.compile(r"\d[-/.].*[-/.]\d|[A-Za-z]{3}.*\d|\d:\d")
_DASH = " [-\u2013] "
_CALENDAR = (("year", "jahr"), ("month", "monat"), ("day", "tag"))
_NASA_CALENDAR = (("year",), ("mo",), ("dy",))
_HOUR = ("hour", "stunde", "hour beginning", "hour ending", "hour end")
# KNMI's and NASA's names for the hour, which mean other things beside other columns.
_HOUR_BESIDE = {"yyyymmdd": "hh", "dy": "hr"}
_SAMPLE_ROWS = 30
_MOST_OFFSETS = 8  # more come from 00:00-01:00, which reads as an offset


@dataclass(frozen=True)
class TimeColumns:
    """A table's times as text, wherever they stood."""

    column: str  # the one that messages name
    starts: pd.Series
    ends: pd.Series | None
    used: tuple[str, ...]  # every column that is about time
    marks_ends: bool  # whether the names say that `starts` are really the ends of intervals

    def for_rows(self, table: Table) -> "TimeColumns":
        """The same, for a selection of the table's rows."""
        rows = table.cells.index
        ends = None if self.ends is None else self.ends.loc[rows]
        return replace(self, starts=self.starts.loc[rows], ends=ends)

    @property
    def has_clock(self) -> bool:
        """Whether the stamps are more than dates."""
        return bool(self.starts.str.contains(r":|^\d{5}[.,]0*[1-9]|^\d{9}|\d[T ]\d\d?$").any())


def utc_times(
    table: Table,
    timezone: zones.Zone | None = None,
    *,
    dayfirst: bool | None = None,
    default_zone: zones.Zone | None = None,
    may_be_skipped: ArrayLike = False,
    columns: TimeColumns | None = None,
) -> pd.DatetimeIndex:
    """Each row's time, or the start of its interval, in UTC and in the table's order.

    An offset after a stamp comes first; then `timezone`, a zone in the column's name, and
    `default_zone`. With none of these, the table is refused. So is a local time that the clocks
    skipped, except in the rows where the mask `may_be_skipped` is true, which get NaT.
    `columns` saves the search, for a caller that has made it.
    """
    found = columns or find_time_columns(table)
    dates = read_dates(table, found.column, dayfirst=dayfirst, cells=found.starts)
    table.refuse(dates["time"].isna(), found.column, "holds no time. Fill it in")
    problem = "has no day. Write a full date, like 2020-12-31"
    table.refuse(~dates["has_day"], found.column, problem)
    if dates["zone"].nunique() > _MOST_OFFSETS:
        problem = "seems to end in a second time. Write an interval as 'start - end', with spaces"
        table.refuse(dates["zone"] != "", found.column, problem)
    utc = dates["time"] - zones.offsets(dates["zone"])
    if (is_local := utc.isna()).any():
        zone = zones.as_zone(_zone(table.select(is_local), found.column, timezone, default_zone))
        utc = utc.fillna(zones.local_to_utc(dates["time"][is_local], zone, table))
        problem = (
            f"does not exist in {zone}, where the clocks skipped it. If the file keeps no "
            "summer time, set `timezone` to a fixed offset, like UTC+01:00"
        )
        table.refuse(utc.isna() & ~np.asarray(may_be_skipped), found.column, problem)
    return pd.DatetimeIndex(utc, name="time").as_unit("ns").tz_localize("UTC")


def _zone(
    table: Table, column: str, given: zones.Zone | None, default: zones.Zone | None
) -> zones.Zone:
    places = (column, table.unit_row.get(column, ""), table.cells[column].iloc[0])
    stated = zones.zone_in(" ".join(places))
    if given and stated and _offsets_of(given) != _offsets_of(stated):
        log.warning(
            "%s: column '%s' says %s, but is read in the `timezone` given, %s.",
            *(table.name, column, stated.upper(), given),
        )
    if zone := given or stated or default:
        return zone
    raise InputError(
        f"{table.name}: times like '{places[2]}' in column '{column}' name no known time zone. "
        "Set `timezone`, for example to UTC or Europe/Berlin."
    )


def _offsets_of(zone: zones.Zone) -> list[object]:
    seasons = ("2020-01-15", "2020-07-15")
    return [pd.Timestamp(day, tz=zones.as_zone(zone)).utcoffset() for day in seasons]


def find_time_columns(table: Table) -> TimeColumns:
    """Times stand in one column, as `start - end`, in two, or in parts from year to minute."""
    samples = _samples(table)
    dated = [name for name, cells in samples.items() if _holds_dates(name, cells)]
    clocks = [name for name, cells in samples.items() if cells.str.fullmatch(_CLOCK).mean() > 0.5]
    parts = _NASA_CALENDAR if table.find("dy") else _CALENDAR
    calendar = [name for aliases in parts if (name := table.find(*aliases))]
    hour = table.find(*_HOUR, *(own for day, own in _HOUR_BESIDE.items() if table.find(day)))
    hours = [name for name in (hour, table.find("minute")) if name]
    used = (*dated, *clocks, *calendar, *hours)
    clock_ends = any(clocks or hours) and all(map(_is_end, clocks or hours[:1]))
    if not dated:
        starts = _with_clock(table, _from_calendar(table, calendar), clocks, hours)
        return TimeColumns(calendar[0], starts, None, used, clock_ends)
    column = min(dated, key=lambda name: _rank(name, samples[name]))
    starts, ends = _split_intervals(table.cells[column])
    if (clocks or hours) and not starts.str.contains(r"[1-9]\d?:\d\d|:[1-9]").any():
        days = starts.str.replace(r"[T ]0?0:00(:00(\.0+)?)?$", "", regex=True)
        starts = _with_clock(table, days, clocks, hours)
        return TimeColumns(column, starts, None, used, clock_ends or _is_end(column))
    if ends is None and (ending := [name for name in dated if name != column and _is_end(name)]):
        zone = zones.zone_in(column)
        ends = table.cells[min(ending, key=lambda name: zones.zone_in(name) != zone)]
    return TimeColumns(column, starts, ends, used, _is_end(column))


def _samples(table: Table) -> dict[str, pd.Series]:
    """A few cells of each column that might be about time; most of a wide table's are not."""
    rows = table.cells.iloc[:: 1 + len(table) // _SAMPLE_ROWS]
    return {
        name: drop_missing(rows[name])
        for name, cells in zip(table.columns, rows.to_numpy(object).T, strict=True)
        if _is_named_for_time(name) or any(map(_LOOKS_LIKE_TIME.search, cells))
    }


def _is_named_for_time(name: str) -> bool:
    return any(map(_TIME_WORD.fullmatch, words(name)))


def _holds_dates(name: str, sample: pd.Series) -> bool:
    """Plain numbers count as dates only under a name that says so."""
    if not _is_named_for_time(name):
        sample = sample[sample.str.contains(_LOOKS_LIKE_TIME.pattern)]
    if sample.empty:
        return False
    return len(split_dates(_split_intervals(sample)[0])) >= max(1, len(sample) / 2)


def _is_end(name: str) -> bool:
    return any(map(_END_WORD.fullmatch, words(name)))


def _rank(name: str, sample: pd.Series) -> tuple[bool, ...]:
    """Lowest for the start of the interval, with a time of day, in a known zone."""
    is_other = any(map(_OTHER_WORD.fullmatch, words(name)))
    has_clock = sample.str.contains(r":|^\d{9}").any()
    has_offset = sample.str.contains(r":\d\d ?(?:Z|[-+]\d\d:?\d\d)$").any()
    zone = zones.zone_in(name)
    return is_other, _is_end(name), not has_clock, not (has_offset or zone == "utc"), not zone


def _split_intervals(cells: pd.Series) -> tuple[pd.Series, pd.Series | None]:
    if not cells.str.contains(_DASH).any():
        return cells, None
    starts = cells.str.replace(f"{_DASH}.*", "", regex=True)
    ends = cells.str.replace(f"^.*{_DASH}", "", regex=True)
    return starts, None if ends.str.fullmatch(_CLOCK).any() else ends


def _from_calendar(table: Table, calendar: list[str]) -> pd.Series:
    if len(calendar) < len(_CALENDAR):
        raise InputError(
            f"{table.name}: none of its columns holds dates with a day, like 2020-01-31 23:00. "
            f"It has: {listed(table.columns)}."
        )
    year, month, day = (_integer_text(table, name) for name in calendar)
    return year + "-" + month + "-" + day


def _with_clock(table: Table, days: pd.Series, clocks: list[str], hours: list[str]) -> pd.Series:
    if clocks:
        clock = table.cells[min(clocks, key=_is_end)]
        table.refuse(clock == "", str(clock.name), "holds no time. Fill it in")
        return days + " " + clock.str.replace(" ?-.*", "", regex=True)
    if not hours:
        return days
    minutes = _integer_text(table, hours[1]).str.zfill(2) if len(hours) > 1 else "00"
    return days + " " + _integer_text(table, hours[0]) + ":" + minutes


def _integer_text(table: Table, column: str) -> pd.Series:
    return table.cells[column].str.replace(r"[.,]0*$", "", regex=True)
