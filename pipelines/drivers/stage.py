"""The stage as a study uses it: the steps "frozen_wind" and "drivers"."""

from functools import partial

import xarray as xr

from windshed.catalogs.yaml_files import read_yaml
from windshed.core.storage.files import redact
from windshed.errors import InputError, listed
from windshed.pipelines import Context, Stage, Step
from windshed.pipelines.drivers.effects import driver_effects
from windshed.pipelines.drivers.frozen import frozen_wind
from windshed.pipelines.drivers.settings import DRIVERS, DriverSettings
from windshed.pipelines.drivers.summary import headline, summarise
from windshed.pipelines.shared.handover import ComparedPeriods, FleetWeather


def steps(settings: DriverSettings, context: Context) -> list[Step]:
    """The weather and the periods are those of the curves, whose key stands for them."""
    (fitted,), attrs = context.offered(FleetWeather), {}
    if settings.true_effects:
        context.inputs.record_files("true_effects", [settings.true_effects])
        attrs["true_effects"] = _true_effects(settings.true_effects)

    def effects(*needed: xr.Dataset) -> xr.Dataset:
        observed, national, curves, frozen = needed
        return driver_effects(observed, national, curves, frozen, settings).assign_attrs(attrs)

    freeze = partial(frozen_wind, fitted.weather)
    needs = ("observed", "national_wind", "power_curves", "frozen_wind")
    return [
        Step("frozen_wind", freeze, ("mapping", "fleet", "power_curves"), ()),
        Step("drivers", effects, needs, (settings.draws, settings.block_days, attrs)),
    ]


def _true_effects(path: str) -> list[float]:
    given = read_yaml(path)
    effects = [given.get(name) if isinstance(given, dict) else None for name in DRIVERS]
    numbers = [float(e) for e in effects if isinstance(e, int | float) and abs(e) < 100]
    if len(numbers) == len(DRIVERS):
        return numbers
    raise InputError(f"{redact(path)}: needs a line like `siting: -0.02` for {listed(DRIVERS)}.")


STAGE = Stage(
    name="drivers",
    settings=DriverSettings,
    inputs=("curtailed_wind",),
    needs=("power_curves",),
    requests=lambda settings: [ComparedPeriods(settings.early, settings.late)],
    steps=steps,
    summarise=summarise,
    headline=headline,
    report="windshed.report.drivers",
    intermediate=("frozen_wind",),
    csv_dims=("year",),
    position=40,
)
