"""Highs and lows that cross the synthetic country from the west, and the fronts that they trail."""

from dataclasses import dataclass

import numpy as np

from windshed.kernels.arrays import Floats

_REACH_HOURS = 96  # before and after its passage, a system is too far away to matter
_HOURS_BETWEEN = 34


@dataclass(frozen=True)
class Synoptic:
    """Fields on (hour, north, east)."""

    pressure: Floats
    """Departure from the mean at sea level, in Pa."""
    front: Floats
    """About 1 under a front and 0 away from one."""


@dataclass(frozen=True)
class _System:
    passage_hour: float
    passage_north_km: float
    east_kmh: float
    north_kmh: float
    radius_km: float
    pressure_pa: float


def winter(hours: Floats) -> Floats:
    """1 in the middle of January and -1 in the middle of July, for hours since a New Year."""
    return np.cos(2 * np.pi * (hours / 24 - 15) / 365.25)


def make_synoptic(rng: np.random.Generator, hours: int, north: Floats, east: Floats) -> Synoptic:
    pressure, front = np.zeros((2, hours, len(north), len(east)))
    passage = float(-_REACH_HOURS)
    while passage < hours + _REACH_HOURS:
        system = _draw_system(rng, passage)
        near = np.arange(max(0, passage - _REACH_HOURS), min(hours, passage + _REACH_HOURS))
        age = (near - passage)[:, None, None]
        x = (east - system.east_kmh * age) / system.radius_km
        y = (north[:, None] - system.passage_north_km - system.north_kmh * age) / system.radius_km
        life = np.cos(np.pi / 2 * age / _REACH_HOURS) ** 2
        rows = near.astype(int)
        pressure[rows] += system.pressure_pa * life * np.exp(-(x**2) / 2) * np.exp(-(y**2) / 2)
        if system.pressure_pa < 0:
            front[rows] += life * _cold_front(x, y)
        passage += round(rng.gamma(3, _HOURS_BETWEEN / 3))
    return Synoptic(pressure, front)


def _draw_system(rng: np.random.Generator, passage: float) -> _System:
    """Lows are small, quick and pass to the north. Highs are wide, slow and keep to the south."""
    vigour = rng.lognormal(0, 0.3) * (1 + 0.25 * float(winter(np.array(passage))))
    if rng.random() < 0.62:
        path = rng.normal(520, 380), rng.uniform(28, 55), rng.normal(6, 7)
        return _System(passage, *path, rng.uniform(380, 620), -1150 * vigour)
    path = rng.normal(-150, 450), rng.uniform(12, 28), rng.normal(0, 4)
    return _System(passage, *path, rng.uniform(650, 950), 900 * vigour)


def _cold_front(x: Floats, y: Floats) -> Floats:
    """A band that curves away to the south-west of a low. Distances are in the low's radii."""
    across = x + 0.3 * np.minimum(y, 0) ** 2 - 0.25
    return np.asarray(np.exp(-((across / 0.3) ** 2) - ((y + 0.6) / 1.4) ** 2))
