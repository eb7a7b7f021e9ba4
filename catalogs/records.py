"""Read a long yearly, monthly or daily series from a table."""

import numpy as np
import pandas as pd

from windshed.catalogs.series.portals import choose_column
from windshed.catalogs.tables import Table, read_table
from windshed.catalogs.tables.dates import YEARS, read_dates
from windshed.catalogs.tables.spellings import MONTH_NAMES
from windshed.catalogs.tables.times import find_time_columns
from windshed.catalogs.tables.units import IN_MWH
from windshed.core.storage.files import Location
from windshed.errors import InputError

_MONTHS = [names.split() for names in MONTH_NAMES]
_MONTH_NUMBERS = {name: f"{i + 1:02}" for i, names in enumerate(_MONTHS) for name in names}
_YEAR = "(?:1[7-9]|2[0-2])[0-9]{2}"
_MONTH_STAMPS = (
    f"(?P<year>{_YEAR})(?P<month>0[1-9]|1[0-2])",
    f"(?P<month>{'|'.join(_MONTH_NUMBERS)})[-. ]+(?P<year>{_YEAR})",
)
_DATE = ("date", "datum", "time")
_NO_DATA_CODES = (-99.9, -99.99)  # of climate indices, beside those that every table knows
_STEPS_IN_DAYS = {"D": (0, 1), "M": (28, 31), "Y": (365, 366)}
_FILLED = 0.9  # of a day, which allows for the hour that clocks skip
_PERIOD_WORDS = {"D": "day", "M": "month", "Y": "year"}


def read_record(
    path: Location,
    column: str | None = None,
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    winters: bool = False,
) -> pd.Series:
    """A series on an unbroken PeriodIndex of years, months or days, with NaN in its gaps.

    Time is a column of dates, or `year` with perhaps `month` and `day`; or each row is a year
    with a column for each month. Values keep their unit, but energies become mean MW, since months
    differ in length. Shorter steps than a day are averaged over the days that they fill.
    With `winters`, a yearly row dated 1 to 30 December opens the next year's winter.
    """
    table = read_table(path, decimal=decimal)
    year = table.find("year", "jahr", "yr", "winter", "years") or _unnamed_years(table)
    months = [name for aliases in _MONTHS if (name := table.find(*aliases))]
    if year and len(months) == len(_MONTHS) and column is None:
        return _with_every_period(_from_month_columns(table, year, months), table)
    time, used = _times(table, year, dayfirst)
    table, column = choose_column(table, column, used)
    time = time[table.cells.index]
    kind, days = _step(table, time)
    if winters and kind == "Y":
        time = time.mask((time.dt.month == 12) & (time.dt.day < 31), time + pd.DateOffset(months=1))
    periods, values = pd.PeriodIndex(time.dt.to_period(kind)), _values(table, column)
    if (unit := (table.unit(column) or "").lower()) in IN_MWH:
        length = days if kind == "D" else (periods.end_time - periods.start_time).days.values + 1
        values = values * IN_MWH[unit] / (24 * length)
    if days < 1:
        rows = values.groupby(periods)
        record = rows.mean().where(rows.count() >= _FILLED / days)
    else:
        word = _PERIOD_WORDS[kind]
        problem = f"is a second row for its {word}, so the steps are uneven. Keep one row a {word}"
        table.refuse(periods.duplicated(), used[0], problem)
        record = values.set_axis(periods)
    return _with_every_period(record.rename(column), table)


def _unnamed_years(table: Table) -> str | None:
    """The first column, if it holds years and has no name, as pandas writes an index."""
    first = table.columns[0]
    return first if first == "column 1" and _all_match(table, first, _YEAR) else None


def _all_match(table: Table, column: str, pattern: str) -> bool:
    return bool(table.cells[column].str.fullmatch(pattern, case=False).all())


def _values(table: Table, column: str) -> pd.Series:
    values = table.mask_no_data(column, table.numbers(column), _NO_DATA_CODES, lowest=-50)
    return pd.Series(values, table.cells.index)


def _integers(table: Table, column: str, low: int, high: int) -> pd.Series:
    text = table.cells[column].str.lower().str.replace(r"[.,]0*$", "", regex=True)
    text = text.replace(_MONTH_NUMBERS) if high == len(_MONTHS) else _winter_years(text)
    numbers = pd.to_numeric(text.where(text.str.fullmatch("[0-9]{1,4}")))
    problem = f"is not a whole number from {low} to {high}. Correct it"
    table.refuse(~numbers.between(low, high), column, problem)
    return numbers.astype(int)


def _winter_years(text: pd.Series) -> pd.Series:
    """A winter such as 1950/51 carries the year of its January."""
    parts = text.str.extract(r"^([0-9]{4})/(?:[0-9]{2})?([0-9]{2})$").astype(float)
    later = parts[0].fillna(0).astype(int) + 1
    return text.mask(later % 100 == parts[1], later.astype(str))


def _from_month_columns(table: Table, year: str, months: list[str]) -> pd.Series:
    years = _integers(table, year, *YEARS)
    table.refuse(years.duplicated(), year, "repeats an earlier year. Keep one row for each")
    ordinals = np.add.outer((years.to_numpy() - 1970) * 12, np.arange(12)).ravel()
    values = np.column_stack([_values(table, month) for month in months]).ravel()
    return pd.Series(values, pd.PeriodIndex.from_ordinals(ordinals, freq="M"))


def _times(table: Table, year: str | None, dayfirst: bool | None) -> tuple[pd.Series, list[str]]:
    """Each row's wall-clock time, and the columns that are about time, the main one first."""
    month, day = table.find("month", "monat", "mon"), table.find("day", "tag")
    if year and not day and not table.find(*_DATE):
        parts = {"year": _integers(table, year, *YEARS), "day": 1}
        parts["month"] = _integers(table, month, 1, 12) if month else 1
        return pd.to_datetime(pd.DataFrame(parts)), [year, month or year]
    if (cells := None if day else _month_stamps(table)) is not None:
        used = table.columns[:1]
    elif month and not year and not table.find(*_DATE):  # such as 1950-01
        used = [month]
    else:
        found = find_time_columns(table)
        cells, used = found.starts, [found.column, *found.used]
    time = read_dates(table, used[0], dayfirst=dayfirst, cells=cells)["time"]
    table.refuse(time.isna(), used[0], "holds no time. Fill it in")
    return time, used


def _month_stamps(table: Table) -> pd.Series | None:
    """A first column of months like 195001 or Jan 1950, rewritten as 1950-01."""
    first = table.columns[0]
    for pattern in _MONTH_STAMPS:
        if _all_match(table, first, pattern):
            parts = table.cells[first].str.lower().str.extract(pattern)
            return pd.Series(parts["year"] + "-" + parts["month"].replace(_MONTH_NUMBERS))
    return None


def _step(table: Table, time: pd.Series) -> tuple[str, float]:
    """The kind of period, and the days that usually lie between two rows."""
    steps = time.drop_duplicates().sort_values().diff() / pd.Timedelta(days=1)
    days = steps.quantile(0.5, interpolation="lower") if len(steps) > 1 else 365
    for kind, (fewest, most) in _STEPS_IN_DAYS.items():
        if fewest <= days <= most:
            return kind, days
    raise InputError(
        f"{table.name}: its rows lie {days:g} days apart. Give a value for each year, month or "
        "day, and leave out or empty those that are missing."
    )


def _with_every_period(record: pd.Series, table: Table) -> pd.Series:
    if record.isna().all():
        raise InputError(f"{table.name}: holds no numbers beside its times.")
    return record.reindex(pd.period_range(record.index.min(), record.index.max(), name="time"))
