"""The parts of canonical weather that a stage works on: a member, some cells, some heights."""

import re

import numpy as np
import pandas as pd
import xarray as xr

from windshed.core.geo.cells import source_name, space_dims
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Indices

HOURS_A_YEAR = 8766


def only_member(weather: xr.Dataset) -> xr.Dataset:
    """The weather without its `member` dimension. An ensemble of several is refused."""
    if (members := weather.sizes.get("member", 1)) > 1:
        raise InputError(
            f"{source_name(weather)}: holds {members} ensemble members, but this stage needs one "
            "course of the weather. Choose one, as with weather.isel(member=0), and use that. "
            "Their mean would be too calm and too even."
        )
    return weather.isel(member=0, drop=True, missing_dims="ignore")


def box_around(weather: xr.Dataset, cells: Indices) -> tuple[xr.Dataset, Indices]:
    """The weather cut to the box of some cells, and their numbers within that box."""
    dims = space_dims(weather)
    if not dims:
        return weather, cells
    indices = np.unravel_index(cells, [weather.sizes[dim] for dim in dims])
    box = {dim: slice(i.min(), i.max() + 1) for dim, i in zip(dims, indices, strict=True)}
    weather = weather.isel(box)
    inside = tuple(i - i.min() for i in indices)
    return weather, np.asarray(np.ravel_multi_index(inside, [weather.sizes[dim] for dim in dims]))


def wind_names(weather: xr.Dataset) -> dict[float, str]:
    """The variables of wind speed by their height in m, from the lowest up."""
    matches = (re.fullmatch(r"wind_speed_(\d+(?:\.\d+)?)m", str(name)) for name in weather)
    names = {float(match[1]): match[0] for match in matches if match and float(match[1]) > 0}
    if not names:
        raise InputError(
            f"{source_name(weather)}: no variable wind_speed_<height>m; found "
            f"{listed(weather.data_vars) or 'none'}. Add wind to this input."
        )
    return dict(sorted(names.items()))


def require_variables(weather: xr.Dataset, variables: tuple[str, ...], purpose: str) -> None:
    """Refuse weather that does not have them at every time and in every cell."""
    if missing := [name for name in variables if name not in weather]:
        raise InputError(
            f"{source_name(weather)}: no variable {' and no '.join(missing)}; found "
            f"{listed(weather.data_vars) or 'none'}. {purpose} needs {' and '.join(variables)}: "
            "add what is missing to the weather input."
        )
    dims = ("time", *space_dims(weather))
    if partial := [name for name in variables if set(weather[name].dims) != set(dims)]:
        raise InputError(
            f"{source_name(weather)}: {partial[0]} lies on {weather[partial[0]].dims}. {purpose} "
            f"needs it on {dims}: give one value for every time and cell."
        )


def step_hours(time: pd.DatetimeIndex) -> float:
    return float((time[1] - time[0]) / pd.Timedelta(hours=1)) if len(time) > 1 else 1.0
