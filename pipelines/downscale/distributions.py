"""The distribution of wind at the atlas's height, before and after each step of the mapping."""

import numpy as np
import xarray as xr

from windshed.catalogs.atlas import PARAMETERS
from windshed.kernels.arrays import Floats32, Indices
from windshed.kernels.constants import CALM, STRONGEST
from windshed.pipelines.downscale.mapping import LEVELS, quantiles
from windshed.pipelines.shared.local_wind.coarse import coarse_cells
from windshed.pipelines.shared.local_wind.sites import NO_ATLAS, QUANTILES

_MOST_PLACES = 2000


def speed_quantiles(mapping: xr.Dataset, turbines: xr.Dataset | None) -> dict[str, Floats32]:
    """Speeds on (place, `LEVELS`) of the "weather", and after any "reference" and "atlas".

    The places are an even sample of the turbines, or else of the cells, that have data.
    """
    if turbines is None:
        cell = _sample(mapping.sizes["cell"])
    else:
        turbines = turbines.isel(turbine=_sample(turbines.sizes["turbine"])).compute()
        cell = coarse_cells(mapping).find(turbines["lat"], turbines["lon"])
    used, place = np.unique(cell, return_inverse=True)
    names = ["speed_knots", "probability", "unmapped_quantile", "mean_speed"]
    cells = mapping[names].isel(cell=used).compute()
    mapped = quantiles(cells["speed_knots"].values, cells["probability"].values)[place]
    found = {"weather": cells["unmapped_quantile"].values[place]}
    if "reference_knots" in mapping:
        found["reference"] = mapped
    if turbines is not None and turbines.attrs["atlas_kind"] != NO_ATLAS:
        found["atlas"] = _local(turbines, mapped, cells["mean_speed"].values[place])
    is_present = np.isfinite(sum(found.values())).all(axis=1)
    return {step: speeds[is_present] for step, speeds in found.items()}


def _sample(count: int) -> Indices:
    return np.linspace(0, count - 1, min(count, _MOST_PLACES)).round().astype(np.intp)


def _local(turbines: xr.Dataset, mapped: Floats32, cell_mean: Floats32) -> Floats32:
    if (kind := turbines.attrs["atlas_kind"]) in QUANTILES:
        parameters = (turbines[name].values[:, None] for name in PARAMETERS[kind])
        local = QUANTILES[kind](LEVELS, *parameters)
    else:
        local = mapped * (turbines["mean_speed"].values / np.maximum(cell_mean, CALM))[:, None]
    return np.asarray(np.clip(local, CALM, STRONGEST), np.float32)
