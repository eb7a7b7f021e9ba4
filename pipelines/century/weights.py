"""How much each weather cell counts: by area, or by the capacity of a frozen fleet."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import sparse

from windshed.catalogs.regions import shapes_of
from windshed.catalogs.regions.places import OFF_BORDER_KM, regions_at
from windshed.core.geo.cells import cell_centres, is_scattered, overlap, source_name, space_dims
from windshed.core.geo.coarse_cells import CoarseCells
from windshed.core.geo.outlines import curvilinear_outlines, grid_lines
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Flags, Floats
from windshed.pipelines.shared.graphs import apply_along
from windshed.pipelines.shared.turbines import keep_turbines


class Weights(NamedTuple):
    overall: Floats
    """Of each cell, in C order. They sum to 1."""
    regional: sparse.csr_array | None = None
    """On (region, cell). A region without turbines has its area's weights."""
    region_shares: Floats | None = None
    """Each region's part of the overall weight."""
    largest_distance_km: float | None = None


def cell_areas(weather: xr.Dataset) -> Floats:
    """In C order and in no particular unit. Scattered points count alike."""
    if is_scattered(weather):
        return np.ones(int(np.prod([weather.sizes[dim] for dim in space_dims(weather)])))
    lat, lon = cell_centres(weather)
    if weather["lat"].ndim == 2:
        in_degrees: Floats = shapely.area(curvilinear_outlines(lat, lon))
        return in_degrees * np.cos(np.radians(lat.ravel()))
    y, x = grid_lines(lat[:, 0], lon[0])
    return np.abs(np.outer(np.diff(np.sin(np.radians(y))), np.diff(x))).ravel()


def frozen_fleet(
    fleet: pd.DataFrame, regions: xr.Dataset | None, year: int | None, outside: str
) -> pd.DataFrame:
    """The turbines in service at the end of a year, with the number of each one's `region`."""
    attrs = {"source": "The fleet", "dropped": {}} | fleet.attrs
    dates = fleet.reindex(columns=["commissioned", "decommissioned"]).apply(pd.to_datetime)
    opened, closed = (dates[name].dt.year for name in dates)
    fleet = fleet[closed.isna() if year is None else ~(opened > year) & ~(closed <= year)]
    fleet.attrs = attrs
    if not fleet["power_kw"].sum() > 0:
        raise InputError(f"{attrs['source']}: no turbine is in service. Set century.fleet_year.")
    if year is not None:
        is_dated = opened[fleet.index].notna().to_numpy()
        fleet = keep_turbines(fleet, is_dated, "with no commissioning date", outside)
    is_present = fleet[["lat", "lon", "power_kw"]].notna().all(axis=1).to_numpy()
    fleet = keep_turbines(fleet, is_present, "with no position or power", outside)
    if regions is None:
        return fleet
    region, _ = regions_at(regions, fleet["lat"], fleet["lon"])
    reason = f"over {OFF_BORDER_KM} km outside the regions"
    return keep_turbines(fleet.assign(region=region), region >= 0, reason, outside)


def cell_weights(
    weather: xr.Dataset,
    regions: xr.Dataset | None,
    fleet: pd.DataFrame | None,
    max_distance_km: float,
    outside: str,
) -> Weights:
    """By the fleet of `frozen_fleet` if there is one; else by the regions' or the cells' area."""
    areas = cell_areas(weather)
    weights = Weights(areas / areas.sum())
    if regions is not None:
        weights = _by_area(weather, regions, areas.size, max_distance_km)
    if fleet is None:
        return weights
    cells = CoarseCells.of(weather, max_distance_km)
    fleet = fleet.assign(cell=cells.find(fleet["lat"], fleet["lon"]))
    reason, hint = f"outside {source_name(weather)}", f" The cells lie at {cells.extent}."
    fleet = keep_turbines(fleet, fleet["cell"].to_numpy() >= 0, reason, outside, hint)
    distance = cells.distance_km(fleet["lat"], fleet["lon"], fleet["cell"].to_numpy()).max()
    return _by_capacity(fleet, weights)._replace(largest_distance_km=float(distance))


def _by_area(weather: xr.Dataset, regions: xr.Dataset, cells: int, reach_km: float) -> Weights:
    found = overlap(weather, shapes_of(regions), regions["name"].values, max_distance_km=reach_km)
    part, areas = found.shares.tocoo(), regions["area_km2"].values
    regional = sparse.csr_array((part.data, (part.row, found.cells[part.col])), (areas.size, cells))
    shares = areas / areas.sum()
    return Weights(shares @ regional, regional, shares, found.largest_distance_km)


def _by_capacity(fleet: pd.DataFrame, by_area: Weights) -> Weights:
    share = fleet["power_kw"].to_numpy() / fleet["power_kw"].sum()
    overall = np.bincount(fleet["cell"], share, by_area.overall.size).astype(float)
    if by_area.regional is None:
        return Weights(overall)
    capacity = sparse.csr_array((share, (fleet["region"], fleet["cell"])), by_area.regional.shape)
    shares = capacity.sum(axis=1)
    return Weights(overall, capacity + (by_area.regional * (shares == 0)[:, None]).tocsr(), shares)


def weighted_means(months: xr.Dataset, weights: sparse.csr_array) -> xr.DataArray:
    """Monthly output on `region`, for weights on (region, cell).

    Cells that never have a value are left out. A gap in any other cell is a gap in its regions.
    """
    space = list(space_dims(months))
    monthly = months["capacity_factor"].chunk(dict.fromkeys(space, -1))
    has_data = monthly.notnull().any([dim for dim in monthly.dims if dim not in space])
    inputs, sizes = ((monthly, space), (has_data, space)), {"region": weights.shape[0]}
    kernel = partial(_weighted, weights=weights)
    means: xr.DataArray = apply_along(kernel, *inputs, out=[["region"]], sizes=sizes)
    return means.reset_coords(drop=True)


def _weighted(values: Array, has_data: Flags, weights: Any) -> Floats:
    present = np.flatnonzero(has_data)
    used = weights[:, present]
    used.eliminate_zeros()
    with np.errstate(invalid="ignore"):
        means = values.reshape(-1, has_data.size)[:, present] @ used.T / used.sum(axis=1)
    return np.asarray(means).reshape(*values.shape[: values.ndim - has_data.ndim], -1)
