"""What a plan will cost, from its graphs alone."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from dask.system import CPU_COUNT

from windshed.core.runtime.blocks import BlockPlan
from windshed.core.runtime.chunks import Chunks
from windshed.pipelines.steps import Step

# A worker that has loaded the libraries and compiled the kernels, and its chunks in flight.
_IDLE_WORKER_BYTES = 500 * 10**6
_CHUNKS_IN_FLIGHT = 20


@dataclass(frozen=True)
class StepCost:
    name: str
    tasks: int
    stored_bytes: int
    """Before compression."""
    worker_bytes: int
    """An estimate of a worker's peak memory."""


def step_costs(steps: Sequence[Step]) -> Iterator[StepCost]:
    stored: dict[str, xr.Dataset] = {}
    for step in steps:
        dataset = step.build(*(stored[name] for name in step.needs))
        is_lazy = any(array.chunks for array in dataset.variables.values())  # each its own way
        stored[step.name] = xr.zeros_like(dataset) if is_lazy else dataset
        memory = _IDLE_WORKER_BYTES + _CHUNKS_IN_FLIGHT * _largest_chunk_bytes(dataset)
        yield StepCost(step.name, _tasks(dataset), dataset.nbytes, memory)


def _tasks(dataset: xr.Dataset) -> int:
    """On this machine's cores. A short step is cut finer for a large cluster."""
    chunks = Chunks(dataset)
    return len(BlockPlan(dataset, chunks, chunks.pending(), CPU_COUNT).blocks) if chunks else 0


def _largest_chunk_bytes(dataset: xr.Dataset) -> int:
    graph = dataset.__dask_graph__()  # type: ignore[no-untyped-call]
    arrays = (layer.collection_annotations for layer in graph.layers.values()) if graph else ()
    sizes = (math.prod(a["chunksize"]) * np.dtype(a["dtype"]).itemsize for a in arrays if a)
    return int(max(sizes, default=0))
