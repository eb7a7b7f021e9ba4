"""A small Dataset that one task makes whole."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.delayed import delayed

Schema = Mapping[str, tuple[tuple[str, ...], str, str]]
"""Each variable's dimensions, units and long name."""


def deferred(
    function: Callable[..., Mapping[str, Any]],
    arguments: Sequence[object],
    schema: Schema,
    coords: Mapping[str, Any],
) -> xr.Dataset:
    """The lazy Dataset of the arrays that `function` returns by name, once given its arguments."""
    found, sizes = delayed(function, pure=True)(*arguments), xr.Dataset(coords=coords).sizes
    variables = {}
    for name, (dims, units, long_name) in schema.items():
        values = delayed(_entry, pure=True)(found, name)
        array = dask.array.from_delayed(values, tuple(sizes[dim] for dim in dims), float)
        variables[name] = dims, array, {"units": units, "long_name": long_name}
    return xr.Dataset(variables, coords)


def _entry(found: Mapping[str, Any], name: str) -> np.ndarray:
    return np.asarray(found[name], float)


def labels(**names: Sequence[str]) -> dict[str, Any]:
    """Coordinates of text, in the form that Zarr stores."""
    return {dim: np.array(list(texts), object) for dim, texts in names.items()}
