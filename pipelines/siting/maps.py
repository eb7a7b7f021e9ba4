"""The gross and the usable capacity factor on the atlas's grid, and their overview."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.delayed import Delayed, delayed

from windshed.catalogs.atlas import atlas_window
from windshed.catalogs.atlas.parameters import in_tiles
from windshed.core.geo.rasters import GRID_MAPPING, TILE
from windshed.core.runtime.lazy_arrays import loaded_values
from windshed.kernels.arrays import Bytes, Floats, Floats32, Indices
from windshed.kernels.bins import SLOTS, Bins
from windshed.kernels.maps import CurveTable, long_term_means, tabulate_curve
from windshed.pipelines.shared.maps.binning import bins_in_parts, share_of_bins
from windshed.pipelines.shared.maps.graph import map_tiles
from windshed.pipelines.shared.maps.squares import by_square, in_squares, on_squares
from windshed.pipelines.shared.maps.tiles import MAPS, AtlasOverlay, by_cell, refuse_apart
from windshed.pipelines.siting.borders import Borders
from windshed.pipelines.siting.settings import SitingSettings, turbine_curve
from windshed.pipelines.siting.use import CASE, USABLE, case_chunks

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
    """The lazy `capacity_factor` on the atlas's (y, x), and `usable_capacity_factor` in each case.

    `bins` is a result of `bin_used_wind` for the same atlas, regions, `bbox` and hub height. Both
    maps are NaN without data or weather, and the usable one is NaN over 15 km from the regions too.
    """
    share = share_of_bins(bins, settings.hub_height_m)
    atlas = atlas_window(atlas, settings.bbox)
    overlay, borders, tiles = (
        AtlasOverlay.of(atlas, bins),
        Borders.of(atlas, regions),
        in_tiles(atlas, tile),
    )
    refuse_apart(atlas, overlay, "siting")
    curve = tabulate_curve(turbine_curve(settings))
    groups = []
    for used in _case_groups(bins):
        cases = used.shape[0] * used.shape[1]
        mapper = _Mapper(overlay, borders, share, curve, cases)
        groups.append(map_tiles(mapper, tiles, overlay, _parts(bins, used), 1 + cases))
    placed = {"grid_mapping": GRID_MAPPING}
    variables = {
        "capacity_factor": (("y", "x"), groups[0][0], MAPS["capacity_factor"] | placed),
        "usable_capacity_factor": _by_case([layers[1:] for layers in groups], bins, placed),
    }
    coords = {name: atlas[name].variable for name in ("y", "x", GRID_MAPPING)}
    coords |= {dim: bins[dim].variable for dim in CASE}
    return xr.Dataset(variables, coords, {"hub_height_m": settings.hub_height_m})


def _case_groups(bins: xr.Dataset) -> Iterator[dask.array.Array]:
    used = bins["used"].variable.chunk(case_chunks(bins)).data
    return (used.blocks[:, group] for group in range(used.numblocks[1]))


def _by_case(groups: list[Any], like: xr.Dataset, attrs: dict[str, str]) -> xr.Variable:
    """From groups of cases on (case, y, x)."""
    parts = [group.reshape(like.sizes["scenario"], -1, *group.shape[1:]) for group in groups]
    return xr.Variable((*CASE, "y", "x"), dask.array.concatenate(parts, axis=1), USABLE | attrs)


def _parts(bins: xr.Dataset, used: dask.array.Array) -> dict[range, Delayed]:
    cell, region, parts = loaded_values(bins["pair_cell"]), loaded_values(bins["pair_region"]), {}
    for span, rows in bins_in_parts(bins).items():
        own = slice(*np.searchsorted(cell, [span.start, span.stop]))
        parts[span] = delayed(_with_use, pure=True)(rows, used[:, :, own], cell[own], region[own])
    return parts


def _with_use(
    rows: dict[int, Bins], used: Bytes, cell: Indices, region: Indices
) -> dict[int, UsedBins]:
    cells: dict[int, UsedBins] = {number: (row, {}) for number, row in rows.items()}
    for pair, (number, owner) in enumerate(zip(cell.tolist(), region.tolist(), strict=True)):
        cells[number][1][owner] = used[:, :, pair].reshape(-1, SLOTS)
    return cells


@dataclass(frozen=True, eq=False)
class _Mapper:
    """What all tiles share."""

    overlay: AtlasOverlay
    borders: Borders
    share: float
    curve_table: CurveTable
    cases: int

    def __call__(
        self, cells: Mapping[int, UsedBins], y: Floats, x: Floats, parameters: Floats32
    ) -> Floats32:
        """The gross capacity factor and then each case's usable one, on (layer, cell)."""
        layers = np.full((1 + self.cases, parameters.shape[1]), np.nan, np.float32)
        for cell, region, places in self._pieces(y, x, ~np.isnan(parameters[0])):
            bins, used = cells[cell]
            if not np.isnan(bins.weight[0]):
                own, counted = parameters.take(places, axis=1), used.get(region, _NO_CASES)
                means = long_term_means(
                    self.overlay.kind, own, bins, self.share, self.curve_table, counted
                )
                for layer, values in zip(layers, means[2:], strict=False):
                    layer[places] = values
        return layers

    def _pieces(self, y: Floats, x: Floats, has_data: Any) -> Iterator[tuple[int, int, Indices]]:
        """The places of each coarse cell in each region, and in none as region -1."""
        if has_data.any():
            cells = np.where(has_data, self.overlay.find_in_tile(y, x).ravel(), -1)
            regions = self.borders.find_in_tile(y, x).ravel() + 1
            for cell, places in by_cell(cells):
                for region, inner in by_cell(regions[places]):
                    yield cell, region - 1, places[inner]


def overview(maps: xr.Dataset) -> xr.Dataset:
    """The maps' lazy means in squares, and the count of the cells behind them."""
    gross, usable = maps["capacity_factor"], maps["usable_capacity_factor"].chunk(case_chunks(maps))
    groups = []
    size = usable.chunksizes["grid_strength"][0]
    for first in range(0, maps.sizes["grid_strength"], size):
        cases = usable.isel(grid_strength=slice(first, first + size))
        layers = len(_OVERVIEW) + cases.shape[0] * cases.shape[1]
        groups.append(in_squares(_reduce_tile, [gross, cases], layers))
    variables: dict[str, Any] = {
        name: (("y", "x"), groups[0][i]) for i, name in enumerate(_OVERVIEW)
    }
    variables["usable_capacity_factor"] = _by_case([g[len(_OVERVIEW) :] for g in groups], maps, {})
    return on_squares(variables, maps).assign_coords({dim: maps[dim].variable for dim in CASE})


def _reduce_tile(side: int, gross: Floats32, usable: Floats32) -> Floats32:
    usable = usable.reshape(-1, *gross.shape)
    is_inside = ~np.isnan(usable[0])
    cells, inside = (by_square(np.add, m.astype("f4"), side) for m in (~np.isnan(gross), is_inside))

    def mean(values: Floats32, count: Floats32) -> Any:
        total = by_square(np.add, np.fmax(values, 0), side)  # none is negative
        return total / np.where(count > 0, count, np.float32("nan"))

    layers = mean(gross, cells), cells, mean(gross * is_inside, inside), inside
    return np.array([*layers, *(mean(case, inside) for case in usable)], np.float32)
