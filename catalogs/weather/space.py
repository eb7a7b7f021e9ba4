"""Find where a variable's cells lie: a regular grid, a curvilinear grid or scattered points."""

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from windshed.catalogs.weather.parts import Part
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Floats, Shapes

GridType = Literal["grid", "curvilinear", "points"]

_NAMES = {
    "latitude": re.compile(r"(x|nav_|station_|g\d+_|grid)?lat(itude)?s?(_?\d+)?"),
    "longitude": re.compile(r"(x|nav_|station_|g\d+_|grid)?lon(g|gitude)?s?(_?\d+)?"),
}
_UNITS = {
    "latitude": re.compile(r"degrees?_?n(orth)?"),
    "longitude": re.compile(r"degrees?_?e(ast)?"),
}
_LABELS = ("station_name", "station_id", "name")


@dataclass(frozen=True)
class Cells:
    grid_type: GridType
    dims: tuple[Hashable | None, ...]
    """None stands for a dimension of length 1 that the file does not have."""
    lat: Floats
    lon: Floats
    labels: Shapes | None = None

    @property
    def coords(self) -> dict[str, Any]:
        """As xarray takes them."""
        on = (("lat",), ("lon",)) if self.grid_type == "grid" else (self.dims, self.dims)
        coords: dict[str, Any] = {
            "lat": (on[0], self.lat, {"units": "degrees_north", "standard_name": "latitude"}),
            "lon": (on[1], self.lon, {"units": "degrees_east", "standard_name": "longitude"}),
        }
        return coords if self.labels is None else coords | {"point": ("point", self.labels)}

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for files with the same cells in the same order."""
        labels = None if self.labels is None else tuple(self.labels)
        return self.grid_type, self.lat.shape, self.lat.tobytes(), self.lon.tobytes(), labels


def locate(part: Part, name: Hashable, dims: set[Hashable]) -> Cells | None:
    """The cells along some of `dims`, or None if the file does not say where they are."""
    lat, lon = (_coordinate(part, axis, dims) for axis in _NAMES)
    if lat is None or lon is None:
        return _projected(part, name, dims)
    if lat.ndim == lon.ndim == 2:
        return _curvilinear(lat, lon.transpose(*lat.dims))
    north, east = np.atleast_1d(lat.to_numpy()), np.atleast_1d(lon.to_numpy())
    if lat.dims == lon.dims:
        dim = lat.dims[0] if lat.dims else None
        return Cells("points", (dim,), north, east, _labels(part, lat.dims))
    if lat.ndim > 1 or lon.ndim > 1:
        return None
    if north.size == east.size == 1:  # a lone cell has no known size
        return one_point(north[0], east[0])
    return Cells("grid", (next(iter(lat.dims), None), next(iter(lon.dims), None)), north, east)


def one_point(lat: float, lon: float) -> Cells:
    return Cells("points", (None,), np.array([lat], float), np.array([lon], float))


def _coordinate(part: Part, axis: str, dims: set[Hashable]) -> xr.Variable | None:
    found = [
        (variable.ndim, name)
        for name, variable in part.dataset.variables.items()
        if set(variable.dims) <= dims and variable.ndim <= 2 and _is_axis(name, variable, axis)
    ]
    if not found:
        return None
    name = max(found, key=lambda pair: pair[0])[1]
    degrees = _as_float64(part.values(name))
    limit = 90.001 if axis == "latitude" else 720
    if (np.abs(degrees) > limit).any():
        raise InputError(
            f"{part.name}: '{name}' reaches {np.nanmax(np.abs(degrees)):g}, which is no {axis} in "
            "degrees. Check that latitude and longitude are neither swapped nor projected."
        )
    return xr.Variable(part.dataset.variables[name].dims, degrees)


def _is_axis(name: Hashable, variable: xr.Variable, axis: str) -> bool:
    standard_name = variable.attrs.get("standard_name")
    if variable.dtype.kind not in "iuf" or standard_name == f"grid_{axis}":
        return False
    units = str(variable.attrs.get("units")).lower()
    is_marked = standard_name == axis or _UNITS[axis].fullmatch(units)
    return bool(is_marked or _NAMES[axis].fullmatch(str(name).lower()))


def _as_float64(degrees: Array) -> Floats:
    """Widen a float32 axis without turning 50.1 into 50.099998."""
    if degrees.dtype == np.float32 and degrees.ndim < 2:
        degrees = degrees.astype(str)
    return degrees.astype(np.float64)


def _curvilinear(lat: xr.Variable, lon: xr.Variable) -> Cells:
    if str(lat.dims[0]).lower() in ("x", "rlon", "west_east"):
        lat, lon = lat.T, lon.T
    return Cells("curvilinear", lat.dims, lat.to_numpy(), lon.to_numpy())


def _labels(part: Part, dims: tuple[Hashable, ...]) -> Shapes | None:
    variables = part.dataset.variables
    roles = [name for name in variables if variables[name].attrs.get("cf_role") == "timeseries_id"]
    for name in (*roles, *_LABELS, *dims, "station", "point"):
        if name in variables and variables[name].dims == dims:
            values = np.atleast_1d(part.values(name)).tolist()
            texts = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values]
            return np.array([str(text).strip() for text in texts], dtype=object)
    return None


def _projected(part: Part, name: Hashable, dims: set[Hashable]) -> Cells | None:
    """Work out the positions of a rotated or projected grid from its CF grid mapping."""
    variables = part.dataset.variables
    own = variables[name]
    mapping = variables.get(own.attrs.get("grid_mapping") or own.encoding.get("grid_mapping"))
    y, x = (_map_axis(part, dims, axis) for axis in ("y", "x"))
    if mapping is None or y is None or x is None:
        return None
    import pyproj

    try:
        crs = pyproj.CRS.from_cf(mapping.attrs)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(f"{part.name}: cannot read the grid mapping ({error}).") from None
    metres = 1e3 if variables[x].attrs.get("units") in ("km", "kilometers", "kilometres") else 1
    east, north = np.meshgrid(part.values(x) * metres, part.values(y) * metres)
    if crs.is_geographic and not crs.is_derived:
        return Cells("grid", (y, x), _as_float64(north[:, 0]), _as_float64(east[0]))
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(east, north)
    return Cells("curvilinear", (y, x), lat.astype(np.float64), lon.astype(np.float64))


def _map_axis(part: Part, dims: set[Hashable], axis: str) -> Hashable | None:
    angle = "latitude" if axis == "y" else "longitude"
    marks = {axis, f"r{angle[:3]}", f"grid_{angle}", f"projection_{axis}_coordinate"}
    for dim in dims & set(part.dataset.variables):
        attrs = part.dataset.variables[dim].attrs
        if marks & {str(dim).lower(), attrs.get("standard_name"), str(attrs.get("axis")).lower()}:
            return dim
    return None
