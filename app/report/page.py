"""Put the stages' sections, the warnings and the provenance together as one page."""

import math
from collections.abc import Iterable

import jinja2
import matplotlib.style
import xarray as xr
import yaml

from windshed.report import (
    century,
    dispatch,
    downscale,
    drivers,
    generation,
    power_curves,
    siting,
    wind_map,
    wording,
)
from windshed.report.figures import STYLE
from windshed.report.scales import NO_DATA
from windshed.report.section import Columns, Section
from windshed.study.result import Result

_SECTIONS = {
    "downscale": downscale.make_section,
    "wind_map": wind_map.make_section,
    "power_curves": power_curves.make_section,
    "drivers": drivers.make_section,
    "century": century.make_section,
    "generation": generation.make_section,
    "dispatch": dispatch.make_section,
    "siting": siting.make_section,
}


def render_page(result: Result) -> str:
    regions = result["regions"].compute() if "regions" in result else None
    # The defaults first, whatever the user's own settings are.
    with matplotlib.style.context("default"), matplotlib.rc_context(STYLE):
        sections = {stage: _SECTIONS[stage](result) for stage in result.stages}
    columns = {} if regions is None else _region_columns(regions, sections.values())
    return _template().render(
        title=result.study.get("name") or "windshed study",
        period=result.summary.get("period"),
        sizes=None if regions is None else regions.sizes,
        sections=sections,
        region_columns=columns,
        region_rows=zip(
            *(cells for span in columns.values() for cells in span.values()), strict=True
        ),
        manifest=result.manifest,
        settings=yaml.safe_dump(
            result.study, sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
    )


def _region_columns(regions: xr.Dataset, sections: Iterable[Section]) -> Columns:
    names = {"id": list(regions["region"].values), "name": list(regions["name"].values)}
    columns = {"Region": names}
    for section in sections:
        columns |= section.region_columns
    return columns


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("windshed.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (wording.number, wording.percent, wording.counted, wording.grid_name)
    environment.filters.update({function.__name__: function for function in filters})
    environment.globals.update(
        SCENARIOS=wording.SCENARIOS,
        TECHNOLOGIES=wording.TECHNOLOGIES,
        NO_DATA=NO_DATA,
        UNLIMITED=math.inf,
    )
    return environment.get_template("page.html")
