"""Maps of the regions, in an equal-area projection centred on them."""

from collections.abc import Mapping

import numpy as np
import pyproj
import shapely
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.path import Path
from numpy.typing import ArrayLike

from windshed.catalogs.regions import shapes_of
from windshed.kernels.arrays import Floats
from windshed.report.figures import Group, Panel, embed
from windshed.report.scales import Scale

_AREA_SQUARE_INCHES = 12
_WIDEST_AZIMUTHAL_DEG = 75
_LAND, _COAST, _BORDER = "#f3f5f7", "#56636e", "#22303c38"
_LINK_ENDS = ("link_from", "link_to")


class Mapmaker:
    """Projects the regions once, and then draws any number of maps of them."""

    def __init__(self, regions: xr.Dataset) -> None:
        lon, lat = regions["lon"].values, regions["lat"].values
        outlines = shapely.segmentize(shapes_of(regions), 1)  # long edges curve once projected
        project = projection(shapely.get_coordinates(outlines))
        shapes = shapely.transform(outlines, project, interleaved=False)
        self._low, self._span = _frame(shapes)
        shapes = shapely.orient_polygons(shapely.simplify(shapes, self._span.max() / 1500))
        self._paths = [_path(shape) for shape in shapes]
        ends = [regions.indexes["region"].get_indexer(regions[end].values) for end in _LINK_ENDS]
        self._links = np.column_stack(project(lon, lat))[np.column_stack(ends)]
        self._pen = min(1.0, 12 / np.sqrt(len(shapes)))  # finer lines for more regions

    def regions(self, values: Mapping[str, ArrayLike], scale: Scale) -> Group:
        """One map for each title, with the regions coloured by their values."""
        maps = {title: self._base(scale.colours_of(row)) for title, row in values.items()}
        return Group([embed(title, figure) for title, (figure, _) in maps.items()], scale)

    def links(self, values: Mapping[str, ArrayLike], scale: Scale) -> Group:
        """One map for each title, with the links as wide and as dark as their values."""
        panels = [self._link_map(title, np.asarray(row), scale) for title, row in values.items()]
        return Group(panels, scale)

    def _link_map(self, title: str, values: Floats, scale: Scale) -> Panel:
        figure, axes = self._base(to_rgba_array(_LAND))
        order = np.argsort(values)
        widths = self._pen * (0.7 + 4.5 * values[order] / scale.bounds[-1])
        colours = scale.colours_of(values[order])
        lines = LineCollection(list(self._links[order]), colors=colours, linewidths=widths)
        lines.set_capstyle("round")
        axes.add_collection(lines, autolim=False)
        return embed(title, figure)

    def _base(self, colours: Floats) -> tuple[Figure, Axes]:
        width, height = self._span * np.sqrt(_AREA_SQUARE_INCHES / self._span.prod())
        figure = Figure(figsize=(width, height))
        (west, south), (east, north) = self._low, self._low + self._span
        axes = figure.add_axes((0, 0, 1, 1), xlim=(west, east), ylim=(south, north))
        axes.set_axis_off()
        # The fills hide all of the dark borders beneath them but the coast.
        coast = PathCollection(self._paths, facecolors="none", edgecolors=_COAST, linewidths=1)
        fills = PathCollection(
            self._paths, facecolors=colours, edgecolors=_BORDER, linewidths=0.35 * self._pen
        )
        axes.add_collection(coast, autolim=False)
        axes.add_collection(fills, autolim=False)
        return figure, axes


def projection(points: Floats) -> pyproj.Proj:
    """Lambert's azimuthal projection, or Equal Earth for what does not fit on one hemisphere."""
    lon, lat = np.radians(points).T
    directions = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    # Averaging directions finds the middle across 180 degrees and around a pole too.
    x, y, z = middle = directions.mean(axis=1)
    widest = np.cos(np.radians(_WIDEST_AZIMUTHAL_DEG)) * np.linalg.norm(middle)
    if (middle @ directions).min() <= widest:
        return pyproj.Proj(proj="eqearth", ellps="WGS84", over=True)
    lon_0, lat_0 = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return pyproj.Proj(proj="laea", ellps="WGS84", lon_0=lon_0, lat_0=lat_0)


def _frame(shapes: ArrayLike) -> tuple[Floats, Floats]:
    """The corner and the size of a frame with a margin, widened where it would be a sliver."""
    low, high = shapely.total_bounds(shapes).reshape(2, 2)
    width, height = 1.03 * (high - low)
    span = np.array([max(width, 0.6 * height), max(height, 0.4 * width)])
    return (low + high - span) / 2, span


def _path(shape: shapely.Geometry) -> Path:
    rings = shapely.get_rings(shapely.get_parts(shape))
    return Path.make_compound_path(*(Path(shapely.get_coordinates(r), closed=True) for r in rings))
