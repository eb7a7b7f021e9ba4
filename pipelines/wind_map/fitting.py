"""Build a Kappa atlas from gridded series of wind speed."""

import numpy as np
import xarray as xr

from windshed.catalogs.atlas import PARAMETERS, open_atlas
from windshed.catalogs.atlas.layers import grid_dims
from windshed.core.geo.rasters import GRID_MAPPING
from windshed.errors import InputError
from windshed.kernels.arrays import Array
from windshed.kernels.kappa import fit_kappa, is_fallback, sample_l_moments

FEWEST_VALUES = 100
_VALUES_PER_CHUNK = 4_000_000
_FALLBACK = {
    "long_name": "no Kappa has the cell's L-kurtosis, so the fit keeps three L-moments",
    "grid_mapping": GRID_MAPPING,
}


def fit_atlas(speed: xr.DataArray, *, height_m: float, crs: str | int | None = None) -> xr.Dataset:
    """A lazy Kappa atlas, fitted by L-moments to each cell of speeds on `time` and an even grid.

    Gaps are left out. A cell with under 100 values, or all alike, has no data. `fallback` flags
    the cells that no Kappa fits. `crs` is needed unless the grid has one, or is `lat` and `lon`.
    """
    if "time" not in speed.dims or speed.ndim != 3:
        raise InputError(f"The speeds lie on {speed.dims}, but must lie on time and a 2-D grid.")
    side = max(int((_VALUES_PER_CHUNK / speed.sizes["time"]) ** 0.5), 1)
    chunks = {dim: -1 if dim == "time" else side for dim in speed.dims}
    *parameters, fallback = xr.apply_ufunc(
        _fit_block,
        speed.chunk(chunks),
        input_core_dims=[["time"]],
        output_core_dims=[[]] * 5,
        dask="parallelized",
        output_dtypes=[np.float32] * 4 + [np.int8],
        keep_attrs=True,
    )
    fitted = xr.Dataset(dict(zip(PARAMETERS["kappa"], parameters, strict=True)))
    atlas = open_atlas(fitted, kind="kappa", height_m=height_m, crs=crs)
    flags = fallback.transpose(*grid_dims(fitted, "The speeds")).data
    return atlas.assign(fallback=(("y", "x"), flags, _FALLBACK))


def _fit_block(speed: Array) -> tuple[Array, ...]:
    is_usable = (speed >= 0) & np.isfinite(speed)
    l1, l2, t3, t4 = sample_l_moments(np.where(is_usable, speed, np.nan))
    l1 = np.where(is_usable.sum(axis=-1) < FEWEST_VALUES, np.nan, l1)
    loc, scale, k, h = fit_kappa(l1, l2, t3, t4)
    return *np.array([loc, scale, k, h], np.float32), is_fallback(t4, k, h).astype(np.int8)
