"""Make lazy arrays and Datasets from functions on plain arrays, and load small ones."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import chain
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.delayed import delayed
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode, Task, TaskRef
from dask.tokenize import tokenize

from windshed.kernels.arrays import Array, Floats, Indices
from windshed.pipelines.shared.variables import Schema, cf_attrs

Axes = Sequence[Hashable]
Kernel = Callable[..., Any]


def blockwise(
    kernel: Kernel, axes: Axes, *inputs: tuple[Any, Axes | None], dtype: Any, **options: Any
) -> dask.array.Array:
    """`dask.array.blockwise`, with each input paired with its axes, or with None if it is no array.

    Unless told to `concatenate`, Dask wraps a block in a list for each axis that the result lacks.
    """
    meta = np.empty((0,) * len(axes), dtype)
    array: dask.array.Array = dask.array.blockwise(
        kernel, axes, *chain(*inputs), meta=meta, **options
    )
    return array


def apply_along(
    kernel: Kernel,
    *inputs: tuple[xr.DataArray, Axes],
    out: Sequence[Axes],
    sizes: Mapping[str, int] | None = None,
    **options: Any,
) -> Any:
    """`xarray.apply_ufunc` for each chunk, with each input paired with its core dimensions.

    `out` has the core dimensions of each result, and `sizes` the lengths of the new ones. The
    results are float64 unless there are `output_dtypes`.
    """
    options.setdefault("output_dtypes", [float] * len(out))
    return xr.apply_ufunc(
        kernel,
        *(array for array, _ in inputs),
        input_core_dims=[dims for _, dims in inputs],
        output_core_dims=out,
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": sizes or {}},
        **options,
    )


def from_tasks(
    name: str, tasks: dict[Any, Any], sources: Sequence[Any], chunks: tuple[Any, ...], dtype: Any
) -> dask.array.Array:
    """The array whose chunks these tasks make from the Dask collections in `sources`."""
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=sources)
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), dtype))


def take_rows(
    array: dask.array.Array, rows: Indices, sizes: int | tuple[int, ...]
) -> dask.array.Array:
    """`array[rows]` in chunks of these sizes, each made by one task from those that hold it."""
    array = array.rechunk(dict.fromkeys(range(1, array.ndim), -1), method="tasks")
    chunks = dask.array.core.normalize_chunks(
        (sizes, *array.shape[1:]), (rows.size, *array.shape[1:])
    )
    name, starts = f"take-rows-{tokenize(array, rows, sizes)}", np.cumsum([0, *array.chunks[0]])
    tasks, rest = {}, (0,) * (array.ndim - 1)
    for number, own in enumerate(np.split(rows, np.cumsum(chunks[0][:-1], dtype=int))):
        chunk = np.searchsorted(starts, own, side="right") - 1
        used, among = np.unique(chunk, return_inverse=True)
        places = np.stack([among, own - starts[chunk]])
        picks = DataNode(None, places.astype(np.min_scalar_type(places.max(initial=0))))
        blocks = (TaskRef((array.name, each, *rest)) for each in used.tolist() or [0])
        tasks[name, number, *rest] = Task((name, number, *rest), _taken, picks, *blocks)
    return from_tasks(name, tasks, [array], chunks, array.dtype)


def _taken(picks: Indices, *blocks: Array) -> Array:
    """`picks` has the block of each row, and its place there."""
    taken = np.empty((picks.shape[1], *blocks[0].shape[1:]), blocks[0].dtype)
    for number, block in enumerate(blocks):
        is_own = picks[0] == number
        taken[is_own] = block[picks[1, is_own]]
    return taken


def delayed_dataset(
    kernel: Kernel, arguments: Sequence[object], schema: Schema, coords: Mapping[str, Any]
) -> xr.Dataset:
    """The lazy Dataset of the arrays that one call of `kernel` returns by name."""
    arrays, sizes = delayed(kernel, pure=True)(*arguments), xr.Dataset(coords=coords).sizes
    variables = {}
    for name, (dims, *attrs) in schema.items():
        values = delayed(_entry, pure=True)(arrays, name)
        array = from_delayed(values, float, *(sizes[dim] for dim in dims))
        variables[name] = dims, array, cf_attrs(*attrs)
    return xr.Dataset(variables, coords)


def _entry(arrays: Mapping[str, Any], name: str) -> Floats:
    return np.asarray(arrays[name], float)


def loaded(dataset: xr.Dataset) -> xr.Dataset:
    """A small stored Dataset in memory, read without a cluster."""
    return dataset.compute(scheduler="synchronous")


def with_loaded_coords(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.assign_coords(loaded(dataset.coords.to_dataset()).variables)


def as_one_argument(argument: object) -> Any:
    """Keep Dask from taking a dataclass apart."""
    return delayed(argument, pure=True, traverse=False)


def as_delayed(array: dask.array.Array) -> Any:
    """For a delayed call. That would fuse the array's graph at once, and so lose its marks."""
    return array.rechunk(-1, method="tasks").to_delayed(optimize_graph=False).item()


def from_delayed(value: Any, dtype: type, *shape: int) -> dask.array.Array:
    array: dask.array.Array = dask.array.from_delayed(value, shape, dtype)
    return array
