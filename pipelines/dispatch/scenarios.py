"""Each scenario's capacity by technology and region (Kies et al., section 2.3)."""

import logging
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from windshed.errors import InputError, joined, listed
from windshed.kernels.arrays import Flags, Floats
from windshed.pipelines.dispatch.blocks import dispatched_technologies
from windshed.pipelines.dispatch.settings import DispatchSettings
from windshed.pipelines.shared.graphs import apply_along
from windshed.pipelines.shared.technology import Technology
from windshed.pipelines.shared.variables import text_coords

log = logging.getLogger(__name__)


def check_scenarios(
    regions: xr.Dataset, technologies: Sequence[Technology], settings: DispatchSettings
) -> None:
    """Refuse scenarios that no scaling of today's capacities can reach."""
    columns = np.array([each.capacity for each in technologies])
    today, is_solar = _installed_mw(regions, technologies)
    if not today.any():
        remedy = f"Fill {joined(columns, 'or')} in the region table."
        raise InputError(f"No region has any capacity. {remedy}")
    if (share := settings.solar_share) is not None and settings.scenarios != ("as_given",):
        for group, wanted in ((~is_solar, 1 - share), (is_solar, share)):
            if wanted > 0 and not today[group].any():
                raise InputError(
                    f"dispatch.solar_share is {share:g}, but {' + '.join(columns[group])} is zero "
                    "in every region. Remove solar_share, or give those capacities in the region "
                    "table."
                )
    kept = today[np.where(is_solar, share != 0, share != 1)].any(axis=0)
    if "self_sufficient" in settings.scenarios and not kept.all():
        message = "self_sufficient gives the national mix to regions with no capacity: %s"
        log.warning(message, listed(regions["region"].values[~kept]))


def scenario_capacities(
    generation: xr.Dataset, load: xr.Dataset, regions: xr.Dataset, settings: DispatchSettings
) -> xr.Dataset:
    """Scale today's capacities to each scenario (Kies et al., section 2.3).

    A `solar_share` first scales all solar technologies by one factor, and all others by another.
    A scenario then scales all technologies alike, in the nation or in each region.

    Parameters
    ----------
    generation
        From `regional_generation`. Its technologies are `wind`, `pv` and each variable with the
        attribute `kind`.
    load
        From `regional_load`.
    regions
        From `read_regions`, with today's `NAME_mw` for each technology.
    settings
        Its `scenarios`, `renewable_share` and `solar_share` count.

    Returns
    -------
    xarray.Dataset
        Lazy `wind_mw`, `pv_mw` and each further `NAME_mw`, on (scenario, region).

    Examples
    --------
    >>> import windshed
    >>> from windshed.pipelines.dispatch import DispatchSettings, scenario_capacities
    >>> demo = windshed.open_result("windshed-demo")
    >>> generation, load = (demo[name].isel(time=slice(168)) for name in ("generation", "load"))
    >>> settings = DispatchSettings(scenarios=["upscaled"], renewable_share=0.8)
    >>> mw = scenario_capacities(generation, load, demo["regions"].compute(), settings)
    >>> output = mw.wind_mw * generation.wind + mw.pv_mw * generation.pv
    >>> round(float(output.sum() / load.load_mw.sum()), 3)
    0.8
    """
    technologies = dispatched_technologies(generation, regions)
    today, is_solar = _installed_mw(regions, technologies)
    hourly = [load["load_mw"], *(generation[each.name] for each in technologies)]
    means = (values.mean("time", dtype="float64", skipna=False).chunk(-1) for values in hourly)
    capacities = apply_along(
        partial(_capacities, today=today, is_solar=is_solar, settings=settings),
        *((mean, ["region"]) for mean in means),
        out=[["technology", "scenario", "region"]],
        sizes={"technology": len(today), "scenario": len(settings.scenarios)},
        keep_attrs=False,
    )
    variables = {
        each.capacity: mw.assign_attrs(units="MW", long_name=f"installed {each.label} capacity")
        for each, mw in zip(technologies, capacities, strict=True)
    }
    return xr.Dataset(variables, text_coords(scenario=settings.scenarios))


def _installed_mw(regions: xr.Dataset, technologies: Sequence[Technology]) -> tuple[Floats, Flags]:
    """Capacities on (technology, region), and which technologies are solar."""
    today = np.stack([regions[each.capacity] for each in technologies])
    return today, np.array([each.kind.is_solar for each in technologies])


def _capacities(
    load: Floats, *means: Floats, today: Floats, is_solar: Flags, settings: DispatchSettings
) -> Floats:
    """From each region's mean load and each technology's capacity factors."""
    factors, target = np.stack(means), settings.renewable_share * load
    cases = []
    for name in settings.scenarios:
        if name == "as_given":
            cases.append(today)
        else:
            fleet = _with_solar_share(today, factors, is_solar, settings.solar_share)
            cases.append(_scaled(name, fleet, factors, target))
    return np.stack(cases, axis=1)


def _scaled(scenario: str, fleet: Floats, factors: Floats, target: Floats) -> Floats:
    if scenario == "upscaled":
        return fleet * _scale(target.sum(), (fleet * factors).sum())
    fleet = np.where(fleet.any(axis=0), fleet, fleet.sum(axis=1, keepdims=True))
    return fleet * _scale(target, (fleet * factors).sum(axis=0))


def _with_solar_share(
    today: Floats, factors: Floats, is_solar: Flags, share: float | None
) -> Floats:
    """One factor scales all solar technologies, and another all the rest."""
    if share is None:
        return today
    output = (today * factors).sum(axis=1)
    of_group = np.where(is_solar, output[is_solar].sum(), output[~is_solar].sum())
    return today * _scale(np.where(is_solar, share, 1 - share) * output.sum(), of_group)[:, None]


def _scale(wanted: Floats, output: Floats) -> Floats:
    if np.any((wanted > 0) & (output == 0)):
        raise InputError(
            "A scenario cannot be scaled to its share, because some of the plants generate nothing "
            "in the whole period. Choose a longer period, or the scenario as_given."
        )
    return np.where(wanted > 0, wanted / np.where(output > 0, output, 1), 0.0)
