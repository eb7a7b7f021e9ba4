"""The section on today's fleet and its meteorological capacity factors."""

from typing import Any, NamedTuple

import xarray as xr

from windshed.pipelines.shared.technology import STANDARD, Technology, technologies_in
from windshed.report.figures import Group
from windshed.report.maps import Mapmaker
from windshed.report.scales import linear_scale, log_scale
from windshed.report.section import Columns, Section
from windshed.report.wording import number, percent
from windshed.study.result import Result


class _Fleet(NamedTuple):
    """One technology in each region."""

    technology: Technology
    mw: xr.DataArray
    capacity_factor: xr.DataArray


def labelled_technologies(result: Result) -> dict[Technology, dict[str, Any]]:
    """The result's technologies under the study's labels, each with its settings."""
    section = result.study["generation"]
    own = section | section.get("technologies", {})
    return {
        each._replace(label=own[each.name].get("label", each.label)): own[each.name]
        for each in technologies_in(result["generation"])
    }


def make_section(result: Result) -> Section:
    regions, technologies = result["regions"].compute(), labelled_technologies(result)
    mapmaker, means = Mapmaker(regions), result["generation"].mean("time", dtype=float).compute()
    fleets = [_Fleet(each, regions[each.capacity], means[each.name]) for each in technologies]
    content = {
        "summary": result.summary["generation"],
        "settings": result.study["generation"],
        "technologies": technologies,
        "fleets": fleets,
        "fleet_maps": [
            _solar_share_map(mapmaker, fleets),
            *(_density_map(mapmaker, fleet, regions["area_km2"]) for fleet in fleets),
        ],
        "factor_maps": [_factor_map(mapmaker, fleet) for fleet in fleets],
    }
    return Section("Generation", content, _region_columns(fleets))


def _solar_share_map(mapmaker: Mapmaker, fleets: list[_Fleet]) -> Group:
    solar = sum(mw * factor for technology, mw, factor in fleets if technology.kind.is_solar)
    share = xr.DataArray(100 * solar / sum(mw * factor for _, mw, factor in fleets))
    scale = linear_scale("Solar share of generation (%)", [0, 100, *share.values], "mix")
    return mapmaker.regions({"Solar share": share}, scale)


def _density_map(mapmaker: Mapmaker, fleet: _Fleet, area_km2: xr.DataArray) -> Group:
    density = 1000 * (fleet.mw / area_km2)
    if fleet.technology.name not in STANDARD:  # often in few regions, which must stand out
        density = density.where(density > 0)
    scale = log_scale("Capacity density (kW/km²)", density, fleet.technology.kind.colormap)
    return mapmaker.regions({f"{fleet.technology.title} capacity": density}, scale)


def _factor_map(mapmaker: Mapmaker, fleet: _Fleet) -> Group:
    factor = 100 * fleet.capacity_factor
    scale = linear_scale("Capacity factor (%)", factor, fleet.technology.kind.colormap)
    return mapmaker.regions({fleet.technology.title: factor}, scale)


def _region_columns(fleets: list[_Fleet]) -> Columns:
    return {
        "Capacity today (MW)": {
            technology.title: [number(x) for x in mw.values] for technology, mw, _ in fleets
        },
        "Capacity factor (%)": {
            technology.title: [percent(x, unit=False) for x in factor.values]
            for technology, _, factor in fleets
        },
    }
