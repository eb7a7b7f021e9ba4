"""Hourly wind in every cell of the atlas, worked out only where and when it is asked for."""

from dataclasses import dataclass

import dask.base
import numpy as np
import xarray as xr

from windshed.catalogs.atlas.parameters import read_window
from windshed.core.geo.rasters import GRID_MAPPING
from windshed.core.runtime.lazy_arrays import lazy_variable
from windshed.errors import InputError
from windshed.kernels.arrays import Floats32, Indices
from windshed.kernels.fine_wind import hourly_speeds
from windshed.pipelines.shared.local_wind.series import sliced
from windshed.pipelines.shared.maps.binning import driving_series, share_at
from windshed.pipelines.shared.maps.tiles import AtlasOverlay, by_cell

_MOST_BYTES = 8 * 10**9
_VALUES_PER_CALL = 2**22


def wind_cube(
    weather: xr.Dataset, mapping: xr.Dataset, atlas: xr.Dataset, *, height_m: float | None = None
) -> xr.DataArray:
    """The wind on (time, y, x) at `height_m`, or else at the atlas's height.

    It holds no values and no Dask graph, whatever its size. Select with `sel` or `isel`, and then
    `load` up to 8 GB or `chunk` a larger selection. It is NaN where the atlas or weather is.
    """
    height = atlas.attrs["height_m"] if height_m is None else height_m
    reader = _Reader(
        weather, mapping, atlas, AtlasOverlay.of(atlas, mapping), share_at(height, mapping)
    )
    sizes = {"time": weather.sizes["time"], "y": atlas.sizes["y"], "x": atlas.sizes["x"]}
    speed = lazy_variable(reader, sizes)
    speed.attrs = {"units": "m s-1", "standard_name": "wind_speed", "height_m": float(height)}
    speed.attrs["grid_mapping"] = GRID_MAPPING
    coords = {"time": weather["time"], **{name: atlas[name] for name in ("y", "x", GRID_MAPPING)}}
    return xr.Dataset({"wind_speed": speed}, coords)["wind_speed"]


@dataclass(frozen=True, eq=False)
class _Reader:
    """It may run inside a Dask task, so it computes its own small graphs on the spot."""

    weather: xr.Dataset
    mapping: xr.Dataset
    atlas: xr.Dataset
    overlay: AtlasOverlay
    share: float

    def __call__(self, hours: Indices, rows: Indices, columns: Indices) -> Floats32:
        _refuse_too_large(hours.size, rows.size, columns.size)
        parameters, cell = self._window(rows, columns)
        speeds = np.full((hours.size, cell.size), np.nan, np.float32)
        groups = dict(by_cell(cell))
        for places, *series in zip(
            groups.values(), *self._series(hours, list(groups)), strict=True
        ):
            own, step = parameters.take(places, axis=1), _VALUES_PER_CALL // places.size + 1
            for part in (slice(start, start + step) for start in range(0, hours.size, step)):
                probability, speed, upper = (values[part] for values in series)
                found = hourly_speeds(self.overlay.kind, own, probability, speed, upper, self.share)
                speeds[part, places] = found
        return speeds.reshape(hours.size, rows.size, columns.size)

    def _window(self, rows: Indices, columns: Indices) -> tuple[Floats32, Indices]:
        window = self.atlas.isel(y=sliced(rows), x=sliced(columns))
        parameters = read_window(window)
        cell = self.overlay.find(window["y"].values[:, None], window["x"].values)
        return parameters, np.where(np.isnan(parameters[0]), -1, cell.ravel())

    def _series(self, hours: Indices, cells: list[int]) -> list[Floats32]:
        """On (cell, time)."""
        if not cells:
            return []
        weather, mapping = self.weather.isel(time=sliced(hours)), self.mapping.isel(cell=cells)
        return list(dask.base.compute(*driving_series(weather, mapping), scheduler="synchronous"))


def _refuse_too_large(hours: int, rows: int, columns: int) -> None:
    # Locating a cell takes as much memory as some thirty of its hours.
    if (size := 4 * (hours + 30) * rows * columns) > _MOST_BYTES:
        raise InputError(
            f"{hours:,} hours of {rows:,} by {columns:,} cells take {size / 1e9:,.0f} GB, and the "
            f"limit is {_MOST_BYTES / 1e9:g}. Select less, or call .chunk() on the selection. For "
            "long-term means use wind_map, and for scattered sites turbine_wind."
        )
