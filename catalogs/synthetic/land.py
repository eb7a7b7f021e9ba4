"""The synthetic country: an island in the open Atlantic, its regions, and the power that they use.

Shapes are in km east and north of the island's middle until `to_degrees` places them.
"""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely

from windshed.kernels.arrays import Flags, Floats

CENTRE = np.array([-30.0, 49.0])  # longitude and latitude, 1,000 km from any real land
KM_PER_DEGREE = np.array([73.0, 111.2])
HALF_SIZE_KM = np.array([225.0, 295.0])

REGIONS = 80
CITIES = 6
_CITY_RADIUS_KM = 11.0

_POPULATION = 24e6
_GDP_MEUR = 960e3
_WIND_MW = 11e3
_PV_MW = 9e3
_MEAN_LOAD_MW = 17e3

_STEMS = "Arn Bral Cael Dov Esk Fenn Gal Hest Isk Jor Kelv Lorn Mer Nym Orr Pel Quen Sorr Tav Vael"
_ENDINGS = "adal emar ovik ishal umere athe olm essa"

# Load at each local hour of a working day, against the day's mean.
_DAY_HOURS = (0, 3, 5, 8, 11, 15, 18, 21, 24)
_DAY_SHAPE = (0.83, 0.76, 0.80, 1.08, 1.15, 1.08, 1.14, 1.00, 0.83)
_WEEK_SHAPE = (1.03, 1.05, 1.05, 1.05, 1.03, 0.92, 0.86)  # from Monday


@dataclass(frozen=True)
class Land:
    coast: shapely.Polygon
    regions: list[shapely.Polygon]
    """The cities come first."""


def make_land(rng: np.random.Generator) -> Land:
    coast = _coast(rng)
    cities = _spread_points(rng, coast.buffer(-35), CITIES, np.empty((0, 2)))
    seats = _spread_points(rng, coast.buffer(-10), REGIONS - CITIES, cities)
    cells = shapely.voronoi_polygons(shapely.multipoints(seats), extend_to=coast)
    outlines = [_outline(rng, 5, 0.12, 24) * _CITY_RADIUS_KM + city for city in cities]
    towns = [shapely.Polygon(outline) for outline in outlines]
    return Land(coast, _partition(coast, [*towns, *cells.geoms]))


def to_degrees(km: Floats) -> Floats:
    return np.asarray(CENTRE + km / KM_PER_DEGREE)


def northness(north_km: Floats) -> Floats:
    """From -1 on the south coast to 1 on the north coast."""
    return np.asarray(north_km / HALF_SIZE_KM[1])


def _outline(rng: np.random.Generator, harmonics: int, roughness: float, points: int) -> Floats:
    """A unit circle with bays and capes of every size, as points along it."""
    angle = np.linspace(0, 2 * np.pi, points, endpoint=False)
    waves = np.arange(2, harmonics + 2)[:, None]
    phase = rng.uniform(0, 2 * np.pi, waves.shape)
    radius = np.exp(roughness * (np.cos(waves * angle + phase) / waves**1.2).sum(axis=0))
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def _coast(rng: np.random.Generator) -> shapely.Polygon:
    points = _outline(rng, 110, 0.24, 600)
    # Shearing each axis in turn bends the capes, and cannot make the line cross itself.
    for wavenumber in (4, 11, 23):
        for axis in (0, 1):
            phase = rng.uniform(0, 2 * np.pi)
            points[:, axis] += 0.4 / wavenumber * np.sin(wavenumber * points[:, 1 - axis] + phase)
    low, high = points.min(axis=0), points.max(axis=0)
    outline = shapely.Polygon((2 * (points - low) / (high - low) - 1) * HALF_SIZE_KM)
    return max(shapely.get_parts(outline.buffer(0)), key=shapely.area)


def _spread_points(
    rng: np.random.Generator, area: shapely.Polygon, count: int, avoided: Floats
) -> Floats:
    """Each point is the loneliest of a few candidates. They lie closer together in the south."""
    points = avoided
    while len(points) < len(avoided) + count:
        candidates = rng.uniform(-HALF_SIZE_KM, HALF_SIZE_KM, (16, 2))
        candidates = candidates[shapely.contains_xy(area, candidates)]
        gaps = np.linalg.norm(candidates[:, None] - points, axis=-1).min(axis=1, initial=1e3)
        room = gaps * np.exp(-0.45 * northness(candidates[:, 1]))
        points = np.vstack([points, candidates[np.argsort(room)[-1:]]])
    return points[len(avoided) :]


def _partition(coast: shapely.Polygon, claims: list[shapely.Polygon]) -> list[shapely.Polygon]:
    """Give each piece of land to its first claim. Neighbours share their borders exactly."""
    borders = shapely.union_all(shapely.boundary([coast, *claims]))
    pieces = shapely.get_parts(shapely.polygonize([borders]))
    pieces = pieces[shapely.contains(coast, shapely.point_on_surface(pieces))]
    inside = shapely.contains(np.array(claims)[:, None], shapely.point_on_surface(pieces))
    owner = inside.argmax(axis=0)
    return [shapely.coverage_union_all(pieces[owner == claim]) for claim in range(len(claims))]


def make_regions(rng: np.random.Generator, land: Land) -> pd.DataFrame:
    """People, wealth and PV gather in the south, and wind turbines in the empty north."""
    centres = shapely.get_coordinates(shapely.centroid(land.regions))
    area, north = shapely.area(land.regions), northness(centres[:, 1])
    is_city = np.arange(len(area)) < CITIES

    def shares(weight: Floats, southwards: float, scatter: float) -> Floats:
        weight = weight * np.exp(-southwards * north) * rng.lognormal(0, scatter, len(area))
        return np.asarray(weight / weight.sum())

    to_cities_km = np.linalg.norm(centres[:, None] - centres[:CITIES], axis=-1)
    near_city = np.exp(-to_cities_km.min(axis=1) / 30)
    people = shares(area * np.where(is_city, 18, 1 + 2 * near_city), 0.9, 0.35)
    columns = {
        "id": [f"R{number:02}" for number in range(1, len(area) + 1)],
        "name": _names(rng, is_city),
        "population": (_POPULATION * people).round().astype(int),
        "gdp_meur": _GDP_MEUR * shares(people * np.where(is_city, 1.5, 1), 0.2, 0.12),
        "wind_mw": _WIND_MW * shares(area * np.where(is_city, 0.2, 1), -2.3, 0.55),
        "pv_mw": _PV_MW * shares(area * np.where(is_city, 2.5, 1), 1.1, 0.45),
    }
    return pd.DataFrame(columns).round(1)


def _names(rng: np.random.Generator, is_city: Flags) -> list[str]:
    words = ["".join(parts) for parts in itertools.product(_STEMS.split(), _ENDINGS.split())]
    chosen = rng.choice(words, len(is_city), replace=False)
    return [word + " City" * bool(city) for word, city in zip(chosen, is_city, strict=True)]


def make_load(rng: np.random.Generator, temperature_k: pd.Series) -> pd.Series:
    """National load in MW, from the clock, the calendar and the temperature of the last day."""
    local = temperature_k.index + pd.Timedelta(hours=CENTRE[0] / 15)
    day = np.interp(local.hour + 0.5, _DAY_HOURS, _DAY_SHAPE)
    week = pd.Series(np.take(_WEEK_SHAPE, local.day_of_week)).ewm(span=5).mean().to_numpy()
    felt = temperature_k.ewm(halflife=18).mean() - 273.15
    heating_and_cooling = 0.015 * (14 - felt).clip(lower=0) + 0.012 * (felt - 19).clip(lower=0)
    shape = day * week * (0.92 + heating_and_cooling) * rng.normal(1, 0.008, len(day))
    return (_MEAN_LOAD_MW * shape).round(1).rename("load_mw")
