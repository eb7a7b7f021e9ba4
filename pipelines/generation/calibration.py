"""The first pass over the weather: count the gaps, and find the factors that meet the targets."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.delayed import Delayed, delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from windshed.errors import InputError
from windshed.kernels.arrays import Floats, Floats32, Integers
from windshed.kernels.histogram import add_to_histogram
from windshed.kernels.sun import DARK, sun_at, unit_vectors
from windshed.pipelines.generation.chunks import Chunks, Window
from windshed.pipelines.generation.plan import Plan, fleet_weights
from windshed.pipelines.generation.repair import LongGap, Repairer, Run
from windshed.pipelines.generation.technologies import Technology

_NODES = 2**15 + 1
_DAYLIGHT = 20  # W/m2
_LONG_NAMES = {
    "wind_speed_factor": "factor on the wind speed at the hub",
    "pv_scale": "factor on PV output",
    "values_filled": "missing or impossible values that were filled",
    "bright_night_hours": "hours of night with daylight in the weather, in the first cell",
}


@dataclass(frozen=True)
class _Survey:
    """What some chunks of weather hold."""

    filled: Counter[str]
    long_gap: LongGap | None
    bright_night_hours: float
    histograms: dict[str, Floats]
    """Of the resource, for each technology that has a target."""


def lazy_calibration(plan: Plan) -> xr.Dataset:
    fleets = [
        (technology, fleet_weights(plan.regions, technology.name) @ plan.overlap.shares)
        for technology in plan.technologies
        if technology.settings.capacity_factor is not None
    ]
    survey = lazy_survey(plan.chunks, plan.variables, plan.repairer, fleets)
    scalars = {
        technology.factor_name: delayed(_factor, pure=True)(survey, whole(technology))
        for technology in plan.technologies
    }
    scalars["bright_night_hours"] = delayed(np.array, pure=True)(survey.bright_night_hours, float)
    dataset = xr.Dataset(coords={"variable": np.array(plan.variables, dtype=object)})
    for name, value in scalars.items():
        dataset[name] = (), dask.array.from_delayed(value, (), float)
    counts = delayed(_counts, pure=True)(survey, plan.variables)
    dataset["values_filled"] = (
        "variable",
        dask.array.from_delayed(counts, (len(plan.variables),), np.int64),
    )
    for variable, array in dataset.items():
        array.attrs.update(long_name=_LONG_NAMES[str(variable)], units="1")
    return dataset


def whole(argument: object) -> Any:
    """Keep Dask from taking a dataclass apart."""
    return delayed(argument, pure=True, traverse=False)


def lazy_survey(
    chunks: Chunks,
    variables: Sequence[str],
    repairer: Repairer,
    fleets: Sequence[tuple[Technology, Floats]],
) -> Any:
    """A delayed `_Survey` of all chunks. Each of `fleets` has a weight for each cell."""
    name, graph = chunks.map(_survey, variables, repairer, fleets)
    # Merging one by one, not as a tree, leads Dask through the weather in order of time, so that
    # it holds few chunks. They are still surveyed in parallel.
    layer, count = f"merge-{name}", len(chunks.hours)
    merges: dict[Any, Task] = {}
    for i in range(count):
        so_far = [TaskRef((layer, i - 1))] if i else []
        merges[layer, i] = Task((layer, i), _merge, *so_far, TaskRef((name, i, 0)))
    graph = HighLevelGraph({**graph.layers, layer: merges}, {**graph.dependencies, layer: {name}})
    # Only at the end is it known which long gap is the first, whatever order the chunks ran in.
    survey = Delayed((layer, count - 1), graph, layer=layer)
    return delayed(_refuse_long_gap, pure=True)(survey, whole(repairer))


def _survey(
    window: Window, repairer: Repairer, fleets: Sequence[tuple[Technology, Floats]]
) -> _Survey:
    histograms = {technology.name: np.zeros(_NODES) for technology, _ in fleets}
    parts = []
    for run in repairer.runs(window):
        parts.append(_Survey(run.filled, run.long_gap, _bright_night_hours(run, repairer), {}))
        for technology, weights in [] if run.long_gap else fleets:
            resource = technology.resource(run.weather, run.middles)
            top = float(technology.largest_resource)
            add_to_histogram(histograms[technology.name], top, resource, weights)
    return replace(_merge(*parts), histograms=histograms)


def _bright_night_hours(run: Run, repairer: Repairer) -> float:
    """Daylight at night betrays a wrong clock or longitude, and one cell is enough to show it."""
    if "ghi" not in run.weather:
        return 0
    is_night = sun_at(run.middles)[0] @ unit_vectors(repairer.lat[0], repairer.lon[0]) < DARK
    return int(np.sum(run.weather["ghi"][is_night, 0] > _DAYLIGHT)) / repairer.clock.per_hour


def _merge(*parts: _Survey) -> _Survey:
    gaps = [part.long_gap for part in parts if part.long_gap]
    return _Survey(
        sum((part.filled for part in parts), Counter()),
        reduce(LongGap.earlier, gaps) if gaps else None,
        sum(part.bright_night_hours for part in parts),
        {name: np.sum([p.histograms[name] for p in parts], axis=0) for name in parts[0].histograms},
    )


def _refuse_long_gap(survey: _Survey, repairer: Repairer) -> _Survey:
    if survey.long_gap:
        raise repairer.error(survey.long_gap)
    return survey


def _counts(survey: _Survey, variables: Sequence[str]) -> Integers:
    return np.array([survey.filled[variable] for variable in variables], np.int64)


def _factor(survey: _Survey, technology: Technology) -> Floats:
    if (target := technology.settings.capacity_factor) is None:
        return np.array(1.0)
    histogram = survey.histograms[technology.name]
    nodes, shares = occupied(histogram / histogram.sum(), technology)

    def capacity_factor(factor: float) -> float:
        return float(np.sum(shares * technology.output(nodes, float(factor))))

    return np.array(smallest_root(capacity_factor, target, technology))


def occupied(histogram: Floats, technology: Technology) -> tuple[Floats32, Floats]:
    """The nodes that have any weight, and those weights."""
    nodes = np.linspace(0, technology.largest_resource, histogram.size, dtype=np.float32)
    return nodes[histogram > 0], histogram[histogram > 0]


def smallest_root(
    capacity_factor: Callable[[float], float], target: float, technology: Technology
) -> float:
    """Past some factor storms shut the turbines down, so a target is met twice or never."""
    from scipy.optimize import brentq

    factors = np.geomspace(1 / technology.largest_factor, technology.largest_factor, 201)
    above = next((i for i, x in enumerate(factors) if capacity_factor(x) >= target), None)
    if not above:
        reached = [capacity_factor(factor) for factor in factors]
        raise InputError(
            f"generation.{technology.name}.capacity_factor: {target:g} cannot be reached. This "
            f"weather gives {capacity_factor(1):.4f} unscaled, and from {reached[0]:.4f} to "
            f"{max(reached):.4f} with a {technology.factor_name} between {factors[0]:g} and "
            f"{factors[-1]:g}. Ask for a value in that range, or leave the key out."
        )
    return float(brentq(lambda x: capacity_factor(x) - target, *factors[above - 1 : above + 1]))
