"""The national wind that a power curve is fitted to, from a fleet's means."""

from collections.abc import Mapping, Sequence
from functools import partial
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
from windshed.pipelines.shared.graphs import blockwise
from windshed.pipelines.shared.local_wind.means import FleetCase, fleet_means

PREDICTORS = ("speed", "output")
"""The plain mean speed, and the fleet's output through the generic curve."""
WIND = {"units": "m s-1", "long_name": "national wind"}
_RATED_SPEED = 12  # m/s, which puts output on the scale of speed


def national_winds(
    weather: xr.Dataset,
    mapping: xr.Dataset,
    turbines: xr.Dataset,
    fleets: Sequence[tuple[Floats, str]],
    heights: Mapping[str, ArrayLike | None],
    *,
    frozen: bool,
) -> dask.array.Array:
    """The lazy `PREDICTORS` of several fleets in m/s, on (time, fleet, predictor), in one pass.

    A fleet is a weight for each turbine, and the name of its `heights`. None stands for the hubs.
    """
    power, groups = loaded_values(turbines["power_kw"]), []
    weights: dict[str, list[Floats]] = {name: [] for name in heights}
    for fleet, name in fleets:  # two groups each: one counts turbines, and the next their power
        groups.append(len(weights[name]))
        weights[name] += [fleet, fleet * power]
    case = partial(FleetCase, curves=generic_curve(), frozen=frozen)
    cases = {
        name: case(weights=np.array(weights[name]), height_m=heights[name]) for name in heights
    }
    means = fleet_means(weather, mapping, turbines, cases)
    inputs = [(means[name][kind].data, ("time", name)) for _, name in fleets for kind in PREDICTORS]
    sizes = {"fleet": len(fleets), "predictor": len(PREDICTORS)}
    options = {"dtype": np.float32, "new_axes": sizes, "concatenate": True}
    return blockwise(_gather, ("time", *sizes), (groups, None), *inputs, **options)


def _gather(groups: list[int], *means: Floats32) -> Floats32:
    pairs = zip(groups, means[::2], means[1::2], strict=True)
    winds = [(speed[:, n], _RATED_SPEED * output[:, n + 1]) for n, speed, output in pairs]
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
