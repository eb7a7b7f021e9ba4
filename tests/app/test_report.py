"""The page, made from results whose figures are known by construction."""

import math
import re

import matplotlib
import pytest
from report_cases import Page, make_result, row_of_regions

from windshed.report import dispatch, figures
from windshed.report.dispatch import shown_strengths
from windshed.report.page import render_report


@pytest.fixture(autouse=True, scope="module")
def small_drawings():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(figures.STYLE, "figure.dpi", 30)
        yield


def page_of(result):
    page = Page(render_report(result))
    assert not re.search(r"\b(nan|inf|None)\b", page.text)
    return page


def headings(page):
    return {description.split(":")[0] for description in page.images}


@pytest.fixture(scope="module")
def full():
    scenarios = ("upscaled", "self_sufficient")
    return page_of(make_result(row_of_regions(3), scenarios=scenarios, strengths=(0, 0.2, 1)))


def test_headline_states_the_result(full):
    assert "3 GW of wind and 3 GW of PV generate on average 100 % of the load" in full.text
    assert "With an unlimited grid, 25.0 % of that generation is curtailed" in full.text
    assert "Curtailment is 50.0 % at grid strength 0.2 and 75.0 % with no grid." in full.text
    assert "3 GW of wind have a capacity factor of 30.0 % before curtailment." in full.text


def test_table_has_every_strength_and_the_papers_values(full):
    """Those of the paper are from Table 1 and section 5.3 of Kies et al. (2016)."""
    ours, papers = full.text.split("For comparison: Kies et al. (2016), Germany 2010 to 2012")
    for row in ("No grid | 0 | 75.0", "0.2 | 300 | 50.0", "1 | 1,500 | 33.3", "Unlimited | 1,500"):
        assert ours.count(f"| {row} |") == 2
    assert "wind 289 GW, PV 206 GW, solar share 35 % | No grid | 0 | 67 | 73 | 57" in papers
    assert "Unlimited | 27,065 | 28 | 27 | 29" in papers
    assert "Unlimited | 13,800 | 39 | 14 | 52" in papers


def test_every_figure_of_the_paper_is_there(full):
    assert set(re.findall(r"After Figure (\d+)", full.text)) == {*"1245789", "10"}
    assert "Relative change in capacity factor, grid strength 0.2: PV, upscaled" in full.images


def test_region_table_has_effective_factors(full):
    """Wind's 30 % and PV's 10 % lose a quarter with an unlimited grid, and a half at 0.2."""
    wind, pv = "22.5 | 15.0 | 22.5 | 15.0", "7.5 | 5.0 | 7.5 | 5.0"
    assert f"r0002 | r0002 | 1,000 | 1,000 | 30.0 | 10.0 | 400 | {wind} | {pv}" in full.text


def test_page_is_self_contained(full):
    assert not full.tags & {"script", "link", "iframe", "object"}
    assert all(source.startswith("data:image/png;base64,") for source in full.images.values())
    assert "weather.nc | 0123abcd" in full.text
    assert "numpy 2.1.0" in full.text


def test_charts_are_given_the_relative_change_and_the_shares(monkeypatch):
    """Eq. 25 gives -25 % and -50 %. PV makes 100 of each region's 400 MW, which is its load."""
    calls, draw = [], dispatch.charts.box_chart

    def record(title, by, series, *args, **kwargs):
        calls.append([by[0], *(values[0] for values in series.values())])
        return draw(title, by, series, *args, **kwargs)

    monkeypatch.setattr(dispatch.charts, "box_chart", record)
    render_report(make_result(row_of_regions(2)))
    assert calls == [pytest.approx([share, -25, -50]) for share in (25, 25, 100, 100)]


def test_checks_list_what_was_repaired():
    result = make_result(row_of_regions(2), strengths=())
    result.manifest["warnings"].append("Two islands balance alone.")
    result.study["generation"]["wind"]["capacity_factor"] = 0.3
    result.summary["generation"] |= {"wind_speed_factor": 1.0625, "values_filled": {"ghi": 1200}}
    result.summary["load"]["filled_hours"] = 1
    result.summary["dispatch"][0]["fallback_hours"] = 7
    text = page_of(result).text
    assert "The run gave 1 warning." in text
    assert "Two islands balance alone." in text
    assert "multiplied by 1.062 to reach a capacity factor of 30.0 %. PV output is not" in text
    assert "1,200 values of ghi" in text
    assert "Gaps filled: 1 hour." in text
    assert "Upscaled, unlimited grid: 7 hours." in text


def test_users_text_stays_text():
    words = r'<script>alert("$\frac{1}$")</script> & {{ 7 * 7 }}'
    regions = row_of_regions(2)
    regions["name"].values[0] = words
    result = make_result(regions, dispatch=False, name=words)
    result.manifest["warnings"].append(words)
    result.manifest["inputs"]["weather"]["source"] = words
    page = page_of(result)
    assert "script" not in page.tags
    assert page.text.count(words) == 6  # title, heading, table, warning, input and settings


def test_a_section_needs_its_stage():
    page = page_of(make_result(row_of_regions(2), dispatch=False))
    assert headings(page) == {"Today's fleet", "Meteorological capacity factors"}
    assert "Curtail" not in page.text


def test_one_region_with_only_the_unlimited_grid():
    page = page_of(make_result(row_of_regions(1), scenarios=("as_given",), strengths=()))
    assert "1 region · 0 links" in page.text
    assert "There are no links" in page.text
    assert "Curtailment against grid strength" not in headings(page)
    assert "Relative change in capacity factor, unlimited grid" in headings(page)


@pytest.mark.parametrize(("absent", "name"), [("pv_mw", "PV"), ("wind_mw", "wind")])
def test_a_technology_that_nobody_built_has_no_panels(absent, name):
    regions = row_of_regions(3)
    regions[absent].values[:] = 0
    regions["gdp"].values[:] = 0
    page = page_of(make_result(regions, strengths=(0,)))
    assert f"There is no {name} capacity today." in page.text
    assert "Relative change in capacity factor, no grid" in headings(page)
    assert not [alt for alt in page.images if f"{name.lower()}, upscaled" in alt.lower()]


def test_the_users_plot_settings_neither_matter_nor_change():
    result = make_result(row_of_regions(2), dispatch=False)
    plain = render_report(result)
    with matplotlib.rc_context({"figure.facecolor": "black", "font.size": 30}):
        assert render_report(result) == plain
        assert matplotlib.rcParams["font.size"] == 30


@pytest.mark.parametrize(
    ("limited", "shown"), [([], []), ([0], [0]), ([0, 1], [1]), ([0, 0.1, 0.25, 1], [0.25])]
)
def test_the_limited_grid_shown_is_the_nearest_to_the_papers(limited, shown):
    assert shown_strengths([*limited, math.inf]) == [math.inf, *shown]
