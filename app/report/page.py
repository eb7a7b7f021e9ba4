"""Put the stages' sections, the warnings and the provenance together as one page."""

import math
from collections.abc import Iterable
from importlib import import_module

import jinja2
import matplotlib.style
import xarray as xr
import yaml

from windshed.errors import joined
from windshed.report import wording
from windshed.report.figures import STYLE
from windshed.report.scales import NO_DATA
from windshed.report.section import Columns, Section
from windshed.study.registry import headlines, load_stage, report_template
from windshed.study.result import Result


def render_report(result: Result) -> str:
    """The whole report as one HTML page, with its figures inline and no script."""
    regions = result["regions"].compute() if "regions" in result else None
    # The defaults first, whatever the user's own settings are.
    with matplotlib.style.context("default"), matplotlib.rc_context(STYLE):
        sections = {stage: _section(stage, result) for stage in result.stages}
    environment = _environment()
    columns = {} if regions is None else _region_columns(regions, sections.values())
    return environment.get_template("page.html").render(
        title=result.study.get("name") or "windshed study",
        period=result.summary.get("period"),
        sizes=None if regions is None else regions.sizes,
        sections=sections,
        templates={stage: _template(stage, environment) for stage in sections},
        region_columns=columns,
        region_rows=zip(
            *(cells for span in columns.values() for cells in span.values()), strict=True
        ),
        manifest=result.manifest,
        settings=yaml.safe_dump(
            result.study, sort_keys=False, allow_unicode=True, default_flow_style=None
        ),
    )


def _section(stage: str, result: Result) -> Section:
    if (module := load_stage(stage).report) is None:
        figures = list(headlines([stage], result.summary))
        return Section(stage.replace("_", " ").capitalize(), {"headlines": figures})
    section: Section = import_module(module).make_section(result)
    return section


def _template(stage: str, environment: jinja2.Environment) -> jinja2.Template:
    if (module := load_stage(stage).report) is None:
        return environment.get_template("headlines.html")
    return environment.from_string(report_template(module).read_text(encoding="utf-8"))


def _region_columns(regions: xr.Dataset, sections: Iterable[Section]) -> Columns:
    names = {"id": list(regions["region"].values), "name": list(regions["name"].values)}
    columns = {"Region": names}
    for section in sections:
        columns |= section.region_columns
    return columns


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("windshed.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = (wording.number, wording.percent, wording.counted, wording.grid_name, joined)
    environment.filters.update({function.__name__: function for function in filters})
    environment.globals.update(
        SCENARIOS=wording.SCENARIOS,
        NO_DATA=NO_DATA,
        UNLIMITED=math.inf,
    )
    return environment
