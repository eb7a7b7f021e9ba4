"""Meteorological and effective capacity factors (Kies et al., Eqs. 9 and 10)."""

import dask.array as da
import numpy as np
import xarray as xr

from windshed.kernels.arrays import Array
from windshed.pipelines.dispatch.blocks import in_blocks

TECHNOLOGIES = ("wind", "pv")
_CASE = ("scenario", "grid_strength")
_SUMS_A_TASK = 32
_DESCRIPTIONS = {
    "capacity_factor": ("1", "mean generation over capacity"),
    "effective_capacity_factor": ("1", "mean generation that is not curtailed, over capacity"),
    "generation_mw": ("MW", "mean generation before curtailment"),
    "curtailment_mw": ("MW", "mean curtailed power"),
    "backup_mw": ("MW", "mean backup power"),
    "load_mw": ("MW", "mean load"),
    "fallback_hours": ("1", "number of hours that the fallback solver solved"),
}


def capacity_factors(
    generation: xr.Dataset, load: xr.Dataset, scenarios: xr.Dataset, dispatch: xr.Dataset
) -> xr.Dataset:
    """Means over the period for each region and technology.

    The effective capacity factor is NaN where a scenario has no such capacity.
    """
    factor = _by_technology(*(_mean(generation[name]) for name in TECHNOLOGIES))
    capacity = _by_technology(scenarios["wind_mw"], scenarios["pv_mw"])
    *parts, backup = _dispatch_means(generation, scenarios, dispatch)
    curtailed = _by_technology(*parts)
    means = {
        "capacity_factor": factor,
        "effective_capacity_factor": (factor - curtailed / capacity.where(capacity > 0)).clip(0),
        "generation_mw": capacity * factor,
        "curtailment_mw": curtailed,
        "backup_mw": backup,
        "load_mw": _mean(load["load_mw"]),
        "fallback_hours": dispatch["fell_back"].sum("time"),
    }
    result = xr.Dataset(means).transpose("scenario", "grid_strength", "technology", "region")
    for name, (units, long_name) in _DESCRIPTIONS.items():
        result[name].attrs = {"units": units, "long_name": long_name}
    return result.chunk(-1)


def _dispatch_means(
    generation: xr.Dataset, scenarios: xr.Dataset, dispatch: xr.Dataset
) -> list[xr.DataArray]:
    """Curtailed wind, curtailed PV and backup, with one task for each case and block of hours."""
    xr.align(generation, scenarios, dispatch, join="exact")
    inputs = [
        *(dispatch[name].transpose(*_CASE, "time", "region") for name in ("curtailment", "backup")),
        *(scenarios[f"{name}_mw"].transpose("scenario", "region") for name in TECHNOLOGIES),
        *(generation[name].transpose("time", "region") for name in TECHNOLOGIES),
    ]
    sums = da.blockwise(
        *(_block_sums, ("part", *inputs[0].dims)),
        *(part for x in inputs for part in (in_blocks(x, scenarios).data, x.dims)),
        new_axes={"part": 3},
        adjust_chunks={"time": 1},
        meta=np.empty((0,) * 5),
    )
    coords = {dim: dispatch[dim].variable for dim in (*_CASE, "region")}
    means = sums.sum(axis=-2, split_every=_SUMS_A_TASK) / dispatch.sizes["time"]
    return [xr.DataArray(part, coords, list(coords)) for part in means.rechunk(-1, method="tasks")]


def _block_sums(
    curtailment: Array, backup: Array, wind_mw: Array, pv_mw: Array, wind: Array, pv: Array
) -> Array:
    """Wind and PV bear a region's curtailment by their shares of its generation in that hour."""
    wind_output, pv_output = wind_mw * wind, pv_mw * pv
    total = wind_output + pv_output
    share = np.minimum(curtailment, total) / np.where(total > 0, total, 1)
    parts = share * wind_output, share * pv_output, backup
    return np.stack([part.sum(axis=-2, dtype=float, keepdims=True) for part in parts])


def _mean(hourly: xr.DataArray) -> xr.DataArray:
    return hourly.reset_coords(drop=True).mean("time", dtype="float64", skipna=False)


def _by_technology(wind: xr.DataArray, pv: xr.DataArray) -> xr.DataArray:
    labels = np.array(TECHNOLOGIES, dtype=object)
    return xr.concat([wind, pv], "technology").assign_coords(technology=labels)
