"""Arrays of any size that cost nothing to make, and work out only the window that is asked for.

They are made as xarray's guide to backends says. Its API reference lists the names used here, but
only under `xarray.core`, so pyproject.toml caps its version.
"""

from collections.abc import Callable, Mapping
from typing import Any

import dask.base
import dask.local
import numpy as np
import xarray as xr
from xarray.core import indexing  # noqa: TID251

from windshed.kernels.arrays import Array

Reader = Callable[..., Array]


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


def loaded_values(coordinate: xr.DataArray) -> Array:
    """The values of a coordinate that a store has opened lazily, read without a cluster."""
    return np.asarray(dask.base.compute(coordinate.data, scheduler=dask.local.get_sync)[0])
