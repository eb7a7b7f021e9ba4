"""The stage as a study uses it: the steps "observed", "national_wind" and "power_curves"."""

from functools import partial

import xarray as xr

from windshed.catalogs.curtailment import read_curtailment
from windshed.catalogs.fleet import require_complete
from windshed.catalogs.series import read_capacity
from windshed.core.geo.rasters import Box
from windshed.errors import InputError
from windshed.pipelines import Context, Inputs, NewInput, Stage, Step
from windshed.pipelines.input_settings import SeriesInput, TableInput, WeatherInput
from windshed.pipelines.period import Period
from windshed.pipelines.power_curves.fitting import fit_curves
from windshed.pipelines.power_curves.observed import observed_output
from windshed.pipelines.power_curves.settings import PowerCurveSettings
from windshed.pipelines.power_curves.summary import headline, summarise
from windshed.pipelines.power_curves.wind import national_wind
from windshed.pipelines.shared.handover import ComparedPeriods, Downscaled, FleetWeather
from windshed.pipelines.shared.national.periods import Periods, choose_periods, require_disjoint
from windshed.pipelines.steps import identity


def steps(settings: PowerCurveSettings, context: Context) -> list[Step]:
    """A shift in time is found before any turbine's wind is made."""
    inputs, (downscaled,) = context.inputs, context.offered(Downscaled)
    weather = _fleet_weather(settings, inputs, downscaled.box)
    context.offer(FleetWeather(weather))
    observed = _observed(settings, inputs, weather)
    periods = _periods(inputs, observed, *context.requested(ComparedPeriods))
    seen = observed.drop_vars(["shift", "shift_gain"]), identity(weather), settings.max_shift_hours
    wind = partial(national_wind, weather, settings=settings)
    fit = partial(fit_curves, settings=settings, early=periods["early"], late=periods["late"])
    fleet = inputs.provenance["fleet"]["fingerprint"]
    fitted_on = ("observed", "national_wind", "fleet")
    return [
        Step("observed", lambda: observed, (), (*seen, fleet), validates=True),
        Step("national_wind", wind, ("mapping", "fleet"), (seen[1], settings.reference_height_m)),
        Step("power_curves", fit, fitted_on, (settings.spline_p, periods)),
    ]


def _fleet_weather(settings: PowerCurveSettings, inputs: Inputs, box: Box | None) -> xr.Dataset:
    """The weather of the stage's years, on the cells that the mapping follows."""
    years, history = settings.years, inputs.given("wind_history")
    period = years and Period(start=str(years[0]), end=str(years[1]))
    if history is None:
        return inputs.weather_over(box, period)
    weather = inputs.open_weather("wind_history", history, box, period or Period())
    (period or Period()).check_covered(weather.indexes["time"], weather.attrs["source"])
    return weather


def _observed(settings: PowerCurveSettings, inputs: Inputs, weather: xr.Dataset) -> xr.Dataset:
    if inputs.fleet is None or inputs.given("observed_wind") is None:
        name = "fleet" if inputs.fleet is None else "observed_wind"
        raise InputError(f"Power curves need inputs.{name}. Add `{name}: FILE` under `inputs:`.")
    require_complete(inputs.fleet.dropna(subset=["lat", "lon"]), dated=True)
    generation = inputs.series("observed_wind", inputs.given("observed_wind"))
    capacity = curtailed = None
    if source := inputs.given("wind_capacity"):
        inputs.record_files("wind_capacity", source.path)
        capacity = read_capacity(source.path, **source.options)
    if table := inputs.given("curtailed_wind"):
        inputs.record_files("curtailed_wind", table.path)
        curtailed = read_curtailment(table.path, unit=table.unit, decimal=table.decimal)
    series = {"capacity": capacity, "curtailed": curtailed}
    return observed_output(weather, inputs.fleet, generation, settings, **series)


def _periods(
    inputs: Inputs, observed: xr.Dataset, compared: ComparedPeriods | None = None
) -> Periods:
    is_usable = observed["capacity_factor"].to_series().notna()
    if inputs.fleet is not None:
        is_usable &= is_usable.index >= inputs.fleet["commissioned"].min()
    periods = choose_periods(is_usable, *compared or (None, None))
    if compared:
        require_disjoint(*periods.values())
    return periods


STAGE = Stage(
    name="power_curves",
    settings=PowerCurveSettings,
    inputs=(
        "weather",
        "fleet",
        NewInput("observed_wind", "The fleet's observed generation.", SeriesInput),
        NewInput(
            "wind_capacity",
            "Installed capacity by date. Default: that of the fleet's turbines in service.",
            SeriesInput,
        ),
        NewInput("curtailed_wind", "Curtailed wind energy by year.", TableInput),
        NewInput(
            "wind_history",
            "A longer record of the weather's wind on its cells, for power_curves and drivers.",
            WeatherInput,
        ),
    ),
    needs=("downscale",),
    steps=steps,
    summarise=summarise,
    headline=headline,
    report="windshed.report.power_curves",
    intermediate=("national_wind",),
    csv_dims=("year",),
    summary_keys=("power_curve_trends",),
    position=30,
)
