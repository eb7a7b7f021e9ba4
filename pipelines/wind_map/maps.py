"""Long-term maps on the atlas's grid, one task for each tile."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from windshed.catalogs.atlas import atlas_window
from windshed.catalogs.atlas.parameters import in_tiles
from windshed.core.geo.rasters import TILE, to_degrees
from windshed.kernels.arrays import Array, Flags, Floats, Floats32
from windshed.kernels.bins import Bins
from windshed.kernels.maps import CurveTable, fill_means, tabulate_curve
from windshed.kernels.runs import places_of
from windshed.pipelines.shared.curves import power_curve
from windshed.pipelines.shared.maps.binning import bins_in_parts, upper_share_of_bins
from windshed.pipelines.shared.maps.overlay import AtlasOverlay, group_runs, require_overlap
from windshed.pipelines.shared.maps.tiles import layer_of, map_tiles, on_grid
from windshed.pipelines.shared.variables import MAPS
from windshed.pipelines.wind_map.settings import WindMapSettings

CellBins = Mapping[int, Bins]

STATUSES = ("mapped", "no_data", "no_weather")
_STATUS = {"flag_values": list(range(len(STATUSES))), "flag_meanings": " ".join(STATUSES)}


def wind_map(
    atlas: xr.Dataset, bins: xr.Dataset, settings: WindMapSettings, *, tile: int = TILE
) -> xr.Dataset:
    """The long-term wind and yield in every cell of an atlas.

    They are the means of the hourly wind of `wind_cube`, but those hours are never formed.

    Parameters
    ----------
    atlas
        From `open_atlas`, at the height that the mapping was trained for.
    bins
        From `bin_wind`, for the settings' hub height.
    settings
        They give the box, the power curve and whether coarse cells are blended.
    tile
        The cells along each side of a tile. An atlas in strips gets wider and lower tiles.

    Returns
    -------
    xarray.Dataset
        Lazy, on the atlas's (y, x): `mean_speed` (m/s), `power_density` (W/m2 at 1.225 kg/m3) and
        the gross `capacity_factor`. They are NaN where the atlas has no data (`status` 1) or the
        weather does not reach (`status` 2).

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_atlas
    >>> from windshed.pipelines.wind_map import WindMapSettings, wind_map
    >>> result = windshed.open_result("windshed-demo")
    >>> atlas = open_atlas("windshed-demo/inputs/atlas.zarr")
    >>> settings = WindMapSettings(hub_height_m=100, bbox=[-29.46, 51.35, -29.42, 51.38])
    >>> maps = wind_map(atlas, result["wind_bins"], settings)
    >>> round(float(maps["capacity_factor"].mean()), 2)
    0.35
    """
    share = upper_share_of_bins(bins, settings.hub_height_m)
    atlas = atlas_window(atlas, settings.bbox)
    overlay = AtlasOverlay.of(atlas, bins)
    require_overlap(atlas, overlay, "wind_map")
    curve = tabulate_curve(power_curve(settings.curve, smoothing=settings.smoothing))
    mapper = _WindMapper(overlay, share, curve, settings.blend)
    layers = map_tiles(mapper, in_tiles(atlas, tile), overlay, bins_in_parts(bins), len(MAPS) + 1)
    variables = {name: (("y", "x"), layer_of(layers, i), MAPS[name]) for i, name in enumerate(MAPS)}
    status = ("y", "x"), layer_of(layers, -1, np.int8), _STATUS
    attrs = {"hub_height_m": settings.hub_height_m, "atlas_kind": atlas.attrs["kind"]}
    attrs["atlas_height_m"] = atlas.attrs["height_m"]
    return on_grid(variables | {"status": status}, atlas, attrs)


@dataclass(frozen=True, eq=False)
class _WindMapper:
    """What all tiles share."""

    overlay: AtlasOverlay
    share: float
    curve: CurveTable
    blend: bool

    def __call__(
        self, bins: CellBins, y: Floats, x: Floats, parameters: list[Floats32]
    ) -> Floats32:
        """The maps and then the status, on (layer, cell of the tile)."""
        is_gap = np.isnan(parameters[0])
        layers = np.empty((len(MAPS) + 1, is_gap.size), np.float32)
        if is_gap.all():
            layers[:-1] = np.nan
        elif self.blend:
            self._blended(bins, parameters, y, x, layers[:-1])
        else:
            self._fill(
                bins, parameters, self.overlay.find_in_tile(y, x).ravel(), is_gap, layers[:-1]
            )
        layers[-1] = 2 * np.isnan(layers[0]).view(np.int8) - is_gap
        return layers

    def _blended(
        self, bins: CellBins, parameters: list[Floats32], y: Floats, x: Floats, maps: Floats32
    ) -> None:
        """The mean of the maps that four coarse cells give. Mixing their hours would calm them."""
        lat, lon = to_degrees(self.overlay.crs, x, y[:, None])
        found = self.overlay.find_in_tile(y, x)
        cells, weights = self.overlay.cells.blend(lat.ravel(), lon.ravel(), found.ravel())
        total, is_gap = np.zeros_like(maps), np.isnan(parameters[0])
        for cell, weight in zip(cells.T, weights.T, strict=True):
            self._fill(bins, parameters, cell, is_gap | (weight <= 0), maps)
            weight *= ~np.isnan(maps[0])
            total += np.where(weight > 0, weight * maps, 0)
        with np.errstate(invalid="ignore"):
            maps[:] = total / weights.sum(axis=1)

    def _fill(
        self,
        bins: CellBins,
        parameters: list[Floats32],
        cell: Array,
        is_left: Flags,
        maps: Floats32,
    ) -> None:
        """Give each place the maps of its coarse cell, or NaN if it is left out or has none."""
        if is_left.any() or cell.min() < 0:
            cell, maps[:] = np.where(is_left, -1, cell), np.nan
        for number, runs in group_runs(cell):
            if np.isnan((row := bins[number]).weight[0]):
                maps[:, places_of(runs)] = np.nan
            else:
                given = self.overlay.kind, parameters, row, self.share, self.curve
                fill_means(maps, runs, *given, interpolate=self.overlay.is_fine)
