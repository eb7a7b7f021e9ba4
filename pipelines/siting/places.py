"""Place sites in the regions, on the atlas and on the weather, or name those that lie outside."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from windshed.catalogs.atlas import covers
from windshed.catalogs.regions.places import OFF_BORDER_KM, regions_at
from windshed.core.geo.rasters import describe_bounds
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Array, Flags
from windshed.pipelines.downscale import place_fleet
from windshed.pipelines.shared.local_wind.coarse import coarse_cells

_KEPT = ("lat", "lon", "hub_height_m")


def place_sites(
    sites: pd.DataFrame, mapping: xr.Dataset, regions: xr.Dataset, atlas: xr.Dataset | None = None
) -> xr.Dataset:
    """Each `site` with its `region`, and with the atlas's lazy values there.

    `sites` has `lat`, `lon` and `hub_height_m`, and the names as its index. Computing the result
    raises an error if the atlas has no data at a site.
    """
    _require_covered(sites, mapping, regions, atlas)
    region, km = regions_at(regions, sites["lat"], sites["lon"])
    placed = place_fleet(sites.assign(power_kw=1.0), mapping, atlas)
    coords = {name: ("site", placed[name].values, placed[name].attrs) for name in _KEPT} | {
        "site": np.array([str(name) for name in sites.index], object),
        "region": ("site", regions["region"].values[region].astype(object)),
        "region_name": ("site", regions["name"].values[region].astype(object)),
        "off_border_km": ("site", km, {"units": "km"}),
    }
    variables = {
        name: ("site", values.data.map_blocks(_with_data, _Names(sites), meta=values.data._meta))
        for name, values in placed.items()
    }
    attrs = {name: placed.attrs[name] for name in ("atlas_kind", "height_m")}
    return xr.Dataset(variables, coords, attrs)


class _Names:
    def __init__(self, sites: pd.DataFrame) -> None:
        self.sites = sites

    def of(self, is_chosen: Flags) -> str:
        """The start of a message, up to its verb."""
        chosen, source = self.sites[is_chosen], self.sites.attrs.get("source", "The sites")
        places = zip(chosen.index, chosen["lat"], chosen["lon"], strict=True)
        names = listed((f"'{name}' (lat {y:.8g}, lon {x:.8g})" for name, y, x in places), most=20)
        return f"{source}: {names} {'lies' if len(chosen) == 1 else 'lie'}"


def _with_data(values: Array, names: _Names) -> Array:
    if np.isnan(values).any():
        raise InputError(
            f"{names.of(np.isnan(values))} where the atlas has no data. Move or remove such sites."
        )
    return values


def _require_covered(
    sites: pd.DataFrame, mapping: xr.Dataset, regions: xr.Dataset, atlas: xr.Dataset | None
) -> None:
    """One message names the sites that fail any test, so that one correction is enough."""
    cells = coarse_cells(mapping)
    tests: dict[str, Callable[[Any, Any], Flags]] = {}
    if atlas is not None:
        tests[f"outside the atlas, which covers {describe_bounds(atlas)}"] = partial(covers, atlas)
    tests[f"over {OFF_BORDER_KM} km outside the regions"] = lambda *at: (
        regions_at(regions, *at)[0] >= 0
    )
    weather = "the weather" + " or the reference" * ("reference_knots" in mapping)
    tests[f"outside {weather}, whose cells in use lie at {cells.extent}"] = lambda *at: (
        cells.find(*at) >= 0
    )
    lat, lon = sites["lat"].to_numpy(float), sites["lon"].to_numpy(float)
    is_lost, faults = np.zeros(lat.size, bool), []
    for reason, holds in tests.items():
        if (is_new := ~holds(lat, lon) & ~is_lost).any():
            faults.append(f"{_Names(sites).of(is_new)} {reason}.")
            is_lost |= is_new
    if faults:
        fits_swapped = (regions_at(regions, lon[is_lost].clip(-90, 90), lat[is_lost])[0] >= 0).any()
        swapped = "Latitude and longitude seem to be swapped. " * bool(fits_swapped)
        raise InputError(f"{' '.join(faults)} {swapped}Correct or remove such sites.")
