"""Each site's gross and usable capacity factor, from its own hourly wind."""

from typing import Any

import dask.array
import numpy as np
import xarray as xr

from windshed.core.runtime.lazy_arrays import loaded_values
from windshed.kernels.arrays import Array, Indices
from windshed.pipelines.downscale import turbine_wind
from windshed.pipelines.shared.maps.tiles import MAPS, by_cell
from windshed.pipelines.shared.weather import step_hours
from windshed.pipelines.siting.settings import SitingSettings, turbine_curve
from windshed.pipelines.siting.use import CASE, USABLE, case_chunks, during, hours_of_use

_HOURS = {"units": "1", "long_name": "hours with known weather"}


def site_output(
    weather: xr.Dataset,
    mapping: xr.Dataset,
    sites: xr.Dataset,
    dispatch: xr.Dataset,
    settings: SitingSettings,
) -> xr.Dataset:
    """The lazy `capacity_factor` of each site, and its `usable_capacity_factor` in each case.

    `sites` is a result of `place_sites`. Both means leave out the weather's gaps.
    """
    weather, hour = during(weather, dispatch)
    sites = sites.assign_coords(
        {n: (c.dims, loaded_values(c), c.attrs) for n, c in sites.coords.items()}
    )
    speed = turbine_wind(weather, mapping, sites.rename(site="turbine"), frozen=True).data
    regions, region = np.unique(sites["region"].values, return_inverse=True)
    use = hours_of_use(dispatch, regions)
    use = use if np.array_equal(hour, np.arange(use.sizes["time"])) else use.isel(time=hour)
    curve = turbine_curve(settings)
    output = speed.map_blocks(curve, meta=speed._meta)
    steps = (~dask.array.isnan(speed)).sum(axis=0)
    known = dask.array.where(steps > 0, steps, np.nan)
    variables: dict[str, Any] = {
        name: ("site", dask.array.nansum(values, axis=0, dtype=float) / known, MAPS[name])
        for name, values in {"capacity_factor": output, "mean_speed": speed}.items()
    }
    use = use.chunk(case_chunks(dispatch) | {"time": speed.chunks[0]})
    usable = _used_sums(output, use.data, region) / known
    variables["usable_capacity_factor"] = ((*CASE, "site"), usable, USABLE)
    variables["hours"] = ("site", steps * step_hours(weather.indexes["time"]), _HOURS)
    coords = dict(sites.coords) | {dim: dispatch[dim].variable for dim in CASE}
    attrs = {"atlas_kind": sites.attrs["atlas_kind"], "period_hours": int(np.unique(hour).size)}
    return xr.Dataset(variables, coords, attrs).chunk(-1)


def _used_sums(output: dask.array.Array, use: dask.array.Array, region: Indices) -> Any:
    regions = dask.array.from_array(region, output.chunks[1:])
    by_chunk = dask.array.blockwise(
        *(_sum_block, "cgts", output, "ts", use, "cgtr", regions, "s"),
        adjust_chunks={"t": 1},
        concatenate=True,
        meta=np.empty((0, 0, 0, 0)),
    )
    return by_chunk.sum(axis=2)


def _sum_block(output: Array, use: Array, region: Indices) -> Array:
    sums = np.empty((*use.shape[:2], 1, region.size))
    for number, sites in by_cell(region):
        own = np.nan_to_num(output[:, sites].astype(float), copy=False)
        sums[:, :, 0, sites] = use[..., number].astype(float) @ own
    return sums
