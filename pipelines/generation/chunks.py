"""Cut the weather into chunks of whole hours, and run one task on each with its margins."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from dask.tokenize import tokenize

from windshed.core.geo.cells import source_name, space_dims
from windshed.core.runtime.work import mark_layer
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Floats32, Indices, Times, Unsigned
from windshed.kernels.regional import pick_cells
from windshed.pipelines.shared.weather import box_around

Ends = tuple[list[Array], list[Array]]

HOUR = np.timedelta64(1, "h")
_VALUES_PER_CHUNK = 4_000_000  # of one variable
_MOST_DAYS_PER_CHUNK = 91
_SECONDS_A_VALUE = 6e-9


@dataclass(frozen=True, eq=False)
class PaddedChunk:
    """A chunk of weather, with a margin on either side from which its gaps can be filled."""

    parts: dict[str, list[Array]]
    """For each variable: the margin before, the chunk, and the margin after."""
    cells: Unsigned
    rows: range
    """Of the chunk, numbered on the whole time axis."""
    rows_with_margins: range

    def read(self, variable: str, rows: range) -> Floats32:
        """A copy of some rows, on (time, cell in use)."""
        pieces, first = [], self.rows_with_margins.start
        for part in self.parts[variable]:
            if len(piece := part[max(rows.start - first, 0) : max(rows.stop - first, 0)]):
                flat = np.ascontiguousarray(piece, np.float32).reshape(len(piece), -1)
                pieces.append(pick_cells(flat, self.cells))
            first += len(part)
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)


@dataclass(frozen=True)
class TimeAxis:
    """A regular time axis of whole hours."""

    start: np.datetime64
    per_hour: int

    @property
    def step(self) -> np.timedelta64:
        return np.timedelta64(3600 * 10**9 // self.per_hour, "ns")

    def stamps(self, rows: Any) -> Any:
        return self.start + self.step * rows

    def middles(self, rows: range) -> Any:
        return self.stamps(np.arange(rows.start, rows.stop)) + self.step // 2


class WeatherChunks:
    """Some cells of the weather, in chunks whose neighbours give them a margin."""

    def __init__(self, weather: xr.Dataset, cells: Indices, margin_hours: int) -> None:
        rows, per_hour = _whole_hours(weather)
        weather, cells = _box_around(weather.isel(time=rows), cells)
        box = int(np.prod([weather.sizes[dim] for dim in space_dims(weather)]))
        days = np.clip(_VALUES_PER_CHUNK // (box * 24 * per_hour), 1, _MOST_DAYS_PER_CHUNK)
        length = max(24 * int(days), margin_hours)
        full, rest = divmod(weather.sizes["time"] // per_hour, length)
        self.weather = weather
        """Cut to whole hours and, if that is much smaller, to the box of the cells in use."""
        self.cells = cells.astype(np.uint32)
        """The cells in use, numbered within that weather."""
        self.time_axis = TimeAxis(weather["time"].values[0], per_hour)
        self.hours = (length,) * full + ((rest,) if rest else ())
        """The length of each chunk."""
        self.steps = tuple(hours * per_hour for hours in self.hours)
        """The same in time steps."""
        self.margin = margin_hours * per_hour
        """In time steps."""

    def map(
        self, function: Callable[..., Any], variables: Sequence[str], *arguments: Any
    ) -> tuple[str, HighLevelGraph]:
        """A layer whose key `(name, chunk, 0)` is `function(padded_chunk, *arguments)`.

        The arguments enter the graph once. One that is a Dask scalar is passed as its value.
        """
        arrays = [self._chunked(variable) for variable in variables]
        lazy = [argument for argument in arguments if isinstance(argument, dask.array.Array)]
        token = tokenize(function, variables, arrays, arguments, self.cells, self.margin)
        name = f"{function.__name__.strip('_')}-{token}"
        layer = _shared(f"shared-{token}", [tuple(variables), self.cells, *arguments])
        names, cells, *others = map(TaskRef, layer)
        ends = {i: TaskRef((f"ends-{token}", i)) for i in range(len(self.hours))}
        for i, first in enumerate(np.cumsum([0, *arrays[0].chunks[0][:-1]]).tolist()):
            own = [TaskRef((array.name, i, *[0] * (array.ndim - 1))) for array in arrays]
            layer[ends[i].key] = Task(ends[i].key, _ends, self.margin, *own)
            neighbours = ends.get(i - 1), ends.get(i + 1)
            padded = Task(None, _padded, names, cells, first, *neighbours, *own)
            layer[name, i, 0] = Task((name, i, 0), function, padded, *others)
        sources: list[Any] = [*arrays, *lazy]
        return name, HighLevelGraph.from_collections(name, layer, dependencies=sources)

    def convert(
        self, function: Callable[..., Any], variables: Sequence[str], *arguments: Any
    ) -> tuple[str, HighLevelGraph]:
        """As `map`, for the kernel of a pass over the weather."""
        name, graph = self.map(function, variables, *arguments)
        mark_layer(
            graph.layers[name], _SECONDS_A_VALUE * len(variables) * self.cells.size * self.steps[0]
        )
        return name, graph

    def _chunked(self, variable: str) -> dask.array.Array:
        space = space_dims(self.weather)
        sizes = {"time": self.steps} | dict.fromkeys(space, -1)
        array = self.weather.variables[variable].transpose("time", *space)
        data: dask.array.Array = array.chunk(sizes).data
        return data


def hour_starts(weather: xr.Dataset) -> Times:
    """The time axis of the generation from this weather."""
    rows, per_hour = _whole_hours(weather)
    stamps = weather["time"].values[rows][::per_hour]
    return stamps.astype("datetime64[h]").astype(stamps.dtype) if per_hour > 1 else stamps


def _shared(name: str, values: Sequence[Any]) -> dict[Any, Any]:
    return {
        (name, i): Task((name, i), float, TaskRef((value.name,)))
        if isinstance(value, dask.array.Array)
        else DataNode((name, i), value)
        for i, value in enumerate(values)
    }


def _ends(margin: int, *chunks: Array) -> Ends:
    """A chunk's first and last rows, so that its neighbours need not fetch all of it."""
    heads = [chunk[:margin].copy() for chunk in chunks]
    tails = [chunk[max(len(chunk) - margin, 0) :].copy() for chunk in chunks]
    return heads, tails


def _padded(
    variables: tuple[str, ...],
    cells: Unsigned,
    first: int,
    previous: Ends | None,
    following: Ends | None,
    *chunks: Array,
) -> PaddedChunk:
    nothing = [chunk[:0] for chunk in chunks]
    before, after = previous[1] if previous else nothing, following[0] if following else nothing
    parts = {name: parts for name, *parts in zip(variables, before, chunks, after, strict=True)}
    rows = range(first, first + len(chunks[0]))
    return PaddedChunk(parts, cells, rows, range(first - len(before[0]), rows.stop + len(after[0])))


def _whole_hours(weather: xr.Dataset) -> tuple[slice, int]:
    """The time steps without a broken hour at either end, and their number in an hour."""
    time = weather["time"].values
    steps = np.unique(np.diff(time)) if time.size > 1 else np.array([HOUR])
    if steps.size > 1 or steps[0] <= np.timedelta64(0) or HOUR % steps[0]:
        found = " and ".join(f"{step / HOUR:g} h" for step in steps[:3])
        raise InputError(
            f"{source_name(weather)}: the time step is {found}, but generation is balanced "
            "against load hour by hour. Use hourly weather, or a regular step that divides an hour."
        )
    per_hour = int(HOUR // steps[0])
    past_the_hour = (time[0] - time[0].astype("datetime64[h]")) // steps[0] if time.size else 0
    first = -int(past_the_hour) % per_hour
    hours = (time.size - first) // per_hour
    if hours < 1:
        raise InputError(f"{source_name(weather)}: holds no whole hour. Choose a longer period.")
    return slice(first, first + hours * per_hour), per_hour


def _box_around(weather: xr.Dataset, cells: Indices) -> tuple[xr.Dataset, Any]:
    """A cut costs a copy, which pays only if most cells go."""
    cut = box_around(weather, cells)
    return cut if 2 * cut[0].nbytes <= weather.nbytes else (weather, cells)
