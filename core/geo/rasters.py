"""Where the cells of a raster lie. It has even `x` and `y` centres and a CF grid mapping."""

from functools import lru_cache
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from numpy.typing import ArrayLike

from windshed.errors import InputError
from windshed.kernels.arrays import Array, Flags, Floats, Indices

Box = tuple[float, float, float, float]

GRID_MAPPING = "spatial_ref"
STORED_CHUNKS = "preferred_chunks"  # in a variable's encoding, as xarray's backends give it
TILE = 1024  # cells along the side of one task's share

_DEGREES = "EPSG:4326"
_EDGE_POINTS = 101
_METRES_PER_DEGREE = 111_200


def georeferenced(
    raster: xr.Dataset, crs: pyproj.CRS, cell_size: tuple[float, float]
) -> xr.Dataset:
    """The raster with the CF description of its grid. `cell_size` is along x and y."""
    axes = {axis.get("axis"): axis for axis in crs.cs_to_cf()}
    coords = {
        name: (name, raster[name].values, axes.get(name.upper(), {}) | {"cell_size": abs(size)})
        for name, size in zip("xy", cell_size, strict=True)
    }
    mapping = xr.Variable((), np.int32(0), _grid_mapping(crs))
    variables = {name: raster[name].assign_attrs(grid_mapping=GRID_MAPPING) for name in raster}
    return raster.assign(variables).assign_coords({**coords, GRID_MAPPING: mapping})


def crs_of(raster: xr.Dataset) -> str:
    """As WKT."""
    return str(raster[GRID_MAPPING].attrs["crs_wkt"])


def step_of(axis: xr.DataArray) -> float:
    """From one centre to the next, which is negative on an axis that descends."""
    centres = axis.values
    if centres.size < 2:
        return float(axis.attrs["cell_size"])
    return float(centres[-1] - centres[0]) / (centres.size - 1)


def cell_size_m(raster: xr.Dataset) -> float:
    """The longer side of a cell, with a degree taken at its greatest length."""
    crs = pyproj.CRS(crs_of(raster))
    metres = _METRES_PER_DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
    return max(abs(step_of(raster[axis])) for axis in "xy") * metres


def extent(raster: xr.Dataset) -> Box:
    """The outer edges in the raster's own coordinates: left, bottom, right and top."""
    (left, right), (bottom, top) = (_edges(raster[name]) for name in "xy")
    return left, bottom, right, top


def to_degrees(crs: str, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """Latitude, and longitude from -180 to 180."""
    lon, lat = _transformed(_transformer(crs, _DEGREES), x, y)
    return lat, (lon + 180) % 360 - 180


def is_in_degrees(crs: str) -> bool:
    """Whether x and y are the longitude and the latitude as they stand."""
    return bool(_transformer(crs, _DEGREES).name == "noop")


def from_degrees(raster: xr.Dataset, lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats]:
    """x and y. On a grid in degrees, x is moved by whole turns to the side where the raster is."""
    transformer = _transformer(_DEGREES, crs_of(raster))
    x, y = _transformed(transformer, lon, lat)
    if transformer.target_crs is not None and transformer.target_crs.is_geographic:
        x = x - 360 * np.round((x - np.mean(_edges(raster["x"]))) / 360)
    return x, y


def atlas_bounds(atlas: xr.Dataset) -> Box:
    """The box in degrees around the outer edges of an atlas.

    Parameters
    ----------
    atlas
        From `open_atlas`, in any projection.

    Returns
    -------
    West, south, east and north. Across 180 degrees, west is greater than east.

    Examples
    --------
    >>> from windshed.catalogs.atlas import atlas_bounds, open_atlas
    >>> atlas = open_atlas("windshed-demo/inputs/atlas.zarr")
    >>> [round(degrees, 1) for degrees in atlas_bounds(atlas)]
    [-29.7, 51.3, -29.2, 51.5]
    """
    transformer = _transformer(crs_of(atlas), _DEGREES)
    west, south, east, north = transformer.transform_bounds(*extent(atlas), _EDGE_POINTS)
    if east - west >= 360 - 1e-6:
        west, east = -180, 180
    west, east = (lon if abs(lon) <= 180 else (lon + 180) % 360 - 180 for lon in (west, east))
    return west, max(south, -90), east, min(north, 90)


def positions(atlas: xr.Dataset, lat: ArrayLike, lon: ArrayLike) -> tuple[Array, ...]:
    """The row and the column of each place. Either is -1 for a place beyond that axis."""
    x, y = from_degrees(atlas, lat, lon)
    return _position(atlas["y"], y), _position(atlas["x"], x)


def covers(atlas: xr.Dataset, lat: ArrayLike, lon: ArrayLike) -> Flags:
    """Whether each place lies on the atlas's grid. Its cell may still hold no data.

    Parameters
    ----------
    atlas
        From `open_atlas`.
    lat, lon
        In degrees. They are broadcast against each other.

    Returns
    -------
    A flag for each place, in their shape.

    Examples
    --------
    >>> from windshed.catalogs.atlas import covers, open_atlas
    >>> atlas = open_atlas("windshed-demo/inputs/atlas.zarr")
    >>> covers(atlas, lat=[51.4, 0], lon=-29.5).tolist()
    [True, False]
    """
    rows, columns = positions(atlas, lat, lon)
    return np.asarray((rows >= 0) & (columns >= 0))


def atlas_window(atlas: xr.Dataset, bbox: Box | None) -> xr.Dataset:
    """The smallest window that holds the atlas's part of a box.

    Parameters
    ----------
    atlas
        From `open_atlas`.
    bbox
        West, south, east and north in degrees, or None for the whole atlas. A box that lies
        outside it is an `InputError`.

    Returns
    -------
    The atlas on fewer (y, x), as lazy as it was.

    Examples
    --------
    >>> from windshed.catalogs.atlas import atlas_window, open_atlas
    >>> atlas = open_atlas("windshed-demo/inputs/atlas.zarr")
    >>> atlas_window(atlas, (-29.5, 51.4, -29.4, 51.5))["scale"].shape
    (455, 293)
    """
    if bbox is None:
        return atlas
    west, south, east, north = bbox
    lon = np.linspace(west, east if east > west else east + 360, _EDGE_POINTS)
    x, y = from_degrees(atlas, np.linspace(south, north, _EDGE_POINTS)[:, None], lon)
    window = {"x": _reached(atlas["x"], x), "y": _reached(atlas["y"], y)}
    if any(part.start == part.stop for part in window.values()):
        raise InputError(
            f"{atlas.attrs.get('source', 'The atlas')}: the box {list(bbox)} lies outside the "
            f"atlas, which covers {describe_bounds(atlas)}. Give west, south, east and north."
        )
    return atlas.isel(window)


def describe_bounds(atlas: xr.Dataset) -> str:
    west, south, east, north = atlas_bounds(atlas)
    return f"longitudes {west:.3f} to {east:.3f} and latitudes {south:.3f} to {north:.3f}"


@lru_cache(maxsize=16)
def _transformer(source: str, target: str) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs(source, target, always_xy=True)


def _transformed(transformer: pyproj.Transformer, x: ArrayLike, y: ArrayLike) -> tuple[Floats, ...]:
    x, y = np.broadcast_arrays(x, y)
    return tuple(map(np.asarray, transformer.transform(x, y)))


def _grid_mapping(crs: pyproj.CRS) -> dict[str, Any]:
    try:
        return crs.to_cf()
    except KeyError:  # it leaves a parameter to its default, which pyproj does not fill in
        return {"crs_wkt": crs.to_wkt()}


def _edges(axis: xr.DataArray) -> tuple[float, float]:
    half = abs(step_of(axis)) / 2
    return float(axis.values.min() - half), float(axis.values.max() + half)


def _position(axis: xr.DataArray, places: Floats) -> Indices:
    """A place on an edge belongs to the higher cell, whichever way the axis runs."""
    step = step_of(axis)
    number = np.round((places - _edges(axis)[0]) / abs(step), 6)
    is_inside = (number >= 0) & (number <= axis.size)
    number = np.minimum(np.where(is_inside, number, 0).astype(np.intp), axis.size - 1)
    return np.where(is_inside, number if step > 0 else axis.size - 1 - number, -1)


def _reached(axis: xr.DataArray, places: Floats) -> slice:
    """The cells that overlap the range of the places by more than rounding."""
    places, reach = places[np.isfinite(places)], abs(step_of(axis)) * (0.5 - 1e-6)
    lowest, highest = places.min(initial=np.inf), places.max(initial=-np.inf)
    found = np.flatnonzero((axis.values > lowest - reach) & (axis.values < highest + reach))
    return slice(found[0], found[-1] + 1) if found.size else slice(0, 0)
