"""Place a fleet on the mapping's cells and on the atlas."""

from typing import Any, Literal

import pandas as pd
import xarray as xr

from windshed.catalogs.atlas import atlas_at, covers
from windshed.catalogs.fleet import require_complete
from windshed.errors import InputError
from windshed.pipelines.shared.local_wind.coarse import coarse_cells, require_same_height
from windshed.pipelines.shared.local_wind.sites import NO_ATLAS
from windshed.pipelines.shared.turbines import keep_turbines, list_turbines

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
    """Place turbines on the mapping's cells, and look up the atlas at each.

    Parameters
    ----------
    fleet
        From `read_fleet`. Each row needs `lat` and `lon` in degrees, `power_kw` and `hub_height_m`.
    mapping
        From `train_mapping`.
    atlas
        From `open_atlas`, at the height that the mapping was trained for. Without one, all turbines
        in a coarse cell share its wind.
    outside
        Whether turbines outside the atlas or the mapping's cells are an error that names them, or
        are dropped.

    Returns
    -------
    xarray.Dataset
        The fleet's columns as coordinates on `turbine`, which is the row's position in `fleet`, and
        the atlas's lazy parameters as variables. The attributes `left_out`, `dropped` and
        `estimated` count rows by their reason.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_atlas, read_fleet
    >>> from windshed.pipelines.downscale import place_fleet
    >>> result = windshed.open_result("windshed-demo")
    >>> atlas = open_atlas("windshed-demo/inputs/atlas.zarr")
    >>> fleet = read_fleet("windshed-demo/inputs/turbines.csv", missing_hub_height="estimate")
    >>> turbines = place_fleet(fleet, result["mapping"], atlas, outside="drop")
    >>> turbines.sizes["turbine"], turbines.attrs["dropped"]
    (252, {'outside the atlas': 1})
    """
    if outside not in ("error", "drop"):
        raise InputError(f"`outside` is '{outside}', but can only be error or drop.")
    if atlas is not None:
        require_same_height(mapping, atlas)
    attrs = {"left_out": {}, "dropped": {}, "estimated": {}, "source": "The fleet"} | fleet.attrs
    fleet = fleet.reindex(columns=[*_UNITS, *_DATES]).reset_index(drop=True)
    fleet.attrs = attrs
    if outside == "error":
        require_complete(fleet, dated=False)
    fleet = _covered(fleet, mapping, atlas, outside)
    require_complete(fleet, dated=False)
    _require_sizes(fleet)
    sites = {} if atlas is None else atlas_at(atlas, fleet["lat"].values, fleet["lon"].values)
    variables = {name: ("turbine", site.data, site.attrs) for name, site in sites.items()}
    kind = NO_ATLAS if atlas is None else atlas.attrs["kind"]
    attrs = fleet.attrs | {"atlas_kind": kind, "height_m": float(mapping.attrs["height_m"])}
    return xr.Dataset(variables, _columns(fleet), attrs)


def _require_sizes(fleet: pd.DataFrame) -> None:
    is_valid = fleet["hub_height_m"].between(1, 500) & fleet["power_kw"].between(1e-3, 1e6)
    if len(odd := fleet[~is_valid]):
        raise InputError(
            f"{fleet.attrs['source']}: {list_turbines(odd['lat'], odd['lon'], odd.index)}: the "
            f"first has a hub height of {odd['hub_height_m'].iloc[0]:g} m and "
            f"{odd['power_kw'].iloc[0]:g} kW. Give a height from 1 to 500 m and a power above zero."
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


def _columns(fleet: pd.DataFrame) -> dict[str, Any]:
    numbers = {n: ("turbine", fleet[n].to_numpy(float), {"units": u}) for n, u in _UNITS.items()}
    in_utc = {name: pd.to_datetime(fleet[name], utc=True).dt.tz_localize(None) for name in _DATES}
    dates = {name: ("turbine", days.to_numpy("datetime64[s]")) for name, days in in_utc.items()}
    return {"turbine": fleet.index.to_numpy(), **numbers, **dates}
