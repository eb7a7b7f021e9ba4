"""Balance every hour over the grid, and size its links (Kies et al., Eqs. 2 to 18 and 26)."""

import math
import operator
from functools import reduce

import dask.array as da
import numpy as np
import xarray as xr

from windshed.core.runtime.work import as_work
from windshed.kernels.arrays import Array
from windshed.kernels.dispatch import solve_flows
from windshed.kernels.dispatch.marginal import reaches_backup, residuals, tolerances
from windshed.pipelines.dispatch.blocks import capacities_and_profiles, in_blocks, outputs_mw
from windshed.pipelines.dispatch.settings import DispatchSettings
from windshed.pipelines.shared.graphs import blockwise
from windshed.pipelines.shared.variables import CASE

_QUANTILE = 0.99  # Eq. 18
_LINK_HOUR_S = {0: 1e-8, np.inf: 7e-8}  # by the grid's strength
_ENDS = ("link_from", "link_to")
_OUTPUTS = {
    "curtailment": (("region",), "float32", {"units": "MW", "long_name": "curtailed power"}),
    "backup": (("region",), "float32", {"units": "MW", "long_name": "backup power"}),
    "marginal_use": (("region",), "bool", {"long_name": "more generation here would save backup"}),
    "flow": (("link",), "float32", {"units": "MW", "long_name": "flow from link_from to link_to"}),
    "fell_back": ((), "bool", {"long_name": "the fallback solver solved this hour"}),
}


def link_capacities(
    generation: xr.Dataset, load: xr.Dataset, scenarios: xr.Dataset, regions: xr.Dataset
) -> xr.Dataset:
    """Size each link for 99 % of the hours of the unlimited grid (Kies et al., Eq. 18).

    Parameters
    ----------
    generation, load, scenarios, regions
        From `regional_generation`, `regional_load`, `scenario_capacities` and `read_regions`.

    Returns
    -------
    xarray.Dataset
        Lazy `capacity_mw` on (scenario, link): the exact 99th percentile of the absolute flow.

    Examples
    --------
    >>> import windshed
    >>> from windshed.pipelines.dispatch import link_capacities
    >>> demo = windshed.open_result("windshed-demo")
    >>> generation, load = (demo[name].isel(time=slice(168)) for name in ("generation", "load"))
    >>> links = link_capacities(generation, load, demo["scenarios"], demo["regions"].compute())
    >>> round(float(links.capacity_mw.sel(scenario="upscaled").max()), -2)
    1600.0
    """
    unlimited = xr.DataArray(np.full(regions.sizes["link"], np.inf), dims="link")
    unlimited = unlimited.expand_dims(scenario=scenarios["scenario"], grid_strength=[np.inf])
    hourly = _balance(generation, load, scenarios, regions, unlimited)
    flow = hourly["flow"].squeeze("grid_strength", drop=True)
    capacity = xr.apply_ufunc(_percentile, abs(flow), input_core_dims=[["time"]], dask="allowed")
    capacity.attrs = {"units": "MW", "long_name": "link capacity at grid strength 1"}
    return xr.Dataset({"capacity_mw": capacity}, _link_labels(regions))


def _percentile(values: da.Array) -> da.Array:
    """As numpy.quantile along the last axis, from the largest 1 % alone, so memory stays small."""
    position = _QUANTILE * (values.shape[-1] - 1)
    count = values.shape[-1] - math.floor(position)
    largest = da.topk(values, count, axis=-1).astype(float)
    below, above = largest[..., -1], largest[..., max(count - 2, 0)]
    between: da.Array = below + position % 1 * (above - below)
    return between


def hourly_dispatch(
    generation: xr.Dataset,
    load: xr.Dataset,
    scenarios: xr.Dataset,
    links: xr.Dataset,
    regions: xr.Dataset,
    settings: DispatchSettings,
) -> xr.Dataset:
    """Balance each hour with the least backup, by the least dissipative flows (Kies et al., 2.2).

    Parameters
    ----------
    generation, load, scenarios, links, regions
        From `regional_generation`, `regional_load`, `scenario_capacities`, `link_capacities` and
        `read_regions`.
    settings
        Its `grid_strength` multiplies the links' capacities (Eq. 26), and `keep_flows` adds `flow`.

    Returns
    -------
    xarray.Dataset
        Lazy `curtailment` and `backup` in MW and `marginal_use`, on (scenario, grid_strength, time,
        region), and `fell_back` for each case and hour. The last grid strength is infinite.

    Examples
    --------
    >>> import windshed
    >>> from windshed.pipelines.dispatch import DispatchSettings, hourly_dispatch
    >>> demo = windshed.open_result("windshed-demo")
    >>> generation, load = (demo[name].isel(time=slice(168)) for name in ("generation", "load"))
    >>> stored = [demo[name].compute() for name in ("scenarios", "link_capacity", "regions")]
    >>> hourly = hourly_dispatch(generation, load, *stored, DispatchSettings(grid_strength=[0]))
    >>> curtailed_mw = hourly.curtailment.sel(scenario="upscaled").sum("region").mean("time")
    >>> curtailed_mw.values.round(-2).tolist()  # with no grid, and with an unlimited one
    [16900.0, 8300.0]
    """
    strengths = [*settings.grid_strength, np.inf]
    strength = xr.DataArray(strengths, {"grid_strength": strengths})
    limited = np.isfinite(strength)  # kept apart, as an idle link's 0 times infinity is no number
    capacity = (links["capacity_mw"] * strength.where(limited)).where(limited, np.inf)
    hourly = _balance(generation, load, scenarios, regions, capacity)
    if settings.keep_flows:
        return hourly.assign_coords(_link_labels(regions))
    return hourly.drop_vars("flow")


def _link_labels(regions: xr.Dataset) -> dict[str, xr.Variable]:
    return {name: regions[name].variable for name in (*_ENDS, "length_km")}


def _balance(
    generation: xr.Dataset,
    load: xr.Dataset,
    scenarios: xr.Dataset,
    regions: xr.Dataset,
    capacity: xr.DataArray,
) -> xr.Dataset:
    """One task for each case and block of hours."""
    xr.align(generation, load, scenarios, regions, join="exact")
    inputs = [
        capacity.transpose(*CASE, "link"),
        *capacities_and_profiles(generation, scenarios),
        load["load_mw"].transpose("time", "region"),
    ]
    ends = np.column_stack([regions.indexes["region"].get_indexer(regions[end]) for end in _ENDS])
    links = (ends, None), (regions["length_km"].values, None)
    operands = [*links, *((in_blocks(x, regions).data, x.dims) for x in inputs)]
    solved = blockwise(_balance_block, (*CASE, "time"), *operands, dtype=object, concatenate=True)
    as_work(solved, _seconds(solved.chunksize[-1], regions, capacity))
    coords = {dim: x[dim].variable for x in inputs for dim in x.dims if dim != "link"}
    return xr.Dataset({name: _output(solved, name, regions) for name in _OUTPUTS}, coords)


def _seconds(hours: float, regions: xr.Dataset, capacity: xr.DataArray) -> float:
    """For a chunk of the average case. With no grid, or no limits, there is less to solve."""
    each = [_LINK_HOUR_S.get(strength, 1.5e-7) for strength in capacity["grid_strength"].values]
    return hours * regions.sizes["link"] * float(np.mean(each))


def _output(solved: da.Array, name: str, regions: xr.Dataset) -> xr.Variable:
    space, dtype, attrs = _OUTPUTS[name]
    dims = (*CASE, "time", *space)
    sizes, parts = {dim: regions.sizes[dim] for dim in space}, [(solved, dims[:3]), (name, None)]
    values = blockwise(operator.getitem, dims, *parts, dtype=dtype, new_axes=sizes)
    return xr.Variable(dims, values, attrs)


def _balance_block(ends: Array, length: Array, capacity: Array, *blocks: Array) -> dict[str, Array]:
    """The axes that stand for the case have length 1."""
    *fleets, load = blocks
    mismatch = np.ascontiguousarray(reduce(np.add, outputs_mw(fleets)) - load, dtype=float)
    limits = capacity.ravel().astype(float)
    flows, fell_back = solve_flows(mismatch, ends, length, limits)
    residual = residuals(mismatch, flows, ends)
    results = {
        "curtailment": residual.clip(min=0),
        "backup": (-residual).clip(min=0),
        "marginal_use": reaches_backup(residual, flows, ends, limits, tolerances(mismatch)),
        "flow": flows,
        "fell_back": fell_back,
    }
    return {name: x.astype(_OUTPUTS[name][1])[None, None] for name, x in results.items()}
