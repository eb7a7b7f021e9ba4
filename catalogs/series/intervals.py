"""The stretch of time that each row stands for, and from those the mean of each hour."""

import logging

import numpy as np
import pandas as pd

from windshed.errors import InputError
from windshed.kernels.arrays import Integers

log = logging.getLogger(__name__)

HOUR = 3600
DAY = 24 * HOUR

_STEADY_ROWS = 24  # this many equal steps in a row are a resolution, and fewer are gaps
_FULL_COVER = 0.99
_AGREEMENT = 1e-3  # downloads of the same data may be rounded differently


def durations_from_starts(starts: Integers) -> Integers:
    """Each row's time step. The step may change within a file, and rows may be absent."""
    stamps, position = np.unique(starts, return_inverse=True)
    if len(stamps) < 2:
        return np.full(len(starts), HOUR)
    steps = pd.Series(np.diff(stamps))
    run_length = steps.groupby((steps != steps.shift()).cumsum()).transform("size")
    steady = steps.where(run_length >= _STEADY_ROWS)
    usual = np.fmin(steady.ffill(), steady.bfill()).fillna(steps.mode().min())
    is_day = usual.eq(DAY) & steps.sub(DAY).abs().eq(HOUR)  # of 23 or 25 hours
    own = steps.where(is_day, np.minimum(usual, steps)).to_numpy(np.int64)
    return np.asarray(np.append(own, DAY if is_day.iloc[-1] else own[-1])[position])


def durations_from_clock(elapsed: Integers) -> Integers:
    """Short intervals' lengths, from wall-clock differences that summer time may have shifted."""
    seconds = (elapsed - 1) % HOUR + 1
    is_inclusive = np.isin(seconds % 300, (240, 299)) & (seconds > 300)  # 00:14, or 00:14:59
    return np.where(is_inclusive, seconds + -seconds % 300, seconds)


def durations_from_ends(starts: Integers, elapsed: Integers) -> Integers:
    """Long intervals' lengths, mended for summer time and for ends that name the last day."""
    ordered = np.unique(starts)
    to_next = ordered[np.minimum(ordered.searchsorted(starts) + 1, len(ordered) - 1)] - starts
    slack = np.where(elapsed > 2 * DAY, DAY + HOUR, HOUR)
    meets_next = (to_next > 0) & (abs(to_next - elapsed) <= slack)
    names_last_day = meets_next.any() and np.median((to_next - elapsed)[meets_next]) == DAY
    return np.where(meets_next, to_next, elapsed + DAY * names_last_day)


def hourly_means(rows: pd.DataFrame, name: str) -> pd.Series:
    """The mean MW of each hour that is wholly covered, by hours since 1970.

    `rows` has `start` and `duration` in seconds, `mw`, and `file` and `line` for messages.
    """
    known = without_repeats(rows.dropna(subset="mw"))
    is_long = known["duration"] > HOUR
    parts = [_by_hour(part) for _, part in known.groupby(known["duration"].mask(is_long, 0))]
    if len(parts) > 1:  # for hours that rows of different lengths cover together
        parts.append(_by_hour(known))
    hours = pd.concat(parts)
    covered = without_repeats(hours[hours["cover"].between(_FULL_COVER, 2 - _FULL_COVER)])
    if partial := hours["start"].nunique() - len(covered):
        log.warning("%s: %d hours are only partly covered, and left missing.", name, partial)
    return pd.Series(covered["mw"].to_numpy(), index=covered["start"].to_numpy() // HOUR)


def _by_hour(rows: pd.DataFrame) -> pd.DataFrame:
    """Cut the intervals at the full hours, and average the pieces within each hour."""
    end = rows["start"] + rows["duration"]
    counts = (end - 1) // HOUR - rows["start"] // HOUR + 1
    pieces = rows.assign(end=end).reset_index(drop=True).take(np.arange(len(rows)).repeat(counts))
    hour = (pieces["start"] // HOUR + pieces.groupby(level=0).cumcount()) * HOUR
    cover = (np.minimum(pieces["end"], hour + HOUR) - np.maximum(pieces["start"], hour)) / HOUR
    pieces = pieces.assign(start=hour, cover=cover, mw=pieces["mw"] * cover)
    totals = {"mw": "sum", "cover": "sum", "file": "first", "line": "first"}
    hours = pieces.groupby("start", as_index=False).agg(totals)
    return hours.assign(mw=hours["mw"] / hours["cover"], duration=HOUR)


def without_repeats(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for each interval. Rows for the same interval must agree."""
    interval = ["start", "duration"]
    repeats = rows[rows.duplicated(interval, keep=False)]
    first = repeats.groupby(interval).transform("first")
    differs = ~np.isclose(repeats["mw"], first["mw"], rtol=_AGREEMENT, atol=0.01)
    if differs.any():
        one, other = first[differs].iloc[0], repeats[differs].iloc[0]
        raise InputError(
            f"{one['file']}, line {one['line']} and {other['file']}, line {other['line']} "
            f"disagree about {pd.Timestamp(other['start'], unit='s'):%Y-%m-%d %H:%M} UTC: "
            f"{one['mw']:g} and {other['mw']:g} MW ({differs.sum():,} such conflicts). Keep one "
            "of them. If the times are local, set `timezone`; if the table lists several areas "
            "or kinds of plant, keep one or set `column`."
        )
    return rows.drop_duplicates(interval).sort_values("start")
