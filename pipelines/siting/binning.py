"""The wind map's bins, with the share of their hours in which each region uses more power."""

from collections.abc import Iterator
from operator import getitem
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.delayed import delayed
from numpy.lib.stride_tricks import sliding_window_view

from windshed.catalogs.atlas import atlas_window
from windshed.kernels.arrays import Array, Indices
from windshed.kernels.bins import SLOTS, bin_counted_hours, empty_bins
from windshed.pipelines.shared.local_wind.coarse import coarse_cells
from windshed.pipelines.shared.maps.binning import labelled_bins, series_by_cell, share_at
from windshed.pipelines.siting.borders import pairs_in_reach, shapes_on
from windshed.pipelines.siting.settings import SitingSettings
from windshed.pipelines.siting.use import CASE, case_chunks, during, hours_of_use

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
    """The lazy result of `bin_wind`, with `used` for each `pair` of a coarse cell and a region."""
    weather, hour = during(weather, dispatch)
    atlas = atlas_window(atlas, settings.bbox)
    cell, region = pairs_in_reach(coarse_cells(mapping), shapes_on(atlas, regions))
    mapped, row = np.unique(region, return_inverse=True)
    use = hours_of_use(dispatch, regions["region"].values[mapped])
    use = use.chunk(case_chunks(dispatch) | {"time": _HOURS_PER_CHUNK})
    series = series_by_cell(weather, mapping)
    first_pairs = np.searchsorted(cell, np.arange(mapping.sizes["cell"] + 1))
    spans = dask.array.from_array(sliding_window_view(first_pairs, 2), (series[0].chunks[0], 2))
    shared = delayed(
        (row, hour, share_at(settings.hub_height_m, mapping)), traverse=False, pure=True
    )
    blocks = dask.array.blockwise(
        *(_bin_block, "sgc", *(item for rows in series for item in (rows, "ct"))),
        *(spans, "ce", _packed(use), "sgrb", shared, None),
        concatenate=True,
        meta=np.empty((0, 0, 0), object),
    )
    bins = labelled_bins(_bins(blocks.blocks[0, 0]), mapping, settings.hub_height_m)
    pairs = np.diff(first_pairs[np.cumsum([0, *blocks.chunks[2]])])
    coords = {"pair_cell": ("pair", cell), "pair_region": ("pair", region)}
    bins = bins.assign_coords(coords | {dim: dispatch[dim].variable for dim in CASE})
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


def _bins(blocks: dask.array.Array) -> list[dask.array.Array]:
    arrays = []
    for number, empty in enumerate(empty_bins(0)):
        axes = dict(zip("ab", empty.shape[1:], strict=False))
        array = dask.array.blockwise(
            *(_part, ("c", *axes), blocks, "sgc", number, None),
            new_axes=axes,
            meta=np.empty((0,) * empty.ndim, empty.dtype),
        )
        arrays.append(array)
    return arrays


def _part(blocks: list[list[tuple[Array, ...]]], number: int) -> Array:
    """Dask wraps a block in a list for each axis that the result lacks."""
    return blocks[0][0][number]


def _used(blocks: dask.array.Array, pairs: Indices) -> Any:
    return dask.array.blockwise(
        *(getitem, "sgcl", blocks, "sgc", -1, None),
        new_axes={"l": SLOTS},
        adjust_chunks={"c": tuple(pairs.tolist())},
        meta=np.empty((0, 0, 0, 0), np.uint8),
    ).rechunk({2: _PAIRS_PER_CHUNK}, method="tasks")
