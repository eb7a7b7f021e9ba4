"""The second pass over the weather: convert in each cell, and average over each region."""

from typing import Any

import dask.array
import numpy as np
import xarray as xr

from windshed.kernels.arrays import Floats32, Unsigned
from windshed.kernels.regional import regional_means
from windshed.pipelines.generation.chunks import Window, hour_starts
from windshed.pipelines.generation.plan import Plan
from windshed.pipelines.generation.repair import Repairer
from windshed.pipelines.generation.technologies import Technology

_LONG_NAMES = {"wind": "wind output per unit of capacity", "pv": "PV output per unit of capacity"}
_PER_UNIT = {"units": "1", "cell_methods": "area: mean"}
_TIME = {"standard_name": "time", "long_name": "start of hour, UTC"}


def lazy_generation(plan: Plan, calibration: xr.Dataset | None) -> xr.Dataset:
    """Each technology has its own tasks, so that one can be computed without the other."""
    time = "time", hour_starts(plan.chunks.weather), _TIME
    outputs = {}
    for technology in plan.technologies:
        factor = 1.0 if calibration is None else calibration[technology.factor_name].data
        attrs = {"long_name": _LONG_NAMES[technology.name], **_PER_UNIT}
        outputs[technology.name] = ("time", "region"), _lazy_output(plan, technology, factor), attrs
    about = {"Conventions": "CF-1.10", "largest_distance_km": plan.overlap.largest_distance_km}
    return xr.Dataset(outputs, {"time": time, "region": plan.regions["region"].values}, about)


def _lazy_output(plan: Plan, technology: Technology, factor: Any) -> dask.array.Array:
    shares = plan.overlap.shares
    rows = shares.indptr.astype("uint32"), shares.indices.astype("uint32"), shares.data.astype("f4")
    arguments = plan.repairer, technology, factor, rows
    name, graph = plan.chunks.map(_generate, technology.variables, *arguments)
    chunks = (plan.chunks.hours, (shares.shape[0],))
    return dask.array.Array(graph, name, chunks, meta=np.empty((0, 0), np.float32))


def _generate(
    window: Window,
    repairer: Repairer,
    technology: Technology,
    factor: float,
    shares: tuple[Unsigned, Unsigned, Floats32],
) -> Floats32:
    per_hour = repairer.clock.per_hour
    output, hour = np.empty((len(window.rows) // per_hour, len(shares[0]) - 1), np.float32), 0
    for run in repairer.sound_runs(window):
        in_cells = technology.output(technology.resource(run.weather, run.middles), float(factor))
        if per_hour > 1:
            in_cells = in_cells.reshape(-1, per_hour, in_cells.shape[1]).mean(axis=1)
        regional_means(in_cells, *shares, output[hour : hour + len(in_cells)])
        hour += len(in_cells)
    return output
