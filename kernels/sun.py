"""The sun and the surfaces that it shines on, as unit vectors fixed to the Earth.

The sun's vector depends only on time and a surface's only on place. The cosine of any angle
between them is then a dot product, with no trigonometry for each cell and hour.
"""

import numpy as np
from numpy.typing import ArrayLike

from windshed.kernels.arrays import Floats, Times

DARK = float(np.cos(np.radians(99)))
"""With the cosine of its zenith angle below this at mid-hour, the sun is down the whole hour."""
_SOLAR_CONSTANT = 1366.1  # W/m2
_EPOCH = np.datetime64("2000-01-01T12:00")


def unit_vectors(lat: ArrayLike, lon: ArrayLike) -> Floats:
    """The direction straight up, on a sphere.

    Parameters
    ----------
    lat, lon
        In degrees, of one shape (...).

    Returns
    -------
    Floats
        x, y and z on (..., 3). x points to 0 N 0 E, and z to the north pole.
    """
    lat, lon = np.radians(lat, dtype=float), np.radians(lon, dtype=float)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def east_and_north(lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats]:
    """The directions along the ground.

    Parameters
    ----------
    lat, lon
        In degrees, of one shape (...).

    Returns
    -------
    tuple[Floats, Floats]
        east, north: Unit vectors on (..., 3).
    """
    east = unit_vectors(np.zeros_like(lat), np.add(lon, 90.0))
    return east, unit_vectors(np.add(lat, 90.0), lon)


def surface_normals(lat: ArrayLike, lon: ArrayLike, tilt: float, azimuth: float) -> Floats:
    """The way that a tilted plane faces.

    Parameters
    ----------
    lat, lon
        In degrees, of one shape (...).
    tilt
        In degrees from the horizontal.
    azimuth
        In degrees clockwise from north, so that 180 is south.

    Returns
    -------
    Floats
        Unit vectors on (..., 3).
    """
    east, north = east_and_north(lat, lon)
    tilt, azimuth = np.radians([tilt, azimuth])
    facing = np.sin(azimuth) * east + np.cos(azimuth) * north
    return np.asarray(np.cos(tilt) * unit_vectors(lat, lon) + np.sin(tilt) * facing)


def sun_at(time: Times) -> tuple[Floats, Floats]:
    """The sun's place, by the Astronomical Almanac's short formulas, without refraction.

    Parameters
    ----------
    time
        In UTC, on (steps,).

    Returns
    -------
    direction
        Unit vectors on (steps, 3).
    irradiance
        Outside the atmosphere, facing the sun, in W/m2, on (steps,).
    """
    days = (time - _EPOCH) / np.timedelta64(1, "D")
    anomaly = np.radians(357.528 + 0.9856003 * days)
    mean_longitude = 280.460 + 0.9856474 * days
    longitude = np.radians(mean_longitude + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    obliquity = np.radians(23.439 - 4e-7 * days)
    declination = np.arcsin(np.sin(obliquity) * np.sin(longitude))
    right_ascension = np.arctan2(np.cos(obliquity) * np.sin(longitude), np.cos(longitude))
    sidereal_angle = 280.46061837 + 360.98564736629 * days
    direction = unit_vectors(np.degrees(declination), np.degrees(right_ascension) - sidereal_angle)
    distance = 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)
    return direction, _SOLAR_CONSTANT / distance**2


def top_of_atmosphere(time: Times, up: Floats) -> Floats:
    """Irradiance on level ground if there were no air.

    Parameters
    ----------
    time
        In UTC, on (steps,).
    up
        The places' `unit_vectors`, on (places, 3).

    Returns
    -------
    Floats
        In W/m2, on (steps, places).
    """
    direction, irradiance = sun_at(time)
    cos_zenith = (direction[:, None] * up).sum(axis=-1)
    return np.asarray(irradiance[:, None] * np.maximum(cos_zenith, 0))
