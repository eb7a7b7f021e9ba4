"""Maps, scales and quartiles, on cases that can be worked out by hand."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import to_hex, to_rgb
from report_cases import image_of, row_of_regions

from windshed.report.charts import quartile_groups
from windshed.report.maps import Mapmaker
from windshed.report.scales import NO_DATA, linear_scale, log_scale
from windshed.report.wording import number, percent


def draw(regions, values):
    scale = linear_scale("", values, "wind")
    (panel,) = Mapmaker(regions).regions({"": values}, scale).panels
    return image_of(panel.source), scale


def where(image, colour):
    """The rows and columns of the pixels that have exactly a legend's colour."""
    return np.nonzero((image == np.round(255 * np.array(to_rgb(colour)))).all(axis=-1))


@pytest.mark.parametrize(("west", "south"), [(10, 50), (179, -17), (-70, -55), (20, 78)])
def test_regions_keep_their_colour_order_and_area_anywhere(west, south):
    image, scale = draw(row_of_regions(3, west=west, south=south, size=1), [0, np.nan, 10])
    columns = [where(image, colour)[1] for colour in (scale.colours[0], NO_DATA, scale.colours[-1])]
    assert columns[0].mean() < columns[1].mean() < columns[2].mean()
    assert [len(found) for found in columns] == pytest.approx([len(columns[0])] * 3, rel=0.05)
    assert len(columns[0]) > 0.05 * image[..., 0].size
    assert scale.has_gaps


def test_thousands_of_regions_show_every_class():
    regions = row_of_regions(3000, size=0.01)
    x, y = np.divmod(np.arange(3000), 50)
    regions["geometry"].values[:] = shapely.to_wkt(shapely.box(x, y, x + 1, y + 1))
    image, scale = draw(regions, x * 100 / 59)
    assert len(scale.colours) == 10
    assert (np.diff([where(image, colour)[1].mean() for colour in scale.colours]) > 0).all()


def test_a_map_of_the_whole_world():
    image, scale = draw(row_of_regions(4, west=-180, south=-45, size=90), [0, 3, 6, 10])
    west, east = (where(image, scale.colours[end])[1] for end in (0, -1))
    assert len(west) == pytest.approx(len(east), rel=0.05)
    assert west.max() < image.shape[1] / 2 < east.min()


def test_an_enclave_shows_through_its_hole():
    regions = row_of_regions(2)
    city = shapely.box(10.4, 50.4, 10.6, 50.6)
    county = shapely.Polygon(shapely.box(10, 50, 11, 51).exterior, [city.exterior])
    regions["geometry"].values[:] = city.wkt, county.wkt
    image, scale = draw(regions, [10, 0])
    city_pixels, county_pixels = (len(where(image, scale.colours[end])[0]) for end in (-1, 0))
    assert city_pixels / county_pixels == pytest.approx(0.04 / 0.96, rel=0.1)


@given(st.lists(st.floats(0, 1e7) | st.just(np.nan), max_size=6))
def test_scales_cover_any_values_with_distinct_ticks(values):
    known = [value for value in values if not np.isnan(value)]
    for scale in (linear_scale("", values, "wind"), log_scale("", values, "wind")):
        assert len(set(scale.ticks)) == len(scale.colours) + 1 >= 2
        assert scale.bounds[0] <= min(known, default=0) + 1e-6
        assert scale.bounds[-1] >= max(known, default=0) - 1e-6


def test_a_value_takes_the_colour_between_its_bounds():
    scale = log_scale("", [1.5, 1.5, 4, 40], "wind")
    assert scale.ticks == ["0", "2", "5", "10", "20", "50"]
    colours = [to_hex(colour) for colour in scale.colours_of([0, 4, 50, np.nan])]
    assert colours == [*(scale.colours[place] for place in (0, 1, 4)), NO_DATA]


@pytest.mark.parametrize(
    ("values", "groups"),
    [
        ([8, 7, 6, 5, 4, 3, 2, 1], [[6, 7], [4, 5], [2, 3], [0, 1]]),
        ([100, 100 + 1e-9, 100 - 1e-9], [[0, 1, 2]]),
        ([0, 0, 0, 5, np.nan, np.inf], [[0, 1, 2], [3]]),
        ([np.nan], []),
    ],
)
def test_quartiles_merge_ties_and_skip_what_is_undefined(values, groups):
    assert [list(group) for group in quartile_groups(np.array(values, float))] == groups


def test_numbers_are_short_and_never_negative_zero():
    assert [number(value) for value in (27065.4, 45.44, 0.01234, -0.0)] == [
        *("27,065", "45.4", "0.0123", "0")
    ]
    assert percent(-1e-9, unit=False) == "0.0"
    assert number(None) == percent(np.nan) == "\N{EN DASH}"
