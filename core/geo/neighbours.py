"""Which regions share a border, in files whose borders need not match exactly."""

from typing import Any

import numpy as np
import shapely

from windshed.core.geo.geometry import moved
from windshed.kernels.arrays import Floats, Indices, Shapes

# These are shares of a region's size, the square root of its area.
_TOLERANCES = (2e-4, 1e-3, 5e-3)
_SHORTEST_INEXACT_BORDER = 4e-3

_LARGEST_SIZE_KM = 100  # so that no gap over 500 m is bridged
_CORNER_TOLERANCES = 5  # a corner keeps about two tolerances of outline within one tolerance


def neighbours(shapes: Shapes, area_km2: Floats, *, in_degrees: bool) -> Indices:
    """The pairs of shapes that share a border of positive length, sorted, lower number first.

    The shapes are in their file's own coordinates, where their edges are straight.
    """
    size = np.sqrt(shapely.area(shapes) * np.minimum(1, _LARGEST_SIZE_KM**2 / area_km2))
    owner = np.arange(len(shapes))
    if in_degrees:  # copies of the westernmost shapes meet those across the map's seam
        west, _, east, _ = shapely.bounds(shapes).T
        seam = np.flatnonzero(west + 360 < east.max() + 0.01)
        owner, shapes = np.append(owner, seam), np.append(shapes, moved(shapes[seam], 360))
    pairs = np.sort(owner[_bordering(shapes, size[owner])], axis=1)
    return np.unique(pairs[pairs[:, 0] != pairs[:, 1]], axis=0)


def _bordering(shapes: Shapes, size: Floats) -> Indices:
    tree = shapely.STRtree(shapes)
    pairs = tree.query(shapes, "dwithin", distance=size * _TOLERANCES[-1]).T
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    outlines = shapely.boundary(shapes)
    is_linked = shapely.length(shapely.intersection(*outlines[pairs.T])) > 0
    for at in np.flatnonzero(~is_linked):
        is_linked[at] = _run_side_by_side(tree, pairs[at], size[pairs[at]].min())
    return np.asarray(pairs[is_linked])


def _run_side_by_side(tree: shapely.STRtree, pair: Indices, size: float) -> bool:
    """Whether one's outline runs near or inside the other for a while, with no third between."""
    one, other = tree.geometries[pair]
    if one.within(other) or other.within(one):
        return True
    for tolerance in size * np.array(_TOLERANCES):
        shortest = max(size * _SHORTEST_INEXACT_BORDER, _CORNER_TOLERANCES * tolerance)
        border = one.boundary & _surroundings(other, one, tolerance)
        for third in np.setdiff1d(tree.query(border, "dwithin", distance=tolerance), pair):
            if border.length > shortest:
                border -= _surroundings(tree.geometries[third], border, tolerance)
        if border.length > shortest:
            return True
    return False


def _surroundings(shape: Any, near: Any, tolerance: float) -> Any:
    """A shape widened by the tolerance. Only the part that matters is, as widening is slow."""
    window = shapely.envelope(near).buffer(2 * tolerance).envelope
    return (shape & window).buffer(tolerance, quad_segs=2)
