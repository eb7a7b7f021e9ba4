"""What the turbine kernels work on: each site's table and cell, and its cell's hourly wind."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from windshed.catalogs.atlas import PARAMETERS
from windshed.core.runtime.work import as_work
from windshed.errors import InputError
from windshed.kernels.arrays import Floats32, Indices, Packed, Times
from windshed.kernels.constants import CALM
from windshed.kernels.kappa import kappa_quantile, weibull_quantile
from windshed.kernels.turbines import (
    TABLE_PROBABILITIES,
    local_wind,
    pack_segments,
    table_position,
    upper_share,
    wind_at_height,
)
from windshed.pipelines.shared.graphs import blockwise, with_loaded_coords
from windshed.pipelines.shared.local_wind.coarse import coarse_cells, coarse_wind
from windshed.pipelines.shared.local_wind.series import STEPS_PER_CHUNK
from windshed.pipelines.shared.turbines import list_turbines

NO_ATLAS = "none"  # as a placed fleet's `atlas_kind`
SECONDS_A_VALUE = 3e-9  # for one site in one time step
_SECONDS_A_LINE = 4e-8
_VALUES_IN_CACHE = 40_000
_CELLS_PER_CHUNK = 4096  # more than these shorten the chunks
_SITES_PER_CHUNK = 2048
QUANTILES: dict[str, Callable[..., Any]] = {"kappa": kappa_quantile, "weibull": weibull_quantile}


@dataclass(frozen=True, eq=False)
class Sites:
    """A placed fleet as the kernels take it. A site is the place of one turbine."""

    turbines: xr.Dataset
    time: xr.Variable
    cell: Indices
    """Each site's row in `position` and `upper`."""
    lines: dask.array.Array
    """Each site's table of local speed, `pack_segments`."""
    position: dask.array.Array
    """On (cell, time), in chunks that hold all cells."""
    upper: dask.array.Array

    @classmethod
    def of(cls, weather: xr.Dataset, mapping: xr.Dataset, turbines: xr.Dataset) -> Self:
        turbines = with_loaded_coords(turbines)
        used, cell = np.unique(_cells_of(turbines, mapping), return_inverse=True)
        mapping = mapping.isel(cell=used)
        wind = coarse_wind(weather, mapping).transpose("cell", "time")
        position = wind["speed"].data
        if turbines.attrs["atlas_kind"] in QUANTILES:
            position = wind["probability"].data.map_blocks(table_position, dtype=np.float32)
        chunks = (-1, _steps_per_chunk(cell.size, used.size, wind.sizes["time"]))
        hourly = (a.rechunk(chunks, method="tasks") for a in (position, wind["upper_speed"].data))
        return cls(turbines, wind["time"].variable, cell, _tables(turbines, mapping, cell), *hourly)

    @property
    def steps(self) -> dask.array.Array:
        """The number of each time step, in the chunks of the wind."""
        steps: dask.array.Array = dask.array.arange(self.time.size, chunks=self.upper.chunks[1:])
        return steps

    @property
    def hourly_inputs(self) -> list[tuple[dask.array.Array, str]]:
        """`position`, `upper` and `steps`, each with its axes for `blockwise`."""
        return [(self.position, "ct"), (self.upper, "ct"), (self.steps, "t")]

    def service(self, *, frozen: bool = False) -> Indices:
        """The sites' `service_steps`. A `frozen` fleet runs throughout."""
        if frozen:
            return np.tile([0, self.time.size], (self.cell.size, 1))
        return service_steps(self.turbines, self.time.values)

    def shares(self, height_m: ArrayLike | None) -> Floats32:
        """Each site's `upper_share` for one height, for one each, or else for its hub."""
        heights = np.asarray(self.turbines["hub_height_m"] if height_m is None else height_m)
        is_in_range = np.all((heights > 0) & (heights < 2e3))
        if heights.shape not in ((), self.cell.shape) or not is_in_range:
            raise InputError(
                "height_m: give one height, or one for each turbine, from 0 to 2000 m."
            )
        heights = np.broadcast_to(heights, self.cell.shape)
        return upper_share(heights, self.turbines.attrs["height_m"])


def service_steps(turbines: xr.Dataset, time: Times) -> Indices:
    """Each turbine's first time step in service, and the first after. No date means no limit."""
    service = np.tile([0, time.size], (turbines.sizes["turbine"], 1))
    for end, name in enumerate(("commissioned", "decommissioned")):
        dates = turbines[name].values.astype("datetime64[s]")
        is_dated = ~np.isnat(dates)
        service[is_dated, end] = time.astype("M8[s]").searchsorted(dates[is_dated])
    return np.asarray(np.maximum.accumulate(service, axis=1))


def turbine_wind(
    weather: xr.Dataset,
    mapping: xr.Dataset,
    turbines: xr.Dataset,
    *,
    height_m: ArrayLike | None = None,
    frozen: bool = False,
) -> xr.DataArray:
    """Each turbine's wind in each time step (Jung and Schindler 2023, Eqs. 1 and 4 to 7).

    The local speed is the atlas's quantile at the coarse speed's probability. For an atlas at
    height z, the speed at height h is `local ** (1 - a) * U2000 ** a`, where `a = ln(h / z) /
    ln(2000 / z)` and `U2000` is the coarse speed carried to 2,000 m.

    Parameters
    ----------
    weather
        From `open_weather`, with wind on the cells and heights that the mapping was trained on.
    mapping
        From `train_mapping`.
    turbines
        From `place_fleet`, with the same mapping.
    height_m
        One height in m above ground, or one for each turbine. Default: their hubs.
    frozen
        Whether every turbine runs all the time, whatever its dates.

    Returns
    -------
    xarray.DataArray
        Lazy, in m/s on (time, turbine). It is NaN in the weather's gaps, and out of service.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.downscale import turbine_wind
    >>> result = windshed.open_result("windshed-demo")
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr", end="2021-01")
    >>> turbines = result["fleet"].isel(turbine=[0, 100])
    >>> speed = turbine_wind(weather, result["mapping"], turbines, height_m=100, frozen=True)
    >>> print(speed.mean("time").values.round(1))
    [11.3 11.7]
    """
    return site_series(Sites.of(weather, mapping, turbines), height_m, frozen=frozen)


def site_series(sites: Sites, height_m: ArrayLike | None, *, frozen: bool) -> xr.DataArray:
    """`turbine_wind` for sites that are at hand."""
    columns = (sites.cell, sites.shares(height_m), *sites.service(frozen=frozen).T)
    by_site = [(dask.array.from_array(column, _SITES_PER_CHUNK), "s") for column in columns]
    inputs = (*sites.hourly_inputs, (sites.lines, "se"), *by_site)
    speed = blockwise(_series, "ts", *inputs, dtype=np.float32, align_arrays=False)
    as_work(speed, SECONDS_A_VALUE * math.prod(speed.chunksize))
    coords = {"time": sites.time, **sites.turbines.coords}
    attrs = {"units": "m s-1", "standard_name": "wind_speed"}
    return xr.DataArray(speed, coords, ("time", "turbine"), "wind_speed", attrs)


def batches(
    lines: Packed, chosen: Indices, cell: Indices, position: Floats32, upper: Floats32
) -> Iterator[tuple[slice, Floats32, Floats32]]:
    """The `local_wind` of a few `chosen` sites at a time, in arrays that are then overwritten."""
    position, upper = (np.require(rows, np.float32, ["C", "W"]) for rows in (position, upper))
    size = sites_in_cache(position.shape[1])
    local, rise = np.empty((2, size, position.shape[1]), np.float32)
    for first in range(0, chosen.size, size):
        part = slice(first, first + size)
        local_wind(lines[chosen[part]], cell[chosen[part]], position, upper, local, rise)
        yield part, local, rise


def sites_in_cache(steps: int) -> int:
    """The number of sites whose series of this length fit in the processor's cache together."""
    return max(_VALUES_IN_CACHE // steps, 1)


def _series(
    position: list[Floats32],
    upper: list[Floats32],
    steps: Indices,
    lines: list[Packed],
    *columns: Any,
) -> Floats32:
    cell, share, first, stop = map(np.array, columns)
    speed = np.empty((cell.size, steps.size), np.float32)
    for part, local, rise in batches(lines[0], np.arange(cell.size), cell, position[0], upper[0]):
        wind_at_height(local, rise, share[part], speed[part])
    for site in np.flatnonzero((first > steps[0]) | (stop <= steps[-1])):
        speed[site, : max(first[site] - steps[0], 0)] = np.nan
        speed[site, max(stop[site] - steps[0], 0) :] = np.nan
    return speed.T


def _steps_per_chunk(sites: int, cells: int, steps: int) -> int:
    """Quarters of a year or less. A few sites get whole years, if that leaves several tasks."""
    if 4 * sites <= _SITES_PER_CHUNK and steps >= 4 * STEPS_PER_CHUNK:
        return STEPS_PER_CHUNK
    return STEPS_PER_CHUNK // (4 * math.ceil(cells / _CELLS_PER_CHUNK))


def _cells_of(turbines: xr.Dataset, mapping: xr.Dataset) -> Indices:
    lat, lon = turbines["lat"].values, turbines["lon"].values
    cell = coarse_cells(mapping).find(lat, lon)
    if (lost := cell < 0).any() or turbines.attrs["height_m"] != mapping.attrs["height_m"]:
        off = list_turbines(lat[lost], lon[lost], turbines["turbine"][lost]) or "the atlas's height"
        raise InputError(f"The mapping does not suit {off}. Call place_fleet with this mapping.")
    return cell


def _tables(turbines: xr.Dataset, mapping: xr.Dataset, cell: Indices) -> dask.array.Array:
    kind, means = turbines.attrs["atlas_kind"], mapping["mean_speed"].variable.chunk(-1).data
    names = PARAMETERS.get(kind, ())
    atlas = [(turbines[name].variable.chunk(_SITES_PER_CHUNK).data, "s") for name in names]
    cells = dask.array.from_array(cell, _SITES_PER_CHUNK)
    inputs = (kind, None), (means, "c"), (cells, "s"), *atlas
    lines = TABLE_PROBABILITIES.size - 1 if kind in QUANTILES else 1
    tables = blockwise(_tabulate, "se", *inputs, dtype=np.uint64, new_axes={"e": lines})
    # A few are made again by each block that needs them. A whole fleet's are made once.
    seconds = _SECONDS_A_LINE * tables.size
    return as_work(tables, seconds / tables.npartitions) if seconds > 0.02 else tables


def _tabulate(kind: str, cell_means: list[Floats32], cell: Indices, *atlas: Floats32) -> Packed:
    """Local speed against the position of a probability, or else against the coarse speed."""
    mean = cell_means[0][cell, None]
    if kind in QUANTILES:
        tables = QUANTILES[kind](TABLE_PROBABILITIES, *(values[:, None] for values in atlas))
    elif kind == NO_ATLAS:
        tables = np.array([0, 1])
    else:  # a cell that is always calm has no shape to scale
        tables = np.array([0, 1]) * atlas[0][:, None] / np.where(mean > CALM, mean, np.nan)
    return pack_segments(np.where(np.isnan(mean), np.nan, tables))
