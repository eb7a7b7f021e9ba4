"""Each scenario's wind and PV capacity per region (Kies et al., section 2.3)."""

import logging

import numpy as np
import xarray as xr

from windshed.errors import InputError, listed
from windshed.kernels.arrays import Floats
from windshed.pipelines.dispatch.settings import DispatchSettings

log = logging.getLogger(__name__)


def check_scenarios(regions: xr.Dataset, settings: DispatchSettings) -> None:
    """Refuse scenarios that no scaling of today's capacities can reach."""
    if not (regions["wind_mw"] + regions["pv_mw"]).any():
        raise InputError("No region has any capacity. Fill wind_mw or pv_mw in the region table.")
    if settings.solar_share is not None and settings.scenarios != ("as_given",):
        _check_solar_share(regions, settings.solar_share)
    if "self_sufficient" in settings.scenarios:
        _warn_of_regions_without_mix(regions, settings.solar_share)


def _check_solar_share(regions: xr.Dataset, solar_share: float) -> None:
    for column, wanted in (("wind_mw", 1 - solar_share), ("pv_mw", solar_share)):
        if wanted > 0 and not regions[column].any():
            raise InputError(
                f"dispatch.solar_share is {solar_share:g}, but {column} is zero in every region. "
                "Remove solar_share, or give those capacities in the region table."
            )


def _warn_of_regions_without_mix(regions: xr.Dataset, solar_share: float | None) -> None:
    kept = regions["wind_mw"] * (solar_share != 1) + regions["pv_mw"] * (solar_share != 0)
    if empty := list(regions["region"].values[kept.values == 0]):
        log.warning(
            "self_sufficient gives the national mix to regions with no capacity: %s", listed(empty)
        )


def scenario_capacities(
    generation: xr.Dataset, load: xr.Dataset, regions: xr.Dataset, settings: DispatchSettings
) -> xr.Dataset:
    """`wind_mw` and `pv_mw` on (scenario, region)."""
    hourly = (generation["wind"], generation["pv"], load["load_mw"])
    wind_mw, pv_mw = xr.apply_ufunc(
        _capacities,
        *(values.mean("time", dtype="float64", skipna=False).chunk(-1) for values in hourly),
        kwargs={"today": np.stack([regions["wind_mw"], regions["pv_mw"]]), "settings": settings},
        input_core_dims=[["region"]] * 3,
        output_core_dims=[["scenario", "region"]] * 2,
        dask="parallelized",
        output_dtypes=[float, float],
        dask_gufunc_kwargs={"output_sizes": {"scenario": len(settings.scenarios)}},
        keep_attrs=False,
    )
    variables = {
        "wind_mw": wind_mw.assign_attrs(units="MW", long_name="installed wind capacity"),
        "pv_mw": pv_mw.assign_attrs(units="MW", long_name="installed PV capacity"),
    }
    return xr.Dataset(variables, {"scenario": np.array(settings.scenarios, dtype=object)})


def _capacities(
    wind: Floats, pv: Floats, load: Floats, today: Floats, settings: DispatchSettings
) -> tuple[Floats, Floats]:
    """Capacities and capacity factors are (technology, region); the load is each region's mean."""
    factors = np.stack([wind, pv])
    cases = np.stack(
        [_scenario(name, today, factors, load, settings) for name in settings.scenarios]
    )
    return cases[:, 0], cases[:, 1]


def _scenario(
    name: str, today: Floats, factors: Floats, load: Floats, settings: DispatchSettings
) -> Floats:
    if name == "as_given":
        return today
    fleet = _with_solar_share(today, factors, settings.solar_share)
    target = settings.renewable_share * load
    if name == "upscaled":
        return fleet * _scale(target.sum(), (fleet * factors).sum())
    fleet = np.where(fleet.any(axis=0), fleet, fleet.sum(axis=1, keepdims=True))
    return fleet * _scale(target, (fleet * factors).sum(axis=0))


def _with_solar_share(today: Floats, factors: Floats, solar_share: float | None) -> Floats:
    if solar_share is None:
        return today
    output = (today * factors).sum(axis=1, keepdims=True)
    return today * _scale(np.array([[1 - solar_share], [solar_share]]) * output.sum(), output)


def _scale(wanted: Floats, output: Floats) -> Floats:
    if np.any((wanted > 0) & (output == 0)):
        raise InputError(
            "A scenario cannot be scaled to its share, because some of the plants generate nothing "
            "in the whole period. Choose a longer period, or the scenario as_given."
        )
    return np.where(wanted > 0, wanted / np.where(output > 0, output, 1), 0.0)
