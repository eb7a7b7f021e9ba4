"""The options of `open_weather`, checked before any file is opened."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from windshed.catalogs.tables.zones import as_zone
from windshed.catalogs.weather.names import Naming, parse_variables
from windshed.catalogs.weather.subset import Box
from windshed.errors import InputError, suggestion

SECOND = np.timedelta64(1, "s")
HOUR = 3600 * SECOND
DAY = 24 * HOUR

_SUGGESTED = (
    *("1h", "3h", "1d", "ending", "starting", "centred", "instant"),
    *("since_00utc", "since_06utc", "since_00_12utc", "since_forecast_start"),
)


class Accumulation(NamedTuple):
    """The interval that a value of radiation stands for."""

    stamp: Literal["start", "middle", "end"]
    period: np.timedelta64 | None = None
    """None for one step of the time axis."""
    resets: tuple[int, ...] | None = None
    """For a running total, the hours at which it starts again. Empty for each forecast's start."""


_WORDS = {
    "hourly": Accumulation("end", HOUR),
    "daily": Accumulation("end", DAY),
    "ending": Accumulation("end"),
    "starting": Accumulation("start"),
    "instant": Accumulation("start"),
    "centred": Accumulation("middle"),
    "centered": Accumulation("middle"),
    "since_forecast_start": Accumulation("end", resets=()),
}


@dataclass(frozen=True)
class Options:
    box: Box | None
    start: np.datetime64 | None
    end: np.datetime64 | None
    naming: Naming
    accumulation: Accumulation | None
    zone: tzinfo | None
    position: tuple[float, float] | None
    dayfirst: bool | None
    decimal: str | None

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Options":
        start, end = (_parse_edge(given.get(edge), edge) for edge in ("start", "end"))
        if start is not None and end is not None and end < start:
            raise InputError(f"start, {given['start']}, is after end, {given['end']}. Swap them.")
        return cls(
            box=Box.parse(given["bbox"]) if "bbox" in given else None,
            start=start,
            end=end,
            naming=parse_variables(given.get("variables")),
            accumulation=_accumulation(given.get("accumulation")),
            zone=as_zone(given["timezone"]) if "timezone" in given else None,
            position=_position(given.get("lat"), given.get("lon")),
            dayfirst=given.get("dayfirst"),
            decimal=given.get("decimal"),
        )


def _parse_edge(given: object, edge: str) -> np.datetime64 | None:
    """A bare year, month or date stands for its first second as start, and its last as end."""
    if given is None:
        return None
    text = str(given).strip()
    try:
        if re.fullmatch(r"\d{4}(-\d\d){0,2}|\d{8}", text):
            bare = np.datetime64(re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
            following = bare + np.array(1, f"timedelta64[{np.datetime_data(bare.dtype)[0]}]")
            last = following.astype("datetime64[s]") - SECOND
            return np.datetime64(bare.astype("datetime64[s]") if edge == "start" else last)
        moment = pd.to_datetime(text, format="ISO8601", utc=True).tz_localize(None)
        return np.datetime64(moment.floor("s").isoformat(), "s")
    except ValueError:
        raise InputError(
            f"{edge}: '{text}' is not a date. Write it like 2020-01-31 or 2020-01-31 23:00."
        ) from None


def _accumulation(given: object) -> Accumulation | None:
    if given is None:
        return None
    text = re.sub(r"[\s-]+", "_", str(given).strip().lower())
    if found := re.fullmatch(r"([1-9]\d{0,3})_?(min|h|d)", text):
        unit = {"min": HOUR // 60, "h": HOUR, "d": DAY}[found[2]]
        return Accumulation("end", int(found[1]) * unit)
    if found := re.fullmatch(r"since((?:_(?:[01]\d|2[0-3]))+)_?utc", text):
        return Accumulation("end", resets=tuple(sorted(map(int, found[1].split("_")[1:]))))
    if text not in _WORDS:
        raise InputError(f"accumulation: '{given}' is not known. {suggestion(text, _SUGGESTED)}")
    return _WORDS[text]


def _position(lat: Any, lon: Any) -> tuple[float, float] | None:
    if lat is None and lon is None:
        return None
    are_numbers = all(isinstance(angle, int | float | np.number) for angle in (lat, lon))
    if not (are_numbers and abs(lat) <= 90 and abs(lon) <= 360):
        raise InputError(f"lat and lon: found {lat!r} and {lon!r}. Give both, in degrees.")
    return float(lat), float(lon)
