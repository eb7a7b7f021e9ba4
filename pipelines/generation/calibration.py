"""The first pass over the weather: count the gaps, and find the factors that meet the targets."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr
from dask.delayed import Delayed, delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from windshed.errors import InputError
from windshed.kernels.arrays import Floats, Floats32, Integers
from windshed.kernels.histogram import add_to_histogram
from windshed.kernels.sun import DARK, sun_at, unit_vectors
from windshed.pipelines.generation.chunks import PaddedChunk, WeatherChunks
from windshed.pipelines.generation.gaps import FilledWeather, GapFiller, LongGap
from windshed.pipelines.generation.model import GenerationModel, capacity_weights
from windshed.pipelines.shared.graphs import as_one_argument, from_delayed
from windshed.pipelines.shared.technology import Kind
from windshed.pipelines.shared.variables import cf_attrs, text_coords

Fleets = Sequence[tuple[Kind, Floats]]
"""Technologies to calibrate, each with a weight for each cell."""

_NODES = 2**15 + 1
_FAN_IN = 4
_DAYLIGHT = 20  # W/m2
_FILLED = cf_attrs("1", "missing or impossible values that were filled")
_BRIGHT_NIGHTS = cf_attrs("1", "hours of night with daylight in the weather, in the first cell")


@dataclass(frozen=True)
class _Survey:
    """What some chunks of weather hold."""

    filled: Counter[str]
    long_gaps: tuple[LongGap, ...]
    """The first of each piece that has one."""
    bright_night_hours: float
    histograms: dict[str, Floats]
    """Of the resource, for each technology that has a target."""


def lazy_calibration(model: GenerationModel) -> xr.Dataset:
    fleets = [
        (converter, capacity_weights(model.regions, converter.technology) @ model.overlap.shares)
        for converter in model.converters.values()
        if converter.settings.capacity_factor is not None
    ]
    survey = lazy_survey(model.chunks, model.variables, model.filler, fleets)
    dataset = xr.Dataset(coords=text_coords(variable=model.variables))
    for each in model.converters.values():
        factor = from_delayed(delayed(_factor, pure=True)(survey, each), float)
        dataset[each.technology.factor] = (), factor, cf_attrs("1", each.factor_meaning)
    hours = delayed(np.array, pure=True)(survey.bright_night_hours, float)
    counts = delayed(_counts, pure=True)(survey, model.variables)
    return dataset.assign(
        bright_night_hours=((), from_delayed(hours, float), _BRIGHT_NIGHTS),
        values_filled=("variable", from_delayed(counts, np.int64, len(model.variables)), _FILLED),
    )


def lazy_survey(
    chunks: WeatherChunks, variables: Sequence[str], filler: GapFiller, fleets: Fleets
) -> Any:
    """A delayed `_Survey` of all chunks."""
    name, graph = chunks.convert(_survey, variables, filler, fleets)
    layer, parts = f"merge-{name}", [TaskRef((name, i, 0)) for i in range(len(chunks.hours))]
    merges: dict[Any, Task] = {}
    while len(parts) > 1 or not merges:
        groups, parts = [parts[i : i + _FAN_IN] for i in range(0, len(parts), _FAN_IN)], []
        for group in groups:
            parts.append(TaskRef(key := (layer, len(merges))))
            merges[key] = Task(key, _merge, *group)
    graph = HighLevelGraph({**graph.layers, layer: merges}, {**graph.dependencies, layer: {name}})
    survey = Delayed(key, graph, layer=layer)
    return delayed(_refuse_long_gap, pure=True)(survey, as_one_argument(filler))


def _survey(chunk: PaddedChunk, filler: GapFiller, fleets: Fleets) -> _Survey:
    histograms = {converter.technology.name: np.zeros(_NODES) for converter, _ in fleets}
    parts = []
    for piece in filler.pieces(chunk):
        gaps = (piece.long_gap,) if piece.long_gap else ()
        parts.append(_Survey(piece.filled, gaps, _bright_night_hours(piece, filler), {}))
        for converter, weights in [] if piece.long_gap else fleets:
            resource = converter.resource(piece.weather, piece.middles)
            top = float(converter.largest_resource)
            add_to_histogram(histograms[converter.technology.name], top, resource, weights)
    return replace(_merge(*parts), histograms=histograms)


def _bright_night_hours(piece: FilledWeather, filler: GapFiller) -> float:
    """Daylight at night betrays a wrong clock or longitude, and one cell is enough to show it."""
    if "ghi" not in piece.weather:
        return 0
    is_night = sun_at(piece.middles)[0] @ unit_vectors(filler.lat[0], filler.lon[0]) < DARK
    return int(np.sum(piece.weather["ghi"][is_night, 0] > _DAYLIGHT)) / filler.time_axis.per_hour


def _merge(*parts: _Survey) -> _Survey:
    return _Survey(
        sum((part.filled for part in parts), Counter()),
        tuple(gap for part in parts for gap in part.long_gaps),
        sum(part.bright_night_hours for part in parts),
        {name: np.sum([p.histograms[name] for p in parts], axis=0) for name in parts[0].histograms},
    )


def _refuse_long_gap(survey: _Survey, filler: GapFiller) -> _Survey:
    """Only at the end is it known which is the first, whatever order the chunks ran in."""
    if survey.long_gaps:
        raise filler.error(reduce(LongGap.earlier, survey.long_gaps))
    return survey


def _counts(survey: _Survey, variables: Sequence[str]) -> Integers:
    return np.array([survey.filled[variable] for variable in variables], np.int64)


def _factor(survey: _Survey, converter: Kind) -> Floats:
    if (target := converter.settings.capacity_factor) is None:
        return np.array(1.0)
    histogram = survey.histograms[converter.technology.name]
    nodes, shares = nonzero_bins(histogram / histogram.sum(), converter)

    def capacity_factor(factor: float) -> float:
        return float(np.sum(shares * converter.output(nodes, float(factor))))

    return np.array(smallest_factor(capacity_factor, target, converter))


def nonzero_bins(histogram: Floats, converter: Kind) -> tuple[Floats32, Floats]:
    """The nodes that have any weight, and those weights."""
    nodes = np.linspace(0, converter.largest_resource, histogram.size, dtype=np.float32)
    return nodes[histogram > 0], histogram[histogram > 0]


def smallest_factor(
    capacity_factor: Callable[[float], float], target: float, converter: Kind
) -> float:
    """Past some factor storms shut the turbines down, so a target is met twice or never."""
    from scipy.optimize import brentq

    factors = np.geomspace(1 / converter.largest_factor, converter.largest_factor, 201)
    above = next((i for i, x in enumerate(factors) if capacity_factor(x) >= target), None)
    if not above:
        reached = [capacity_factor(factor) for factor in factors]
        raise InputError(
            f"{converter.technology.section}.capacity_factor: {target:g} cannot be reached. This "
            f"weather gives {capacity_factor(1):.4f} unscaled, and from {reached[0]:.4f} to "
            f"{max(reached):.4f} with {converter.technology.factor} between {factors[0]:g} and "
            f"{factors[-1]:g}. Ask for a value in that range, or leave the key out."
        )
    return float(brentq(lambda x: capacity_factor(x) - target, *factors[above - 1 : above + 1]))
