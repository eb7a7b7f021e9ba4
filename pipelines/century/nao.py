"""The winter index of the North Atlantic Oscillation, and its bearing on generation."""

from functools import partial

import dask.array
import numpy as np
import xarray as xr

from windshed.core.geo.cells import cell_centres, source_name, space_dims
from windshed.errors import InputError, listed
from windshed.kernels import lifetimes
from windshed.kernels.arrays import Array, Floats, Indices
from windshed.kernels.sun import unit_vectors
from windshed.pipelines.century.analysis import every_year, spectrum
from windshed.pipelines.century.bins import Bins, even_step, sum_runs
from windshed.pipelines.century.relations import along, described, forward_mean, regression
from windshed.pipelines.century.settings import CenturySettings
from windshed.pipelines.century.weights import cell_areas
from windshed.pipelines.shared.seasons import days_in, member_mean

SECTOR = (-90.0, 20.0, 40.0, 80.0)  # west, south, east, north

_ICELAND = (65.0, -20.0)
_SLACK_DEG = 5  # by which a coarse grid's centres may fall short of the sector
_FEWEST_WINTERS = 10
_DECIMALS = 8


def nao_index(weather: xr.Dataset, settings: CenturySettings) -> xr.Dataset:
    """The lazy `index` on `year`, and its `explained_variance`, from `pressure_msl`.

    It is the first principal component of winter means in 20-80N, 90W-40E, weighted by the root of
    each cell's area. It has unit variance, and is positive when Iceland's pressure is low.
    """
    lat, lon = (axis.ravel() for axis in _sector_centres(weather))
    west, south, east, north = SECTOR
    is_inside = (lon >= west) & (lon <= east) & (lat >= south) & (lat <= north)
    weight = np.sqrt(cell_areas(weather)) * is_inside
    nearness = unit_vectors(lat, lon) @ unit_vectors(*map(np.array, _ICELAND))
    winters, space = _winter_means(weather, settings), space_dims(weather)
    index, explained = xr.apply_ufunc(
        partial(_first_component, weight=weight, nearness=nearness, source=source_name(weather)),
        winters.chunk(-1),
        input_core_dims=[["year", *space]],
        output_core_dims=[["year"], []],
        dask="parallelized",
        output_dtypes=[float, float],
    )
    share = described(explained, "share of the winter pressure's variance that the index explains")
    return xr.Dataset({"index": described(index, "winter NAO index"), "explained_variance": share})


def _sector_centres(weather: xr.Dataset) -> tuple[Floats, Floats]:
    if "pressure_msl" not in weather:
        raise InputError(
            f"{source_name(weather)}: has no sea-level pressure; found "
            f"{listed(weather.data_vars)}. Name it with `variables: {{pressure_msl: NAME}}`."
        )
    lat, lon = cell_centres(weather)
    west, south, east, north = SECTOR
    if max(lon.min() - west, lat.min() - south, east - lon.max(), north - lat.max()) > _SLACK_DEG:
        raise InputError(
            f"{source_name(weather)}: the NAO needs pressure over 20-80N, 90W-40E, but the cells "
            f"lie at latitudes {lat.min():g} to {lat.max():g} and longitudes {lon.min():g} to "
            f"{lon.max():g}. Give a larger area, or an index as inputs.nao_index."
        )
    return lat, lon


def _winter_means(weather: xr.Dataset, settings: CenturySettings) -> xr.DataArray:
    """One value a season or a year counts as the winter's, if it is stamped in the winter."""
    step = even_step(weather)
    pressure = member_mean(weather["pressure_msl"]).transpose("time", *space_dims(weather))
    data = dask.array.asarray(pressure.data)
    seasons = Bins((pressure["time"].values.astype("M8[M]").astype(int) + 1) // 3, data.chunks[0])
    if step.dtype == "timedelta64[M]":
        expected = np.full(seasons.labels.size, max(3 // step.astype(int), 1))
    else:
        expected = days_in((3 * seasons.labels - 1).astype("M8[M]"), 3) / step
    fewest = settings.min_coverage * expected
    years, (first, last) = 1970 + seasons.labels // 4, settings.years or (-np.inf, np.inf)
    is_winter = (seasons.labels % 4 == 0) & (seasons.steps >= fewest)
    is_winter &= (years >= first) & (years <= last)
    _require_winters(int(is_winter.sum()), source_name(weather))
    sums = seasons.joined(_span_sums(data, seasons), fewest=40)[is_winter]
    counts = xr.DataArray(sums[..., 1], {"year": years[is_winter]}, ("year", *pressure.dims[1:]))
    is_enough = counts >= xr.DataArray(fewest[is_winter], dims="year")
    return counts.copy(data=sums[..., 0]) / counts.where(is_enough)


def _span_sums(data: dask.array.Array, bins: Bins) -> dask.array.Array:
    axes = tuple(range(data.ndim))
    sums: dask.array.Array = dask.array.blockwise(
        *(_sum_and_count, (*axes, data.ndim), data, axes, bins.spans, (0,)),
        new_axes={data.ndim: 2},
        adjust_chunks={0: bins.spans.chunks[0]},
        align_arrays=False,
        meta=np.empty((0,) * (data.ndim + 1)),
    )
    return sums


def _sum_and_count(values: Array, spans: Indices) -> Floats:
    parts = (np.nan_to_num(values), np.isfinite(values))
    return np.stack([sum_runs(part, spans) for part in parts], axis=-1)


def _require_winters(count: int, source: str) -> None:
    if count < _FEWEST_WINTERS:
        raise InputError(
            f"{source}: has {count} whole winters (December to February) with varying pressure in "
            f"the years studied, and the NAO needs {_FEWEST_WINTERS}. Give a longer record."
        )


def _first_component(
    winters: Floats, weight: Floats, nearness: Floats, source: str
) -> tuple[Floats, Floats]:
    """Winters that lack a tenth of the cells are left out, and then cells that lack a winter."""
    fields = winters.reshape(len(winters), -1)
    present = (np.isfinite(fields) & (weight > 0)).sum(axis=1)
    is_whole = present > 0.9 * present.max()
    cells = np.isfinite(fields[is_whole]).all(axis=0) & (weight > 0) & lifetimes.varies(fields.T)
    _require_winters(int(is_whole.sum() * cells.any()), source)
    anomalies = lifetimes.anomaly(fields[is_whole][:, cells].T).T * weight[cells]
    variances, components = np.linalg.eigh(anomalies @ anomalies.T)
    leading = components[:, -1] / components[:, -1].std(ddof=1)
    index = np.full(len(fields), np.nan)
    index[is_whole] = -leading * np.sign(leading @ anomalies[:, nearness[cells].argmax()])
    # The last bits depend on BLAS's number of threads, which differs from cluster to cluster.
    return index.round(_DECIMALS), np.asarray(variances[-1] / variances.sum()).round(_DECIMALS)


def nao_relations(nao: xr.Dataset, century: xr.Dataset, settings: CenturySettings) -> xr.Dataset:
    """The index's lifetime means and spectrum, and its correlation with winter generation."""
    index = every_year(nao["index"])
    anomaly = along("year", _detrended_anomaly, index, gives=[True])
    lifetime = forward_mean(anomaly, settings.lifetime_years)
    winter = century[["lifetime", "detrended"]].sel(season="DJF", drop=True).reset_coords(drop=True)
    winter = winter.reindex(year=index["year"])
    return spectrum(anomaly, settings).assign(
        lifetime=described(lifetime, "mean of the detrended index over a lifetime from this year"),
        r=described(regression(lifetime, winter["lifetime"])[1], "correlation of lifetime means"),
        r_yearly=described(regression(anomaly, winter["detrended"])[1], "that of single winters"),
    )


def _detrended_anomaly(index: Floats) -> Floats:
    return lifetimes.anomaly(lifetimes.detrend(index)[0])
