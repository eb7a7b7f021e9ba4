"""The national wind of the early and the late fleet, each held fixed through all the weather."""

import numpy as np
import xarray as xr

from windshed.core.runtime.lazy_arrays import loaded_values
from windshed.errors import InputError
from windshed.pipelines.shared.deferred import labels
from windshed.pipelines.shared.local_wind.means import fleet_means
from windshed.pipelines.shared.national.periods import PERIODS, named, periods_of, require_apart
from windshed.pipelines.shared.national.wind import (
    PREDICTORS,
    WIND,
    predictors,
    service_share,
    wind_case,
)


def frozen_wind(
    weather: xr.Dataset, mapping: xr.Dataset, turbines: xr.Dataset, curves: xr.Dataset
) -> xr.Dataset:
    """The lazy `wind` on (time, sites, heights, predictor), for the periods of `fit_curves`.

    The `sites` are a period's turbines, weighted by their time in service in it. Their `heights`
    are scaled to the mean of a period's hubs, or are all the reference height.
    """
    fleets, hubs = _fleets(turbines, curves), loaded_values(turbines["hub_height_m"])
    early, late = (np.average(hubs, weights=fleet) for fleet in fleets)
    setups = {
        "own": (fleets, hubs),
        "raised": (fleets[:1], hubs * late / early),
        "lowered": (fleets[1:], hubs * early / late),
        "reference": (fleets, curves.attrs["reference_height_m"]),
    }
    cases = {name: wind_case(turbines, *setup, frozen=True) for name, setup in setups.items()}
    own, raised, lowered, reference = fleet_means(weather, mapping, turbines, cases).values()
    by_site = (own, 0), (raised, 0), (reference, 0), (lowered, 0), (own, 1), (reference, 1)
    wind = ("time", "sites", "heights", "predictor"), predictors(by_site).reshape(-1, 2, 3, 2), WIND
    coords = labels(sites=PERIODS, heights=(*PERIODS, "reference"), predictor=PREDICTORS)
    attrs = {"mean_hub_height_m": [float(early), float(late)]}
    return xr.Dataset({"wind": wind}, coords | {"time": own["time"]}, attrs)


def _fleets(turbines: xr.Dataset, curves: xr.Dataset) -> list[np.ndarray]:
    periods = periods_of(curves)
    require_apart(*periods.values())
    fleets = [service_share(turbines, years, curves.attrs["span"]) for years in periods.values()]
    for (name, years), fleet in zip(periods.items(), fleets, strict=True):
        if not fleet.any():
            raise InputError(
                f"drivers.{name} ({named(years)}) holds no turbine in service. Choose other years, "
                "or check the fleet's dates."
            )
    return fleets
