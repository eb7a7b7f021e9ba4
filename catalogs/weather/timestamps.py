"""Read a variable's time stamps, whatever their names, units and calendar."""

import logging
import re
import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from windshed.catalogs.weather.parts import Part
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Flags, Integers, Shapes, Times

log = logging.getLogger(__name__)

# Seconds, unlike nanoseconds, reach the years that climate models run to.
SECONDS = "datetime64[s]"

_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_LEAD_NAMES = re.compile(r"step|forecast_(hour|period|time\d*)|lead_?time(_hour)?")
_ZONE_AT_END = re.compile(r"(\d:\d\d[\d:.]* ?(z|[-+]\d\d?(:?\d\d)?)|utc|gmt)$", re.I)
_FINAL_EXPVER = 1


@dataclass(frozen=True)
class Timestamps:
    """The records along a variable's time dimensions, flattened."""

    dims: tuple[Hashable, ...]
    rows: Integers
    stamps: Times
    runs: Times | None
    """When each record's forecast began."""
    bounds: Times | None
    """The start and end of each record's interval, in two columns."""
    ranks: Integers
    """Where two records share a stamp, the lower wins: shorter forecasts, then final data."""

    def select(self, kept: Flags) -> "Timestamps":
        runs, bounds = (None if part is None else part[kept] for part in (self.runs, self.bounds))
        return Timestamps(
            self.dims, self.rows[kept], self.stamps[kept], runs, bounds, self.ranks[kept]
        )


def find_time(part: Part, dims: tuple[Hashable, ...]) -> Hashable | None:
    """The coordinate that dates a variable on these dimensions."""
    variables = part.dataset.variables
    dated = [
        name
        for name, variable in variables.items()
        if set(variable.dims) <= set(dims)
        and (name in part.dataset.coords or str(name).lower() in ("time", "valid_time"))
        and _holds_dates(name, variable)
    ]
    return max(dated, key=lambda n: (variables[n].ndim, n == "valid_time", n in dims), default=None)


def _holds_dates(name: Hashable, variable: xr.Variable) -> bool:
    if variable.dtype.kind == "M" or " since " in str(variable.attrs.get("units")):
        return True
    if variable.dtype.kind in "OU":
        return name in ("time", "valid_time", "date", "datetime") or "calendar" in variable.encoding
    return name == "date" and variable.dtype.kind == "i"


def read_timestamps(
    part: Part, time: Hashable, dims: tuple[Hashable, ...], zone: tzinfo | None
) -> Timestamps:
    stamps, lead = _stamps_and_lead(part, time, dims)
    flat = stamps.to_numpy().astype(SECONDS).ravel()
    rows = np.flatnonzero(~np.isnat(flat))
    bounds = _bounds(part, time) if stamps.ndim == 1 else None
    dated = _in_utc(flat[rows], zone and _zone_unless_stated(zone, part, time), part.name)
    if stamps.ndim < 2:
        require_order(dated, f"{part.name}, '{time}'")
    if bounds is not None:
        bounds = bounds[rows] + (dated - flat[rows])[:, None]
    leads = _broadcast_flat(lead, stamps)[rows].astype("timedelta64[s]")
    is_era5t = _broadcast_flat(_is_preliminary(part, stamps), stamps)[rows]
    runs = dated - leads if leads.any() else None
    return Timestamps(stamps.dims, rows, dated, runs, bounds, 2 * leads.astype(np.int64) + is_era5t)


def _stamps_and_lead(
    part: Part, time: Hashable, dims: tuple[Hashable, ...]
) -> tuple[xr.Variable, xr.Variable]:
    stamps = xr.Variable(part.dataset.variables[time].dims, _dates(part, time, time))
    for name, variable in part.dataset.coords.variables.items():
        if _LEAD_NAMES.fullmatch(str(name)) and set(variable.dims) <= set(dims):
            lead = xr.Variable(variable.dims, _durations(part, name))
            is_run = _is_forecast_start(part, time) or not set(lead.dims) <= set(stamps.dims)
            return (stamps + lead if is_run else stamps), lead
    return stamps, xr.Variable((), np.timedelta64(0, "s"))


def _is_forecast_start(part: Part, time: Hashable) -> bool:
    standard_name = part.dataset.variables[time].attrs.get("standard_name")
    is_named_so = bool(re.search("initial|reference", str(time)))
    return time != "valid_time" and (standard_name == "forecast_reference_time" or is_named_so)


def _broadcast_flat(variable: xr.Variable, like: xr.Variable) -> Array:
    return np.ravel(xr.DataArray(variable).broadcast_like(xr.DataArray(like)))


def _durations(part: Part, name: Hashable) -> NDArray[np.timedelta64]:
    values = part.values(name)
    if values.dtype.kind == "m":
        return values.astype("timedelta64[s]")
    unit = str(part.dataset.variables[name].attrs.get("units", "hours"))
    try:
        seconds = values * pd.Timedelta(f"1 {unit}").value / 1e9
    except ValueError:
        raise InputError(f"{part.name}: '{name}' is in '{unit}', which is no duration.") from None
    return np.asarray(np.nan_to_num(seconds).round()).astype("timedelta64[s]")


def _is_preliminary(part: Part, stamps: xr.Variable) -> xr.Variable:
    """Since 2024 the CDS labels each stamp as final (1) or as ERA5T (5)."""
    expver = part.dataset.variables.get("expver")
    if expver is None or not set(expver.dims) <= set(stamps.dims):
        return xr.Variable((), False)
    return xr.Variable(expver.dims, is_preliminary(part.values("expver")))


def is_preliminary(expver: Array) -> Flags:
    numbers = pd.to_numeric(expver.astype(str).ravel(), errors="coerce")
    return np.asarray(numbers > _FINAL_EXPVER).reshape(expver.shape)


def _bounds(part: Part, time: Hashable) -> Times | None:
    variable = part.dataset.variables[time]
    name = variable.attrs.get("bounds") or variable.encoding.get("bounds")
    bounds = part.dataset.variables.get(name)
    if bounds is None or bounds.shape != (variable.size, 2):
        return None
    edges = _dates(part, name, name if "units" in bounds.attrs else time)
    return edges if not np.isnat(edges).all() else None


def _dates(part: Part, name: Hashable, described_by: Hashable) -> Times:
    """Real dates to the second. Those that a model calendar has and ours lacks are NaT."""
    attrs = part.dataset.variables[described_by].attrs
    values = part.values(name)
    try:
        dates = _decode(np.atleast_1d(values).ravel(), attrs)
        if dates.dtype.kind == "O":
            dates = _to_real_dates(dates)
    except (ValueError, OverflowError, TypeError, AttributeError):
        raise InputError(
            f"{part.name}: cannot read '{name}' as dates: it starts with {values.flat[0]}, in the "
            f"unit '{attrs.get('units', '')}' and the calendar "
            f"'{attrs.get('calendar', 'standard')}'. "
            "Give it a CF unit such as 'hours since 1900-01-01'."
        ) from None
    rounded: Times = dates.astype("datetime64[ms]") + np.timedelta64(500, "ms")
    return rounded.astype(SECONDS).reshape(values.shape)


def _decode(values: Array, attrs: dict[Any, Any]) -> Array:
    units = str(attrs.get("units", ""))
    if values.dtype.kind == "M" or not values.size or hasattr(values[0], "calendar"):
        return values
    if " since " not in units:
        dates = pd.to_datetime(values.astype(str), format="ISO8601", utc=True)
        return np.asarray(dates.tz_localize(None))
    if units.startswith("months since "):
        origin = pd.Timestamp(units.removeprefix("months since ")).to_datetime64()
        return np.asarray(origin.astype("datetime64[M]") + np.floor(values).astype(int))
    known = {"units": units, "calendar": str(attrs.get("calendar", "standard")).lower()}
    with warnings.catch_warnings(action="ignore"):  # of falling back on cftime, which suits us
        return xr.coders.CFDatetimeCoder().decode(xr.Variable("time", values, known)).to_numpy()


def _to_real_dates(dates: Shapes) -> Times:
    """Give each date of a model calendar the real date that is written the same way."""
    fields = [(d.year, d.month, d.day, d.hour, d.minute, d.second, d.microsecond) for d in dates]
    year, month, day, hour, minute, second, microsecond = np.transpose(fields)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    seconds = (((day - 1) * 24 + hour) * 60 + minute) * 60 + second
    real: Times = months.astype("datetime64[us]") + seconds * 10**6 + microsecond
    real[real.astype("datetime64[M]") != months] = np.datetime64("NaT")
    return real


def warn_of_calendar(part: Part, dims: tuple[Hashable, ...]) -> None:
    time = find_time(part, dims)
    variable = part.dataset.variables[time]
    calendar = variable.attrs.get("calendar") or variable.encoding.get("calendar")
    if variable.dtype.kind == "O":
        calendar = getattr(part.values(time).flat[0], "calendar", None)
    if calendar and str(calendar).lower() not in _REAL_CALENDARS:
        log.warning(
            "%s uses the %s calendar. Each date keeps its label: real days that the model lacks "
            "are missing, and model days that do not exist are dropped.",
            part.name,
            calendar,
        )


def _zone_unless_stated(zone: tzinfo, part: Part, time: Hashable) -> tzinfo | None:
    """Stamps that name their zone are in UTC once decoded, and must not be moved again."""
    variable = part.dataset.variables[time]
    written = variable.attrs.get("units", variable.encoding.get("units", ""))
    if not written and variable.size:
        written = part.values(time).flat[0]
    if not _ZONE_AT_END.search(str(written).strip()):
        return zone
    log.warning("%s: '%s' names its zone, so the option timezone is not used.", part.name, written)
    return None


def _in_utc(stamps: Times, zone: tzinfo | None, name: str) -> Times:
    is_daily = (stamps == stamps.astype("datetime64[D]")).all()
    if zone is None or is_daily:  # a date names a day, in whatever zone
        return stamps
    try:
        local = pd.DatetimeIndex(stamps).tz_localize(zone, ambiguous="infer")
    except ValueError as error:
        raise InputError(
            f"{name}: its stamps are not local time in {zone} ({error}). For a clock without "
            "summer time, give a fixed zone such as timezone: UTC+01:00."
        ) from None
    return np.asarray(local.tz_convert(None), dtype=SECONDS)


def require_order(stamps: Times, where: str) -> None:
    steps = np.diff(stamps).astype(np.int64)
    wrong = np.flatnonzero(steps <= 0)
    if not wrong.size or (steps < 0).all():
        return
    before, after = stamps[wrong[0] : wrong[0] + 2]
    problem = f"{format_stamp(after)} is doubled"
    if after != before:
        problem = f"time is out of order, as {format_stamp(after)} follows {format_stamp(before)}"
    raise InputError(
        f"{where}: {problem} (record {wrong[0] + 2:,} of {stamps.size:,}). Correct or remove "
        "that stamp; if the stamps are local time, give the option timezone."
    )


def format_stamp(stamp: np.datetime64) -> str:
    return str(stamp.astype(SECONDS)).replace("T", " ").removesuffix(":00")
