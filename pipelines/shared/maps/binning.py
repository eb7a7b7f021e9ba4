"""The hours that a coarse cell's bins are made from, and the stored form of those bins."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from windshed.errors import InputError
from windshed.kernels.arrays import Array, Floats32, Indices
from windshed.kernels.bins import Bins, empty_bins
from windshed.kernels.constants import CALM
from windshed.kernels.turbines import upper_share
from windshed.pipelines.shared.graphs import blockwise, loaded
from windshed.pipelines.shared.local_wind.coarse import (
    apply_mapping,
    coarse_wind,
    mapping_tables,
    trained_wind,
)
from windshed.pipelines.shared.local_wind.groups import CellGroups, Kernel
from windshed.pipelines.shared.local_wind.profile import Profile

_SECONDS_A_VALUE = 8e-8
_CELLS_PER_CHUNK = 256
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
    return xr.Dataset(variables, coords, attrs)


def bins_in_parts(bins: xr.Dataset) -> dask.array.Array:
    """Each chunk of cells is a dict with the `Bins` of each by its number."""
    arrays = [bins[name].variable.chunk({"cell": _CELLS_PER_CHUNK}) for name in Bins._fields]
    numbers = dask.array.arange(bins.sizes["cell"], chunks=_CELLS_PER_CHUNK)
    inputs = (numbers, ["cell"]), *((array.data, array.dims) for array in arrays)
    return blockwise(_by_number, ["cell"], *inputs, dtype=object, concatenate=True)


def _by_number(numbers: Indices, *arrays: Array) -> dict[int, Bins]:
    return dict(zip(numbers.tolist(), map(Bins._make, zip(*arrays, strict=True)), strict=True))


def binned_cells(
    kernel: Kernel,
    weather: xr.Dataset,
    mapping: xr.Dataset,
    tables: Sequence[Array] = (),
    shared: Sequence[dask.array.Array] = (),
    *,
    cases: int = 0,
) -> tuple[CellGroups, dask.array.Array]:
    """`CellGroups.map` for a kernel that makes `Bins` of the `coarse_series`."""
    wind, own = trained_wind(weather, mapping), mapping_tables(mapping)
    groups = CellGroups(wind, wind.steps)
    binner = partial(_bin_slab, kernel, Profile.of(mapping), len(own))
    seconds = _SECONDS_A_VALUE * (1 + cases / 10)
    return groups, groups.map(binner, [wind], [*own, *tables], shared, seconds_a_value=seconds)


def bins_of(groups: CellGroups, results: dask.array.Array) -> list[dask.array.Array]:
    """The arrays of `Bins`, which come first in the results of `binned_cells`."""
    arrays = enumerate(empty_bins(0))
    return [groups.in_cell_order(results, n, like, _CELLS_PER_CHUNK) for n, like in arrays]


def _bin_slab(kernel: Kernel, profile: Profile, tables: int, speeds: Floats32, *rest: Any) -> Any:
    wind = apply_mapping(profile, speeds, *rest[:tables])
    series = wind["probability"], _relative(wind["speed"], rest[0][:, None]), wind["upper_speed"]
    return kernel(*map(np.ascontiguousarray, series), *rest[tables:])


def coarse_series(weather: xr.Dataset, mapping: xr.Dataset) -> list[dask.array.Array]:
    """The lazy probability, relative speed and upper speed on (cell, time)."""
    wind = coarse_wind(weather, mapping)
    speed = wind["speed"].data
    mean = mapping["mean_speed"].variable.chunk((speed.chunks[1],)).data
    return [wind["probability"].data.T, _relative(speed, mean).T, wind["upper_speed"].data.T]


def _relative(speed: Any, mean: Any) -> Any:
    return speed / np.where(mean > CALM, mean, np.nan)  # a dead calm has no shape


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
