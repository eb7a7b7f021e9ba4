"""The hours that a coarse cell's bins are made from, and the stored form of those bins."""

from collections.abc import Iterable
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.delayed import Delayed, delayed

from windshed.errors import InputError
from windshed.kernels.bins import Bins
from windshed.kernels.constants import CALM
from windshed.kernels.turbines import upper_share
from windshed.pipelines.shared.graphs import loaded
from windshed.pipelines.shared.local_wind.coarse import coarse_wind

_VALUES_PER_CHUNK = 2_000_000
_CELLS_PER_CHUNK = 1024
_MEANINGS = {
    "weight": "share of the hours",
    "probability": "probability of less wind",
    "relative_speed": "coarse speed over its long-term mean",
    "mean_factor": "mean of hub speed over local speed ** (1 - a)",
    "mean_cubed_factor": "mean cube of that factor",
    "factor_steps": "evenly spaced quantiles of that factor, as 256 log2",
    "ties": "weight, probability, relative speed and upper speed of hours that repeat",
}
_DIMS = {"factor_steps": ("cell", "bin", "sample"), "ties": ("cell", "quantity", "tie")}


def labelled_bins(bins: Iterable[Any], mapping: xr.Dataset, hub_height_m: float) -> xr.Dataset:
    """The arrays of `Bins` as a Dataset, with the mapping's coordinates and attributes."""
    variables = {
        name: (_DIMS.get(name, ("cell", "bin")), array, {"long_name": _MEANINGS[name]})
        for name, array in zip(Bins._fields, bins, strict=True)
    }
    coords = loaded(mapping.coords.to_dataset()).coords
    attrs = mapping.attrs | {"hub_height_m": float(hub_height_m)}
    return xr.Dataset(variables, coords, attrs).chunk(cell=_CELLS_PER_CHUNK)


def bins_in_parts(bins: xr.Dataset) -> dict[range, Delayed]:
    """For each chunk of cells, the lazy `Bins` of each cell by its number."""
    arrays = [bins[name].variable.chunk({"cell": _CELLS_PER_CHUNK}).data for name in Bins._fields]
    cells = range(bins.sizes["cell"])
    spans = [cells[first : first + _CELLS_PER_CHUNK] for first in cells[::_CELLS_PER_CHUNK]]
    return {
        span: delayed(_by_number, pure=True)(span.start, [array.blocks[i] for array in arrays])
        for i, span in enumerate(spans)
    }


def _by_number(first: int, arrays: list[Any]) -> dict[int, Bins]:
    return {first + i: Bins._make(row) for i, row in enumerate(zip(*arrays, strict=True))}


def series_by_cell(weather: xr.Dataset, mapping: xr.Dataset) -> list[dask.array.Array]:
    """The `coarse_series` in chunks that hold all the hours of their cells."""
    chunks = (min(_VALUES_PER_CHUNK // weather.sizes["time"] + 1, _CELLS_PER_CHUNK), -1)
    return [rows.rechunk(chunks, method="tasks") for rows in coarse_series(weather, mapping)]


def coarse_series(weather: xr.Dataset, mapping: xr.Dataset) -> list[dask.array.Array]:
    """The lazy probability, relative speed and upper speed on (cell, time)."""
    wind = coarse_wind(weather, mapping)
    speed = wind["speed"].data
    mean = mapping["mean_speed"].variable.chunk((speed.chunks[1],)).data
    relative = speed / dask.array.where(mean > CALM, mean, np.nan)  # a dead calm has no shape
    return [wind["probability"].data.T, relative.T, wind["upper_speed"].data.T]


def upper_share_at(height_m: float, mapping: xr.Dataset) -> float:
    """The weight of the wind at 2,000 m in that at a height."""
    if not 1 <= height_m <= 500:
        raise InputError(f"The height is {height_m:g}. Give metres above ground, from 1 to 500.")
    return float(upper_share(height_m, mapping.attrs["height_m"]))


def upper_share_of_bins(bins: xr.Dataset, hub_height_m: float) -> float:
    """As `upper_share_at`, for bins that must have been made for this height."""
    if bins.attrs["hub_height_m"] != hub_height_m:
        heights = f"{bins.attrs['hub_height_m']:g} m, and not for {hub_height_m:g} m"
        raise InputError(f"The bins were made for {heights}. Make them with this hub height.")
    return upper_share_at(hub_height_m, bins)
