"""Build a Kappa atlas from gridded series of wind speed."""

import numpy as np
import xarray as xr

from windshed.catalogs.atlas import PARAMETERS, open_atlas
from windshed.catalogs.atlas.layers import grid_dims
from windshed.core.geo.rasters import GRID_MAPPING
from windshed.errors import InputError
from windshed.kernels.arrays import Array
from windshed.kernels.kappa import fit_kappa, is_fallback, sample_l_moments
from windshed.pipelines.shared.graphs import apply_along

FEWEST_VALUES = 100
_VALUES_PER_CHUNK = 4_000_000
_FALLBACK = {
    "long_name": "no Kappa has the cell's L-kurtosis, so the fit keeps three L-moments",
    "grid_mapping": GRID_MAPPING,
}


def fit_atlas(speed: xr.DataArray, *, height_m: float, crs: str | int | None = None) -> xr.Dataset:
    """Fit a Kappa distribution (Jung and Schindler 2023, Eq. 1) to each cell's wind, by L-moments.

    Gaps are left out. A cell with under 100 values, or all alike, has no data.

    Parameters
    ----------
    speed
        In m/s, on `time` and an even grid.
    height_m
        The height of those speeds, in m above ground.
    crs
        The grid's coordinate system, unless it has one or lies on `lat` and `lon`.

    Returns
    -------
    xarray.Dataset
        A lazy atlas like those of `open_atlas`, with `loc` and `scale` (m/s), `k` and `h` on (y,
        x). `fallback` flags the cells whose L-kurtosis no Kappa has, which keep three L-moments.

    Examples
    --------
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.wind_map import fit_atlas
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr", end="2021-01")
    >>> speed = weather["wind_speed_100m"].isel(lat=slice(2), lon=slice(3))
    >>> atlas = fit_atlas(speed, height_m=100)
    >>> atlas.attrs["kind"], atlas["scale"].shape
    ('kappa', (2, 3))
    """
    if "time" not in speed.dims or speed.ndim != 3:
        raise InputError(f"The speeds lie on {speed.dims}, but must lie on time and a 2-D grid.")
    side = max(int((_VALUES_PER_CHUNK / speed.sizes["time"]) ** 0.5), 1)
    chunks = {dim: -1 if dim == "time" else side for dim in speed.dims}
    series, dtypes = (speed.chunk(chunks), ["time"]), [np.float32] * 4 + [np.int8]
    *parameters, fallback = apply_along(
        _fit_block, series, out=[[]] * 5, output_dtypes=dtypes, keep_attrs=True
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
