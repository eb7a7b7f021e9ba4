"""Meteorological and effective capacity factors (Kies et al., Eqs. 9 and 10)."""

import math
from functools import reduce

import numpy as np
import xarray as xr

from windshed.core.runtime.work import as_work
from windshed.kernels.arrays import Array
from windshed.pipelines.dispatch.blocks import (
    capacities_and_profiles,
    dispatched_technologies,
    in_blocks,
    outputs_mw,
)
from windshed.pipelines.shared.graphs import blockwise
from windshed.pipelines.shared.variables import CASE, text_coords, with_attrs

_SUMS_A_TASK = 32
_EFFECTIVE = "mean generation that is not curtailed, over capacity"


def capacity_factors(
    generation: xr.Dataset, load: xr.Dataset, scenarios: xr.Dataset, dispatch: xr.Dataset
) -> xr.Dataset:
    """Each technology's meteorological and effective capacity factor (Kies et al., Eqs. 9 and 10).

    Technologies bear a region's curtailment by their shares of its generation in that hour.

    Parameters
    ----------
    generation, load, scenarios, dispatch
        From `regional_generation`, `regional_load`, `scenario_capacities` and `hourly_dispatch`.

    Returns
    -------
    xarray.Dataset
        Lazy, on those of (scenario, grid_strength, technology, region) that apply:
        `capacity_factor`; `effective_capacity_factor`, which is NaN where there is no such
        capacity; the means `generation_mw`, `curtailment_mw`, `backup_mw` and `load_mw`; and
        `fallback_hours`.

    Examples
    --------
    >>> import windshed
    >>> from windshed.pipelines.dispatch import capacity_factors
    >>> demo = windshed.open_result("windshed-demo")
    >>> stored = [demo[name] for name in ("generation", "load", "scenarios", "dispatch")]
    >>> case = capacity_factors(*stored).sel(scenario="upscaled", grid_strength=0.2)
    >>> case.effective_capacity_factor.mean("region").to_series().round(2).to_dict()
    {'wind': 0.19, 'pv': 0.14}
    """
    technologies = dispatched_technologies(generation, scenarios)
    names = [each.name for each in technologies]
    factor = _by_technology([_mean(generation[name]) for name in names], names)
    capacity = _by_technology([scenarios[each.capacity] for each in technologies], names)
    *parts, backup = _dispatch_means(generation, scenarios, dispatch)
    curtailed = _by_technology(parts, names)
    effective = (factor - curtailed / capacity.where(capacity > 0)).clip(0)
    fallbacks = dispatch["fell_back"].sum("time")
    means = {
        "capacity_factor": with_attrs(factor, "mean generation over capacity"),
        "effective_capacity_factor": with_attrs(effective, _EFFECTIVE),
        "generation_mw": _in_mw(capacity * factor, "mean generation before curtailment"),
        "curtailment_mw": _in_mw(curtailed, "mean curtailed power"),
        "backup_mw": _in_mw(backup, "mean backup power"),
        "load_mw": _in_mw(_mean(load["load_mw"]), "mean load"),
        "fallback_hours": with_attrs(fallbacks, "number of hours that the fallback solver solved"),
    }
    return xr.Dataset(means).transpose(*CASE, "technology", "region").chunk(-1)


def _in_mw(values: xr.DataArray, long_name: str) -> xr.DataArray:
    return with_attrs(values, long_name).assign_attrs(units="MW")


def _dispatch_means(
    generation: xr.Dataset, scenarios: xr.Dataset, dispatch: xr.Dataset
) -> list[xr.DataArray]:
    """Each technology's curtailment, then backup. One task for each case and block of hours."""
    xr.align(generation, scenarios, dispatch, join="exact")
    fleets = capacities_and_profiles(generation, scenarios)
    inputs = [
        *(dispatch[name].transpose(*CASE, "time", "region") for name in ("curtailment", "backup")),
        *fleets,
    ]
    blocks = [(in_blocks(x, scenarios).data, x.dims) for x in inputs]
    sizes = {"new_axes": {"part": len(fleets) // 2 + 1}, "adjust_chunks": {"time": 1}}
    sums = blockwise(_block_sums, ("part", *inputs[0].dims), *blocks, dtype=float, **sizes)
    as_work(sums, 1e-8 * math.prod(blocks[0][0].chunksize))
    coords = {dim: dispatch[dim].variable for dim in (*CASE, "region")}
    means = sums.sum(axis=-2, split_every=_SUMS_A_TASK) / dispatch.sizes["time"]
    return [xr.DataArray(part, coords, list(coords)) for part in means.rechunk(-1, method="tasks")]


def _block_sums(curtailment: Array, backup: Array, *fleets: Array) -> Array:
    """Technologies bear a region's curtailment by their shares of its generation in that hour."""
    outputs = list(outputs_mw(fleets))
    total = reduce(np.add, outputs)
    share = np.minimum(curtailment, total) / np.where(total > 0, total, 1)
    parts = [*(share * output for output in outputs), backup]
    return np.stack([part.sum(axis=-2, dtype=float, keepdims=True) for part in parts])


def _mean(hourly: xr.DataArray) -> xr.DataArray:
    return hourly.reset_coords(drop=True).mean("time", dtype="float64", skipna=False)


def _by_technology(arrays: list[xr.DataArray], names: list[str]) -> xr.DataArray:
    return xr.concat(arrays, "technology").assign_coords(text_coords(technology=names))
