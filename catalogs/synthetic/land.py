"""The shape of the synthetic country: an island in the open Atlantic, cut into regions.

Shapes are in km east and north of the island's middle until `to_degrees` places them.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from windshed.kernels.arrays import Floats

CENTRE = np.array([-30.0, 49.0])  # longitude and latitude, 1,000 km from any real land
KM_PER_DEGREE = np.array([73.0, 111.2])
HALF_SIZE_KM = np.array([225.0, 295.0])

REGIONS = 80
CITIES = 6
_CITY_RADIUS_KM = 11.0


@dataclass(frozen=True)
class Land:
    coast: shapely.Polygon
    regions: list[shapely.Polygon]
    """The cities come first."""

    @property
    def centres(self) -> Floats:
        return np.asarray(shapely.get_coordinates(shapely.centroid(self.regions)))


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
