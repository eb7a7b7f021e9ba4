"""The early and the late period, which are compared."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from windshed.errors import InputError, listed
from windshed.kernels.arrays import Flags, Floats
from windshed.pipelines.settings import Years
from windshed.pipelines.shared.variables import text_coords

Periods = dict[str, Years]

PERIODS = ("early", "late")
FEWEST_STEPS = 240  # for a curve
MIN_YEAR_COVERAGE = 0.75  # with less of it, a year's mean is that of some seasons
_USUAL_YEARS = 3


def choose_periods(is_usable: pd.Series, early: Years | None, late: Years | None) -> Periods:
    """By default the first and last three years with data, or as many as do not overlap."""
    years = require_data(is_usable, {})
    count = min(max(len(years) // 2, 1), _USUAL_YEARS)
    periods = {
        "early": early or (years[0], years[count - 1]),
        "late": late or (years[-count], years[-1]),
    }
    require_data(is_usable, periods)
    return periods


def require_data(is_usable: pd.Series, periods: Periods) -> list[int]:
    """The years with enough usable steps for a curve. Each period must have one."""
    counts = is_usable.groupby(pd.DatetimeIndex(is_usable.index).year).sum()
    years, span = counts.index[counts >= FEWEST_STEPS].tolist(), counts.index[[0, -1]].tolist()
    wanted = f"{FEWEST_STEPS} time steps with generation, capacity, weather and turbines in service"
    if not years:
        raise InputError(
            f"inputs.observed_wind: no year of the weather ({format_years(span)}) has {wanted}. "
            "Check the dates of these inputs against the study's period."
        )
    for name, (first, last) in periods.items():
        if not any(first <= year <= last for year in years):
            problem = f"holds no data: none of its years has {wanted}"
        elif first < span[0] or last > span[1]:
            problem = f"reaches past the weather ({format_years(span)})"
        else:
            continue
        period = f"drivers.{name} ({format_years((first, last))})"
        raise InputError(f"{period} {problem}. Choose among the years {listed(years, most=30)}.")
    return list(years)


def require_disjoint(early: Years, late: Years) -> None:
    if early[1] >= late[0]:
        fault = "overlap" if early[0] <= late[1] else "are the wrong way round"
        raise InputError(
            f"The periods early ({format_years(early)}) and late ({format_years(late)}) {fault}. "
            "The early one must end before the late one starts, so it takes two years of data."
        )


def period_coords(periods: Periods) -> dict[str, Any]:
    first, last = np.transpose(list(periods.values()))
    ends = {"first_year": ("period", first), "last_year": ("period", last)}
    return text_coords(period=PERIODS) | ends


def periods_of(dataset: xr.Dataset) -> Periods:
    """The reverse of `period_coords`."""
    ends = zip(*(dataset[end].values.tolist() for end in ("first_year", "last_year")), strict=True)
    return dict(zip(PERIODS, ends, strict=True))


def in_period(years: Any, period: Years) -> Flags:
    return np.asarray((years >= period[0]) & (years <= period[1]))


def hours_in_year(years: Any) -> Floats:
    starts = (np.asarray(years) - 1970).astype("datetime64[Y]")
    return np.asarray(((starts + 1).astype("datetime64[h]") - starts).astype(float))


def format_years(years: Any) -> str:
    """A first and a last year as "2010 to 2012", or as "2010" if they are the same."""
    return " to ".join(map(str, dict.fromkeys(years)))
