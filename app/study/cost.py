"""What a plan will cost, from its graphs alone."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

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
        tasks, chunk_bytes = _tasks_and_largest_chunk(dataset)
        memory = _IDLE_WORKER_BYTES + _CHUNKS_IN_FLIGHT * chunk_bytes
        yield StepCost(step.name, tasks, dataset.nbytes, memory)


def _tasks_and_largest_chunk(dataset: xr.Dataset) -> tuple[int, int]:
    """On this machine's cores. A short step is cut finer for a large cluster."""
    if not (chunks := Chunks(dataset)):
        return 0, 0
    plan = BlockPlan(dataset, chunks, chunks.pending(), CPU_COUNT)
    return len(plan.blocks), max(cost.bytes for cost in plan.costs.values())
