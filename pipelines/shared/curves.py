"""From a study's `curve` and `smoothing` settings to a power curve, or one for each turbine."""

import csv
import importlib.util
import logging
import os
import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Discriminator, Field, Tag, ValidationInfo

from windshed.catalogs.curves import read_power_curve
from windshed.core.runtime.lazy_arrays import loaded_values
from windshed.core.storage.files import is_url, redact
from windshed.errors import InputError, suggestion
from windshed.kernels import curves
from windshed.kernels.arrays import Array, Floats
from windshed.kernels.curves import PowerCurve
from windshed.pipelines.settings import Settings, beside_study

logger = logging.getLogger(__name__)

OWN_CURVES = "specific_power"
_SPECIFIC_POWER = (50, 1500)  # W/m2; anything else is a slip in the power or the rotor
_LOWEST_CUT_OUT = 20.0  # m/s; a table that ends at full power before this was merely cut short


class SpecificPower(Settings):
    """An idealised turbine, known only by how large its generator is for its rotor."""

    specific_power_w_m2: float = Field(ge=50, le=1500)
    """Rated power over swept area, in W/m2."""


def _names_a_file(name: str) -> bool:
    """Turbine types hold slashes and dots too, but none ends like a file name."""
    return is_url(name) or os.path.isabs(name) or bool(re.search(r"\.[A-Za-z]{2,7}$", name))


def _locate_file(choice: Any, info: ValidationInfo) -> Any:
    is_file = isinstance(choice, os.PathLike) or (isinstance(choice, str) and _names_a_file(choice))
    return beside_study(choice, info) if is_file else choice


def _kind(choice: Any) -> str:
    return "<mapping>" if isinstance(choice, dict | SpecificPower) else "<name>"


CurveChoice = Annotated[
    Annotated[str, Tag("<name>")] | Annotated[SpecificPower, Tag("<mapping>")],
    Discriminator(_kind),
    BeforeValidator(_locate_file),
]


def power_curve(choice: str | SpecificPower, *, smoothing: bool = False) -> curves.PowerCurve:
    """The curve that a `curve` setting names, as a fraction of nameplate."""
    if isinstance(choice, SpecificPower):
        curve = curves.specific_power_curve(choice.specific_power_w_m2)
    elif _names_a_file(choice):
        speed, power = read_power_curve(choice)
        curve = _from_points(redact(choice), speed, power / power.max())
    elif choice.strip().lower() == "generic":
        curve = curves.generic_curve()
    else:
        curve = _from_library(choice)
    return curves.smoothed(curve) if smoothing else curve


def _from_library(name: str) -> curves.PowerCurve:
    rows = _library_table("power_curves.csv")
    types = {_plain_name(turbine): turbine for turbine in rows}
    if (turbine := types.get(_plain_name(name))) is None:
        raise InputError(
            f"curve: '{name}' is not a turbine type with a curve in windpowerlib's library. "
            f"{suggestion(name, ['generic', *rows])} The name of a file needs its extension."
        )
    points = [(speed, watts) for speed, watts in rows[turbine].items() if watts]
    speed, watts = np.array(points, dtype=float).T
    nameplate = float(_library_table("turbine_data.csv")[turbine]["nominal_power"])
    running = slice(np.flatnonzero(watts)[-1] + 1)  # some tables go on with zeros, and most do not
    return _from_points(turbine, speed[running], watts[running] / nameplate)


def _plain_name(turbine: str) -> str:
    """The library itself writes both E-53/800 and E48/800."""
    return re.sub(r"[\s-]", "", turbine).lower()


def _library_table(file: str) -> dict[str, dict[str, str]]:
    """A table that windpowerlib ships, by turbine type. Finding it does not import the package."""
    package = importlib.util.find_spec("windpowerlib")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("Turbine types need the package windpowerlib.")
    with open(Path(package.origin).parent / "oedb" / file, encoding="utf-8", newline="") as table:
        return {row.pop("turbine_type"): row for row in csv.DictReader(table)}


def _from_points(name: str, speed: Array, output: Array) -> curves.PowerCurve:
    if speed[-1] < _LOWEST_CUT_OUT and output[-1] > 0:
        message = "%s: the power curve ends at %g m/s with no cut-out, so it is held up to %g m/s."
        logger.warning(message, name, speed[-1], curves.USUAL_CUT_OUT)
        speed, output = np.append(speed, curves.USUAL_CUT_OUT), np.append(output, output[-1])
    return curves.tabulated_curve(speed, output)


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
