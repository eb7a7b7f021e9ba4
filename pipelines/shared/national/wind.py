"""The national wind that a power curve is fitted to, from a fleet's means."""

from collections.abc import Sequence
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from windshed.core.runtime.lazy_arrays import loaded_values
from windshed.kernels.arrays import Floats, Floats32
from windshed.kernels.curves import generic_curve
from windshed.pipelines.settings import Years
from windshed.pipelines.shared.local_wind.means import FleetCase

PREDICTORS = ("speed", "output")
"""The plain mean speed, and the fleet's output through the generic curve."""
WIND = {"units": "m s-1", "long_name": "national wind"}
_RATED_SPEED = 12  # m/s, which puts output on the scale of speed


def wind_case(
    turbines: xr.Dataset,
    fleets: Sequence[Floats],
    height_m: ArrayLike | None,
    *,
    frozen: bool = False,
) -> FleetCase:
    """Two groups for each fleet's weights: one that counts turbines, and one their power."""
    power = loaded_values(turbines["power_kw"])
    weights = np.array([row for fleet in fleets for row in (fleet, fleet * power)])
    return FleetCase(weights=weights, height_m=height_m, curves=generic_curve(), frozen=frozen)


def predictors(fleets: Sequence[tuple[xr.Dataset, int]]) -> dask.array.Array:
    """On (time, fleet, predictor). A fleet is the means of a `wind_case`, and its number there."""
    indexed = [
        item
        for place, (means, _) in enumerate(fleets)
        for name in PREDICTORS
        for item in (means[name].data, ("time", f"group {place}"))
    ]
    wind: dask.array.Array = dask.array.blockwise(
        *(
            _gather,
            ("time", "fleet", "predictor"),
            [number for _, number in fleets],
            None,
            *indexed,
        ),
        new_axes={"fleet": len(fleets), "predictor": len(PREDICTORS)},
        concatenate=True,
        meta=np.empty((0, 0, 0), np.float32),
    )
    return wind


def _gather(numbers: list[int], *means: Floats32) -> Floats32:
    pairs = zip(numbers, means[::2], means[1::2], strict=True)
    winds = [(speed[:, 2 * n], _RATED_SPEED * output[:, 2 * n + 1]) for n, speed, output in pairs]
    return np.transpose(winds, (2, 0, 1))


def service_share(turbines: xr.Dataset, years: Years, span: Sequence[Any]) -> Floats:
    """The share of these years, as far as they lie in a span, that each turbine is in service."""
    start = max(pd.Timestamp(years[0], 1, 1), pd.Timestamp(span[0]))
    end = min(pd.Timestamp(years[1] + 1, 1, 1), pd.Timestamp(span[-1]))
    first, stop = (
        (loaded_values(turbines[name]).astype("datetime64[s]") - np.datetime64(start, "s"))
        / np.timedelta64(end - start, "s")
        for name in ("commissioned", "decommissioned")
    )
    return np.asarray(np.maximum(np.fmin(stop, 1) - np.fmax(first, 0), 0))
