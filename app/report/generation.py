"""The section on today's fleet and its meteorological capacity factors."""

from typing import Any

import xarray as xr

from windshed.report.figures import Group
from windshed.report.maps import Mapmaker
from windshed.report.scales import linear_scale, log_scale
from windshed.report.section import Columns, Section
from windshed.report.wording import TECHNOLOGIES, number, percent
from windshed.study.result import Result


def make_section(result: Result) -> Section:
    regions = result["regions"].compute()
    mapmaker = Mapmaker(regions)
    factors = result["generation"][list(TECHNOLOGIES)].mean("time", dtype=float).compute()
    fleet = xr.Dataset({name: regions[f"{name}_mw"] for name in TECHNOLOGIES})
    content = {
        "summary": result.summary["generation"],
        "settings": result.study["generation"],
        "fleets": [_national(name, fleet[name], factors[name]) for name in TECHNOLOGIES],
        "fleet_maps": [
            _solar_share_map(mapmaker, fleet * factors),
            *(_density_map(mapmaker, fleet / regions["area_km2"], name) for name in TECHNOLOGIES),
        ],
        "factor_maps": [_factor_map(mapmaker, factors, name) for name in TECHNOLOGIES],
    }
    return Section("Generation", content, _region_columns(fleet, factors))


def _national(technology: str, capacity_mw: xr.DataArray, factor: xr.DataArray) -> dict[str, Any]:
    return {
        "technology": technology,
        "gw": float(capacity_mw.sum()) / 1000,
        "lowest": float(factor.min()),
        "highest": float(factor.max()),
    }


def _solar_share_map(mapmaker: Mapmaker, output_mw: xr.Dataset) -> Group:
    share = 100 * output_mw["pv"] / (output_mw["wind"] + output_mw["pv"])
    scale = linear_scale("PV's share of generation (%)", [0, 100, *share.values], "mix")
    return mapmaker.regions({"Solar share": share}, scale)


def _density_map(mapmaker: Mapmaker, mw_per_km2: xr.Dataset, technology: str) -> Group:
    density = 1000 * mw_per_km2[technology]
    scale = log_scale("Capacity density (kW/km²)", density, technology)
    return mapmaker.regions({f"{TECHNOLOGIES[technology]} capacity": density}, scale)


def _factor_map(mapmaker: Mapmaker, factors: xr.Dataset, technology: str) -> Group:
    factor = 100 * factors[technology]
    scale = linear_scale("Capacity factor (%)", factor, technology)
    return mapmaker.regions({TECHNOLOGIES[technology]: factor}, scale)


def _region_columns(fleet: xr.Dataset, factors: xr.Dataset) -> Columns:
    return {
        "Capacity today (MW)": {
            name: [number(mw) for mw in fleet[technology].values]
            for technology, name in TECHNOLOGIES.items()
        },
        "Capacity factor (%)": {
            name: [percent(factor, unit=False) for factor in factors[technology].values]
            for technology, name in TECHNOLOGIES.items()
        },
    }
