"""Place sites in the regions, on the atlas and on the weather, or name those that lie outside."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from windshed.catalogs.atlas import covers
from windshed.catalogs.regions.places import OFF_BORDER_KM, regions_at
from windshed.core.geo.rasters import describe_bounds
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Array, Flags
from windshed.pipelines.shared.local_wind.coarse import coarse_cells
from windshed.pipelines.shared.local_wind.placement import place_fleet

_KEPT = ("lat", "lon", "hub_height_m")


def place_sites(
    sites: pd.DataFrame, mapping: xr.Dataset, regions: xr.Dataset, atlas: xr.Dataset | None = None
) -> xr.Dataset:
    """Place sites in the regions, on the mapping's cells and on the atlas.

    A site up to 15 km off a border joins the nearest region. One error names all sites that lie
    outside. Computing the result raises another if the atlas has no data at a site.

    Parameters
    ----------
    sites
        With `lat` and `lon` in degrees and `hub_height_m`, and the names as its index.
    mapping
        From `train_mapping`.
    regions
        From `read_regions`.
    atlas
        From `open_atlas`. Without one, a site takes the wind of its coarse cell.

    Returns
    -------
    xarray.Dataset
        On `site`, the coordinates `region`, `region_name` and `off_border_km` beside the table's
        own, and the atlas's lazy parameters as variables.

    Examples
    --------
    >>> import pandas as pd
    >>> import windshed
    >>> from windshed.catalogs import read_regions
    >>> from windshed.pipelines.siting import place_sites
    >>> result = windshed.open_result("windshed-demo")
    >>> folder = "windshed-demo/inputs"
    >>> regions = read_regions(f"{folder}/regions.geojson", f"{folder}/regions.csv")
    >>> table = {"lat": [51.37], "lon": [-29.44], "hub_height_m": [140]}
    >>> sites = place_sites(pd.DataFrame(table, ["Moor"]), result["mapping"], regions)
    >>> sites["site"].item(), sites["region_name"].item()
    ('Moor', 'Pelishal')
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
    checked = partial(_require_data, sites=sites)
    variables = {
        name: ("site", values.data.map_blocks(checked, meta=values.data))
        for name, values in placed.items()
    }
    attrs = {name: placed.attrs[name] for name in ("atlas_kind", "height_m")}
    return xr.Dataset(variables, coords, attrs)


def _subject(sites: pd.DataFrame, is_chosen: Flags) -> str:
    """The start of a message about some of the sites, up to its verb."""
    chosen, source = sites[is_chosen], sites.attrs.get("source", "The sites")
    places = zip(chosen.index, chosen["lat"], chosen["lon"], strict=True)
    names = listed((f"'{name}' (lat {y:.8g}, lon {x:.8g})" for name, y, x in places), most=20)
    return f"{source}: {names} {'lies' if len(chosen) == 1 else 'lie'}"


def _require_data(values: Array, sites: pd.DataFrame) -> Array:
    if np.isnan(values).any():
        subject = _subject(sites, np.isnan(values))
        raise InputError(f"{subject} where the atlas has no data. Move or remove such sites.")
    return values


def _require_covered(
    sites: pd.DataFrame, mapping: xr.Dataset, regions: xr.Dataset, atlas: xr.Dataset | None
) -> None:
    """One message names the sites that fail any test, so that one correction is enough."""
    lat, lon = sites["lat"].to_numpy(float), sites["lon"].to_numpy(float)
    cells, tests = coarse_cells(mapping), {}
    if atlas is not None:
        tests[f"outside the atlas, which covers {describe_bounds(atlas)}"] = covers(atlas, lat, lon)
    tests[f"over {OFF_BORDER_KM} km outside the regions"] = regions_at(regions, lat, lon)[0] >= 0
    weather = "the weather" + " or the reference" * ("reference_knots" in mapping)
    reason = f"outside {weather}, whose cells in use lie at {cells.extent}"
    tests[reason] = cells.find(lat, lon) >= 0
    is_lost, faults = np.zeros(lat.size, bool), []
    for reason, is_inside in tests.items():
        if (is_new := ~is_inside & ~is_lost).any():
            faults.append(f"{_subject(sites, is_new)} {reason}.")
            is_lost |= is_new
    if faults:
        fits_swapped = (regions_at(regions, lon[is_lost].clip(-90, 90), lat[is_lost])[0] >= 0).any()
        swapped = "Latitude and longitude seem to be swapped. " * bool(fits_swapped)
        raise InputError(f"{' '.join(faults)} {swapped}Correct or remove such sites.")
