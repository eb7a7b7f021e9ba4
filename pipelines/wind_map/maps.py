"""Long-term maps on the atlas's grid, one task for each tile."""

from collections.abc import Mapping
from dataclasses import dataclass

import dask.array
import numpy as np
import xarray as xr

from windshed.catalogs.atlas import atlas_window
from windshed.catalogs.atlas.parameters import in_tiles
from windshed.core.geo.rasters import GRID_MAPPING, TILE, to_degrees
from windshed.kernels.arrays import Floats, Floats32, Indices
from windshed.kernels.bins import Bins
from windshed.kernels.maps import CurveTable, long_term_means, tabulate_curve
from windshed.pipelines.shared.curves import power_curve
from windshed.pipelines.shared.maps.binning import bins_in_parts, share_of_bins
from windshed.pipelines.shared.maps.graph import map_tiles
from windshed.pipelines.shared.maps.tiles import MAPS, AtlasOverlay, by_cell, refuse_apart
from windshed.pipelines.wind_map.settings import WindMapSettings

CellBins = Mapping[int, Bins]

STATUSES = ("mapped", "no_data", "no_weather")
_STATUS = {"flag_values": list(range(len(STATUSES))), "flag_meanings": " ".join(STATUSES)}


def wind_map(
    atlas: xr.Dataset, bins: xr.Dataset, settings: WindMapSettings, *, tile: int = TILE
) -> xr.Dataset:
    """The lazy `mean_speed`, `power_density` and `capacity_factor` on the atlas's (y, x).

    `bins` is a result of `bin_wind` for the settings' hub height. The maps are NaN where the
    atlas has no data or the weather does not reach, and `status` tells which.
    """
    share = share_of_bins(bins, settings.hub_height_m)
    atlas = atlas_window(atlas, settings.bbox)
    overlay = AtlasOverlay.of(atlas, bins)
    refuse_apart(atlas, overlay, "wind_map")
    curve = tabulate_curve(power_curve(settings.curve, smoothing=settings.smoothing))
    mapper = _Mapper(overlay, share, curve, settings.blend)
    layers = map_tiles(mapper, in_tiles(atlas, tile), overlay, bins_in_parts(bins), len(MAPS) + 1)
    return _labelled(layers, atlas, settings)


def _labelled(layers: dask.array.Array, atlas: xr.Dataset, settings: WindMapSettings) -> xr.Dataset:
    arrays = [*layers[:-1], layers[-1].astype(np.int8)]
    variables = {
        name: (("y", "x"), array, attrs | {"grid_mapping": GRID_MAPPING})
        for (name, attrs), array in zip((MAPS | {"status": _STATUS}).items(), arrays, strict=True)
    }
    coords = {name: atlas[name].variable for name in ("y", "x", GRID_MAPPING)}
    attrs = {"hub_height_m": settings.hub_height_m, "atlas_kind": atlas.attrs["kind"]}
    return xr.Dataset(variables, coords, attrs | {"atlas_height_m": atlas.attrs["height_m"]})


@dataclass(frozen=True, eq=False)
class _Mapper:
    """What all tiles share."""

    overlay: AtlasOverlay
    share: float
    curve_table: CurveTable
    blend: bool

    def __call__(self, bins: CellBins, y: Floats, x: Floats, parameters: Floats32) -> Floats32:
        """The maps and then the status, on (layer, cell of the tile)."""
        has_data = ~np.isnan(parameters[0])
        layers = np.full((len(MAPS) + 1, has_data.size), np.nan, np.float32)
        if has_data.any() and self.blend:
            self._blended(bins, parameters, y, x, layers[:-1])
        elif has_data.any():
            self._fill(bins, parameters, self.overlay.find_in_tile(y, x).ravel(), layers[:-1])
        layers[-1] = np.isnan(layers[0]) * (1 + has_data.view(np.int8))
        return layers

    def _blended(
        self, bins: CellBins, parameters: Floats32, y: Floats, x: Floats, maps: Floats32
    ) -> None:
        """The mean of the maps that four coarse cells give. Mixing their hours would calm them."""
        lat, lon = to_degrees(self.overlay.crs, x, y[:, None])
        found = self.overlay.find_in_tile(y, x)
        cells, weights = self.overlay.cells.blend(lat.ravel(), lon.ravel(), found.ravel())
        total = np.zeros_like(maps)
        for cell, weight in zip(cells.T, weights.T, strict=True):
            maps[0] = np.nan
            self._fill(bins, parameters, np.where(weight > 0, cell, -1), maps)
            weight *= ~np.isnan(maps[0])
            total += np.where(weight > 0, weight * maps, 0)
        with np.errstate(invalid="ignore"):
            maps[:] = total / weights.sum(axis=1)

    def _fill(self, bins: CellBins, parameters: Floats32, cell: Indices, maps: Floats32) -> None:
        for number, places in by_cell(np.where(np.isnan(parameters[0]), -1, cell)):
            if not np.isnan((row := bins[number]).weight[0]):
                own = parameters.take(places, axis=1)
                means = long_term_means(self.overlay.kind, own, row, self.share, self.curve_table)
                for layer, values in zip(maps, means, strict=True):
                    layer[places] = values
