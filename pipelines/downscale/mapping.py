"""Train the mapping of each coarse cell, as a Dataset that can be stored."""

from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from windshed.catalogs.weather import open_weather
from windshed.core.geo.cells import cell_centres, source_name
from windshed.core.geo.coarse_cells import CoarseCells
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Floats32, Indices
from windshed.kernels.quantile_mapping import KNOTS, apply_map, train_probability
from windshed.pipelines.downscale.reference import format_span, no_overlap, shared_wind, train_maps
from windshed.pipelines.downscale.settings import DownscaleSettings
from windshed.pipelines.downscale.stored import stored_mapping
from windshed.pipelines.shared.local_wind.coarse import REFERENCE_KNOTS
from windshed.pipelines.shared.local_wind.groups import CellGroups
from windshed.pipelines.shared.local_wind.profile import Profile
from windshed.pipelines.shared.local_wind.series import CellWind, heights_near
from windshed.pipelines.shared.variables import Schema, cf_attrs

LEVELS = (np.arange(200) + 0.5) / 200
_CELLS_PER_CHUNK = 256
_SECONDS_A_VALUE = 1.5e-8
_TABLES: Schema = {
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
    """Train the quantile mapping of each coarse cell (Jung and Schindler 2023, section 2.2).

    With a reference, each speed is first replaced by the reference's speed of the same rank. The
    mapping then gives each speed at the atlas's height its probability: its mid-rank in the
    training period, over n + 1. Compute or store the result before using it twice, or it is trained
    anew each time.

    Parameters
    ----------
    weather
        From `open_weather`, with wind in m/s at one or more heights, and at most one member.
    settings
        `calibration` is the training period. If they name a stored `mapping`, that one is checked
        and returned.
    height_m
        The atlas's height above ground, from 1 to 500 m. Without an atlas, leave it out.
    reference
        Finer weather or a mast's record, which shares at least 1,000 time stamps with the weather.

    Returns
    -------
    xarray.Dataset
        Lazy, on `cell`: the reference's cells if there is one, and else the weather's. It holds
        `speed_knots` (m/s) and their `probability` on (cell, knot), and each cell's `mean_speed`
        (m/s) and number of `samples`. It applies to other years of the same weather too.

    Examples
    --------
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.downscale import DownscaleSettings, train_mapping
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr", end="2021-01")
    >>> settings = DownscaleSettings(bbox=[-29.7, 51.2, -29.1, 51.6])
    >>> mapping = train_mapping(weather, settings, height_m=10).compute()
    >>> print(int(mapping["samples"].max()), f"{mapping.mean_speed.mean():.1f} m/s")
    744 8.3 m/s
    """
    if settings.mapping:
        return stored_mapping(settings, height_m)
    weather = _training_part(weather, settings)
    if reference is None:
        weather = finest = _in_box(weather, settings)
    else:
        reference = finest = _in_box(reference, settings)
    if height_m is None:
        height_m = heights_near(finest, settings.common_height_m)[0]
    profile = _profile(weather, reference, height_m, settings.shear)
    cells = CoarseCells.of(finest, settings.max_distance_km)
    sources = _source_cells(weather, reference, cells)
    tables = _tables(weather, reference, sources, profile)
    attrs = asdict(profile) | _origin(weather, cells)
    # The means wait for every cell. As a chunk of their own, they hold up no other table.
    means = tables["mean_speed"] = tables["mean_speed"].chunk(-1)
    no_wind = f"{source_name(weather)}: holds no wind in the training period. Choose another."
    message = no_wind if reference is None else no_overlap(reference)
    means.data = means.data.map_blocks(_require_trained, message, meta=np.empty(0, np.float32))
    return xr.Dataset(tables, {"level": LEVELS, **_places(weather, cells, sources)}, attrs)


def quantiles(knots: Floats32, probability: Floats32) -> Floats32:
    """Each row's speeds at the `LEVELS`, by following its map to probability backwards."""
    return apply_map(np.tile(LEVELS.astype(np.float32), (len(knots), 1)), probability, knots)


def _training_part(weather: xr.Dataset, settings: DownscaleSettings) -> xr.Dataset:
    if (period := settings.calibration) is None:
        return weather
    part, time = weather.sel(time=slice(period.first, period.last)), weather.indexes["time"]
    if part.sizes["time"]:
        with suppress(InputError):  # its message speaks of the study's period
            period.check_covered(part.indexes["time"], "")
            return part
    raise InputError(
        f"{source_name(weather)}: the weather runs from {format_span(time)}, which does not cover "
        f"downscale.calibration ({period.start or 'any start'} to {period.end or 'any end'}). "
        "Shorten that period, or add weather."
    )


def _in_box(weather: xr.Dataset, settings: DownscaleSettings) -> xr.Dataset:
    if settings.bbox is None:
        return weather
    return open_weather(weather, bbox=settings.bbox).assign_attrs(source=source_name(weather))


def _profile(
    weather: xr.Dataset, reference: xr.Dataset | None, height_m: float, shear: float
) -> Profile:
    if not 1 <= height_m <= 500:
        raise InputError(f"height_m: found {height_m:g}, but an atlas lies at 1 to 500 m.")
    mapped = [] if reference is None else heights_near(reference, height_m)
    return Profile(float(height_m), heights_near(weather, height_m), mapped, shear)


def _source_cells(weather: xr.Dataset, reference: xr.Dataset | None, cells: CoarseCells) -> Indices:
    """The weather cell that each coarse cell follows, or -1 where the weather does not reach."""
    if reference is None:
        return np.arange(cells.lat.size)
    coarser = CoarseCells.of(weather, cells.max_distance_km)
    sources = coarser.find(cells.lat.ravel(), cells.lon.ravel())
    if (sources < 0).all():
        raise InputError(
            f"{source_name(reference)}: the reference, at {cells.extent}, lies outside the "
            f"weather, at {coarser.extent}. Check its position, or use weather that covers it."
        )
    return sources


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


def _tables(
    weather: xr.Dataset, reference: xr.Dataset | None, sources: Indices, profile: Profile
) -> dict[str, xr.Variable]:
    """With a reference, the `REFERENCE_KNOTS` come first."""
    winds, steps = [CellWind(weather, profile.weather_heights_m, sources)], None
    layouts = {name: (dims, cf_attrs(*attrs)) for name, (dims, *attrs) in _TABLES.items()}
    if reference is not None:
        wanted, steps = shared_wind(weather, reference, sources.size, profile)
        winds.append(wanted)
        maps = dict.fromkeys(REFERENCE_KNOTS, (("cell", "height", "knot"), {"units": "m s-1"}))
        layouts = maps | layouts
    groups, tables = CellGroups(winds[-1], max(wind.steps for wind in winds)), {}
    seconds = _SECONDS_A_VALUE * (1 + 3 * len(profile.reference_heights_m))
    results = groups.map(partial(_train, profile, steps), winds, seconds_a_value=seconds)
    sizes = {
        "cell": 0,
        "height": len(profile.reference_heights_m),
        "knot": KNOTS,
        "level": LEVELS.size,
    }
    for number, (name, (dims, attrs)) in enumerate(layouts.items()):
        like = np.empty([sizes[dim] for dim in dims], np.int32 if name == "samples" else np.float32)
        table = groups.in_cell_order(results, number, like, _CELLS_PER_CHUNK)
        tables[name] = xr.Variable(dims, table, attrs)
    return tables


def _train(
    profile: Profile, steps: tuple[Indices, Indices] | None, speeds: Floats32, *wanted: Floats32
) -> tuple[Array, ...]:
    maps = train_maps(profile, steps, speeds, *wanted) if steps else ()
    speed, _ = profile.mapped(speeds, maps)
    line = train_probability(speed)
    unmapped = train_probability(profile.mapped(speeds, ())[0]) if maps else line
    is_present = ~np.isnan(speed)
    samples = np.count_nonzero(is_present, axis=1).astype(np.int32)
    mean = speed.sum(axis=1, dtype=float, where=is_present) / np.where(samples, samples, np.nan)
    return *maps, *line, quantiles(*unmapped), mean.astype(np.float32), samples


def _require_trained(means: Floats32, message: str) -> Floats32:
    """Single cells may go untrained, but computing a mapping with none trained is an error."""
    if np.isnan(means).all():
        raise InputError(message)
    return means
