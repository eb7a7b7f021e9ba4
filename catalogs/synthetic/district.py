"""One coastal district of the synthetic country in detail: its ground, turbines and finer wind.

Its Kappa atlas and its reference follow the country's weather.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyproj
import shapely
import xarray as xr
from scipy import fft, ndimage
from scipy.special import expit

from windshed.catalogs.synthetic.land import CENTRE, KM_PER_DEGREE, Land, to_degrees
from windshed.core.geo.rasters import georeferenced
from windshed.core.geo.rasters import to_degrees as projected_to_degrees
from windshed.kernels.arrays import Floats, Indices
from windshed.kernels.kappa import fit_kappa

CRS = "EPSG:32626"  # UTM zone 26 north
CELL_M = 25
SHAPE = (1024, 1536)

_COARSE = 8  # cells between the points at which the coast is worked out
_FARMS = 28
_SITES = {  # how far south and east in the district to look for each
    "Gull Point": (0.25, 0.6),
    "West Strand": (0.85, 0.2),
    "High Moor": (0.6, 0.5),
    "Mill Down": (0.9, 0.65),
    "Beacon Ridge": (0.3, 0.95),
    "Far Heath": (0.8, 0.93),
}
_SEARCH = 40  # cells to each side

ATLAS_HEIGHT_M = 10.0

_LAMBERT = f"+proj=lcc +lat_0=49 +lat_1=49 +lat_2=49 +lon_0={CENTRE[0] - 8} +ellps=WGS84"
_REFERENCE_STEP_M = 11_000
_REFERENCE_SHAPE = (7, 8)
_WINDS = ("wind_speed_10m", "wind_speed_100m")


@dataclass(frozen=True)
class District:
    y: Floats
    """From north to south."""
    x: Floats
    exposure: Floats
    """On (y, x): the wind at 10 m over that of the surroundings. NaN at sea."""


def make_district(rng: np.random.Generator, land: Land) -> District:
    y, x = _axes(land)
    inland_km = _inland_km(land, y, x) + 0.4 * relief(rng, SHAPE, size=80, slope=1.9)
    ridges = 1 - np.abs(relief(rng, SHAPE, size=420, slope=2.35))
    hills = (ridges + 0.7 * relief(rng, SHAPE, size=700, slope=2.3)) * expit(inland_km / 1.5 - 2)
    # Wind speeds up over what stands out from its neighbours, and slows over woods and inland.
    prominence = hills - 0.7 * ndimage.uniform_filter(hills, 120)
    woods = expit(5 * (relief(rng, SHAPE, size=70, slope=1.9) - 0.9))
    shore = np.exp(-np.maximum(inland_km, 0) / 1.5)
    exposure = np.exp(0.36 * (prominence - prominence.mean()) - 0.13 * woods + 0.2 * shore)
    return District(y, x, np.where(inland_km > 0, exposure, np.nan))


def relief(
    rng: np.random.Generator, shape: tuple[int, int], *, size: float, slope: float
) -> Floats:
    """Fractal ground of unit variance, with features of up to about `size` cells. It tiles."""
    waves = np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])).astype(np.float32)
    noise = fft.rfft2(rng.standard_normal(shape, np.float32))
    ground = fft.irfft2(noise * (1 + (waves * size) ** 2) ** (-slope / 2), shape)
    return np.asarray((ground - ground.mean()) / ground.std())


def make_fleet(rng: np.random.Generator, district: District) -> pd.DataFrame:
    """Wind farms on exposed ground."""
    return pd.concat([_farm(rng, district) for _ in range(_FARMS)], ignore_index=True)


def with_register_faults(rng: np.random.Generator, fleet: pd.DataFrame) -> pd.DataFrame:
    """As in a real register, a few rows have faults."""
    register, faulty = fleet.copy(), rng.choice(len(fleet), 7, replace=False)
    register.loc[faulty[:6], "hub_height_m"] = np.nan
    register.loc[faulty[6], "lat"] -= 10
    return register


def make_sites(district: District) -> pd.DataFrame:
    """Invented sites for a new turbine, each on the most exposed ground nearby."""
    found = {}
    for name, place in _SITES.items():
        row, column = np.multiply(place, SHAPE).astype(int) - _SEARCH
        window = district.exposure[row : row + 2 * _SEARCH, column : column + 2 * _SEARCH]
        if np.isfinite(window).any():
            south, east = np.unravel_index(np.nanargmax(window), window.shape)
            found[name] = district.x[column + east], district.y[row + south]
    lat, lon = projected_to_degrees(CRS, *np.transpose(list(found.values())))
    return pd.DataFrame({"name": list(found), "lat": lat.round(6), "lon": lon.round(6)})


def _axes(land: Land) -> tuple[Floats, Floats]:
    """A window on the north coast, with the sea along its top."""
    meridian = shapely.LineString([(40, 0), (40, 1000)])
    shore = shapely.get_coordinates(land.coast.intersection(meridian))[:, 1].max()
    lon, lat = to_degrees(np.array([40, shore - 8]))
    middle = np.round(pyproj.Transformer.from_crs(4326, CRS).transform(lat, lon), -3)
    rows, columns = (CELL_M * (np.arange(size) - (size - 1) / 2) for size in SHAPE)
    return middle[1] - rows, middle[0] + columns


def _inland_km(land: Land, y: Floats, x: Floats) -> Floats:
    """The distance from the coast, which is negative at sea."""
    lat, lon = projected_to_degrees(CRS, x[::_COARSE], y[::_COARSE, None])
    km = (np.stack([lon, lat], axis=-1) - CENTRE) * KM_PER_DEGREE
    is_land = shapely.contains_xy(land.coast, km[..., 0], km[..., 1])
    cells = ndimage.distance_transform_edt(is_land) - ndimage.distance_transform_edt(~is_land)
    return np.asarray(ndimage.zoom(cells * _COARSE * CELL_M / 1000, _COARSE, order=1))


def _farm(rng: np.random.Generator, district: District) -> pd.DataFrame:
    """Later farms have larger turbines, and some of the oldest close during 2021."""
    rows, columns = _farm_cells(rng, district.exposure)
    lat, lon = projected_to_degrees(CRS, district.x[columns], district.y[rows])
    age = rng.uniform(0, 1)
    rotor = round(145 - 95 * age + rng.normal(0, 4))
    built = pd.Timestamp("2021-10-01") - pd.Timedelta(days=round(24 * 365 * age**1.3))
    turbine = {
        "power_kw": round((280 + 130 * age) * np.pi * rotor**2 / 4000, -2),
        "hub_height_m": float(round(20 + 0.85 * rotor + rng.normal(0, 6))),
        "rotor_diameter_m": rotor,
        "commissioned": f"{built:%Y-%m-%d}",
        "decommissioned": "2021-07-01" if age > 0.92 else "",
    }
    return pd.DataFrame({"lat": lat.round(6), "lon": lon.round(6), **turbine})


def _farm_cells(rng: np.random.Generator, exposure: Floats) -> tuple[Indices, ...]:
    """A loose lattice around the best of a few places, less what would stand in the sea."""
    places = rng.integers(60, np.subtract(SHAPE, 60), (12, 2))
    middle = places[np.nan_to_num(exposure[*places.T]).argmax()]
    lattice = np.argwhere(np.ones(rng.integers(2, 5, 2)))
    cells = middle + 16 * (lattice - 1) + rng.integers(-4, 5, lattice.shape)
    return tuple(cells[np.isfinite(exposure[*cells.T])].T)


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
    return projected_to_degrees(CRS, district.x.mean(), district.y.mean())


def _lambert_grid(district: District) -> xr.Dataset:
    lat, lon = _middle(district)
    east, north = pyproj.Proj(_LAMBERT)(lon, lat)
    y, x = (_REFERENCE_STEP_M * (np.arange(size) - (size - 1) / 2) for size in _REFERENCE_SHAPE)
    lat, lon = projected_to_degrees(_LAMBERT, east + x, north + y[:, None])
    places = {
        "lat": (("y", "x"), lat, {"units": "degrees_north"}),
        "lon": (("y", "x"), lon, {"units": "degrees_east"}),
    }
    return xr.Dataset(coords={"y": north + y, "x": east + x, **places})
