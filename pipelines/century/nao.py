"""The winter index of the North Atlantic Oscillation, and its bearing on generation."""

from functools import partial

import dask.array
import numpy as np
import xarray as xr

from windshed.core.geo.cells import cell_centres, source_name, space_dims
from windshed.core.runtime.work import as_work
from windshed.errors import InputError, listed
from windshed.kernels import lifetimes
from windshed.kernels.arrays import Array, Floats, Indices
from windshed.kernels.sun import unit_vectors
from windshed.pipelines.century.analysis import reindex_years, spectrum
from windshed.pipelines.century.relations import along, forward_mean, regression
from windshed.pipelines.century.resampling import TimeBins, even_step, sum_runs
from windshed.pipelines.century.settings import CenturySettings
from windshed.pipelines.century.weights import cell_areas
from windshed.pipelines.shared.graphs import apply_along, blockwise
from windshed.pipelines.shared.seasons import days_in, member_mean
from windshed.pipelines.shared.variables import with_attrs

SECTOR = (-90.0, 20.0, 40.0, 80.0)  # west, south, east, north

_ICELAND = (65.0, -20.0)
_SLACK_DEG = 5  # by which a coarse grid's centres may fall short of the sector
_FEWEST_WINTERS = 10
_DECIMALS = 8


def nao_index(weather: xr.Dataset, settings: CenturySettings) -> xr.Dataset:
    """The winter index of the North Atlantic Oscillation (Wohland et al. 2019, section 2.5).

    It is the first principal component of the means from December to February in 20-80N, 90W-40E,
    weighted by the root of each cell's area.

    Parameters
    ----------
    weather
        From `open_weather`, with `pressure_msl` in Pa over that sector for ten winters or more.
    settings
        They give the `years` and `min_coverage`.

    Returns
    -------
    xarray.Dataset
        The lazy `index` on `year`, and the `explained_variance` as a fraction. The index has unit
        variance, and is positive when Iceland's pressure is low.

    Examples
    --------
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.century import CenturySettings, nao_index
    >>> weather = open_weather("windshed-demo/inputs/demo_pressure.zarr")
    >>> nao = nao_index(weather, CenturySettings())
    >>> nao.sizes["year"], round(float(nao["explained_variance"]), 2)
    (109, 0.54)
    """
    lat, lon = (axis.ravel() for axis in _sector_centres(weather))
    west, south, east, north = SECTOR
    is_inside = (lon >= west) & (lon <= east) & (lat >= south) & (lat <= north)
    weight = np.sqrt(cell_areas(weather)) * is_inside
    nearness = unit_vectors(lat, lon) @ unit_vectors(*map(np.array, _ICELAND))
    winters = _winter_means(weather, settings).chunk(-1), ["year", *space_dims(weather)]
    eof = partial(_first_component, weight=weight, nearness=nearness, source=source_name(weather))
    index, explained = apply_along(eof, winters, out=[["year"], []])
    share = with_attrs(explained, "share of the winter pressure's variance that the index explains")
    return xr.Dataset({"index": with_attrs(index, "winter NAO index"), "explained_variance": share})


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
    months = pressure["time"].values.astype("M8[M]").astype(int)
    seasons = TimeBins((months + 1) // 3, data.chunks[0])
    if step.dtype == "timedelta64[M]":
        expected = np.full(seasons.labels.size, max(3 // step.astype(int), 1))
    else:
        expected = days_in((3 * seasons.labels - 1).astype("M8[M]"), 3) / step
    fewest = settings.min_coverage * expected
    years, (first, last) = 1970 + seasons.labels // 4, settings.years or (-np.inf, np.inf)
    is_winter = (seasons.labels % 4 == 0) & (seasons.steps >= fewest)
    is_winter &= (years >= first) & (years <= last)
    _require_winters(int(is_winter.sum()), source_name(weather))
    sums = seasons.total(_span_sums(data, seasons), fewest=40)[is_winter]
    counts = xr.DataArray(sums[..., 1], {"year": years[is_winter]}, ("year", *pressure.dims[1:]))
    is_enough = counts >= xr.DataArray(fewest[is_winter], dims="year")
    return counts.copy(data=sums[..., 0]) / counts.where(is_enough)


def _span_sums(data: dask.array.Array, bins: TimeBins) -> dask.array.Array:
    axes = tuple(range(data.ndim))
    inputs = (data, axes), (bins.spans, (0,))
    sizes = {"new_axes": {-1: 2}, "adjust_chunks": {0: bins.spans.chunks[0]}}
    sums = blockwise(_sum_and_count, (*axes, -1), *inputs, dtype=float, align_arrays=False, **sizes)
    return as_work(sums, 5e-9 * data.size / data.npartitions)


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
    is_complete = present > 0.9 * present.max()
    cells = np.isfinite(fields[is_complete]).all(axis=0) & (weight > 0) & lifetimes.varies(fields.T)
    _require_winters(int(is_complete.sum() * cells.any()), source)
    anomalies = lifetimes.anomaly(fields[is_complete][:, cells].T).T * weight[cells]
    variances, components = np.linalg.eigh(anomalies @ anomalies.T)
    leading = components[:, -1] / components[:, -1].std(ddof=1)
    index = np.full(len(fields), np.nan)
    index[is_complete] = -leading * np.sign(leading @ anomalies[:, nearness[cells].argmax()])
    # The last bits depend on BLAS's number of threads, which differs from cluster to cluster.
    return index.round(_DECIMALS), np.asarray(variances[-1] / variances.sum()).round(_DECIMALS)


def nao_relations(nao: xr.Dataset, century: xr.Dataset, settings: CenturySettings) -> xr.Dataset:
    """The index's lifetime means and spectrum, and its correlation with winter generation."""
    index = reindex_years(nao["index"])
    anomaly = along("year", _detrended_anomaly, index, out=[["year"]])
    lifetime = forward_mean(anomaly, settings.lifetime_years)
    winter = century[["lifetime", "detrended"]].sel(season="DJF", drop=True).reset_coords(drop=True)
    winter = winter.reindex(year=index["year"])
    return spectrum(anomaly, settings).assign(
        lifetime=with_attrs(lifetime, "mean of the detrended index over a lifetime from this year"),
        r=with_attrs(regression(lifetime, winter["lifetime"])[1], "correlation of lifetime means"),
        r_yearly=with_attrs(regression(anomaly, winter["detrended"])[1], "that of single winters"),
    )


def _detrended_anomaly(index: Floats) -> Floats:
    return lifetimes.anomaly(lifetimes.detrend(index)[0])
