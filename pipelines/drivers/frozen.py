"""The national wind of the early and the late fleet, each held fixed through all the weather."""

import numpy as np
import xarray as xr

from windshed.core.runtime.lazy_arrays import loaded_values
from windshed.errors import InputError
from windshed.pipelines.shared.national.periods import format_years, periods_of, require_disjoint
from windshed.pipelines.shared.national.wind import PREDICTORS, WIND, national_winds, service_share
from windshed.pipelines.shared.variables import text_coords


def frozen_wind(
    weather: xr.Dataset, mapping: xr.Dataset, turbines: xr.Dataset, curves: xr.Dataset
) -> xr.Dataset:
    """The national wind of the early and the late fleet, each held fixed through all the weather.

    These are the winds of the scenarios in section 2.5 of Jung and Schindler 2023.

    Parameters
    ----------
    weather
        From `open_weather`, with wind on the cells and heights that the mapping was trained on.
    mapping
        From `train_mapping`.
    turbines
        From `place_fleet`, with the same mapping.
    curves
        From `fit_curves`. It gives the two periods, which must not overlap, and the reference
        height.

    Returns
    -------
    xarray.Dataset
        The lazy `wind` in m/s on (time, sites, heights, predictor). The `sites` are the `early` or
        `late` period's turbines, weighted by their time in service in it. Their `heights` are
        scaled to the mean of the `early` or `late` hubs, or are all the `reference` height.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.drivers import frozen_wind
    >>> result = windshed.open_result("windshed-demo")
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr", end="2021-01")
    >>> frozen = frozen_wind(weather, result["mapping"], result["fleet"], result["power_curves"])
    >>> speed = frozen["wind"].sel(sites="late", predictor="speed").mean("time")
    >>> print(speed["heights"].values, speed.values.round(1))
    ['early' 'late' 'reference'] [10.6 10.9 10.9]
    """
    sites = _fleets(turbines, curves)
    (old, new), hubs = sites.values(), loaded_values(turbines["hub_height_m"])
    early, late = np.average(hubs, weights=old), np.average(hubs, weights=new)
    heights = {"own": hubs, "raised": hubs * late / early, "lowered": hubs * early / late}
    heights["reference"] = curves.attrs["reference_height_m"]
    fleets = [(old, name) for name in ("own", "raised", "reference")]
    fleets += [(new, name) for name in ("lowered", "own", "reference")]
    winds = national_winds(weather, mapping, turbines, fleets, heights, frozen=True)
    wind = ("time", "sites", "heights", "predictor"), winds.reshape(-1, 2, 3, 2), WIND
    coords = text_coords(sites=sites, heights=(*sites, "reference"), predictor=PREDICTORS)
    attrs = {"mean_hub_height_m": [float(early), float(late)]}
    return xr.Dataset({"wind": wind}, coords | {"time": weather["time"].variable}, attrs)


def _fleets(turbines: xr.Dataset, curves: xr.Dataset) -> dict[str, np.ndarray]:
    periods, span = periods_of(curves), curves.attrs["span"]
    require_disjoint(*periods.values())
    fleets = {name: service_share(turbines, years, span) for name, years in periods.items()}
    for name, years in periods.items():
        if not fleets[name].any():
            raise InputError(
                f"drivers.{name} ({format_years(years)}) holds no turbine in service. Choose other "
                "years, or check the fleet's dates."
            )
    return fleets
