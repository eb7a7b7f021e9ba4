"""Train the quantile maps from the weather to a finer reference or a mast."""

from functools import partial

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from windshed.core.geo.cells import source_name
from windshed.errors import InputError
from windshed.kernels.arrays import Floats32, Indices
from windshed.kernels.quantile_mapping import KNOTS, train_quantiles
from windshed.pipelines.shared.local_wind.coarse import REFERENCE_KNOTS
from windshed.pipelines.shared.local_wind.profile import Profile
from windshed.pipelines.shared.local_wind.series import cell_series

FEWEST_SHARED = 1000


def speeds_and_maps(
    weather: xr.Dataset, reference: xr.Dataset | None, sources: Indices, profile: Profile
) -> tuple[dask.array.Array, dict[str, xr.Variable]]:
    """The weather of each coarse cell, and with a reference the `REFERENCE_KNOTS`.

    These hold, for each cell and height, speeds of the weather and what they are mapped to.
    """
    heights = profile.weather_heights_m
    series = partial(cell_series, weather, heights, sources, weather.sizes["time"])
    if reference is None:
        return series(), {}
    own, theirs = _shared_stamps(weather, reference)
    shared = reference.isel(time=slice(theirs[0], theirs[-1] + 1))
    every_cell, steps = np.arange(sources.size), shared.sizes["time"]
    wanted = cell_series(shared, profile.reference_heights_m, every_cell, steps)
    speeds = series(after=wanted)
    tables = dask.array.apply_gufunc(
        _train,
        "(h,t),(r,u),(s),(s)->(r,k),(r,k)",
        *(speeds, wanted.rechunk({0: speeds.chunks[0]}, method="tasks")),
        *(dask.array.from_array(columns, chunks=-1) for columns in (own, theirs - theirs[0])),
        output_sizes={"k": KNOTS},
        output_dtypes=[np.float32] * 2,
        profile=profile,
    )
    variables = (xr.Variable(("cell", "height", "knot"), t, {"units": "m s-1"}) for t in tables)
    return speeds, dict(zip(REFERENCE_KNOTS, variables, strict=True))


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


def _train(
    speeds: Floats32, wanted: Floats32, own: Indices, theirs: Indices, *, profile: Profile
) -> tuple[Floats32, ...]:
    given = profile.at_reference_heights(speeds.take(own, axis=2))
    pairs = zip(given, wanted.take(theirs, axis=2).swapaxes(0, 1), strict=True)
    maps = [train_quantiles(*pair, fewest=FEWEST_SHARED) for pair in pairs]
    return tuple(np.stack(tables, axis=1) for tables in zip(*maps, strict=True))
