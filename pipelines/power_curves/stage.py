"""The stage as a study uses it: the steps "observed", "national_wind" and "power_curves"."""

from functools import partial
from typing import TYPE_CHECKING

import xarray as xr

from windshed.catalogs.curtailment import read_curtailment
from windshed.catalogs.fleet import require_complete
from windshed.catalogs.series import read_capacity
from windshed.errors import InputError
from windshed.pipelines.downscale.stage import weather_domain
from windshed.pipelines.period import Period
from windshed.pipelines.power_curves.fitting import fit_curves
from windshed.pipelines.power_curves.observed import observed_output
from windshed.pipelines.power_curves.wind import national_wind
from windshed.pipelines.shared.national.periods import Periods, choose_periods, require_apart
from windshed.pipelines.steps import Step, identity

if TYPE_CHECKING:
    from windshed.pipelines.inputs import Inputs
    from windshed.study.model import Study


def steps(study: "Study", inputs: "Inputs") -> list[Step]:
    """Open and check the inputs. A shift in time is found before any turbine's wind is made."""
    settings, weather = study.power_curves, fleet_weather(study, inputs)
    observed = _observed(study, inputs, weather)
    periods = _periods(study, inputs, observed)
    seen = observed.drop_vars(["shift", "shift_gain"]), identity(weather), settings.max_shift_hours
    wind = partial(national_wind, weather, settings=settings)
    fit = partial(fit_curves, settings=settings, early=periods["early"], late=periods["late"])
    fleet = inputs.provenance["fleet"]["fingerprint"]
    return [
        Step("observed", lambda: observed, (), (*seen, fleet), validates=True),
        Step("national_wind", wind, ("mapping", "fleet"), (seen[1], settings.reference_height_m)),
        Step(
            "power_curves",
            fit,
            ("observed", "national_wind", "fleet"),
            (settings.spline_p, periods),
        ),
    ]


def fleet_weather(study: "Study", inputs: "Inputs") -> xr.Dataset:
    """The weather of the stage's years, on the cells that the mapping follows."""
    years, history = study.power_curves.years, study.inputs.wind_history
    box = weather_domain(study, inputs)
    period = years and Period(start=str(years[0]), end=str(years[1]))
    if history is None:
        return inputs.weather_over(box, period)
    weather = inputs.open_weather("wind_history", history, box, period or Period())
    (period or Period()).check_covered(weather.indexes["time"], weather.attrs["source"])
    return weather


def _observed(study: "Study", inputs: "Inputs", weather: xr.Dataset) -> xr.Dataset:
    given = study.inputs
    if inputs.fleet is None or given.observed_wind is None:
        name = "fleet" if inputs.fleet is None else "observed_wind"
        raise InputError(f"Power curves need inputs.{name}. Add `{name}: FILE` under `inputs:`.")
    require_complete(inputs.fleet.dropna(subset=["lat", "lon"]), dated=True)
    generation = inputs.series("observed_wind", given.observed_wind)
    capacity = curtailed = None
    if source := given.wind_capacity:
        inputs.record_files("wind_capacity", source.path)
        capacity = read_capacity(source.path, **source.options)
    if table := given.curtailed_wind:
        inputs.record_files("curtailed_wind", table.path)
        curtailed = read_curtailment(table.path, unit=table.unit, decimal=table.decimal)
    series = {"capacity": capacity, "curtailed": curtailed}
    return observed_output(weather, inputs.fleet, generation, study.power_curves, **series)


def _periods(study: "Study", inputs: "Inputs", observed: xr.Dataset) -> Periods:
    is_usable = observed["capacity_factor"].to_series().notna()
    if inputs.fleet is not None:
        is_usable &= is_usable.index >= inputs.fleet["commissioned"].min()
    periods = choose_periods(is_usable, study.drivers.early, study.drivers.late)
    if "drivers" in study.model_fields_set:
        require_apart(*periods.values())
    return periods
