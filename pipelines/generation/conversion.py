"""The second pass over the weather: convert in each cell, and average over each region."""

from typing import Any

import dask.array
import numpy as np
import xarray as xr

from windshed.errors import InputError
from windshed.kernels.arrays import Floats32, Unsigned
from windshed.kernels.regional import regional_means
from windshed.pipelines.generation.chunks import PaddedChunk, hour_starts
from windshed.pipelines.generation.gaps import GapFiller
from windshed.pipelines.generation.model import GenerationModel
from windshed.pipelines.shared.technology import STANDARD, Kind, Technology

Shares = tuple[Unsigned, Unsigned, Floats32]
"""Of each cell in each region, as the three arrays of a CSR matrix."""

_PER_UNIT = {"units": "1", "cell_methods": "area: mean"}
_TIME = {"standard_name": "time", "long_name": "start of hour, UTC"}


def lazy_generation(model: GenerationModel, calibration: xr.Dataset | None) -> xr.Dataset:
    """Each technology has its own tasks, so that one can be computed without the others."""
    time = "time", hour_starts(model.chunks.weather), _TIME
    outputs = {}
    for name, converter in model.converters.items():
        technology = converter.technology
        attrs = {"long_name": f"{technology.label} output per unit of capacity", **_PER_UNIT}
        attrs |= {} if name in STANDARD else {"kind": technology.kind_name}
        output = _lazy_output(model, converter, factor_of(technology, calibration))
        outputs[name] = ("time", "region"), output, attrs
    about = {"Conventions": "CF-1.10", "largest_distance_km": model.overlap.largest_distance_km}
    return xr.Dataset(outputs, {"time": time, "region": model.regions["region"].values}, about)


def factor_of(technology: Technology, calibration: xr.Dataset | None) -> Any:
    """A number, which may be lazy."""
    if calibration is not None and technology.factor not in calibration:
        raise InputError(f"The calibration has no {technology.factor}. Calibrate it as well.")
    return 1.0 if calibration is None else calibration[technology.factor].data


def _lazy_output(model: GenerationModel, converter: Kind, factor: Any) -> dask.array.Array:
    shares = model.overlap.shares
    rows = shares.indptr.astype("uint32"), shares.indices.astype("uint32"), shares.data.astype("f4")
    arguments = model.filler, converter, factor, rows
    name, graph = model.chunks.convert(_generate, converter.variables, *arguments)
    chunks = (model.chunks.hours, (shares.shape[0],))
    return dask.array.Array(graph, name, chunks, meta=np.empty((0, 0), np.float32))


def _generate(
    chunk: PaddedChunk, filler: GapFiller, converter: Kind, factor: float, shares: Shares
) -> Floats32:
    per_hour = filler.time_axis.per_hour
    output, hour = np.empty((len(chunk.rows) // per_hour, len(shares[0]) - 1), np.float32), 0
    for piece in filler.gapless_pieces(chunk):
        in_cells = converter.output(converter.resource(piece.weather, piece.middles), float(factor))
        if per_hour > 1:
            in_cells = in_cells.reshape(-1, per_hour, in_cells.shape[1]).mean(axis=1)
        regional_means(in_cells, *shares, output[hour : hour + len(in_cells)])
        hour += len(in_cells)
    return output
