"""Areas are checked against pyproj's geodesics, and nearest points against brute force."""

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import example, given
from hypothesis import strategies as st
from made_weather import places
from shapely import box

from windshed.core.geo.cells import overlap
from windshed.errors import InputError

EARTH = pyproj.Geod(ellps="WGS84")
SPHERE = pyproj.Geod(a=6371008.8, f=0)


def lay(cells, *shapes, **options):
    return overlap(cells, np.array(shapes), np.array(list("ABCDEF")), **options)


def shares(cells, *shapes, **options):
    """On (region, every cell)."""
    found = lay(cells, *shapes, **options)
    dense = np.zeros((len(shapes), (cells.lat + cells.lon).size))
    dense[:, found.cells] = found.shares.toarray()
    return dense


def geodesic_shares(shape, outlines):
    # The buffer drops lines where a shape only touches a cell, to which pyproj would give an area.
    pieces = shapely.orient_polygons(shapely.buffer(shapely.intersection(shape, outlines), 0))
    pieces = shapely.segmentize(pieces, 0.02)
    area = np.array([EARTH.geometry_area_perimeter(p)[0] if p.area else 0 for p in pieces])
    return area / area.sum()


def nearest_shares(bounds, lat, lon, n=150):
    west, south, east, north = bounds
    along = (np.arange(n) + 0.5) / n
    x, y = np.meshgrid(west + (east - west) * along, south + (north - south) * along)
    x, y = x.ravel(), y.ravel()
    far = [SPHERE.inv(x, y, 0 * x + a, 0 * y + b)[2] for a, b in zip(lon, lat, strict=True)]
    weight = np.cos(np.radians(y))
    return np.bincount(np.argmin(far, axis=0), weight, len(lat)) / weight.sum()


@given(st.integers(0, 10_000), st.booleans())
@example(seed=215, on_grid_lines=True)
def test_shares_on_an_uneven_grid_are_true_areas(seed, on_grid_lines):
    rng = np.random.default_rng(seed)
    y, x = np.array([57, 59, 61.5, 64.5, 67.5]), np.arange(-3, 4.0, 2)
    cells = places([58, 60, 63, 66], [-2, 0, 2])
    corners = rng.uniform([-3, 57], [3, 67], (2, 7, 2))
    corners = np.round(corners) if on_grid_lines else corners
    outer, cut = shapely.convex_hull(shapely.multipoints(corners))
    shape = outer.difference(shapely.affinity.scale(cut, 0.5, 0.5))
    boxes = box(x[:-1], y[:-1, None], x[1:], y[1:, None]).ravel()
    np.testing.assert_allclose(shares(cells, shape)[0], geodesic_shares(shape, boxes), atol=2e-5)


def test_a_region_with_a_hole_and_an_island_uses_only_its_cells():
    ring = box(-0.5, -0.5, 2.5, 2.5).difference(box(0.5, 0.5, 1.5, 1.5))
    found = lay(places([0, 1, 2], [0, 1, 2, 3, 4]), ring.union(box(3.9, 0, 4.1, 0.1)))
    assert found.cells.tolist() == [0, 1, 2, 4, 5, 7, 10, 11, 12]


def test_the_order_of_latitudes_does_not_matter():
    shape = shapely.Point(1, 51).buffer(1.2)
    up, down = (shares(places(lat, [0, 1, 2]), shape) for lat in ([50, 51, 52], [52, 51, 50]))
    np.testing.assert_allclose(up.reshape(3, 3), down.reshape(3, 3)[::-1])


def test_a_grid_reaches_half_a_step_and_names_what_lies_beyond():
    cells = places([50, 51], [10, 11])
    assert lay(cells, box(9.5, 49.5, 11.5, 51.5)).cells.size == 4
    with pytest.raises(InputError, match=r"regions B \(50.0% covered\), C \(0.0% covered\)"):
        lay(cells, box(10, 50, 11, 51), box(11, 50, 12, 51), box(-100, 0, -99, 1))
    with pytest.raises(InputError, match=r"regions A \(0.0% covered\)"):
        lay(cells, box(-100, 0, -99, 1))


def kinds(lat, lon):
    lat_2d, lon_2d = np.meshgrid(lat, lon, indexing="ij")
    return {
        "regular": places(lat, lon),
        "curvilinear": places(lat_2d, lon_2d, ("y", "x")),
        "points": places(lat_2d.ravel(), lon_2d.ravel(), "point"),
    }


@pytest.mark.parametrize("kind", ["regular", "curvilinear", "points"])
@pytest.mark.parametrize(
    "shape",
    [
        box(179.2, -17.9, 180, -16.2) | box(-180, -17.9, -179.1, -16.2),
        box(179.2, -17.9, 180.9, -16.2),
    ],
)
def test_every_kind_of_cell_works_across_180_degrees_as_it_does_across_0(kind, shape):
    expected = shares(places([-18, -17, -16], [-1, 0, 1]), box(-0.8, -17.9, 0.9, -16.2))
    found = shares(kinds([-18, -17, -16], [179, -180, -179])[kind], shape)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_a_global_grid_closes_at_its_seam_and_poles():
    found = shares(places(np.arange(-90, 91, 30), np.arange(-180, 180, 30)), box(-180, 75, 180, 90))
    np.testing.assert_allclose(found.reshape(7, 12)[-1], 1 / 12)


def test_a_rotated_grid_gives_the_areas_of_its_own_projection():
    projection = pyproj.Proj("+proj=laea +lat_0=60 +lon_0=-20 +ellps=WGS84")  # equal-area
    x, y = np.meshgrid(np.arange(1.40e6, 1.65e6, 25e3), np.arange(0.2e6, 0.45e6, 25e3))
    lon, lat = projection(x, y, inverse=True)
    disc = shapely.Point(1.51e6, 0.32e6).buffer(70e3)
    shape = shapely.transform(disc, lambda *xy: projection(*xy, inverse=True), interleaved=False)
    squares = box(x - 12.5e3, y - 12.5e3, x + 12.5e3, y + 12.5e3).ravel()
    expected = shapely.area(shapely.intersection(disc, squares)) / disc.area
    np.testing.assert_allclose(shares(places(lat, lon, ("y", "x")), shape)[0], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("lat", "lon", "bounds"),
    [
        ([60, 62, 65, 61.3], [5, 12, 8, 9], (5, 60, 12, 65)),
        ([50, 50], [8, 11], (7, 49, 11, 52)),
        ([0, 0, 0], [1, 2, 4], (0, -1, 5, 1)),
        ([78, 80, 86], [15, 25, -100], (10, 76, 35, 89)),
    ],
)
def test_scattered_points_cover_what_is_nearest_on_the_sphere(lat, lon, bounds):
    found = shares(places(lat, lon, "point"), box(*bounds), max_distance_km=2000)[0]
    np.testing.assert_allclose(found, nearest_shares(bounds, lat, lon), atol=3e-3)


def test_a_single_point_reaches_max_distance_and_warns_past_50_km(caplog):
    point = places([50], [10], "point")
    assert lay(point, box(9.9, 49.9, 10.1, 50.1)).largest_distance_km < 50
    assert not caplog.text
    farthest = SPHERE.inv(10, 50, 12, 52)[2] / 1000
    found = lay(point, box(10, 50, 12, 52))
    assert found.largest_distance_km == pytest.approx(farthest)
    assert f"{farthest:.0f} km away" in caplog.text
    with pytest.raises(InputError, match="raise max_distance_km from 200"):
        lay(point, box(10, 50, 12, 52), max_distance_km=200)


def test_of_two_points_at_one_place_the_first_counts():
    found = shares(places([0, 0, 0], [0, 0, 1], "point"), box(0, -1, 1, 1))
    np.testing.assert_allclose(found, [[0.5, 0, 0.5]], atol=1e-6)


def test_weather_without_a_position_is_refused():
    with pytest.raises(InputError, match="Add `lat` and `lon`"):
        lay(places([np.nan], [np.nan], "point"), box(0, 0, 1, 1))
