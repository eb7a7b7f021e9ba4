"""Train the mapping of each coarse cell, as a Dataset that can be stored."""

from contextlib import suppress
from dataclasses import asdict
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from windshed.catalogs.weather import open_weather
from windshed.core.geo.cells import cell_centres, source_name
from windshed.core.geo.coarse_cells import CoarseCells
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Floats32, Indices
from windshed.kernels.quantile_mapping import KNOTS, apply_map, train_probability
from windshed.pipelines.downscale.reference import followed_cells, no_overlap, span, speeds_and_maps
from windshed.pipelines.downscale.settings import DownscaleSettings
from windshed.pipelines.downscale.stored import stored_mapping
from windshed.pipelines.shared.local_wind.coarse import REFERENCE_KNOTS
from windshed.pipelines.shared.local_wind.profile import Profile
from windshed.pipelines.shared.local_wind.series import heights_near

LEVELS = (np.arange(200) + 0.5) / 200
_CELLS_PER_CHUNK = 256
_TABLES = {  # dimensions, units and long name
    "speed_knots": (("cell", "knot"), "m s-1", "mapped wind speeds at the atlas's height"),
    "probability": (("cell", "knot"), "1", "their mid-ranks over n + 1"),
    "unmapped_quantile": (("cell", "level"), "m s-1", "the weather's own speed at that height"),
    "mean_speed": (("cell",), "m s-1", "mean of the mapped speed"),
    "samples": (("cell",), "1", "time steps trained on"),
}


def train_mapping(
    weather: xr.Dataset,
    settings: DownscaleSettings,
    *,
    height_m: float | None = None,
    reference: xr.Dataset | None = None,
) -> xr.Dataset:
    """The lazy trained state of each coarse `cell`, for an atlas at `height_m`.

    The cells are the reference's if there is one, and else the weather's. With no `height_m`, the
    mapping is for no atlas. It can be stored, and applied to other years with `coarse_wind`.
    Where the settings name a stored `mapping`, that one is checked and returned.
    """
    if settings.mapping:
        return stored_mapping(settings, height_m)
    weather, reference = _in_box(_calibration_part(weather, settings), reference, settings)
    profile = _profile(weather, reference, settings, height_m)
    cells = CoarseCells.of(weather if reference is None else reference, settings.max_distance_km)
    sources = followed_cells(weather, reference, cells)
    speeds, maps = speeds_and_maps(weather, reference, sources, profile)
    tables = maps | _probability_tables(speeds, profile, maps)
    attrs = asdict(profile) | _origin(weather, cells)
    stored = {name: table.chunk({"cell": _CELLS_PER_CHUNK}) for name, table in tables.items()}
    # The means wait for every cell. As a block of their own, they hold up no other table.
    means = stored["mean_speed"] = tables["mean_speed"].chunk(-1)
    means.data = means.data.map_blocks(
        _checked, _no_data(weather, reference), meta=means.data._meta
    )
    return xr.Dataset(stored, {"level": LEVELS, **_places(weather, cells, sources)}, attrs)


def quantiles(knots: Floats32, probability: Floats32) -> Floats32:
    """Each row's speeds at the `LEVELS`, by following its map to probability backwards."""
    return apply_map(np.tile(LEVELS.astype(np.float32), (len(knots), 1)), probability, knots)


def _calibration_part(weather: xr.Dataset, settings: DownscaleSettings) -> xr.Dataset:
    if (period := settings.calibration) is None:
        return weather
    part, time = weather.sel(time=slice(period.first, period.last)), weather.indexes["time"]
    if part.sizes["time"]:
        with suppress(InputError):  # its message speaks of the study's period
            period.check_covered(part.indexes["time"], "")
            return part
    raise InputError(
        f"{source_name(weather)}: the weather runs from {span(time)}, which does not cover "
        f"downscale.calibration ({period.start or 'any start'} to {period.end or 'any end'}). "
        "Shorten that period, or add weather."
    )


def _in_box(
    weather: xr.Dataset, reference: xr.Dataset | None, settings: DownscaleSettings
) -> tuple[xr.Dataset, xr.Dataset | None]:
    if settings.bbox is None:
        return weather, reference
    whole = weather if reference is None else reference
    part = open_weather(whole, bbox=settings.bbox).assign_attrs(source=source_name(whole))
    return (part, None) if reference is None else (weather, part)


def _profile(
    weather: xr.Dataset,
    reference: xr.Dataset | None,
    settings: DownscaleSettings,
    height_m: float | None,
) -> Profile:
    if height_m is None:
        finest = weather if reference is None else reference
        height_m = heights_near(finest, settings.common_height_m)[0]
    if not 1 <= height_m <= 500:
        raise InputError(f"height_m: found {height_m:g}, but an atlas lies at 1 to 500 m.")
    mapped = [] if reference is None else heights_near(reference, height_m)
    return Profile(float(height_m), heights_near(weather, height_m), mapped, settings.shear)


def _origin(weather: xr.Dataset, cells: CoarseCells) -> dict[str, Any]:
    ends = weather.indexes["time"][[0, -1]]
    return {
        "layout": cells.layout,
        "shape": list(cells.lat.shape),
        "max_distance_km": cells.max_distance_km,
        "calibration": [f"{moment:%Y-%m-%dT%H:%MZ}" for moment in ends],
    }


def _places(weather: xr.Dataset, cells: CoarseCells, sources: Indices) -> dict[str, Any]:
    lat, lon = (np.where(sources < 0, np.nan, c.ravel()[sources]) for c in cell_centres(weather))
    north, east = {"units": "degrees_north"}, {"units": "degrees_east"}
    return {
        "lat": ("cell", cells.lat.ravel(), north),
        "lon": ("cell", cells.lon.ravel(), east),
        "weather_lat": ("cell", lat, north),
        "weather_lon": ("cell", lon, east),
    }


def _probability_tables(
    speeds: dask.array.Array, profile: Profile, maps: dict[str, xr.Variable]
) -> dict[str, xr.Variable]:
    tables = dask.array.apply_gufunc(
        _train_probability,
        "(h,t)" + ",(r,k)" * len(maps) + "->(k),(k),(l),(),()",
        *(speeds, *(maps[name].data for name in REFERENCE_KNOTS if maps)),
        output_sizes={"k": KNOTS, "l": LEVELS.size},
        output_dtypes=[np.float32] * 4 + [np.int32],
        profile=profile,
    )
    return {
        name: xr.Variable(dims, table, {"units": units, "long_name": long_name})
        for (name, (dims, units, long_name)), table in zip(_TABLES.items(), tables, strict=True)
    }


def _train_probability(speeds: Floats32, *maps: Floats32, profile: Profile) -> tuple[Array, ...]:
    speed, _ = profile.mapped(speeds, maps)
    line = train_probability(speed)
    unmapped = train_probability(profile.mapped(speeds, ())[0]) if maps else line
    is_known = ~np.isnan(speed)
    samples = np.count_nonzero(is_known, axis=1).astype(np.int32)
    mean = speed.sum(axis=1, dtype=float, where=is_known) / np.where(samples, samples, np.nan)
    return *line, quantiles(*unmapped), mean.astype(np.float32), samples


def _no_data(weather: xr.Dataset, reference: xr.Dataset | None) -> str:
    if reference is not None:
        return no_overlap(reference)
    return f"{source_name(weather)}: holds no wind in the calibration period. Choose another."


def _checked(means: Floats32, message: str) -> Floats32:
    """Single cells may go untrained, but computing a mapping with none trained is an error."""
    if np.isnan(means).all():
        raise InputError(message)
    return means
