"""Hourly synthetic weather: wind, cloud and warmth all follow from the passing highs and lows."""

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter
from scipy.special import expit

from windshed.catalogs.synthetic.land import CENTRE, KM_PER_DEGREE, Land, northness
from windshed.catalogs.weather.names import canonical_attrs
from windshed.kernels.arrays import Floats

START = "2021-01-01"
LAT = CENTRE[1] + 0.25 * (np.arange(24) - 11.5)
LON = CENTRE[0] + 0.375 * (np.arange(20) - 9.5)

_NORTH_KM = (LAT - CENTRE[1]) * KM_PER_DEGREE[1]
_EAST_KM = (LON - CENTRE[0]) * KM_PER_DEGREE[0]
_NORTHNESS = northness(_NORTH_KM)[:, None]
_GEOSTROPHIC = 1 / (1.25 * 1.1e-4 * 1000)  # m/s for each Pa/km: 1 / (density * Coriolis parameter)

_REACH_HOURS = 96  # before and after its passage, a system is too far away to matter
_HOURS_BETWEEN = 34


def make_weather(rng: np.random.Generator, land: Land, days: int) -> xr.Dataset:
    """Canonical weather in memory. Irradiance is the mean of the hour that starts at its stamp."""
    hours = np.arange(24.0 * days)[:, None, None]
    pressure, front = _highs_and_lows(rng, len(hours))
    inland = _inland(land)
    east_wind, north_wind = _geostrophic_wind(rng, pressure, hours)
    cloud = _cloud(rng, pressure, front, hours)
    sunshine = _sunshine(cloud, hours)
    fields = {
        **_winds(rng, np.hypot(east_wind, north_wind), sunshine["ghi"], inland),
        "temperature": _temperature(rng, north_wind, cloud, inland, hours),
        **sunshine,
        "pressure_surface": 101_400 + pressure - 2200 * inland,  # the land rises to 180 m
    }
    coords = {
        "time": pd.date_range(START, periods=len(hours), freq="h", unit="ns"),
        "lat": ("lat", LAT, {"units": "degrees_north"}),
        "lon": ("lon", LON, {"units": "degrees_east"}),
    }
    variables = {
        name: (tuple(coords), values.astype(np.float32), canonical_attrs(name))
        for name, values in fields.items()
    }
    return xr.Dataset(variables, coords, {"title": "Synthetic weather of an invented country"})


def _inland(land: Land) -> Floats:
    """0 at sea, and rising towards 1 with the distance from the coast."""
    cells = shapely.points(*np.meshgrid(_EAST_KM, _NORTH_KM))
    from_sea_km = shapely.distance(cells, land.coast.boundary) * shapely.within(cells, land.coast)
    return np.asarray(gaussian_filter(1 - np.exp(-from_sea_km / 35), 0.6))


def _drifting_noise(rng: np.random.Generator, hours: Floats, size_cells: float) -> Floats:
    """Patches of unit variance that the westerlies carry along at one cell an hour."""
    white = rng.standard_normal((len(LAT), len(hours) + len(LON) - 1))
    strip = gaussian_filter(white, size_cells)
    windows = sliding_window_view(strip / strip.std(), len(LON), axis=1)
    return np.asarray(windows.transpose(1, 0, 2)[..., ::-1])


def _red_noise(rng: np.random.Generator, hours: Floats, days: float) -> Floats:
    """A slow swing of unit variance that the whole country shares."""
    sigma = 24 * days / 2
    smooth = gaussian_filter(rng.standard_normal(hours.shape), sigma, axes=0, mode="wrap")
    return np.asarray(smooth * np.sqrt(2 * np.sqrt(np.pi) * sigma))


def _geostrophic_wind(
    rng: np.random.Generator, pressure: Floats, hours: Floats
) -> tuple[Floats, Floats]:
    """The wind along the isobars, on top of westerlies that are strongest in winter."""
    northwards, eastwards = map(np.asarray, np.gradient(pressure, _NORTH_KM, _EAST_KM, axis=(1, 2)))
    westerlies = 0.5 + _winter(hours) + 4 * _red_noise(rng, hours, days=4)
    return westerlies - _GEOSTROPHIC * northwards, _GEOSTROPHIC * eastwards


def _winds(
    rng: np.random.Generator, aloft: Floats, ghi: Floats, inland: Floats
) -> dict[str, Floats]:
    """Land slows the wind and adds shear. Sunshine stirs the air, which takes shear away."""
    exposure = (0.66 - 0.15 * inland) * (1 + 0.1 * _NORTHNESS)
    gusts = np.exp(0.13 * _drifting_noise(rng, aloft, size_cells=1.5))
    high = exposure * gusts * (0.3 + 2.75 * aloft**0.72)
    shear_exponent = 0.1 + inland * (0.16 - 0.13 * np.tanh(ghi / 350))
    return {"wind_speed_10m": high * 0.1**shear_exponent, "wind_speed_100m": high}


def _cloud(rng: np.random.Generator, pressure: Floats, front: Floats, hours: Floats) -> Floats:
    """Cover from 0 to 1: most under lows and fronts, in winter and in the north."""
    climate = 0.7 + 0.6 * _winter(hours) + 0.55 * _NORTHNESS
    patches = 0.9 * _drifting_noise(rng, hours, size_cells=2) + 0.8 * _red_noise(rng, hours, days=1)
    return np.asarray(expit(climate + patches - pressure / 800 + 3 * front))


def _sunshine(cloud: Floats, hours: Floats) -> dict[str, Floats]:
    """Haurwitz's clear sky, dimmed by cloud, which takes the direct beam first."""
    sun = np.maximum(_sine_of_elevation(hours + 0.5), 1e-9)
    ghi = 1098 * sun * np.exp(-0.057 / sun) * (1 - 0.8 * cloud**2.2)
    direct_share = 0.85 * np.exp(-0.06 / sun) * (1 - cloud**1.6)
    return {"ghi": ghi, "direct_horizontal": ghi * direct_share}


def _sine_of_elevation(hours: Floats) -> Floats:
    declination, minutes_ahead = spencer_sun(1 + hours / 24)
    solar_hour = hours + LON / 15 + minutes_ahead / 60
    lat, hour_angle = np.radians(LAT)[:, None], np.radians(15 * (solar_hour - 12))
    overhead = np.sin(lat) * np.sin(declination)
    return np.asarray(overhead + np.cos(lat) * np.cos(declination) * np.cos(hour_angle))


def spencer_sun(day_of_year: Floats) -> tuple[Floats, Floats]:
    """The declination in radians and the equation of time in minutes. 1 January is day 1.

    Both are the Fourier series of Spencer (1971), with his corrected constant for the second.
    """
    angle = 2 * np.pi / 365 * (day_of_year - 1)

    def series(mean: float, *harmonics: tuple[float, float]) -> Floats:
        total = np.full_like(angle, mean)
        for n, (cosine, sine) in enumerate(harmonics, 1):
            total = total + cosine * np.cos(n * angle) + sine * np.sin(n * angle)
        return total

    declination = series(
        6.918e-3, (-0.399912, 0.070257), (-6.758e-3, 9.07e-4), (-2.697e-3, 1.48e-3)
    )
    radians_ahead = series(7.5e-6, (1.868e-3, -0.032077), (-0.014615, -0.040849))
    return declination, 720 / np.pi * radians_ahead


def _temperature(
    rng: np.random.Generator, north_wind: Floats, cloud: Floats, inland: Floats, hours: Floats
) -> Floats:
    """The sea damps the seasons, and cloud the days. Wind from the south is warm."""
    season = -(6 + 3 * inland) * _winter(hours - 24 * 10)
    afternoon = np.cos(2 * np.pi * (hours + CENTRE[0] / 15 - 14.5) / 24)
    day = (0.6 + 4 * inland) * (1 - 0.65 * cloud) * (1 - 0.35 * _winter(hours)) * afternoon
    air_mass = 0.22 * north_wind + 2.2 * _red_noise(rng, hours, days=5)
    return np.asarray(284.0 - 1.8 * _NORTHNESS - inland + season + day + air_mass)


def _winter(hours: Floats) -> Floats:
    """1 in the middle of January and -1 in the middle of July, for hours since a New Year."""
    return np.cos(2 * np.pi * (hours / 24 - 15) / 365.25)


def _highs_and_lows(rng: np.random.Generator, hours: int) -> Floats:
    """Systems that cross the country from the west, and the fronts that they trail.

    Two fields on (hour, lat, lon): the pressure's departure from its mean at sea level, in Pa; and
    one that is about 1 under a front and 0 away from one.
    """
    pressure, front = fields = np.zeros((2, hours, len(LAT), len(LON)))
    passage = float(-_REACH_HOURS)
    while passage < hours + _REACH_HOURS:
        north_km, east_kmh, north_kmh, radius_km, pressure_pa = _draw_system(rng, passage)
        near = np.arange(max(0, passage - _REACH_HOURS), min(hours, passage + _REACH_HOURS))
        age = (near - passage)[:, None, None]
        x = (_EAST_KM - east_kmh * age) / radius_km
        y = (_NORTH_KM[:, None] - north_km - north_kmh * age) / radius_km
        life = np.cos(np.pi / 2 * age / _REACH_HOURS) ** 2
        rows = near.astype(int)
        pressure[rows] += pressure_pa * life * np.exp(-(x**2) / 2) * np.exp(-(y**2) / 2)
        if pressure_pa < 0:
            front[rows] += life * _cold_front(x, y)
        passage += round(rng.gamma(3, _HOURS_BETWEEN / 3))
    return fields


def _draw_system(rng: np.random.Generator, passage: float) -> tuple[float, ...]:
    """Lows are small, quick and pass to the north. Highs are wide, slow and keep to the south.

    Gives how far north it passes, its speed to the east and north, its radius and its pressure.
    """
    strength = rng.lognormal(0, 0.3) * (1 + 0.25 * float(_winter(np.array(passage))))
    if rng.random() < 0.62:
        path = rng.normal(520, 380), rng.uniform(28, 55), rng.normal(6, 7)
        return (*path, rng.uniform(380, 620), -1150 * strength)
    path = rng.normal(-150, 450), rng.uniform(12, 28), rng.normal(0, 4)
    return (*path, rng.uniform(650, 950), 900 * strength)


def _cold_front(x: Floats, y: Floats) -> Floats:
    """A band that curves away to the south-west of a low. Distances are in the low's radii."""
    across = x + 0.3 * np.minimum(y, 0) ** 2 - 0.25
    return np.asarray(np.exp(-((across / 0.3) ** 2) - ((y + 0.6) / 1.4) ** 2))
