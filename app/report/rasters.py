"""Maps of a small raster on its own grid, with a graticule."""

from collections.abc import Mapping, Sequence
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
from windshed.report.scales import NO_DATA, Scale, linear_scale

Marks = Sequence[tuple[int, float, float]]

_LONGER_INCHES = 3.6
_MARGIN_INCHES = np.array([0.3, 0.25])
_SAMPLES = 200
_LEFT_OUT = 0.005  # of the squares at either end of a scale, so that a few peaks do not set it
MARK: dict[str, Any] = {
    "ha": "center",
    "va": "center_baseline",
    "size": 6.5,
    "bbox": {"boxstyle": "circle,pad=0.2", "fc": "white", "ec": INK, "lw": 0.6},
}


def raster_maps(
    rasters: Mapping[str, xr.DataArray], scale: Scale, *, empty: str = NO_DATA, marks: Marks = ()
) -> Group:
    """One map for each title, on one scale. NaN is coloured `empty`.

    The rasters lie on (y, x) with a grid mapping, and are in memory. Each of the `marks` is a
    number, and the latitude and longitude to show it at.
    """
    maps = (embed(title, _draw(values, scale, empty, marks)) for title, values in rasters.items())
    return Group(list(maps), scale)


def trimmed_map(
    title: str, raster: xr.DataArray, label: str, ramp: str, marks: Marks = ()
) -> Group:
    """One map on a scale of its own, which leaves out the few most extreme values."""
    finite = raster.values[np.isfinite(raster.values)]
    ends = np.quantile(finite, [_LEFT_OUT, 1 - _LEFT_OUT]) if finite.size else (0, 1)
    scale = linear_scale(label, np.clip(raster.values, *ends), ramp)
    return raster_maps({title: raster}, scale, marks=marks)


def _draw(values: xr.DataArray, scale: Scale, empty: str, marks: Marks) -> Figure:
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
    for number, lat, lon in sorted(marks, reverse=True):
        x, y = from_degrees(raster, lat, lon)
        if left <= x <= right and bottom <= y <= top:
            axes.text(float(x), float(y), f"{number:d}", **MARK)
    return figure


def _proportions(raster: xr.Dataset) -> Floats:
    """Width and height on the ground, the longer being 1. A sliver is widened."""
    left, bottom, right, top = extent(raster)
    is_in_degrees = pyproj.CRS(crs_of(raster)).is_geographic
    squeeze = np.cos(np.radians(bottom + top) / 2) if is_in_degrees else 1
    sides = np.array([(right - left) * squeeze, top - bottom])
    return np.asarray(np.maximum(sides / sides.max(), 0.2))


def _frame(proportions: Floats) -> tuple[Figure, Axes]:
    inches = _LONGER_INCHES * proportions
    size = inches + _MARGIN_INCHES + 0.05
    figure = Figure(figsize=tuple(size))
    axes = figure.add_axes((*(_MARGIN_INCHES / size), *(inches / size)))
    axes.grid(False)
    axes.spines[:].set_visible(True)
    return figure, axes


def _label_edges(axes: Axes, raster: xr.Dataset) -> None:
    """Mark where round longitudes cross the bottom edge, and round latitudes the left one."""
    left, bottom, right, top = extent(raster)
    x, y = np.linspace(left, right, _SAMPLES), np.linspace(bottom, top, _SAMPLES)
    lon = np.unwrap(to_degrees(crs_of(raster), x, bottom)[1], period=360)
    axes.set_xticks(*_ticks(x, lon, "EW"))
    lat = to_degrees(crs_of(raster), left, y)[0]
    axes.set_yticks(*_ticks(y, lat, "NS"), rotation=90, va="center")


def _ticks(places: Floats, degrees: Floats, sides: str) -> tuple[Floats, list[str]]:
    if not (np.diff(degrees) > 0).all():  # as around a pole
        return np.empty(0), []
    marks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(degrees[0], degrees[-1]))
    inset = 0.06 * (degrees[-1] - degrees[0])  # leaves room for the label
    marks = marks[(marks > degrees[0] + inset) & (marks < degrees[-1] - inset)]
    wrapped = np.round((marks + 180) % 360 - 180, 6)
    labels = [f"{abs(mark):g}\N{DEGREE SIGN}{sides[int(mark < 0)]}" for mark in wrapped]
    return np.interp(marks, degrees, places), labels
