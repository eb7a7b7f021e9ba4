"""The turbines of a placed fleet: their curves, and refusing or dropping some by name."""

import logging
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from windshed.core.runtime.lazy_arrays import loaded_values
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Flags, Floats
from windshed.kernels.curves import PowerCurve
from windshed.pipelines.shared.curves import SpecificPower, power_curve

OWN_CURVES = "specific_power"

logger = logging.getLogger(__name__)
NO_ATLAS = "none"
_SPECIFIC_POWER = (50, 1500)  # W/m2; anything else is a slip in the power or the rotor


def turbine_curves(
    turbines: xr.Dataset, choice: str | SpecificPower, smoothing: bool
) -> list[PowerCurve]:
    """Each turbine's curve. One whose own specific power is unknown gets the generic curve."""
    if not has_own_curves(choice):
        curve = power_curve(choice, smoothing=smoothing)
        return [curve] * turbines.sizes["turbine"]
    ratings, kind = np.unique(specific_power(turbines).round(), return_inverse=True)
    choices = ("generic" if np.isnan(r) else SpecificPower(specific_power_w_m2=r) for r in ratings)
    curves = [power_curve(own, smoothing=smoothing) for own in choices]
    return [curves[number] for number in kind]


def has_own_curves(choice: str | SpecificPower) -> bool:
    return isinstance(choice, str) and choice.strip().lower() == OWN_CURVES


def specific_power(turbines: xr.Dataset) -> Floats:
    """Rated power over swept area in W/m2, or NaN where that is unknown or not believable."""
    area = np.pi / 4 * loaded_values(turbines["rotor_diameter_m"]) ** 2
    rating = 1000 * loaded_values(turbines["power_kw"]) / np.where(area > 0, area, np.nan)
    return np.where((rating >= _SPECIFIC_POWER[0]) & (rating <= _SPECIFIC_POWER[1]), rating, np.nan)


def named(lat: Any, lon: Any, numbers: Any) -> str:
    """Turbines for a message, by a position that can be searched for in their file."""
    places = zip(np.asarray(numbers), np.asarray(lat), np.asarray(lon), strict=True)
    return listed((f"turbine {n} (lat {y:.8g}, lon {x:.8g})" for n, y, x in places), most=5)


def keep_turbines(
    fleet: pd.DataFrame, is_kept: Flags, reason: str, outside: str, hint: str = ""
) -> pd.DataFrame:
    if not len(lost := fleet[~is_kept]):
        return fleet
    found = (
        f"{fleet.attrs['source']}: {len(lost):,} of {len(fleet):,} turbines {reason}: "
        f"{named(lost['lat'], lost['lon'], lost.index)}."
    )
    if len(lost) == len(fleet):
        raise InputError(f"{found}{hint} Check that latitude and longitude are not swapped.")
    if outside == "error":
        raise InputError(f"{found}{hint} Correct them, or set `outside: drop` for the fleet.")
    share = lost["power_kw"].sum() / fleet["power_kw"].sum()
    logger.warning("%s Dropped as asked, with %.2f %% of the power.", found, 100 * share)
    kept = fleet[is_kept]
    kept.attrs = fleet.attrs | {"dropped": fleet.attrs["dropped"] | {reason: len(lost)}}
    return kept
