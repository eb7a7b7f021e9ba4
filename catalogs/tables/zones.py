"""Time zones by name, and local time with its 23- and 25-hour days as UTC."""

import datetime
import logging
import re
import zoneinfo
from functools import cache

import numpy as np
import pandas as pd

from windshed.catalogs.tables.table import Table
from windshed.errors import InputError, suggestion

log = logging.getLogger(__name__)

Zone = str | datetime.tzinfo

_UTC_NAMES = ("z", "utc", "gmt")
_SUMMER_HOURS = {"cest": 2, "mesz": 2, "eest": 3, "west": 1}
_WINTER_HOURS = {"cet": 1, "mez": 1, "eet": 2, "wet": 0}
_WITH_SUMMER_TIME = {"cet": "Europe/Brussels", "mez": "Europe/Berlin"}
_WITH_SUMMER_TIME |= {"eet": "Europe/Athens", "wet": "Europe/Lisbon"}
_OFFSET = r"(?:utc|gmt)? ?([-+])(\d\d?)(?::?(\d\d))?"
_IN_TEXT = re.compile(
    rf"(?<![a-z])((?=utc|gmt){_OFFSET}|utc|gmt|cet|mez|eet|wet|cest|mesz)(?![a-z])"
)


def as_zone(name: Zone) -> datetime.tzinfo:
    """A zone from a name like Europe/Berlin, CET or UTC+01:00, in any case."""
    if isinstance(name, datetime.tzinfo):
        return name
    text = str(name).strip().lower()
    if region := _WITH_SUMMER_TIME.get(text.split("/")[0]):
        return zoneinfo.ZoneInfo(region)
    if (hours := offset_hours(text)) is not None:
        return datetime.timezone(datetime.timedelta(hours=hours))
    known = _known_zones()
    if text not in known:
        raise InputError(
            f"'{name}' is not a time zone. Give `timezone` like UTC, Europe/Berlin or UTC+01:00. "
            + suggestion(name, known.values())
        )
    return zoneinfo.ZoneInfo(known[text])


@cache
def _known_zones() -> dict[str, str]:
    """Listing them opens some 600 files."""
    return {zone.lower(): zone for zone in sorted(zoneinfo.available_timezones())}


def zone_in(text: str) -> str | None:
    """The zone that a column's name mentions, as in `Time (CET)` or `utc_timestamp`."""
    found = _IN_TEXT.search(text.lower())
    return found[1] if found else None


def offset_hours(label: str) -> float | None:
    """How far ahead of UTC a label like z, +01:00 or cest is."""
    if found := re.fullmatch(_OFFSET, label):
        hours = int(found[2]) + int(found[3] or 0) / 60
        return None if hours > 14 else hours if found[1] == "+" else -hours
    return 0 if label in _UTC_NAMES else _SUMMER_HOURS.get(label)


def offsets(labels: pd.Series) -> pd.Series:
    """The offset of each stamp that states one.

    ENTSO-E writes CET all year for local time, so CET is an offset only beside CEST.
    """
    hours = {label: offset_hours(label) for label in labels.unique()}
    if hours.keys() & _SUMMER_HOURS.keys():
        hours |= _WINTER_HOURS
    return pd.to_timedelta(labels.map(hours).astype(float), unit="h")


def local_to_utc(wall: pd.Series, zone: datetime.tzinfo, table: Table) -> pd.Series:
    """Naive UTC, and NaT for times that the clocks skipped.

    Of the two rows for a time that the clocks repeat, the earlier one is summer time.
    """
    summer, winter = (
        wall.dt.tz_localize(zone, ambiguous=is_summer, nonexistent="NaT").dt.tz_convert(None)
        for is_summer in (True, False)
    )
    repeated = wall[summer.notna() & (summer != winter)]
    steps = np.sign(wall.diff().dt.total_seconds().dropna())
    if steps.mean() < 0:  # newest first
        repeated = repeated[::-1]
    is_second = repeated.groupby(repeated).cumcount() % 2 == 1
    if is_second.any() and min((steps < 0).mean(), (steps > 0).mean()) > 0.2:
        log.warning(
            "%s: the rows are in no order, so the two hours at the end of summer time may be "
            "swapped. Sort the rows, or write the offset after each time.",
            table.where(table.cells.index.isin(repeated.index)),
        )
    return summer.mask(is_second.reindex(wall.index, fill_value=False), winter)
