"""The section on the wind resource. It reads the maps' overview, and never the maps."""

from windshed.report.rasters import trimmed_map
from windshed.report.section import Section
from windshed.study.result import Result

_MAPS = {
    "mean_speed": ("Mean wind speed", "m/s", 1),
    "power_density": ("Power density", "W/m²", 1),
    "capacity_factor": ("Capacity factor", "%", 100),
}


def make_section(result: Result) -> Section:
    squares = result["wind_map_overview"].compute()
    content = {
        "summary": result.summary["wind_map"],
        "settings": result.study["wind_map"],
        "attrs": squares.attrs,
        "maps": [
            trimmed_map(title, factor * squares[name], f"{title} ({unit})", "wind")
            for name, (title, unit, factor) in _MAPS.items()
        ],
    }
    return Section("Wind resource", content)
