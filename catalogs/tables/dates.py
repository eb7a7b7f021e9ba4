"""Read dates and times of day in their many spellings, a whole column at once."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windshed.catalogs.tables.numbers import drop_missing
from windshed.catalogs.tables.spellings import SHORT_MONTHS
from windshed.catalogs.tables.table import Table

_NAME = rf"(?P<name>{'|'.join(SHORT_MONTHS)})[a-z]*\.?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_ZONE = r" ?\(?(?P<zone>[a-z/]*(?:[-+]\d\d?(?::?\d\d)?)?)\)?"
_CLOCK = (
    r"(?:(?:t|,? +|_)(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:\.\d+)?))?)?"
    rf"(?: ?(?P<half>[ap])\.?m\.?| uhr)?{_ZONE})?"
)
_COMPACT = r"(?P<year>(?:18|19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)"
_WEEKDAY = r"(?:[a-z]+\.?,? )??"
_FORMATS = (
    rf"(?P<year>\d{{4}})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?){_CLOCK}",
    rf"{_WEEKDAY}(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?{_YEAR}{_CLOCK}",
    rf"{_WEEKDAY}(?P<left>\d\d?)/(?P<right>\d\d?)/{_YEAR}{_CLOCK}",
    rf"(?P<left>\d\d?)-(?P<right>\d\d?)-(?P<year>\d{{4}}){_CLOCK}",
    rf"{_WEEKDAY}(?P<day>\d\d?)[-./ ]*{_NAME}[-/, ]*{_YEAR}{_CLOCK}",
    rf"{_WEEKDAY}{_NAME} (?P<day>\d\d?),? (?P<year>\d{{4}}){_CLOCK}",
    rf"{_COMPACT}(?:[t: ]?(?P<hour>\d\d):?(?P<minute>\d\d)?:?(?P<second>\d\d)?{_ZONE})?",
    rf"{_COMPACT}{_CLOCK}",
    r"(?P<year>(?:18|19|20)\d\d)(?:[.,]0+|[-/](?P<month>\d\d))?",
    r"(?P<serial>\d{5}(?:[.,]\d+)?)",  # days as spreadsheets count them
    r"(?P<epoch>\d{9,10}(?:\.\d+)?)",
    r"(?P<epoch_ms>\d{12,13})(?:\.0)?",
)
_NUMBERS = ["year", "month", "day", "hour", "minute", "second"]
_NUMBERS += ["left", "right", "serial", "epoch", "epoch_ms"]
_SERIAL_OF_1970 = 25_569
YEARS = (1700, 2250)


def split_dates(cells: pd.Series) -> pd.DataFrame:
    """The year, month, day, hour and so on of each cell that is spelt as a date."""
    remaining, found = cells.str.lower(), []
    for pattern in _FORMATS:
        parts = pc.extract_regex(pa.array(remaining), f"^{pattern}$")
        fits = parts.is_valid().to_numpy(zero_copy_only=False)
        if fits.any():
            columns = pa.Table.from_struct_array(parts.filter(pa.array(fits)))
            found.append(_with_numbers(columns).set_axis(remaining.index[fits]))
            remaining = remaining[~fits]
    parts = pd.concat(found) if found else pd.DataFrame(index=cells.index[:0])
    texts = parts.reindex(columns=["name", "half", "zone"]).astype("str").fillna("")
    return parts.reindex(columns=_NUMBERS).join(texts)


def _with_numbers(parts: pa.Table) -> pd.DataFrame:
    columns = dict(zip(parts.column_names, parts.columns, strict=True))
    for name in columns.keys() & _NUMBERS:
        text = pc.replace_substring(columns[name], ",", ".")
        columns[name] = pc.if_else(pc.equal(text, ""), "nan", text).cast("f8")
    return pa.table(columns).to_pandas()


def read_dates(
    table: Table, column: str, *, dayfirst: bool | None = None, cells: pd.Series | None = None
) -> pd.DataFrame:
    """A column's dates, one row for each of the table's. `cells` stands in for the column's text.

    `time` is the wall-clock time, NaT where it is missing; `zone` is the offset or zone written
    after it, in lower case; `has_day` is false for a bare year or month, which stands at its start.
    """
    if cells is not None:
        table = replace(table, cells=table.cells.assign(**{column: cells}))
    cells = drop_missing(table.cells[column])
    parts = split_dates(cells).reindex(table.cells.index)
    _resolve_day_and_month(parts, table, column, dayfirst)
    seconds = parts["epoch"].fillna(parts["epoch_ms"] / 1000)
    is_epoch = seconds.notna()
    seconds = seconds.fillna((parts["serial"] - _SERIAL_OF_1970) * 86_400)
    time = pd.to_datetime(seconds.fillna(_seconds_since_1970(parts)).round(), unit="s")
    problem = "is not a date that exists. Write it like 2020-01-31 or 2020-01-31 23:00"
    table.refuse(time.isna() & table.cells.index.isin(cells.index), column, problem)
    zone = parts["zone"].fillna("").mask(is_epoch, "utc")
    has_day = parts["day"].notna() | seconds.notna()
    return pd.DataFrame({"time": time.dt.as_unit("ns"), "zone": zone, "has_day": has_day})


def _resolve_day_and_month(
    parts: pd.DataFrame, table: Table, column: str, dayfirst: bool | None
) -> None:
    unclear = parts["left"].notna() & (parts["left"] != parts["right"])
    if dayfirst is None and unclear.any():
        dayfirst = _infer_dayfirst(parts)
        dayfirst = _dayfirst_in_file(table) if dayfirst is None else dayfirst
        problem = "may have the day or the month first. Set `dayfirst` to true or false"
        table.refuse(unclear & (dayfirst is None), column, problem)
    day, month = ("left", "right") if dayfirst else ("right", "left")
    parts["day"] = parts["day"].fillna(parts[day])
    parts["month"] = parts["month"].fillna(parts[month]).fillna(parts["name"].map(SHORT_MONTHS))


def _infer_dayfirst(parts: pd.DataFrame) -> bool | None:
    days_left, days_right = (parts["left"] > 12).sum(), (parts["right"] > 12).sum()
    return bool(days_left > days_right) if days_left or days_right else None


def _dayfirst_in_file(table: Table) -> bool | None:
    columns = (table.cells[name] for name in table.columns)
    dated = [cells[cells.str.match(r"\d\d?[-/]\d\d?[-/]\d")] for cells in columns]
    return _infer_dayfirst(split_dates(pd.concat(dated, ignore_index=True)))


def _seconds_since_1970(parts: pd.DataFrame) -> pd.Series:
    """NaN for dates that do not exist, such as 30 February or 25 o'clock."""
    year = parts["year"] + np.select([parts["year"] < 70, parts["year"] < 100], [2000, 1900])
    month, day = parts["month"].fillna(1), parts["day"].fillna(1)
    hour, minute, second = (parts[name].fillna(0) for name in ("hour", "minute", "second"))
    has_half = parts["half"].isin(["a", "p"])
    exists = year.between(*YEARS) & month.between(1, 12) & (minute < 60)
    exists &= (second <= 60) & (hour <= np.where(has_half, 12, 24))
    hour = hour.mask(has_half, hour % 12 + 12 * (parts["half"] == "p"))
    months = ((year - 1970) * 12 + month - 1).where(exists, 0).to_numpy(int).astype("M8[M]")
    first, following = (start.astype("M8[D]").astype(int) for start in (months, months + 1))
    exists &= (day >= 1) & (day <= following - first)
    return (((first + day - 1) * 24 + hour) * 3600 + minute * 60 + second).where(exists)
