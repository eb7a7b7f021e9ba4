"""Stamp each mean with the start of its interval, and find how long each total ran.

The interval is declared by the user, by the file's metadata or by its publisher's name for the
variable. It is never read off the time axis: ERA5 taken every third hour still has 1-hour totals.
"""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from windshed.catalogs.weather.fields import Field
from windshed.catalogs.weather.options import DAY, HOUR, SECOND, Accumulation
from windshed.catalogs.weather.timeline import Extent, TimeStep, find_step
from windshed.catalogs.weather.timestamps import SECONDS, Timestamps
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Floats32, Times

log = logging.getLogger(__name__)

_ERA5 = Accumulation("end", HOUR)
_AS_STAMPED = Accumulation("start")
_ERA5_RUN_HOURS = (6, 18)
_TIME_METHOD = re.compile(r"time: *(?:\w+: *)*(\w+)")


@dataclass(frozen=True)
class Records:
    """A field's records with their canonical stamps."""

    field: Field
    times: Timestamps
    starts: Times
    seconds: Floats32 | None = None
    """What to divide each total by."""
    origins: Times | None = None
    """When each running total began."""
    is_restamped: bool = False
    is_assumed: bool = False
    """Whether only the variable's name speaks for its interval."""


def restamp(fields: Sequence[Field], declared: Accumulation | None) -> tuple[list[Records], Extent]:
    """The records of all the files of one variable."""
    name = fields[0].stored
    step = find_step([(field.part.name, _written_starts(field)) for field in fields])
    found = [_records(field, step, declared) for field in fields]
    if any(records.is_assumed and not records.is_restamped for records in found):
        log.warning(
            "%s: nothing says which interval a value stands for, so it is taken to start at the "
            "stamp. Give accumulation: starting, ending or centred.",
            name,
        )
    found = [records for records in found if records.starts.size]
    if not found:
        raise InputError(f"{name}: has no interval after a forecast's start.")
    if len({records.origins is None for records in found}) > 1:
        raise InputError(f"{name}: running totals are mixed with means. Open them apart.")
    step = find_step([(records.field.part.name, records.starts) for records in found]) or step
    first, last = min(r.starts.min() for r in found), max(r.starts.max() for r in found)
    return found, Extent(step, first, last, any(records.is_restamped for records in found))


def _time_method(field: Field) -> str | None:
    found = _TIME_METHOD.search(str(field.stored.variable.attrs.get("cell_methods", "")))
    return found[1] if found else None


def _bounds(field: Field) -> Times | None:
    """The time bounds, if they are this variable's: they may be there for another in the file."""
    bounds = field.times.bounds
    if bounds is None or np.isnat(bounds[:, 0]).any() or _time_method(field) == "point":
        return None
    is_long = (bounds[:, 1] - bounds[:, 0] > DAY / 2).any()
    return bounds if _time_method(field) or is_long or field.meaning.kind == "irradiance" else None


def _written_starts(field: Field) -> Times:
    bounds = _bounds(field)
    return field.times.stamps if bounds is None else bounds[:, 0]


def _records(field: Field, step: TimeStep | None, declared: Accumulation | None) -> Records:
    times = field.times
    if field.part.is_canonical:
        return Records(field, times, times.stamps)
    is_radiation = field.meaning.kind == "irradiance"
    if is_radiation and declared is not None:
        return _by_convention(field, step, declared)
    if (bounds := _bounds(field)) is not None and not field.unit.is_energy:
        return Records(field, times, bounds[:, 0], is_restamped=is_radiation)
    if bounds is not None and _time_method(field) == "sum":
        seconds = (bounds[:, 1] - bounds[:, 0]).astype(np.float32)
        return Records(field, times, bounds[:, 0], seconds, is_restamped=True)
    if step is not None and _is_centred(field, step) and not field.unit.is_energy:
        return Records(field, times, times.stamps - _offset_in_step(times.stamps, step))
    if not is_radiation:
        return Records(field, times, times.stamps)
    return _by_convention(field, step, *_implied_accumulation(field, step))


def _offset_in_step(stamps: Times, step: TimeStep) -> NDArray[np.timedelta64]:
    return np.asarray((stamps - stamps.astype("datetime64[D]")) % step.duration)


def _is_centred(field: Field, step: TimeStep) -> bool:
    attrs = field.part.dataset.attrs
    is_merra = field.meaning.family == "merra" or "MERRA" in str(attrs.get("Title", ""))
    is_merra |= field.stored.name in ("T2M", "PS", "SLP")
    past = _offset_in_step(field.times.stamps, step)
    is_halfway = (2 * past == step.duration).all()
    is_mean = is_merra or _time_method(field) == "mean"
    return bool((is_mean and is_halfway) or (is_merra and (2 * past == HOUR).all()))


def _implied_accumulation(field: Field, step: TimeStep | None) -> tuple[Accumulation, bool]:
    """The publisher's convention for radiation, and whether it is no more than an assumption."""
    family, is_energy = field.meaning.family, field.unit.is_energy
    if step is not None and step.duration >= DAY:
        if is_energy and field.stored.variable.attrs.get("GRIB_stepType") == "avgad":
            return Accumulation("start", DAY), False  # ECMWF's monthly mean of daily totals
        if not is_energy or family == "open-meteo" or _time_method(field) == "sum":
            return _AS_STAMPED, False
    elif family == "ecmwf":
        if _is_like_era5(field.times, step):
            return _ERA5, True
    elif family == "open-meteo":
        return Accumulation("end", None if step else HOUR), False
    elif family == "atlite":
        is_sarah = "sarah" in str(field.part.dataset.attrs.get("module"))
        return _AS_STAMPED if is_sarah else _ERA5, False
    elif not is_energy:
        return _AS_STAMPED, family == "other"
    raise _undeclared_error(field, step)


def _is_like_era5(times: Timestamps, step: TimeStep | None) -> bool:
    if times.runs is not None:
        hours = (times.runs - times.runs.astype("datetime64[D]")) // HOUR
        if not np.isin(hours, _ERA5_RUN_HOURS).all() or (times.stamps - times.runs > DAY / 2).any():
            return False
    return step is None or bool(step.duration == HOUR)


def _undeclared_error(field: Field, step: TimeStep | None) -> InputError:
    return InputError(
        f"{field.stored}: nothing says over which interval its radiation was gathered"
        f"{f', and the step of {step} does not tell' if step else ''}. Give the option "
        "accumulation: 1h for ERA5, 1d for its monthly means, since_00utc for ERA5-Land, "
        "since_06utc for ERA-20C, since_forecast_start, or ending or starting for one step. "
        f"Or leave it out with variables: {{{field.meaning.target}: null}}."
    )


def _by_convention(
    field: Field, step: TimeStep | None, convention: Accumulation, is_assumed: bool = False
) -> Records:
    needs_step = convention.period is None and (convention.stamp != "start" or field.unit.is_energy)
    if step is None and needs_step:
        raise InputError(f"{field.stored}: one stamp has no step. Give accumulation such as 1h.")
    if step is not None and convention.resets is not None:
        return _running(field, step, convention.resets)
    starts, lengths = _intervals(field.times.stamps, step or TimeStep(1, "s"), convention)
    seconds = lengths.astype(np.float32) if field.unit.is_energy else None
    is_restamped = bool((starts != field.times.stamps).any())
    return Records(field, field.times, starts, seconds, None, is_restamped, is_assumed)


def _intervals(stamps: Times, step: TimeStep, convention: Accumulation) -> tuple[Times, Array]:
    if convention.period is not None:
        # Daily and monthly statistics of shorter totals are stamped with their own start.
        is_ending = convention.stamp == "end" and step.duration < DAY
        return stamps - is_ending * convention.period, np.full(stamps.size, convention.period)
    starts = step.shift(stamps, -1 if convention.stamp == "end" else 0)
    if convention.stamp == "middle" and step.unit == "s":
        starts = starts - step.duration // 2
    return starts, step.shift(starts, 1) - starts


def _running(field: Field, step: TimeStep, resets: tuple[int, ...]) -> Records:
    times = field.times
    if not field.unit.is_energy:
        raise InputError(
            f"{field.stored}: is in W/m2, so it is no running total. Give accumulation: ending, "
            f"or the real unit, as in variables: {{{field.meaning.target}: {{unit: J/m2}}}}."
        )
    if resets:
        origins = _latest_reset(times.stamps, resets)
    elif times.runs is not None:
        origins = times.runs[times.stamps > times.runs]
        times = times.select(times.stamps > times.runs)
    else:
        raise InputError(
            f"{field.stored}: does not say when its forecasts began. Give their hours, as in "
            "accumulation: since_06utc or since_00_12utc."
        )
    starts = step.shift(times.stamps, -1)
    if (origins > starts).any():
        raise InputError(
            f"{field.stored}: the total starts again within a step of {step}, so no mean over a "
            "step follows from it. Check accumulation, or download every step."
        )
    seconds = (times.stamps - starts).astype(np.float32)
    return Records(field, times, starts, seconds, origins, is_restamped=True)


def _latest_reset(stamps: Times, hours: tuple[int, ...]) -> Times:
    """The last time before each stamp at which the clock showed one of these hours."""
    days = [(stamps - hour * HOUR - SECOND).astype("datetime64[D]") for hour in hours]
    resets = [day.astype(SECONDS) + hour * HOUR for day, hour in zip(days, hours, strict=True)]
    latest: Times = np.max(resets, axis=0)
    return latest
