"""The maps in a few hundred squares a side, which is all that the summary and the report read."""

import numpy as np
import xarray as xr

from windshed.kernels.arrays import Array
from windshed.pipelines.shared.maps.squares import by_square, in_squares, on_squares
from windshed.pipelines.shared.maps.tiles import MAPS
from windshed.pipelines.wind_map.maps import STATUSES

_LAYERS = [*(f"{name}{end}" for name in MAPS for end in ("", "_min", "_max")), *STATUSES]


def overview(maps: xr.Dataset) -> xr.Dataset:
    """The lazy mean, least and greatest value in each square, and its cells of each status."""
    layers = in_squares(_reduce_tile, [maps[name] for name in (*MAPS, "status")], len(_LAYERS))
    variables = {name: (("y", "x"), layers[i], MAPS.get(name)) for i, name in enumerate(_LAYERS)}
    return on_squares(variables, maps)


def _reduce_tile(side: int, *tiles: Array) -> Array:
    *maps, status = tiles
    counts = [
        by_square(np.add, (status == i).astype(np.float32), side) for i in range(len(STATUSES))
    ]
    layers: list[Array] = []
    mapped = np.where(counts[0] > 0, counts[0], np.float32("nan"))
    for values in maps:
        layers.append(by_square(np.add, np.fmax(values, 0), side) / mapped)  # none is negative
        layers += [by_square(extreme, values, side) for extreme in (np.fmin, np.fmax)]
    return np.array([*layers, *counts], np.float32)
