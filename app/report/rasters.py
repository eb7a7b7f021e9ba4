"""Maps of a small raster on its own grid, with a graticule."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from windshed.core.geo.rasters import crs_of, extent, from_degrees, to_degrees
from windshed.kernels.arrays import Floats
from windshed.report.figures import INK, Group, embed
from windshed.report.scales import NO_DATA, Scale

_LONGER_INCHES = 3.6
_MARGIN_INCHES = np.array([0.3, 0.25])
_SAMPLES = 200
MARK: dict[str, Any] = {
    "ha": "center",
    "va": "center_baseline",
    "size": 6.5,
    "bbox": {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": INK, "lw": 0.6},
}


def raster_map(
    title: str,
    values: xr.DataArray,
    scale: Scale,
    *,
    empty: str = NO_DATA,
    marks: Mapping[int, tuple[float, float]] | None = None,
) -> Group:
    """`values` lie on (y, x) with a grid mapping, and are in memory. NaN is coloured `empty`.

    Each of the `marks` is a number to show at a latitude and longitude.
    """
    raster = values.to_dataset(name="values").sortby(["y", "x"])
    left, bottom, right, top = extent(raster)
    figure, axes = _frame(_proportions(raster))
    colours = ListedColormap(scale.colours).with_extremes(bad=empty)
    axes.imshow(
        raster["values"].values,
        cmap=colours,
        norm=BoundaryNorm(scale.bounds, colours.N, clip=True),
        extent=(left, right, bottom, top),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
    )
    _label_edges(axes, raster)
    for number, place in sorted((marks or {}).items(), reverse=True):
        x, y = from_degrees(raster, *place)
        if left <= x <= right and bottom <= y <= top:
            axes.text(float(x), float(y), f"{number:d}", **MARK)
    return Group([embed(title, figure)], scale)


def _proportions(raster: xr.Dataset) -> Floats:
    """Width and height on the ground, the longer being 1. A sliver is widened."""
    left, bottom, right, top = extent(raster)
    squeeze = (
        np.cos(np.radians(bottom + top) / 2) if pyproj.CRS(crs_of(raster)).is_geographic else 1
    )
    sides = np.array([(right - left) * squeeze, top - bottom])
    return np.asarray(np.maximum(sides / sides.max(), 0.2))


def _frame(proportions: Floats) -> tuple[Figure, Axes]:
    inches = _LONGER_INCHES * proportions
    whole = inches + _MARGIN_INCHES + 0.05
    figure = Figure(figsize=tuple(whole))
    axes = figure.add_axes((*(_MARGIN_INCHES / whole), *(inches / whole)))
    axes.grid(False)
    axes.spines[:].set_visible(True)
    return figure, axes


def _label_edges(axes: Axes, raster: xr.Dataset) -> None:
    """Mark where round longitudes cross the bottom edge, and round latitudes the left one."""
    left, bottom, right, top = extent(raster)
    x, y = np.linspace(left, right, _SAMPLES), np.linspace(bottom, top, _SAMPLES)
    lon = np.unwrap(to_degrees(crs_of(raster), x, bottom)[1], period=360)
    axes.set_xticks(*_ticks(x, lon, "EW"))
    axes.set_yticks(
        *_ticks(y, to_degrees(crs_of(raster), left, y)[0], "NS"), rotation=90, va="center"
    )


def _ticks(places: Floats, degrees: Floats, sides: str) -> tuple[Floats, list[str]]:
    if not (np.diff(degrees) > 0).all():  # as around a pole
        return np.empty(0), []
    marks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(degrees[0], degrees[-1]))
    inset = 0.06 * (degrees[-1] - degrees[0])  # leaves room for the label
    marks = marks[(marks > degrees[0] + inset) & (marks < degrees[-1] - inset)]
    wrapped = np.round((marks + 180) % 360 - 180, 6)
    labels = [f"{abs(mark):g}\N{DEGREE SIGN}{sides[int(mark < 0)]}" for mark in wrapped]
    return np.interp(marks, degrees, places), labels
