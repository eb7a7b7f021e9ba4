"""The wind map's bins, with the share of their hours in which each region uses more power."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from windshed.catalogs.atlas import atlas_window
from windshed.core.runtime.work import as_work
from windshed.kernels.arrays import Array, Indices
from windshed.kernels.bins import SLOTS, bin_counted_hours
from windshed.pipelines.shared.local_wind.coarse import coarse_cells
from windshed.pipelines.shared.maps.binning import (
    binned_cells,
    bins_of,
    labelled_bins,
    upper_share_at,
)
from windshed.pipelines.shared.variables import CASE
from windshed.pipelines.siting.borders import clip_regions, pairs_in_reach
from windshed.pipelines.siting.marginal_use import (
    align_with_dispatch,
    case_chunks,
    case_coords,
    hours_of_use,
)
from windshed.pipelines.siting.settings import SitingSettings

_PAIRS_PER_CHUNK = 1024
_HOURS_PER_CHUNK = 2048  # a whole number of bytes
_USED = {"long_name": "share of a slice's or tie's hours that are used, from 0 to 255"}


def bin_used_wind(
    weather: xr.Dataset,
    mapping: xr.Dataset,
    dispatch: xr.Dataset,
    atlas: xr.Dataset,
    regions: xr.Dataset,
    settings: SitingSettings,
) -> xr.Dataset:
    """The bins of `bin_wind`, with the share of their hours in which more power can be used.

    Parameters
    ----------
    weather
        From `open_weather`, with wind on the cells and heights that the mapping was trained on.
    mapping
        From `train_mapping`.
    dispatch
        From `hourly_dispatch`, for weather that holds these hours. Its `marginal_use` tells in
        which hours a region can use more power.
    atlas
        From `open_atlas`. Only the regions near it count.
    regions
        From `read_regions`, the same as for the dispatch.
    settings
        They give the hub height and the box.

    Returns
    -------
    xarray.Dataset
        Lazy, for `siting_map`. `used` holds the shares from 0 to 255 on (scenario, grid_strength,
        pair, slot). A `pair` is a coarse cell and a region within reach of it.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_atlas, open_weather
    >>> from windshed.pipelines.siting import SitingSettings, bin_used_wind
    >>> result = windshed.open_result("windshed-demo")
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr", end="2021-01")
    >>> atlas = open_atlas("windshed-demo/inputs/atlas.zarr")
    >>> stored = result["mapping"], result["dispatch"]
    >>> bins = bin_used_wind(weather, *stored, atlas, result["regions"].compute(), SitingSettings())
    >>> bins["used"].dims
    ('scenario', 'grid_strength', 'pair', 'slot')
    """
    weather, hour = align_with_dispatch(weather, dispatch)
    atlas = atlas_window(atlas, settings.bbox)
    cell, region = pairs_in_reach(coarse_cells(mapping), clip_regions(atlas, regions))
    mapped, row = np.unique(region, return_inverse=True)
    use = hours_of_use(dispatch, regions["region"].values[mapped])
    use = use.chunk(case_chunks(dispatch) | {"time": _HOURS_PER_CHUNK})
    first_pairs = np.searchsorted(cell, np.arange(mapping.sizes["cell"] + 1))
    kernel = partial(_bin_slab, row, hour, upper_share_at(settings.hub_height_m, mapping))
    spans, packed = sliding_window_view(first_pairs, 2), _packed(use)
    used: list[dask.array.Array] = []
    for number in reversed(range(packed.numblocks[1])):  # each gives the same bins
        own = packed.blocks[:, number]
        cases = own.shape[0] * own.shape[1]
        groups, results = binned_cells(kernel, weather, mapping, [spans], [own], cases=cases)
        like = np.empty((0, *own.shape[:2], SLOTS), np.uint8)
        shares = groups.in_cell_order(results, -1, like, _PAIRS_PER_CHUNK, np.diff(first_pairs))
        used.insert(0, shares.transpose(1, 2, 0, 3))
    bins = labelled_bins(bins_of(groups, results), mapping, settings.hub_height_m)
    coords = {"pair_cell": ("pair", cell), "pair_region": ("pair", region)}
    bins = bins.assign_coords(coords | case_coords(dispatch))
    return bins.assign(used=((*CASE, "pair", "slot"), dask.array.concatenate(used, axis=1), _USED))


def _packed(use: xr.Variable) -> Any:
    """On (scenario, grid_strength, region, byte), with eight hours in a byte and all in a chunk."""
    flags = use.transpose(..., "time").data
    sizes = tuple(-(-hours // 8) for hours in flags.chunks[-1])
    packed = flags.map_blocks(np.packbits, axis=-1, chunks=(*flags.chunks[:-1], sizes), dtype="u1")
    return as_work(packed, 1e-9 * math.prod(flags.chunksize)).rechunk({3: -1}, method="tasks")


def _bin_slab(row: Indices, hour: Indices, share: float, *arrays: Array) -> tuple[Array, ...]:
    """The arrays of `Bins`, and then `used`. Each cell has a span of the pairs."""
    probability, speed, upper, spans, packed = arrays
    is_hourly = np.array_equal(hour, np.arange(hour.size))

    def choices() -> Iterator[Array]:
        for first, stop in spans:
            flags = np.unpackbits(np.moveaxis(packed[:, :, row[first:stop]], 2, 0), axis=-1)
            flags = flags[..., : hour.size] if is_hourly else flags.take(hour, axis=-1)
            yield flags.view(bool).reshape(-1, hour.size)

    bins, used = bin_counted_hours(probability, speed, upper, share, choices())
    return *bins, used.reshape(-1, *packed.shape[:2], SLOTS)
