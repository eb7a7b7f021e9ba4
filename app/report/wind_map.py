"""The section on the wind resource. It reads the maps' overview, and never the maps."""

import numpy as np
import xarray as xr

from windshed.kernels.arrays import Floats
from windshed.report.figures import Group
from windshed.report.rasters import raster_map
from windshed.report.scales import Scale, linear_scale
from windshed.report.section import Section
from windshed.study.result import Result

_MAPS = {
    "mean_speed": ("Mean wind speed", "m/s", 1),
    "power_density": ("Power density", "W/m²", 1),
    "capacity_factor": ("Capacity factor", "%", 100),
}
_LEFT_OUT = 0.005  # of the squares at either end of a scale, so that a few peaks do not set it


def make_section(result: Result) -> Section:
    squares = result["wind_map_overview"].compute()
    content = {
        "summary": result.summary["wind_map"],
        "settings": result.study["wind_map"],
        "attrs": squares.attrs,
        "maps": [_map(squares[name], *labels) for name, labels in _MAPS.items()],
    }
    return Section("Wind resource", content)


def _map(values: xr.DataArray, title: str, unit: str, factor: float) -> Group:
    values = factor * values
    return raster_map(title, values, trimmed_scale(f"{title} ({unit})", values.values, "wind"))


def trimmed_scale(label: str, values: Floats, ramp: str) -> Scale:
    known = values[np.isfinite(values)]
    ends = np.quantile(known, [_LEFT_OUT, 1 - _LEFT_OUT]) if known.size else (0, 1)
    return linear_scale(label, np.clip(values, *ends), ramp)
