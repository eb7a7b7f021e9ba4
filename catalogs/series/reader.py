"""Read tables of power or energy as hourly mean MW."""

import logging

import numpy as np
import pandas as pd

from windshed.catalogs.series import intervals
from windshed.catalogs.series.intervals import DAY, HOUR
from windshed.catalogs.series.rows import SeriesOptions, interval_rows
from windshed.catalogs.tables import read_table, zones
from windshed.core.storage.files import Source, find_files
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Integers

log = logging.getLogger(__name__)

_MOST_YEARS = 1000  # of all the rows' intervals together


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
    rows = _read_rows(path, SeriesOptions(column, timezone, unit, dayfirst), decimal)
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
    options = SeriesOptions(column, timezone, unit, dayfirst, is_capacity=True)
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


def _read_rows(path: Source, options: SeriesOptions, decimal: str | None) -> pd.DataFrame:
    if options.timezone:
        zones.as_zone(options.timezone)  # a misspelt zone is an error even where it is not needed
    tables = (read_table(file, decimal=decimal) for file in find_files(path))
    rows = pd.concat([interval_rows(table, options) for table in tables], ignore_index=True)
    if rows["mw"].isna().all():
        raise InputError(f"{rows['file'][0]}: column '{rows['column'][0]}' holds no numbers.")
    if rows["duration"].sum() > _MOST_YEARS * 366 * DAY:
        raise InputError(f"{rows['file'][0]}: its intervals add up to over {_MOST_YEARS} years.")
    return rows
