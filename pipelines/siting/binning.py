"""The wind map's bins, with the share of their hours in which each region uses more power."""

from collections.abc import Iterator
from operator import getitem
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from windshed.catalogs.atlas import atlas_window
from windshed.kernels.arrays import Array, Indices
from windshed.kernels.bins import SLOTS, bin_counted_hours, empty_bins
from windshed.pipelines.shared.graphs import as_one_argument, blockwise
from windshed.pipelines.shared.local_wind.coarse import coarse_cells
from windshed.pipelines.shared.maps.binning import labelled_bins, series_by_cell, upper_share_at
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
    series = series_by_cell(weather, mapping)
    first_pairs = np.searchsorted(cell, np.arange(mapping.sizes["cell"] + 1))
    spans = dask.array.from_array(sliding_window_view(first_pairs, 2), (series[0].chunks[0], 2))
    share = upper_share_at(settings.hub_height_m, mapping)
    shared = as_one_argument((row, hour, share))
    inputs = *((rows, "ct") for rows in series), (spans, "ce"), (_packed(use), "sgrb")
    blocks = blockwise(_bin_block, "sgc", *inputs, (shared, None), dtype=object, concatenate=True)
    bins = labelled_bins(_bins(blocks.blocks[0, 0]), mapping, settings.hub_height_m)
    pairs = np.diff(first_pairs[np.cumsum([0, *blocks.chunks[2]])])
    coords = {"pair_cell": ("pair", cell), "pair_region": ("pair", region)}
    bins = bins.assign_coords(coords | case_coords(dispatch))
    return bins.assign(used=((*CASE, "pair", "slot"), _used(blocks, pairs), _USED))


def _packed(use: xr.Variable) -> Any:
    """On (scenario, grid_strength, region, byte), with eight hours in a byte and all in a chunk."""
    flags = use.transpose(..., "time").data
    sizes = tuple(-(-hours // 8) for hours in flags.chunks[-1])
    packed = flags.map_blocks(np.packbits, axis=-1, chunks=(*flags.chunks[:-1], sizes), dtype="u1")
    return packed.rechunk({3: -1}, method="tasks")


def _bin_block(
    probability: Array,
    speed: Array,
    upper: Array,
    spans: Indices,
    packed: Array,
    shared: tuple[Indices, Indices, float],
) -> tuple[Array, ...]:
    """The arrays of `Bins`, and then `used`. Each cell has a span of the pairs."""
    (row, hour, share), cases = shared, packed.shape[:2]
    is_hourly = np.array_equal(hour, np.arange(hour.size))

    def choices() -> Iterator[Array]:
        for first, stop in spans:
            flags = np.unpackbits(np.moveaxis(packed[:, :, row[first:stop]], 2, 0), axis=-1)
            flags = flags[..., : hour.size] if is_hourly else flags.take(hour, axis=-1)
            yield flags.view(bool).reshape(-1, hour.size)

    probability, speed, upper = map(np.ascontiguousarray, (probability, speed, upper))
    bins, used = bin_counted_hours(probability, speed, upper, share, choices())
    return *bins, np.moveaxis(used.reshape(-1, *cases, SLOTS), 0, 2)


def _bins(blocks: dask.array.Array) -> Iterator[dask.array.Array]:
    for number, empty in enumerate(empty_bins(0)):
        axes = dict(zip("ab", empty.shape[1:], strict=False))
        inputs = (blocks, "sgc"), (number, None)
        yield blockwise(_part, ("c", *axes), *inputs, dtype=empty.dtype, new_axes=axes)


def _part(blocks: list[list[tuple[Array, ...]]], number: int) -> Array:
    return blocks[0][0][number]


def _used(blocks: dask.array.Array, pairs: Indices) -> Any:
    sizes = {"new_axes": {"l": SLOTS}, "adjust_chunks": {"c": tuple(pairs.tolist())}}
    used = blockwise(getitem, "sgcl", (blocks, "sgc"), (-1, None), dtype=np.uint8, **sizes)
    return used.rechunk({2: _PAIRS_PER_CHUNK}, method="tasks")
