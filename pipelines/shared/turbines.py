"""Refuse or drop some of a fleet's turbines, and name them in the message."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from windshed.errors import InputError, listed
from windshed.kernels.arrays import Flags

logger = logging.getLogger(__name__)


def list_turbines(lat: Any, lon: Any, numbers: Any) -> str:
    """Turbines for a message, by a position that can be searched for in their file."""
    places = zip(np.asarray(numbers), np.asarray(lat), np.asarray(lon), strict=True)
    return listed((f"turbine {n} (lat {y:.8g}, lon {x:.8g})" for n, y, x in places), most=5)


def keep_turbines(
    fleet: pd.DataFrame, is_kept: Flags, reason: str, outside: str, hint: str = ""
) -> pd.DataFrame:
    """The fleet without the other rows, which are an error unless `outside` is "drop".

    `reason` says what is wrong with them, as in "outside the atlas". The fleet's attribute
    `dropped` counts them under it.
    """
    if not len(lost := fleet[~is_kept]):
        return fleet
    found = (
        f"{fleet.attrs['source']}: {len(lost):,} of {len(fleet):,} turbines {reason}: "
        f"{list_turbines(lost['lat'], lost['lon'], lost.index)}."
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
