"""Arrays of any size that cost nothing to make, and work out only the window that is asked for.

They are made as xarray's guide to backends says. Its API reference lists the names used here, but
only under `xarray.core`, so pyproject.toml caps its version.
"""

from collections.abc import Callable, Hashable, Mapping
from typing import Any

import dask.array.core
import dask.base
import dask.local
import numpy as np
import xarray as xr
from xarray.core import indexing  # noqa: TID251

from windshed.core.runtime.sources import Window, has_local_files, sendable
from windshed.kernels.arrays import Array

Reader = Callable[..., Array]

_CHUNK_BYTES = 2**23  # of a copy, where the source suggests none


def lazy_variable(read: Reader, sizes: Mapping[str, int]) -> xr.Variable:
    """A float32 variable whose values come from `read`, which must survive pickling.

    `read` gets the ascending positions along each dimension, none of them empty, and returns
    the values at every combination of them.
    """
    array = _Windows(read, tuple(sizes.values()))
    return xr.Variable(tuple(sizes), indexing.LazilyIndexedArray(array))


class _Windows(xr.backends.BackendArray):
    def __init__(self, read: Reader, shape: tuple[int, ...]) -> None:
        self.read, self.shape, self.dtype = read, shape, np.dtype(np.float32)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._window)

    def _window(self, key: tuple[Any, ...]) -> Array:
        chosen = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        shape = [positions.size for positions in chosen if positions.ndim]
        if 0 in shape:
            return np.empty(shape, self.dtype)
        return self.read(*map(np.atleast_1d, chosen)).astype(self.dtype, copy=False).reshape(shape)


def sendable_variable(
    variable: xr.Variable, chunks: Mapping[Any, int], attrs: Mapping[Any, Any], name: Hashable
) -> xr.Variable:
    """A lazy variable of the input that is being opened, which a copy in `chunks` can stand for."""
    if not has_local_files():
        return variable
    sides = tuple(chunks.get(dim, "auto") for dim in variable.dims)
    lazy = sendable_array(variable, sides, attrs, str(name))
    return xr.Variable(variable.dims, lazy, variable.attrs, variable.encoding)


def sendable_array(values: Any, chunks: Any, attrs: Mapping[Any, Any], name: str) -> Any:
    """The same for the lazy array inside a variable."""
    if not isinstance(values, xr.Variable):
        values = xr.Variable(tuple(map(str, range(values.ndim))), values)
    sizes = dask.array.core.normalize_chunks(chunks, values.shape, _CHUNK_BYTES, values.dtype)
    array = sendable(_Values(values), sizes, attrs, name)
    return indexing.LazilyIndexedArray(_Forwarded(array, values.shape, values.dtype))


class _Values:
    def __init__(self, variable: xr.Variable) -> None:
        self.variable, self.shape, self.dtype = variable, variable.shape, variable.dtype

    def __getitem__(self, window: Window) -> Array:
        return self.variable[window].to_numpy()


class _Forwarded(xr.backends.BackendArray):
    def __init__(self, array: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.source, self.shape, self.dtype = array, shape, dtype

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.source.__getitem__)


def loaded_values(coordinate: xr.DataArray) -> Array:
    """The values of a coordinate that a store has opened lazily, read without a cluster."""
    return np.asarray(dask.base.compute(coordinate.data, scheduler=dask.local.get_sync)[0])
