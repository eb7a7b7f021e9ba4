"""Place a fleet on the weather and the atlas, and give each turbine its curve."""

import logging
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from windshed.catalogs.atlas import atlas_at, covers
from windshed.catalogs.fleet import require_complete
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Flags, Floats
from windshed.kernels.curves import PowerCurve
from windshed.pipelines.curves import SpecificPower, power_curve
from windshed.pipelines.downscale.cells import coarse_cells, small
from windshed.pipelines.downscale.settings import OWN_CURVES, DownscaleSettings

logger = logging.getLogger(__name__)

NO_ATLAS = "none"
_SPECIFIC_POWER = (50, 1500)  # W/m2; anything else is a slip in the power or the rotor
_UNITS = {
    "lat": "degrees_north",
    "lon": "degrees_east",
    "power_kw": "kW",
    "hub_height_m": "m",
    "rotor_diameter_m": "m",
}
_DATES = ("commissioned", "decommissioned")


def place_fleet(
    fleet: pd.DataFrame,
    mapping: xr.Dataset,
    atlas: xr.Dataset | None = None,
    *,
    outside: Literal["error", "drop"] = "error",
) -> xr.Dataset:
    """The fleet's columns as coordinates on `turbine`, with the atlas's lazy values at each.

    `turbine` is the row's position in `fleet`. Turbines `outside` the atlas or the mapping's cells
    are an error that names them, or are dropped. `attrs` counts all rows dropped or estimated.
    """
    if outside not in ("error", "drop"):
        raise InputError(f"`outside` is '{outside}', but can only be error or drop.")
    _require_same_height(mapping, atlas)
    attrs = {"left_out": {}, "dropped": {}, "estimated": {}, "source": "The fleet"} | fleet.attrs
    fleet = fleet.reindex(columns=[*_UNITS, *_DATES]).reset_index(drop=True)
    fleet.attrs = attrs
    if outside == "error":
        require_complete(fleet, dated=False)
    fleet = _covered(fleet, mapping, atlas, outside)
    require_complete(fleet, dated=False)
    _require_sizes(fleet)
    sites = (
        xr.Dataset() if atlas is None else atlas_at(atlas, fleet["lat"].values, fleet["lon"].values)
    )
    variables = {name: ("turbine", site.data, site.attrs) for name, site in sites.items()}
    kind = NO_ATLAS if atlas is None else atlas.attrs["kind"]
    attrs = fleet.attrs | {"atlas_kind": kind, "height_m": float(mapping.attrs["height_m"])}
    return xr.Dataset(variables, _columns(fleet), attrs)


def turbine_curves(turbines: xr.Dataset, settings: DownscaleSettings) -> list[PowerCurve]:
    """Each turbine's curve. One whose own specific power is unknown gets the generic curve."""
    if not has_own_curves(settings):
        curve = power_curve(settings.curve, smoothing=settings.smoothing)
        return [curve] * turbines.sizes["turbine"]
    ratings, kind = np.unique(specific_power(turbines).round(), return_inverse=True)
    choices = ("generic" if np.isnan(r) else SpecificPower(specific_power_w_m2=r) for r in ratings)
    curves = [power_curve(choice, smoothing=settings.smoothing) for choice in choices]
    return [curves[number] for number in kind]


def has_own_curves(settings: DownscaleSettings) -> bool:
    return isinstance(settings.curve, str) and settings.curve.strip().lower() == OWN_CURVES


def specific_power(turbines: xr.Dataset) -> Floats:
    """Rated power over swept area in W/m2, or NaN where that is unknown or not believable."""
    area = np.pi / 4 * small(turbines["rotor_diameter_m"]) ** 2
    rating = 1000 * small(turbines["power_kw"]) / np.where(area > 0, area, np.nan)
    return np.where((rating >= _SPECIFIC_POWER[0]) & (rating <= _SPECIFIC_POWER[1]), rating, np.nan)


def named(lat: Any, lon: Any, numbers: Any) -> str:
    """Turbines for a message, by a position that can be searched for in their file."""
    places = zip(np.asarray(numbers), np.asarray(lat), np.asarray(lon), strict=True)
    return listed((f"turbine {n} (lat {y:.8g}, lon {x:.8g})" for n, y, x in places), most=5)


def _require_same_height(mapping: xr.Dataset, atlas: xr.Dataset | None) -> None:
    if atlas is not None and atlas.attrs["height_m"] != mapping.attrs["height_m"]:
        raise InputError(
            f"{atlas.attrs.get('source', 'The atlas')}: lies at {atlas.attrs['height_m']:g} m, but "
            f"the mapping was trained for {mapping.attrs['height_m']:g} m. Train a new one."
        )


def _require_sizes(fleet: pd.DataFrame) -> None:
    is_sound = fleet["hub_height_m"].between(1, 500) & fleet["power_kw"].between(1e-3, 1e6)
    if len(odd := fleet[~is_sound]):
        raise InputError(
            f"{fleet.attrs['source']}: {named(odd['lat'], odd['lon'], odd.index)}: the first has a "
            f"hub height of {odd['hub_height_m'].iloc[0]:g} m and {odd['power_kw'].iloc[0]:g} kW. "
            "Give a height from 1 to 500 m and a power above zero."
        )


def _covered(
    fleet: pd.DataFrame, mapping: xr.Dataset, atlas: xr.Dataset | None, outside: str
) -> pd.DataFrame:
    is_placed = fleet[["lat", "lon"]].notna().all(axis=1).to_numpy()
    fleet = keep_turbines(fleet, is_placed, "with no position", outside)
    if atlas is not None:
        is_inside = covers(atlas, fleet["lat"].values, fleet["lon"].values)
        fleet = keep_turbines(fleet, is_inside, "outside the atlas", outside)
    cells = coarse_cells(mapping)
    has_reference = "reference_knots" in mapping
    reason = "outside the weather" + " or the reference" * has_reference
    reach = f", which reach {cells.max_distance_km:g} km" * (cells.layout == "points")
    hint = f" The cells lie at {cells.extent}{reach}."
    return keep_turbines(fleet, cells.find(fleet["lat"], fleet["lon"]) >= 0, reason, outside, hint)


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


def _columns(fleet: pd.DataFrame) -> dict[str, Any]:
    numbers = {n: ("turbine", fleet[n].to_numpy(float), {"units": u}) for n, u in _UNITS.items()}
    in_utc = {name: pd.to_datetime(fleet[name], utc=True).dt.tz_localize(None) for name in _DATES}
    dates = {name: ("turbine", days.to_numpy("datetime64[s]")) for name, days in in_utc.items()}
    return {"turbine": fleet.index.to_numpy(), **numbers, **dates}
