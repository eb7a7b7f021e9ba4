"""Highs and lows that cross the synthetic country from the west, and the fronts that they trail."""

import numpy as np

from windshed.kernels.arrays import Floats

_REACH_HOURS = 96  # before and after its passage, a system is too far away to matter
_HOURS_BETWEEN = 34


def winter(hours: Floats) -> Floats:
    """1 in the middle of January and -1 in the middle of July, for hours since a New Year."""
    return np.cos(2 * np.pi * (hours / 24 - 15) / 365.25)


def make_synoptic(rng: np.random.Generator, hours: int, north: Floats, east: Floats) -> Floats:
    """Two fields on (hour, north, east): the pressure's departure from its mean at sea level, in
    Pa; and one that is about 1 under a front and 0 away from one.
    """
    pressure, front = fields = np.zeros((2, hours, len(north), len(east)))
    passage = float(-_REACH_HOURS)
    while passage < hours + _REACH_HOURS:
        north_km, east_kmh, north_kmh, radius_km, pressure_pa = _draw_system(rng, passage)
        near = np.arange(max(0, passage - _REACH_HOURS), min(hours, passage + _REACH_HOURS))
        age = (near - passage)[:, None, None]
        x = (east - east_kmh * age) / radius_km
        y = (north[:, None] - north_km - north_kmh * age) / radius_km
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
    strength = rng.lognormal(0, 0.3) * (1 + 0.25 * float(winter(np.array(passage))))
    if rng.random() < 0.62:
        path = rng.normal(520, 380), rng.uniform(28, 55), rng.normal(6, 7)
        return (*path, rng.uniform(380, 620), -1150 * strength)
    path = rng.normal(-150, 450), rng.uniform(12, 28), rng.normal(0, 4)
    return (*path, rng.uniform(650, 950), 900 * strength)


def _cold_front(x: Floats, y: Floats) -> Floats:
    """A band that curves away to the south-west of a low. Distances are in the low's radii."""
    across = x + 0.3 * np.minimum(y, 0) ** 2 - 0.25
    return np.asarray(np.exp(-((across / 0.3) ** 2) - ((y + 0.6) / 1.4) ** 2))
