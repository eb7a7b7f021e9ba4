"""Train the quantile maps from the weather to a finer reference or a mast."""

import numpy as np
import pandas as pd
import xarray as xr

from windshed.core.geo.cells import source_name
from windshed.errors import InputError
from windshed.kernels.arrays import Floats32, Indices
from windshed.kernels.quantile_mapping import train_quantiles
from windshed.pipelines.shared.local_wind.profile import Profile
from windshed.pipelines.shared.local_wind.series import CellWind

FEWEST_SHARED = 1000


def shared_wind(
    weather: xr.Dataset, reference: xr.Dataset, cells: int, profile: Profile
) -> tuple[CellWind, tuple[Indices, Indices]]:
    """The reference's wind, and the time steps that the weather and that wind have in common."""
    own, theirs = _shared_stamps(weather, reference)
    shared = reference.isel(time=slice(theirs[0], theirs[-1] + 1))
    wind = CellWind(shared, profile.reference_heights_m, np.arange(cells))
    return wind, (own, theirs - theirs[0])


def train_maps(
    profile: Profile, steps: tuple[Indices, Indices], speeds: Floats32, wanted: Floats32
) -> tuple[Floats32, ...]:
    """For each cell and height, speeds of the weather and what they are mapped to."""
    given = profile.at_reference_heights(speeds.take(steps[0], axis=2))
    pairs = zip(given, wanted.take(steps[1], axis=2).swapaxes(0, 1), strict=True)
    maps = [train_quantiles(*pair, fewest=FEWEST_SHARED) for pair in pairs]
    return tuple(np.stack(tables, axis=1) for tables in zip(*maps, strict=True))


def no_overlap(reference: xr.Dataset) -> str:
    return (
        f"{source_name(reference)}: the overlap with the weather is too short once gaps are left "
        f"out: no cell has {FEWEST_SHARED:,} time stamps with values in both. Use a longer "
        "reference, or set downscale.calibration to years that both hold."
    )


def format_span(time: pd.DatetimeIndex) -> str:
    return f"{time[0]:%Y-%m-%d %H:%M} to {time[-1]:%Y-%m-%d %H:%M}"


def _shared_stamps(weather: xr.Dataset, reference: xr.Dataset) -> tuple[Indices, Indices]:
    times = weather.indexes["time"], reference.indexes["time"]
    shared, own, theirs = np.intersect1d(*times, assume_unique=True, return_indices=True)
    if shared.size < FEWEST_SHARED:
        raise InputError(
            f"{source_name(reference)}: the overlap with the weather is too short: they share "
            f"{shared.size:,} time stamps, and quantile mapping needs {FEWEST_SHARED:,}. The "
            f"reference runs from {format_span(times[1])}, and the training period from "
            f"{format_span(times[0])}. Set downscale.calibration to years that both hold, and "
            "check that their stamps fall on the same minute."
        )
    return own, theirs
