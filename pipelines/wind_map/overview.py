"""The maps in a few hundred squares a side, which is all that the summary and the report read."""

import numpy as np
import xarray as xr

from windshed.kernels.arrays import Array
from windshed.pipelines.shared.maps.overviews import (
    block_count,
    block_mean,
    block_reduce,
    coarsen_tiles,
    overview_dataset,
)
from windshed.pipelines.shared.variables import MAPS
from windshed.pipelines.wind_map.maps import STATUSES

_LAYERS = [*(f"{name}{end}" for name in MAPS for end in ("", "_min", "_max")), *STATUSES]


def overview(maps: xr.Dataset) -> xr.Dataset:
    """The lazy mean, least and greatest value in each square, and its cells of each status."""
    layers = coarsen_tiles(_reduce_tile, [maps[name] for name in (*MAPS, "status")], len(_LAYERS))
    variables = {name: (("y", "x"), layers[i], MAPS.get(name)) for i, name in enumerate(_LAYERS)}
    return overview_dataset(variables, maps)


def _reduce_tile(side: int, *tiles: Array) -> Array:
    *maps, status = tiles
    counts = [block_count(status == number, side) for number in range(len(STATUSES))]
    layers: list[Array] = []
    for values in maps:
        layers.append(block_mean(values, counts[0], side))
        layers += [block_reduce(extreme, values, side) for extreme in (np.fmin, np.fmax)]
    return np.array([*layers, *counts], np.float32)
