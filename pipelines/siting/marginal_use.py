"""The dispatch's marginal use, in the weather's time steps and in groups of cases."""

from typing import Any

import numpy as np
import xarray as xr

from windshed.core.geo.cells import source_name
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Indices, Shapes
from windshed.pipelines.shared.variables import CASE

USABLE = {"units": "1", "long_name": "output in the hours in which it is used, over capacity"}
_MOST_CASES_A_TASK = 12


def align_with_dispatch(weather: xr.Dataset, dispatch: xr.Dataset) -> tuple[xr.Dataset, Indices]:
    """The weather within the dispatch's hours, and the number of the hour of each of its steps."""
    hour = dispatch.indexes["time"].get_indexer(weather.indexes["time"].floor("h"))
    if not (inside := np.flatnonzero(hour >= 0)).size or inside[-1] - inside[0] >= inside.size:
        raise InputError(
            f"{source_name(weather)}: shares no unbroken run of hours with the dispatch. Use the "
            "weather that the dispatch was made from."
        )
    return weather.isel(time=slice(inside[0], inside[-1] + 1)), hour[inside]


def hours_of_use(dispatch: xr.Dataset, regions: Shapes) -> xr.Variable:
    """`marginal_use` in these regions, on (scenario, grid_strength, time, region)."""
    numbers = dispatch.indexes["region"].get_indexer(regions)
    if (numbers < 0).any():
        raise InputError(
            f"The dispatch lacks the regions {listed(regions[numbers < 0])}. Use the regions that "
            "it was made for."
        )
    use = dispatch["marginal_use"].variable.transpose(*CASE, "time", "region").chunk({"region": -1})
    chunks = (*use.data.chunks[:-1], (numbers.size,))
    chosen = use.data.map_blocks(np.take, numbers, axis=-1, chunks=chunks, meta=use.data)
    return xr.Variable(use.dims, chosen)


def case_chunks(dispatch: xr.Dataset) -> dict[str, Any]:
    """The cases that one task works on. They share most of the work, but not their memory."""
    strengths = max(_MOST_CASES_A_TASK // dispatch.sizes["scenario"], 1)
    return {"scenario": -1, "grid_strength": strengths}


def case_coords(dispatch: xr.Dataset) -> dict[str, xr.Variable]:
    return {dim: dispatch[dim].variable for dim in CASE}
