"""Hourly wind in every cell of the atlas, worked out only where and when it is asked for."""

from dataclasses import dataclass

import dask.base
import numpy as np
import xarray as xr

from windshed.catalogs.atlas.parameters import read_window
from windshed.core.runtime.lazy_arrays import lazy_variable
from windshed.errors import InputError
from windshed.kernels.arrays import Floats32, Indices
from windshed.kernels.fine_wind import hourly_speeds
from windshed.pipelines.shared.local_wind.series import as_slice
from windshed.pipelines.shared.maps.binning import coarse_series, upper_share_at
from windshed.pipelines.shared.maps.overlay import AtlasOverlay, group_positions
from windshed.pipelines.shared.maps.tiles import on_grid

_MOST_BYTES = 8 * 10**9
_VALUES_PER_CALL = 2**22


def wind_cube(
    weather: xr.Dataset, mapping: xr.Dataset, atlas: xr.Dataset, *, height_m: float | None = None
) -> xr.DataArray:
    """The wind in every time step and cell of an atlas, worked out only where it is read.

    It holds no values and no Dask graph, whatever its size. Select with `sel` or `isel`, and then
    `load` up to 8 GB or `chunk` a larger selection. The method is that of `turbine_wind` (Jung and
    Schindler 2023, section 2.2).

    Parameters
    ----------
    weather
        From `open_weather`, with wind on the cells and heights that the mapping was trained on.
    mapping
        From `train_mapping`.
    atlas
        From `open_atlas`, at the height that the mapping was trained for.
    height_m
        From 1 to 500 m above ground. Default: the atlas's height.

    Returns
    -------
    xarray.DataArray
        In m/s on (time, y, x). It is NaN where the atlas or the weather is.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_atlas, open_weather
    >>> from windshed.pipelines.wind_map import wind_cube
    >>> result = windshed.open_result("windshed-demo")
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr", end="2021-01")
    >>> atlas = open_atlas("windshed-demo/inputs/atlas.zarr")
    >>> cube = wind_cube(weather, result["mapping"], atlas, height_m=100)
    >>> cube.shape
    (744, 1024, 1536)
    >>> print(cube.isel(time=slice(3), y=500, x=700).values.round(1))
    [21.3 19.9 19.9]
    """
    height = atlas.attrs["height_m"] if height_m is None else height_m
    overlay = AtlasOverlay.of(atlas, mapping)
    reader = _Reader(weather, mapping, atlas, overlay, upper_share_at(height, mapping))
    sizes = {"time": weather.sizes["time"], "y": atlas.sizes["y"], "x": atlas.sizes["x"]}
    speed = lazy_variable(reader, sizes)
    speed.attrs = {"units": "m s-1", "standard_name": "wind_speed", "height_m": float(height)}
    cube = on_grid({"wind_speed": speed}, atlas, {})
    return cube.assign_coords(time=weather["time"])["wind_speed"]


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
        groups = dict(group_positions(cell))
        coarse = self._series(hours, list(groups))
        for places, *series in zip(groups.values(), *coarse, strict=True):
            own, step = parameters.take(places, axis=1), _VALUES_PER_CALL // places.size + 1
            for part in (slice(start, start + step) for start in range(0, hours.size, step)):
                probability, speed, upper = (values[part] for values in series)
                found = hourly_speeds(self.overlay.kind, own, probability, speed, upper, self.share)
                speeds[part, places] = found
        return speeds.reshape(hours.size, rows.size, columns.size)

    def _window(self, rows: Indices, columns: Indices) -> tuple[Floats32, Indices]:
        window = self.atlas.isel(y=as_slice(rows), x=as_slice(columns))
        parameters = read_window(window)
        cell = self.overlay.find(window["y"].values[:, None], window["x"].values)
        return parameters, np.where(np.isnan(parameters[0]), -1, cell.ravel())

    def _series(self, hours: Indices, cells: list[int]) -> list[Floats32]:
        """On (cell, time)."""
        if not cells:
            return []
        weather, mapping = self.weather.isel(time=as_slice(hours)), self.mapping.isel(cell=cells)
        return list(dask.base.compute(*coarse_series(weather, mapping), scheduler="synchronous"))


def _refuse_too_large(hours: int, rows: int, columns: int) -> None:
    # Locating a cell takes as much memory as some thirty of its hours.
    if (size := 4 * (hours + 30) * rows * columns) > _MOST_BYTES:
        raise InputError(
            f"{hours:,} hours of {rows:,} by {columns:,} cells take {size / 1e9:,.0f} GB, and the "
            f"limit is {_MOST_BYTES / 1e9:g}. Select less, or call .chunk() on the selection. For "
            "long-term means use wind_map, and for scattered sites turbine_wind."
        )
