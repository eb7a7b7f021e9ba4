"""Open a mapping that an earlier run or a notebook has stored."""

import os

import xarray as xr

from windshed.catalogs.weather.formats import open_netcdf, open_zarr
from windshed.core.runtime.lazy_arrays import sendable_variable
from windshed.core.runtime.sources import opening_input, read_by_workers, upload_advice
from windshed.core.storage.faults import is_transient
from windshed.core.storage.files import Location, find_files, fingerprint, is_url, locate, redact
from windshed.errors import InputError
from windshed.pipelines.downscale.settings import USUAL_SHEAR, DownscaleSettings

_TABLES = {"speed_knots", "probability", "mean_speed", "weather_lat", "weather_lon"}


def open_mapping(location: Location) -> xr.Dataset:
    """A lazy mapping from a result's folder, a Zarr store or a NetCDF file."""
    url = find_files(os.fspath(location).rstrip("/"))[0]
    name, is_netcdf = redact(url), url.lower().endswith(".nc")
    stores = [url] if is_netcdf else [f"{url}/mapping.zarr", url]
    for store in stores:
        try:
            mapping = (open_netcdf if is_netcdf else open_zarr)(store, cache=False)
        except (OSError, ValueError, KeyError) as error:
            if is_url(store) and is_transient(error):
                raise
            continue
        if set(mapping.variables) >= _TABLES and "layout" in mapping.attrs:
            identity = {"source": name, "fingerprint": fingerprint([store])}
            return _in_chunks(mapping.assign_attrs(identity), store).drop_encoding()
    raise InputError(
        f"{name}: holds no trained mapping. Give the output folder of a finished study with a "
        "`downscale` section, or the mapping.zarr in it."
    )


def _in_chunks(mapping: xr.Dataset, store: str) -> xr.Dataset:
    """Those that it is stored in. Text is short, and travels in the graph."""
    variables = {}
    with opening_input(upload_advice):
        read_by_workers(store)
        for name in (name for name in mapping.variables if name not in mapping.indexes):
            variable = mapping.variables[name]
            if variable.dtype.kind not in "biufmM":
                variables[name] = variable.compute()
                continue
            chunks = dict(variable.sizes) | variable.encoding.get("preferred_chunks", {})
            lazy = sendable_variable(variable, chunks, mapping.attrs, name)
            variables[name] = lazy.chunk(chunks, name=f"{name}-{mapping.attrs['fingerprint']}")
    coords = {name: variables.pop(name) for name in mapping.coords if name in variables}
    return mapping.assign(variables).assign_coords(coords)


def stored_mapping(settings: DownscaleSettings, height_m: float | None) -> xr.Dataset:
    """The mapping that the settings name, if it suits them and an atlas at `height_m`."""
    mapping = open_mapping(str(settings.mapping))
    height, shear = mapping.attrs["height_m"], mapping.attrs["shear"]
    if height_m not in (None, height):
        found = f"for an atlas at {height:g} m, but this one lies at {height_m:g} m"
    elif settings.shear not in (shear, USUAL_SHEAR):  # a result's study.yaml states the default
        found = f"with a shear of {shear:g}, but downscale.shear is {settings.shear:g}"
    else:
        return mapping
    raise InputError(
        f"{mapping.attrs['source']}: the mapping was trained {found}. Use what it was trained "
        "with, or remove downscale.mapping to train a new one."
    )


def refuse_replacing(settings: DownscaleSettings, out: str) -> None:
    """A run clears its folder of earlier steps before it reads a stored mapping."""
    if settings.mapping and _place(settings.mapping) in map(_place, (out, f"{out}/mapping.zarr")):
        raise InputError(
            f"{redact(out)}: holds the mapping that downscale.mapping names, and this run would "
            "replace it. Give another folder for the output."
        )


def _place(location: str) -> str:
    fs, path = locate(location)
    return os.path.realpath(path) if "file" in fs.protocol else location.rstrip("/")
