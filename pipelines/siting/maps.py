"""The gross and the usable capacity factor on the atlas's grid, and their overview."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from windshed.catalogs.atlas import atlas_window
from windshed.catalogs.atlas.parameters import in_tiles
from windshed.core.geo.rasters import TILE
from windshed.core.runtime.lazy_arrays import loaded_values
from windshed.kernels.arrays import Bytes, Floats, Floats32, Indices
from windshed.kernels.bins import SLOTS, Bins
from windshed.kernels.maps import CurveTable, fill_means, tabulate_curve
from windshed.pipelines.shared.graphs import blockwise, take_rows
from windshed.pipelines.shared.maps.binning import bins_in_parts, upper_share_of_bins
from windshed.pipelines.shared.maps.overlay import AtlasOverlay, group_runs, require_overlap
from windshed.pipelines.shared.maps.overviews import (
    block_count,
    block_mean,
    coarsen_tiles,
    overview_dataset,
)
from windshed.pipelines.shared.maps.tiles import map_tiles, on_grid
from windshed.pipelines.shared.variables import CASE, MAPS
from windshed.pipelines.siting.borders import RegionOverlay
from windshed.pipelines.siting.marginal_use import USABLE, case_chunks, case_coords
from windshed.pipelines.siting.settings import SitingSettings, turbine_curve

UsedBins = tuple[Bins, dict[int, Bytes]]  # with the shares on (case, slot) by region

_NO_CASES = np.zeros((0, SLOTS), np.uint8)
_OVERVIEW = ("capacity_factor", "cells", "capacity_factor_in_regions", "cells_in_regions")


def siting_map(
    atlas: xr.Dataset,
    bins: xr.Dataset,
    regions: xr.Dataset,
    settings: SitingSettings,
    *,
    tile: int = TILE,
) -> xr.Dataset:
    """The gross and the usable capacity factor of a new turbine in every cell of an atlas.

    A cell holds what `site_output` gives for a site at its centre.

    Parameters
    ----------
    atlas
        From `open_atlas`, at the height that the mapping was trained for.
    bins
        From `bin_used_wind`, for the same atlas, regions and hub height, and a box that holds this
        one.
    regions
        From `read_regions`, the same as for the dispatch.
    settings
        They give the box, the hub height, the power curve and `speed_factor`.
    tile
        The cells along each side of a tile. An atlas in strips gets wider and lower tiles.

    Returns
    -------
    xarray.Dataset
        The lazy `capacity_factor` on the atlas's (y, x), and `usable_capacity_factor` on (scenario,
        grid_strength, y, x). Both are NaN without data or weather, and the usable one is NaN over
        15 km from the regions too.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_atlas
    >>> from windshed.pipelines.siting import SitingSettings, siting_map
    >>> result = windshed.open_result("windshed-demo")
    >>> atlas = open_atlas("windshed-demo/inputs/atlas.zarr")
    >>> settings = SitingSettings(hub_height_m=140, bbox=[-29.46, 51.35, -29.42, 51.38])
    >>> maps = siting_map(atlas, result["siting_bins"], result["regions"].compute(), settings)
    >>> usable = maps["usable_capacity_factor"].sel(scenario="self_sufficient", grid_strength=1)
    >>> round(float(maps["capacity_factor"].mean()), 2), round(float(usable.mean()), 2)
    (0.39, 0.2)
    """
    share = upper_share_of_bins(bins, settings.hub_height_m)
    atlas = atlas_window(atlas, settings.bbox)
    overlay, borders = AtlasOverlay.of(atlas, bins), RegionOverlay.of(atlas, regions)
    require_overlap(atlas, overlay, "siting")
    curve, tiles = tabulate_curve(turbine_curve(settings)), in_tiles(atlas, tile)
    groups = []
    for used in _case_groups(bins):
        cases = used.shape[0] * used.shape[1]
        mapper = _UsableMapper(overlay, borders, share, curve, cases)
        groups.append(map_tiles(mapper, tiles, overlay, _parts(bins, used), 1 + cases))
    variables = {
        "capacity_factor": (("y", "x"), groups[0][0], MAPS["capacity_factor"]),
        "usable_capacity_factor": _by_case([layers[1:] for layers in groups], bins),
    }
    return on_grid(variables, atlas, {"hub_height_m": settings.hub_height_m})


def _case_groups(bins: xr.Dataset) -> Iterator[dask.array.Array]:
    used = bins["used"].variable.chunk(case_chunks(bins)).data
    return (used.blocks[:, group] for group in range(used.numblocks[1]))


def _by_case(groups: list[Any], like: xr.Dataset) -> xr.DataArray:
    """The usable capacity factor, from groups of cases on (case, y, x)."""
    parts = [group.reshape(like.sizes["scenario"], -1, *group.shape[1:]) for group in groups]
    usable = dask.array.concatenate(parts, axis=1)
    return xr.DataArray(usable, case_coords(like), (*CASE, "y", "x"), attrs=USABLE)


def _parts(bins: xr.Dataset, used: dask.array.Array) -> dask.array.Array:
    """As `bins_in_parts`, with each cell's rows of `used`."""
    pairs = np.column_stack([loaded_values(bins["pair_cell"]), loaded_values(bins["pair_region"])])
    parts = bins_in_parts(bins)
    sizes = tuple(np.diff(pairs[:, 0].searchsorted(np.cumsum([0, *parts.chunks[0]]))).tolist())
    tables = used.transpose(2, 0, 1, 3), dask.array.from_array(pairs, -1)
    own, places = (take_rows(table, np.arange(len(pairs)), sizes) for table in tables)
    inputs = (parts, "c"), (own, "csgl"), (places, "ce")
    options = {"align_arrays": False, "concatenate": True, "adjust_chunks": {"c": parts.chunks[0]}}
    return blockwise(_with_use, "c", *inputs, dtype=object, **options)


def _with_use(rows: dict[int, Bins], used: Bytes, pairs: Indices) -> dict[int, UsedBins]:
    cells: dict[int, UsedBins] = {number: (row, {}) for number, row in rows.items()}
    for shares, (cell, region) in zip(used, pairs.tolist(), strict=True):
        cells[cell][1][region] = shares.reshape(-1, SLOTS)
    return cells


@dataclass(frozen=True, eq=False)
class _UsableMapper:
    """What all tiles share."""

    overlay: AtlasOverlay
    borders: RegionOverlay
    share: float
    curve: CurveTable
    cases: int

    def __call__(
        self, cells: Mapping[int, UsedBins], y: Floats, x: Floats, parameters: list[Floats32]
    ) -> Floats32:
        """The gross capacity factor and then each case's usable one, on (layer, cell)."""
        layers = np.full((1 + self.cases, parameters[0].size), np.nan, np.float32)
        for cell, region, runs in self._pieces(y, x, ~np.isnan(parameters[0])):
            bins, used = cells[cell]
            if np.isnan(bins.weight[0]):
                continue
            counted = used.get(region, _NO_CASES)
            given = self.overlay.kind, parameters, bins, self.share, self.curve, counted
            fill_means(layers[: 1 + len(counted)], runs, *given, interpolate=self.overlay.is_fine)
        return layers

    def _pieces(self, y: Floats, x: Floats, has_data: Any) -> Iterator[tuple[int, int, Indices]]:
        """The runs of each coarse cell in each region, and in none as region -1."""
        if has_data.any():
            cells = self.overlay.find_in_tile(y, x).ravel().astype(np.intp)
            regions = self.borders.find_in_tile(y, x).ravel() + 1
            count = int(regions.max()) + 1
            for pair, runs in group_runs(np.where(has_data, cells * count + regions, -1)):
                yield pair // count, pair % count - 1, runs


def overview(maps: xr.Dataset) -> xr.Dataset:
    """The maps' lazy means in squares, and the count of the cells behind them."""
    gross, usable = maps["capacity_factor"], maps["usable_capacity_factor"].chunk(case_chunks(maps))
    groups = []
    size = usable.chunksizes["grid_strength"][0]
    for first in range(0, maps.sizes["grid_strength"], size):
        cases = usable.isel(grid_strength=slice(first, first + size))
        layers = len(_OVERVIEW) + cases.shape[0] * cases.shape[1]
        groups.append(coarsen_tiles(_reduce_tile, [gross, cases], layers))
    variables = {name: (("y", "x"), groups[0][i]) for i, name in enumerate(_OVERVIEW)}
    usable = _by_case([group[len(_OVERVIEW) :] for group in groups], maps)
    return overview_dataset({**variables, "usable_capacity_factor": usable}, maps)


def _reduce_tile(side: int, gross: Floats32, usable: Floats32) -> Floats32:
    usable = usable.reshape(-1, *gross.shape)
    is_inside = ~np.isnan(usable[0])
    cells, inside = block_count(~np.isnan(gross), side), block_count(is_inside, side)
    means = [block_mean(values, inside, side) for values in (gross * is_inside, *usable)]
    return np.array([block_mean(gross, cells, side), cells, means[0], inside, *means[1:]], "f4")
