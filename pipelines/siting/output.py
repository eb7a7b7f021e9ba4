"""Each site's gross and usable capacity factor, from its own hourly wind."""

from typing import Any

import dask.array
import numpy as np
import xarray as xr

from windshed.kernels.arrays import Array, Indices
from windshed.pipelines.shared.graphs import blockwise, with_loaded_coords
from windshed.pipelines.shared.local_wind.sites import turbine_wind
from windshed.pipelines.shared.maps.overlay import group_positions
from windshed.pipelines.shared.variables import CASE, MAPS
from windshed.pipelines.shared.weather import step_hours
from windshed.pipelines.siting.marginal_use import (
    USABLE,
    align_with_dispatch,
    case_chunks,
    case_coords,
    hours_of_use,
)
from windshed.pipelines.siting.settings import SitingSettings, turbine_curve

_HOURS = {"units": "1", "long_name": "hours with known weather"}


def site_output(
    weather: xr.Dataset,
    mapping: xr.Dataset,
    sites: xr.Dataset,
    dispatch: xr.Dataset,
    settings: SitingSettings,
) -> xr.Dataset:
    """The gross and the usable capacity factor of a new turbine at each site.

    Output is usable in the hours in which one more MW in the site's region would replace backup.
    The turbine is taken as too small to change the dispatch. The means leave out the weather's
    gaps.

    Parameters
    ----------
    weather
        From `open_weather`, with wind on the cells and heights that the mapping was trained on.
    mapping
        From `train_mapping`.
    sites
        From `place_sites`, with the same mapping.
    dispatch
        From `hourly_dispatch`, for weather that holds these hours. Its `marginal_use` tells in
        which hours a region can use more power.
    settings
        They give the power curve and `speed_factor`.

    Returns
    -------
    xarray.Dataset
        Lazy. On `site`: `capacity_factor`, `mean_speed` (m/s) and the `hours` with known weather.
        On (scenario, grid_strength, site): `usable_capacity_factor`.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.siting import SitingSettings, site_output
    >>> result = windshed.open_result("windshed-demo")
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr", end="2021-01")
    >>> stored = result["mapping"], result["sites"], result["dispatch"]
    >>> output = site_output(weather, *stored, SitingSettings())
    >>> site = output.sel(site="High Moor", scenario="self_sufficient", grid_strength=1)
    >>> [round(float(site[name]), 2) for name in ("capacity_factor", "usable_capacity_factor")]
    [0.63, 0.29]
    """
    weather, hour = align_with_dispatch(weather, dispatch)
    sites = with_loaded_coords(sites)
    speed = turbine_wind(weather, mapping, sites.rename(site="turbine"), frozen=True).data
    regions, region = np.unique(sites["region"].values, return_inverse=True)
    use = hours_of_use(dispatch, regions)
    use = use if np.array_equal(hour, np.arange(use.sizes["time"])) else use.isel(time=hour)
    output = speed.map_blocks(turbine_curve(settings), meta=speed)
    steps = (~dask.array.isnan(speed)).sum(axis=0)
    count = dask.array.where(steps > 0, steps, np.nan)
    variables: dict[str, Any] = {
        name: ("site", dask.array.nansum(values, axis=0, dtype=float) / count, MAPS[name])
        for name, values in {"capacity_factor": output, "mean_speed": speed}.items()
    }
    use = use.chunk(case_chunks(dispatch) | {"time": speed.chunks[0]})
    usable = _used_sums(output, use.data, region) / count
    variables["usable_capacity_factor"] = ((*CASE, "site"), usable, USABLE)
    variables["hours"] = ("site", steps * step_hours(weather.indexes["time"]), _HOURS)
    coords = dict(sites.coords) | case_coords(dispatch)
    attrs = {"atlas_kind": sites.attrs["atlas_kind"], "period_hours": int(np.unique(hour).size)}
    return xr.Dataset(variables, coords, attrs).chunk(-1)


def _used_sums(output: dask.array.Array, use: dask.array.Array, region: Indices) -> Any:
    inputs = (output, "ts"), (use, "cgtr"), (dask.array.from_array(region, output.chunks[1:]), "s")
    options = {"adjust_chunks": {"t": 1}, "concatenate": True}
    return blockwise(_sum_block, "cgts", *inputs, dtype=float, **options).sum(axis=2)


def _sum_block(output: Array, use: Array, region: Indices) -> Array:
    sums = np.empty((*use.shape[:2], 1, region.size))
    for number, sites in group_positions(region):
        own = np.nan_to_num(output[:, sites].astype(float), copy=False)
        sums[:, :, 0, sites] = use[..., number].astype(float) @ own
    return sums
