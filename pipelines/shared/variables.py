"""Label what a step stores: CF attributes, and coordinates of text."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

Schema = Mapping[str, tuple[tuple[str, ...], str, str]]
"""Each variable's dimensions, units and long name."""

CASE = ("scenario", "grid_strength")
"""The dimensions of a dispatch's cases."""

MAPS = {
    "mean_speed": {"units": "m s-1", "long_name": "mean wind speed"},
    "power_density": {"units": "W m-2", "long_name": "mean wind power density at 1.225 kg m-3"},
    "capacity_factor": {"units": "1", "long_name": "gross capacity factor"},
}


def cf_attrs(units: str, long_name: str) -> dict[str, str]:
    return {"units": units, "long_name": long_name}


def with_attrs(values: xr.DataArray, long_name: str) -> xr.DataArray:
    """The values with this long name and the unit 1, and no other attributes."""
    return values.drop_attrs(deep=False).assign_attrs(cf_attrs("1", long_name))


def text_coords(**names: Iterable[str]) -> dict[str, Any]:
    """Coordinates of text, in the form that Zarr stores."""
    return {dim: np.array(list(texts), object) for dim, texts in names.items()}
