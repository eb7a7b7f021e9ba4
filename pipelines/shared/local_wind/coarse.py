"""The hourly wind in the coarse cells: a trained mapping, applied to weather on those cells."""

from operator import getitem

import dask.array
import numpy as np
import xarray as xr

from windshed.core.geo.cells import source_name
from windshed.core.geo.coarse_cells import CoarseCells
from windshed.core.runtime.lazy_arrays import loaded_values
from windshed.errors import InputError
from windshed.kernels.arrays import Floats32, Indices
from windshed.kernels.quantile_mapping import apply_map
from windshed.pipelines.shared.graphs import blockwise
from windshed.pipelines.shared.local_wind.profile import Profile
from windshed.pipelines.shared.local_wind.series import STEPS_PER_CHUNK, CellWind, cell_series

REFERENCE_KNOTS = ("weather_knots", "reference_knots")
_SAME_PLACE_KM = 0.2
_WIND = {
    "probability": {"units": "1", "long_name": "share of the training period with less wind"},
    "speed": {"units": "m s-1", "long_name": "mapped wind speed at the atlas's height"},
    "upper_speed": {"units": "m s-1", "long_name": "wind speed extrapolated to 2000 m"},
}


def coarse_wind(weather: xr.Dataset, mapping: xr.Dataset) -> xr.Dataset:
    """The lazy `probability`, `speed` and `upper_speed` on (time, cell), with NaN in gaps.

    `mapping` is a result of `train_mapping`, or a selection of its cells.
    """
    profile, sources = Profile.of(mapping), _trained_cells(weather, mapping)
    steps = min(STEPS_PER_CHUNK, weather.sizes["time"])
    speeds = cell_series(weather, profile.weather_heights_m, sources, steps)
    tables = (_chunked(table, speeds.chunks[0]) for table in mapping_tables(mapping))
    inputs = (profile, None), (speeds, "cht"), *tables
    wind = blockwise(apply_mapping, "ct", *inputs, dtype=object, concatenate=True)
    meta = np.empty((0, 0), np.float32)
    variables = {
        name: (("time", "cell"), wind.map_blocks(getitem, name, meta=meta).T, attrs)
        for name, attrs in _WIND.items()
    }
    coords = {"time": weather["time"].variable} | {c: mapping[c].variable for c in ("lat", "lon")}
    return xr.Dataset(variables, coords, {"height_m": profile.height_m})


def trained_wind(weather: xr.Dataset, mapping: xr.Dataset) -> CellWind:
    """The weather's speeds that `apply_mapping` takes."""
    heights = Profile.of(mapping).weather_heights_m
    return CellWind(weather, heights, _trained_cells(weather, mapping))


def mapping_tables(mapping: xr.Dataset) -> list[dask.array.Array]:
    """The tables that `apply_mapping` takes."""
    names = ("mean_speed", "speed_knots", "probability", *REFERENCE_KNOTS)
    return [dask.array.asarray(mapping[name].data) for name in names if name in mapping]


def _chunked(table: dask.array.Array, cells: tuple[int, ...]) -> tuple[dask.array.Array, str]:
    """A table of the mapping in the weather's chunks, and the letters of its axes."""
    array = table.rechunk((cells, *table.shape[1:]), method="tasks")
    return array, ("c", "ck", "crk")[table.ndim - 1]


def apply_mapping(
    profile: Profile, speeds: Floats32, mean: Floats32, *tables: Floats32
) -> dict[str, Floats32]:
    """The variables of `coarse_wind` on (cell, time), from speeds on (cell, height, time)."""
    knots, probability, *maps = tables
    speed, exponent = profile.mapped(speeds, maps)
    speed[np.isnan(mean)] = np.nan
    return {
        "probability": apply_map(speed, knots, probability),
        "speed": speed,
        "upper_speed": profile.upper_speed(speed, exponent),
    }


def _trained_cells(weather: xr.Dataset, mapping: xr.Dataset) -> Indices:
    """The same cells as in training, which another box or order of points may have renumbered."""
    lat, lon = loaded_values(mapping["weather_lat"]), loaded_values(mapping["weather_lon"])
    cells = CoarseCells.of(weather, mapping.attrs["max_distance_km"])
    sources = cells.find(lat, lon)
    if (lost := np.flatnonzero(cells.distance_km(lat, lon, sources) > _SAME_PLACE_KM)).size:
        raise InputError(
            f"{source_name(weather)}: lacks {lost.size:,} of the cells that the mapping was "
            f"trained on, such as that at latitude {lat[lost[0]]:g} and longitude "
            f"{lon[lost[0]]:g}. Use weather on the same grid, or train a new mapping."
        )
    return sources


def coarse_cells(mapping: xr.Dataset) -> CoarseCells:
    """What finds the place of any latitude and longitude along a mapping's `cell` dimension."""
    shape = mapping.attrs["shape"]
    lat, lon = (loaded_values(mapping[axis]).reshape(shape) for axis in ("lat", "lon"))
    has_weather = np.isfinite(loaded_values(mapping["weather_lat"]))
    reach = mapping.attrs["max_distance_km"]
    return CoarseCells(mapping.attrs["layout"], lat, lon, reach, has_weather)


def require_same_height(mapping: xr.Dataset, atlas: xr.Dataset) -> None:
    if (height := atlas.attrs["height_m"]) != mapping.attrs["height_m"]:
        raise InputError(
            f"{atlas.attrs.get('source', 'The atlas')}: lies at {height:g} m, but the mapping was "
            f"trained for {mapping.attrs['height_m']:g} m. Train it with the atlas's height_m."
        )
