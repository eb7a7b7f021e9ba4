"""The one pass over the sub-daily wind: monthly output in each cell, and daily output of all."""

from functools import partial
from operator import itemgetter
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from windshed.core.geo.cells import source_name, space_dims
from windshed.core.runtime.work import as_work
from windshed.errors import InputError
from windshed.kernels.arrays import Floats, Floats32, Indices
from windshed.kernels.curves import PowerCurve
from windshed.kernels.output_sums import output_sums
from windshed.pipelines.century.resampling import TimeBins, even_step, sum_runs
from windshed.pipelines.century.settings import CenturySettings
from windshed.pipelines.century.weights import cell_areas
from windshed.pipelines.shared.curves import power_curve
from windshed.pipelines.shared.graphs import blockwise
from windshed.pipelines.shared.seasons import days_in
from windshed.pipelines.shared.variables import cf_attrs
from windshed.pipelines.shared.weather import wind_names

_DAY = np.timedelta64(1, "D")
_YEARS_A_CHUNK = 10  # at least
_SECONDS_A_VALUE = 1.5e-9
_FAN_IN = 10  # chunks along each axis
_SUMS_BYTES = 4 * 2**20  # in a chunk
_TILE = 64  # cells along each axis of a stored chunk
_ATTRS = {
    "capacity_factor": "mean output of the month over capacity",
    "values_skipped": "missing wind speeds in the months that still count",
    "daily_capacity_factor": "mean output of the day over capacity, in all cells and members",
    "daily_coverage": "share of the day's weighted values that are present",
    "weight": "the cell's share of the fleet's capacity, or of the area",
}


def monthly_generation(
    weather: xr.Dataset, settings: CenturySettings, weights: Floats | None = None
) -> xr.Dataset:
    """The capacity factor of each month, member and cell (Wohland et al. 2019, section 2).

    The power law takes the wind to the hub from 10 m, or else from the height nearest the hub. Each
    member goes through the power curve on its own.

    Parameters
    ----------
    weather
        From `open_weather`, with wind in even steps of a day or less.
    settings
        They give the hub height, the shear, the power curve and `min_coverage`.
    weights
        For the daily mean, one number for each cell in C order. Default: its area.

    Returns
    -------
    xarray.Dataset
        Lazy. `capacity_factor` lies on monthly `time`, any `member` and the weather's cells, and is
        NaN in a month with less than `min_coverage` of its values. `daily_capacity_factor` on `day`
        is the weighted mean of all cells and members.

    Examples
    --------
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.century import CenturySettings, monthly_generation
    >>> weather = open_weather("windshed-demo/inputs/demo_steady.zarr", start="2000", end="2001")
    >>> months = monthly_generation(weather, CenturySettings(hub_height_m=120))
    >>> months["capacity_factor"].shape, round(float(months["capacity_factor"].mean()), 2)
    ((24, 3, 4), 0.3)
    """
    step = _daily_or_shorter(weather)
    name, curve = wind_and_curve(weather, settings)
    space = space_dims(weather)
    speed = weather[name].transpose("time", ..., *space)
    data, time = dask.array.asarray(speed.data), speed["time"].values
    months, days = (TimeBins(time.astype(f"datetime64[{unit}]"), data.chunks[0]) for unit in "MD")
    weights = cell_areas(weather) if weights is None else weights
    by_month, by_day = _sums(data, months, days, _for_members(weights, speed), curve)
    fewest = settings.min_coverage * (days_in(months.labels) / step)
    monthly, skipped = _monthly_means(by_month, fewest, months.steps)
    arrays = {
        "capacity_factor": (speed.dims, monthly),
        "values_skipped": ("time", skipped),
        "daily_capacity_factor": ("day", by_day.map_blocks(_mean, drop_axis=1, dtype="f4")),
        "daily_coverage": ("day", by_day[:, 1] / (_DAY / step)),
        "weight": (space, np.reshape(weights / weights.sum(), [speed.sizes[d] for d in space])),
    }
    coords = {name: speed[name].variable for name in speed.coords if "time" not in speed[name].dims}
    stamps = {"time": months.labels.astype("M8[ns]"), "day": days.labels.astype("M8[ns]")}
    variables = {name: (*one, cf_attrs("1", _ATTRS[name])) for name, one in arrays.items()}
    return xr.Dataset(variables, coords | stamps, {"source": source_name(weather)})


def wind_and_curve(weather: xr.Dataset, settings: CenturySettings) -> tuple[str, PowerCurve]:
    """The variable to read, and the curve against its speed, which has the power law built in.

    Every reanalysis has 10 m, so that height goes first: it keeps them comparable.
    """
    names = wind_names(weather)
    height = min(names, key=lambda h: (h != 10, abs(np.log(h / settings.hub_height_m))))
    curve = power_curve(settings.curve, smoothing=settings.smoothing)
    gain = (settings.hub_height_m / height) ** settings.shear
    return names[height], PowerCurve(curve.output, curve.cut_out / gain)


def _daily_or_shorter(weather: xr.Dataset) -> np.timedelta64:
    step = even_step(weather)
    if step.dtype != "timedelta64[s]" or step > _DAY:
        raise InputError(
            f"{source_name(weather)}: the step is {step}, and a power curve needs daily or finer "
            "wind. Give monthly or yearly generation as a table under inputs.century_series."
        )
    return step


def _for_members(weights: Floats, speed: xr.DataArray) -> Floats:
    repeated = np.tile(weights, speed.sizes.get("member", 1))
    return np.reshape(repeated / repeated.sum(), speed.shape[1:])


def _sums(
    speed: dask.array.Array, months: TimeBins, days: TimeBins, weights: Floats, curve: PowerCurve
) -> tuple[dask.array.Array, dask.array.Array]:
    """Sums and their counts on (month, 2, ...), and weighted ones on (day, 2)."""
    axes, rest = tuple(range(speed.ndim)), speed.chunks[1:]
    in_chunks = dask.array.from_array(weights, rest)
    inputs = (speed, axes), (months.spans, (0,)), (days.spans, (0,)), (in_chunks, axes[1:])
    kernel = partial(_chunk_sums, curve=curve)
    both = blockwise(kernel, axes, *inputs, dtype=float, align_arrays=False)
    as_work(both, _SECONDS_A_VALUE * speed.size / speed.npartitions)

    def part(index: int, bins: TimeBins, sizes: tuple[Any, ...]) -> Any:
        chunks = (bins.spans.chunks[0], (2,), *sizes)
        meta = np.empty((0,) * len(chunks))
        return both.map_blocks(itemgetter(index), new_axis=1, chunks=chunks, meta=meta)

    by_block = part(1, days, tuple((1,) * len(sizes) for sizes in rest))
    by_day = days.total(_sum_over(by_block, range(2, by_block.ndim)), 365 * _YEARS_A_CHUNK)
    # The sums are far smaller than the wind, so what follows can do with fewer tasks.
    wider = dict.fromkeys(range(2, by_block.ndim), "auto")
    by_month = part(0, months, rest).rechunk(wider, block_size_limit=_SUMS_BYTES, method="tasks")
    return months.total(by_month, 12 * _YEARS_A_CHUNK), by_day


def _sum_over(values: dask.array.Array, axes: range) -> dask.array.Array:
    """The parts are small, so one task may add up many."""
    total: dask.array.Array = values.sum(tuple(axes), split_every=dict.fromkeys(axes, _FAN_IN))
    return total


def _chunk_sums(
    speed: Floats32, months: Indices, days: Indices, weights: Floats, curve: PowerCurve
) -> tuple[Floats, Floats]:
    by_month, by_step = output_sums(speed.reshape(len(speed), -1), months, weights.flatten(), curve)
    by_day = sum_runs(by_step, days)
    return by_month.reshape(-1, 2, *weights.shape), by_day.reshape(-1, 2, *[1] * weights.ndim)


def _monthly_means(
    sums: dask.array.Array, fewest: Floats, steps: Indices
) -> tuple[dask.array.Array, dask.array.Array]:
    """The means, in even chunks for the store, and the count of values that they do without."""
    limits = np.expand_dims(np.column_stack([fewest - 1e-9, steps]), tuple(range(2, sums.ndim)))
    both = sums, dask.array.from_array(limits, (sums.chunks[0], *limits.shape[1:]))
    means = dask.array.map_blocks(_mean_if_complete, *both, drop_axis=1, dtype="f4")
    # Without `drop_axis`, Dask does this and the first sums in one task.
    one_layer = (sums.chunks[0], (1,), *sums.chunks[2:])
    skipped = dask.array.map_blocks(_skipped, *both, chunks=one_layer, dtype=float)
    tiles = dict.fromkeys(range(1, means.ndim), _TILE)
    return means.rechunk(tiles, method="tasks"), _sum_over(skipped, range(1, sums.ndim))


def _mean_if_complete(sums: Floats, limits: Floats) -> Floats32:
    """`limits` has the fewest values that each month needs, and then its steps."""
    return np.where(sums[:, 1] >= limits[:, 0], _mean(sums), np.float32("nan"))


def _skipped(sums: Floats, limits: Floats) -> Floats:
    return np.where(sums[:, 1:] >= limits[:, :1], limits[:, 1:] - sums[:, 1:], 0)


def _mean(sums: Floats) -> Floats32:
    with np.errstate(invalid="ignore"):
        return (sums[:, 0] / sums[:, 1]).astype(np.float32)
