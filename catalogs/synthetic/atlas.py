"""The synthetic district's Kappa atlas and reference, which follow the country's weather."""

import numpy as np
import pyproj
import xarray as xr

from windshed.catalogs.synthetic.district import CELL_M, CRS, District
from windshed.catalogs.synthetic.land import CENTRE
from windshed.core.geo.rasters import georeferenced, to_degrees
from windshed.kernels.arrays import Floats
from windshed.kernels.kappa import fit_kappa

ATLAS_HEIGHT_M = 10.0

_LAMBERT = f"+proj=lcc +lat_0=49 +lat_1=49 +lat_2=49 +lon_0={CENTRE[0] - 8} +ellps=WGS84"
_REFERENCE_STEP_M = 11_000
_REFERENCE_SHAPE = (7, 8)
_WINDS = ("wind_speed_10m", "wind_speed_100m")


def kappa_parameters(exposure: Floats, mean_speed: float) -> dict[str, Floats]:
    """Sheltered ground has less wind, and a more skewed distribution of it."""
    levels = np.geomspace(0.3, 3, 33)
    mean, shelter = mean_speed * levels, -np.log(levels)
    fitted = fit_kappa(mean, mean * (0.25 + 0.04 * shelter), 0.1 + 0.05 * shelter, 0.125)
    named = zip(("loc", "scale", "k", "h"), fitted, strict=True)
    return {name: np.interp(exposure, levels, values).astype(np.float32) for name, values in named}


def make_atlas(district: District, weather: xr.Dataset) -> xr.Dataset:
    lat, lon = _middle(district)
    mean_speed = float(weather[_WINDS[0]].sel(lat=lat, lon=lon, method="nearest").mean())
    parameters = kappa_parameters(district.exposure, 0.85 * mean_speed)
    variables = {name: (("y", "x"), values) for name, values in parameters.items()}
    attrs = {"title": "Synthetic Kappa atlas of an invented district", "height_m": ATLAS_HEIGHT_M}
    atlas = xr.Dataset(variables, {"y": district.y, "x": district.x}, attrs)
    return georeferenced(atlas, pyproj.CRS(CRS), (CELL_M, CELL_M))


def make_reference(rng: np.random.Generator, district: District, weather: xr.Dataset) -> xr.Dataset:
    """Wind every six hours on an 11 km Lambert grid around the district, in the manner of UERRA.

    It has more calms and more storms than the weather, and each cell has a bias of its own.
    """
    grid = _lambert_grid(district)
    coarse = weather[list(_WINDS)].isel(time=slice(None, None, 6)).load()
    coarse = coarse.interp(lat=grid["lat"], lon=grid["lon"], kwargs={"fill_value": None})
    eddies = rng.lognormal(0, 0.1, coarse[_WINDS[0]].shape)
    for name, spread in zip(_WINDS, (0.05, 0.025), strict=True):
        speed = coarse[name].transpose("time", "y", "x").clip(min=0)
        bias = rng.lognormal(-0.06, spread, _REFERENCE_SHAPE)
        finer = speed * (speed / speed.mean("time")) ** 0.15 * bias * eddies
        grid[name] = finer.astype(np.float32).assign_attrs(weather[name].attrs)
    grid.attrs["title"] = "Synthetic regional reanalysis of an invented district"
    return georeferenced(grid, pyproj.CRS(_LAMBERT), (_REFERENCE_STEP_M, _REFERENCE_STEP_M))


def _middle(district: District) -> tuple[Floats, Floats]:
    return to_degrees(CRS, district.x.mean(), district.y.mean())


def _lambert_grid(district: District) -> xr.Dataset:
    lat, lon = _middle(district)
    east, north = pyproj.Proj(_LAMBERT)(lon, lat)
    y, x = (_REFERENCE_STEP_M * (np.arange(size) - (size - 1) / 2) for size in _REFERENCE_SHAPE)
    lat, lon = to_degrees(_LAMBERT, east + x, north + y[:, None])
    places = {
        "lat": (("y", "x"), lat, {"units": "degrees_north"}),
        "lon": (("y", "x"), lon, {"units": "degrees_east"}),
    }
    return xr.Dataset(coords={"y": north + y, "x": east + x, **places})
