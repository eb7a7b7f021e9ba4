"""Calibration and generation where the wind comes from a fleet's own turbines."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import dask.array
import numpy as np
import xarray as xr
from dask.delayed import delayed

from windshed.errors import InputError
from windshed.kernels.arrays import Array, Flags, Floats, Indices
from windshed.kernels.fleet_sums import steps_with_none_running
from windshed.pipelines.generation.calibration import (
    lazy_calibration,
    lazy_survey,
    nonzero_bins,
    smallest_factor,
)
from windshed.pipelines.generation.chunks import hour_starts
from windshed.pipelines.generation.conversion import factor_of, lazy_generation
from windshed.pipelines.generation.fleet import RegionalFleet
from windshed.pipelines.generation.fleet_weather import TurbineWeather
from windshed.pipelines.generation.fleet_wind import FleetArrays, FleetWind
from windshed.pipelines.generation.model import GenerationModel, capacity_weights
from windshed.pipelines.shared.graphs import as_delayed, as_one_argument, from_delayed
from windshed.pipelines.shared.kinds.wind import Wind
from windshed.pipelines.shared.variables import cf_attrs

_COUNTS = {
    "turbines": "turbines with data that are in service at some time",
    "idle_hours": "hours in which the region has such turbines and none of them is in service",
}


@dataclass(frozen=True, eq=False)
class FleetGeneration:
    model: GenerationModel
    """Its wind turbine is the fleet's stand-in."""
    fleet: RegionalFleet
    target: float | None
    """The wind's capacity factor."""

    def __post_init__(self) -> None:
        hours = hour_starts(self.model.chunks.weather)
        if not np.array_equal(hour_starts(self.fleet.weather), hours):
            raise InputError("The fleet is of other hours. Call regional_fleet with this weather.")

    def survey(self) -> xr.Dataset:
        """The part of the calibration that needs no turbine's wind, and finds the long gaps."""
        weather = self.weather
        found = lazy_survey(weather.chunks, weather.variables, weather.filler, [])
        filled = from_delayed(delayed(np.array, pure=True)(found.filled.total()), np.int64)
        attrs = cf_attrs("1", "values that were filled in the turbines' cells")
        return lazy_calibration(self.model).assign(fleet_values_filled=((), filled, attrs))

    def calibration(self, survey: xr.Dataset | None = None) -> xr.Dataset:
        survey = self.survey() if survey is None else survey
        arrays, steps = as_one_argument(self._wind.arrays), sum(self.model.chunks.steps)
        counts = delayed(_counts, pure=True)(arrays, as_delayed(self._wind.has_data), steps)
        ids = self.model.regions["region"].values
        variables = {
            name: ("region", from_delayed(counts[name], np.intp, ids.size), cf_attrs("1", text))
            for name, text in _COUNTS.items()
        }
        if self.target:
            name, factor = self._stand_in.technology.factor, self._factor(arrays)
            survey = survey.assign({name: survey[name].copy(data=from_delayed(factor, float))})
        return survey.assign(variables).assign_coords(region=ids)

    def generation(self, calibration: xr.Dataset | None) -> xr.Dataset:
        generation = lazy_generation(self.model, calibration)
        own = self._wind.output(factor_of(self._stand_in.technology, calibration))
        stand_in = generation["wind"]
        wind = stand_in.copy(data=dask.array.map_blocks(_or_else, own, stand_in.data, meta=own))
        del wind.attrs["cell_methods"]  # it is no mean over the area
        return generation.assign(wind=wind)

    @cached_property
    def weather(self) -> TurbineWeather:
        return TurbineWeather(self.fleet, self.model.filler.max_gap_hours)

    @cached_property
    def _wind(self) -> FleetWind:
        return FleetWind(self.fleet, self.weather, self.model.chunks)

    @property
    def _stand_in(self) -> Wind:
        return cast(Wind, self.model.converters["wind"])

    def _factor(self, arrays: Any) -> Any:
        """One pass gives histograms, from which the mean output at any factor can be read."""
        model, stand_in = self.model, self._stand_in
        weights = capacity_weights(model.regions, stand_in.technology)
        histograms, others = as_delayed(self._wind.histograms(weights)), np.zeros(2)
        elsewhere = weights.copy()
        elsewhere[self.fleet.members["region"]] = 0
        if elsewhere.any():
            fleets = [(stand_in, elsewhere @ model.overlap.shares)]
            survey = lazy_survey(model.chunks, stand_in.variables, model.filler, fleets)
            others = survey.histograms["wind"]
        return delayed(_factor, pure=True)(self.target, arrays, histograms, stand_in, others)


def _or_else(own: Array, stand_in: Array) -> Array:
    return np.where(own < 0, stand_in, own)


def _counts(arrays: FleetArrays, has_data: Flags, steps: int) -> dict[str, Indices]:
    _require_data(has_data.any())
    region, service = arrays.region[has_data], arrays.service[has_data]
    turbines = np.bincount(region, minlength=arrays.regions)
    idle = steps_with_none_running(region, service, (arrays.regions, steps)) // arrays.per_hour
    return {"turbines": turbines, "idle_hours": np.where(turbines > 0, idle, 0)}


def _factor(
    target: float, arrays: FleetArrays, histograms: Floats, stand_in: Wind, others: Floats
) -> Floats:
    total = histograms.sum() + others.sum()
    _require_data(total > 0)
    curves = [*arrays.curves, stand_in.curve]
    parts = [nonzero_bins(histogram / total, stand_in) for histogram in (*histograms, others)]

    def capacity_factor(factor: float) -> float:
        pairs = zip(curves, parts, strict=True)
        return float(sum(shares @ curve(factor * speeds) for curve, (speeds, shares) in pairs))

    return np.array(smallest_factor(capacity_factor, target, stand_in))


def _require_data(is_there: object) -> None:
    if not is_there:
        raise InputError(
            "generation.wind.source is fleet, but the atlas or the mapping has no value at any "
            "turbine that counts. Check the atlas, or set the source to weather."
        )
