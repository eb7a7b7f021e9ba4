"""The section on the mapping, and on the fleet with its wind."""

from typing import Any

import numpy as np
import pandas as pd
import pyproj
import xarray as xr

from windshed.catalogs.atlas import PARAMETERS
from windshed.core.geo.rasters import georeferenced
from windshed.kernels.arrays import Floats, Floats32, Indices
from windshed.kernels.constants import CALM, STRONGEST
from windshed.pipelines.downscale.mapping import LEVELS, quantiles
from windshed.pipelines.shared.curves import specific_power
from windshed.pipelines.shared.local_wind.coarse import coarse_cells
from windshed.pipelines.shared.local_wind.sites import NO_ATLAS, QUANTILES
from windshed.report.charts import BLUE, GREEN, ORANGE, chart
from windshed.report.figures import Group, Panel, embed
from windshed.report.maps import projection
from windshed.report.rasters import raster_maps
from windshed.report.scales import linear_scale
from windshed.report.section import Section
from windshed.study.result import Result

_STEPS = {
    "weather": ("Weather", ORANGE),
    "reference": ("Mapped to the reference", GREEN),
    "atlas": ("Mapped to the atlas", BLUE),
}
_FEATURES = {  # title, unit and factor
    "hub_height_m": ("Hub height", "m", 1),
    "power_kw": ("Rated power", "MW", 1e-3),
    "rotor_diameter_m": ("Rotor diameter", "m", 1),
    "specific_power": ("Specific power", "W/m²", 1),
}
_RESULTS = {
    "mean_speed": ("Mean wind at the hub", "m/s", 1),
    "capacity_factor": ("Capacity factor", "%", 100),
}
_SQUARES_ACROSS = (20, 100)  # fewest and most
_LEFT_OUT = 0.01  # of the squares at either end of a scale, so that a few do not set it
_MOST_PLACES = 2000


def make_section(result: Result) -> Section:
    fleet = result["fleet"] if "turbines" in result.summary["downscale"] else None
    speeds = speed_quantiles(result["mapping"], fleet)
    content = {
        "summary": result.summary["downscale"],
        "settings": result.study["downscale"],
        "distributions": [_distributions(speeds)] if len(speeds["weather"]) else [],
        "steps": list(speeds),
        "fleet": None if fleet is None else _fleet(result["downscale"]),
    }
    return Section("Downscaling", content)


def _distributions(speeds: dict[str, Any]) -> Group:
    top = max(np.quantile(rows[:, -1], 0.9) for rows in speeds.values())
    edges = np.arange(max(np.ceil(top), 4) + 2)
    densities = {_STEPS[step][1]: _density(rows, edges) for step, rows in speeds.items()}
    panels = [_steps_chart("All hours", edges, densities, ("Wind speed (m/s)", "Hours (%)"))]
    if len(speeds["weather"]) > 1:
        means = {_STEPS[step][1]: rows.mean(axis=1) for step, rows in speeds.items()}
        edges = np.histogram_bin_edges(list(means.values()), 24)
        shares = {c: 100 * np.histogram(m, edges)[0] / m.size for c, m in means.items()}
        panels += [_steps_chart("Means", edges, shares, ("Mean wind speed (m/s)", "Places (%)"))]
    return Group(panels, key=dict(_STEPS[step] for step in speeds))


def _density(quantiles: Floats, edges: Floats) -> Floats:
    """The per cent of all places' hours in each class of speed."""
    below = np.mean([np.interp(edges, row, LEVELS, left=0, right=1) for row in quantiles], axis=0)
    return 100 * np.diff(np.append(0, below[1:]))


def _steps_chart(
    title: str, edges: Floats, lines: dict[str, Floats], labels: tuple[str, str]
) -> Panel:
    figure, axes = chart(*labels, (0, 1.06 * max(line.max() for line in lines.values())))
    for colour, line in lines.items():
        axes.stairs(line, edges, color=colour, linewidth=1.5)
        axes.stairs(line, edges, color=colour, fill=True, alpha=0.1)
    axes.set_xlim(edges[0], edges[-1])
    axes.locator_params(axis="x", steps=[1, 2, 5, 10])  # so that the last label fits
    return embed(title, figure)


def _fleet(downscaled: xr.Dataset) -> dict[str, Any]:
    turbines = downscaled[list(_RESULTS)].compute().to_dataframe()
    turbines["specific_power"] = specific_power(downscaled)
    ends = downscaled.indexes["time"][[0, -1]]
    fleets = {f"{day:%Y-%m-%d}": turbines[_in_service(turbines, day)] for day in ends}
    squares = _Squares(turbines)
    return {
        "fleets": {day: _means(fleet) for day, fleet in fleets.items()},
        "square_km": squares.side / 1000,
        "feature_maps": [squares.maps(fleets, name, *_FEATURES[name]) for name in _FEATURES],
        "result_maps": [squares.maps({"": turbines}, name, *_RESULTS[name]) for name in _RESULTS],
    }


def _in_service(turbines: pd.DataFrame, moment: pd.Timestamp) -> pd.Series:
    return ~(turbines["commissioned"] > moment) & ~(turbines["decommissioned"] <= moment)


def _means(fleet: pd.DataFrame) -> dict[str, float]:
    totals = {"turbines": len(fleet), "capacity_mw": fleet["power_kw"].sum() / 1000}
    return totals | dict(fleet[list(_FEATURES)].mean())


class _Squares:
    """An equal-area grid over a fleet, on which its turbines' values are averaged."""

    def __init__(self, turbines: pd.DataFrame) -> None:
        project = projection(turbines[["lon", "lat"]].to_numpy())
        places = np.column_stack(project(turbines["lon"], turbines["lat"]))
        across = np.clip(np.sqrt(len(turbines)) / 2, *_SQUARES_ACROSS)
        self.side = float(f"{max(np.ptp(places, axis=0).max() / across, 100):.1g}")
        corner = places.min(axis=0) - 1.5 * self.side
        numbers = ((places - corner) // self.side).astype(int)
        self._square = pd.DataFrame(numbers, turbines.index, ["x", "y"])
        self._centres = {
            axis: corner[i] + self.side * (np.arange(numbers[:, i].max() + 2) + 0.5)
            for i, axis in enumerate("xy")
        }
        self._crs = pyproj.CRS(project.crs)

    def maps(
        self, fleets: dict[str, pd.DataFrame], column: str, title: str, unit: str, factor: float
    ) -> Group | None:
        """A map for each fleet on one scale, or None if no turbine has a value."""
        rasters = {day or title: self._raster(factor * one[column]) for day, one in fleets.items()}
        finite = np.concatenate([r.values[r.notnull().values] for r in rasters.values()])
        if not finite.size:
            return None
        ends = np.quantile(finite, [_LEFT_OUT, 1 - _LEFT_OUT])
        return raster_maps(rasters, linear_scale(f"{title} ({unit})", ends, "grid"), empty="white")

    def _raster(self, values: pd.Series) -> xr.DataArray:
        means = self._square.assign(value=values).groupby(["y", "x"])["value"].mean()
        grid = np.full((self._centres["y"].size, self._centres["x"].size), np.nan)
        grid[*map(means.index.get_level_values, "yx")] = means
        raster = xr.Dataset({"value": (("y", "x"), grid)}, self._centres)
        return georeferenced(raster, self._crs, (self.side, self.side))["value"]


def speed_quantiles(mapping: xr.Dataset, turbines: xr.Dataset | None) -> dict[str, Floats32]:
    """Speeds on (place, `LEVELS`) of the "weather", and after any "reference" and "atlas".

    The places are an even sample of the turbines, or else of the cells, that have data.
    """
    if turbines is None:
        cell = _sample(mapping.sizes["cell"])
    else:
        turbines = turbines.isel(turbine=_sample(turbines.sizes["turbine"])).compute()
        cell = coarse_cells(mapping).find(turbines["lat"], turbines["lon"])
    used, place = np.unique(cell, return_inverse=True)
    names = ["speed_knots", "probability", "unmapped_quantile", "mean_speed"]
    cells = mapping[names].isel(cell=used).compute()
    mapped = quantiles(cells["speed_knots"].values, cells["probability"].values)[place]
    found = {"weather": cells["unmapped_quantile"].values[place]}
    if "reference_knots" in mapping:
        found["reference"] = mapped
    if turbines is not None and turbines.attrs["atlas_kind"] != NO_ATLAS:
        found["atlas"] = _local(turbines, mapped, cells["mean_speed"].values[place])
    is_present = np.isfinite(sum(found.values())).all(axis=1)
    return {step: speeds[is_present] for step, speeds in found.items()}


def _sample(count: int) -> Indices:
    return np.linspace(0, count - 1, min(count, _MOST_PLACES)).round().astype(np.intp)


def _local(turbines: xr.Dataset, mapped: Floats32, cell_mean: Floats32) -> Floats32:
    if (kind := turbines.attrs["atlas_kind"]) in QUANTILES:
        parameters = (turbines[name].values[:, None] for name in PARAMETERS[kind])
        local = QUANTILES[kind](LEVELS, *parameters)
    else:
        local = mapped * (turbines["mean_speed"].values / np.maximum(cell_mean, CALM))[:, None]
    return np.asarray(np.clip(local, CALM, STRONGEST), np.float32)
