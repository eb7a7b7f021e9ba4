"""The dispatch as stored steps."""

from functools import partial

import xarray as xr

from windshed.errors import InputError
from windshed.pipelines import Context, Stage, Step
from windshed.pipelines.dispatch.balance import hourly_dispatch, link_capacities
from windshed.pipelines.dispatch.effective import capacity_factors
from windshed.pipelines.dispatch.load import national_load, regional_load
from windshed.pipelines.dispatch.scenarios import check_scenarios, scenario_capacities
from windshed.pipelines.dispatch.settings import DispatchSettings
from windshed.pipelines.dispatch.summary import headline, summarise
from windshed.pipelines.shared.handover import Generated
from windshed.pipelines.shared.technology import Technology

_SYSTEM = ("generation", "load", "scenarios")


def steps(settings: DispatchSettings, context: Context) -> list[Step]:
    ((regions, technologies, hours, source, max_gap_hours),) = context.offered(Generated)
    if hours[0] != hours[0].floor("h"):
        raise InputError(
            f"{source}: its stamps are off the hour ({hours[0]:%H:%M} UTC), so "
            "they cannot be balanced against hourly load. Give weather on whole hours of UTC."
        )
    national = national_load(context.inputs.load, hours, settings, max_gap_hours)
    return dispatch_steps(national, regions, technologies, settings)


def dispatch_steps(
    national: xr.Dataset,
    regions: xr.Dataset,
    technologies: list[Technology],
    settings: DispatchSettings,
) -> list[Step]:
    check_scenarios(regions, technologies, settings)
    load = regional_load(national, regions)
    grid = regions[["region", "link_from", "link_to", "length_km"]]
    shares = (settings.scenarios, settings.renewable_share, settings.solar_share)
    return [
        Step("load", lambda: load, (), (national, national.attrs, regions[["gdp", "population"]])),
        Step(
            "scenarios",
            partial(scenario_capacities, regions=regions, settings=settings),
            needs=("generation", "load"),
            depends_on=(shares, regions[[each.capacity for each in technologies]]),
        ),
        Step("link_capacity", partial(link_capacities, regions=regions), _SYSTEM, (grid,)),
        Step(
            "dispatch",
            partial(hourly_dispatch, regions=regions, settings=settings),
            needs=(*_SYSTEM, "link_capacity"),
            depends_on=(settings.grid_strength, settings.keep_flows),
        ),
        Step("capacity_factors", capacity_factors, (*_SYSTEM, "dispatch"), ()),
    ]


STAGE = Stage(
    name="dispatch",
    settings=DispatchSettings,
    inputs=("load",),
    needs=("generation",),
    steps=steps,
    summarise=summarise,
    headline=headline,
    report="windshed.report.dispatch",
    csv_dims=("region", "link"),
    summary_keys=("load",),
    position=70,
)
