"""Open a wind atlas in one form, and tell from their names which rasters hold its parameters."""

import logging
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pyproj
import xarray as xr
from dask.tokenize import tokenize

from windshed.catalogs.atlas.layers import Layer, dataset_layers, read_layers
from windshed.catalogs.atlas.parameters import PARAMETERS, Kind
from windshed.catalogs.atlas.sending import atlas_advice, sendable_atlas, tiff_sidecars
from windshed.core.geo.rasters import atlas_bounds, georeferenced, step_of
from windshed.core.runtime.sources import opening_input, read_by_workers
from windshed.core.storage.files import Location, Source, find_files, fingerprint, redact
from windshed.errors import InputError, listed, suggestion

log = logging.getLogger(__name__)

AtlasSource = Source | Mapping[str, Location] | xr.Dataset

_HEIGHTS_M = (1, 500)
_SPEEDS = ("loc", "scale", "mean_speed")
_OTHER_SPEED_UNIT = re.compile(r"km|cm|kn|kt|mph|ft", re.IGNORECASE)

_WORDS = {
    "kappa": {
        "loc": {"loc", "location", "mu", "xi"},
        "scale": {"scale", "alpha"},
        "k": {"k"},
        "h": {"h", "o"},
    },
    "weibull": {"scale": {"scale", "a", "c", "lambda"}, "shape": {"shape", "k"}},
    "mean_speed": {"mean_speed": {"mean", "speed", "windspeed", "ws", "wspd"}},
}
# The Global Wind Atlas's other layers, whose values could pass for speeds.
_OTHER_LAYER = re.compile(r"density|capacity.?factor|elevation|roughness|bathymetry|\brix\b")


def open_atlas(
    source: AtlasSource,
    *,
    kind: Kind | None = None,
    height_m: float | None = None,
    crs: str | int | None = None,
) -> xr.Dataset:
    """Open a wind atlas: the distribution of wind speed in each cell of a fine grid.

    Parameters
    ----------
    source
        A Zarr store, a NetCDF file or GeoTIFFs, as a path, URL, glob, list or mapping from
        parameter to file; or a Dataset.
    kind
        `kappa`, `weibull` or `mean_speed`. By default, the first that the rasters' names allow.
    height_m
        Metres above ground, where neither the files nor their names tell. It also chooses among
        the rasters of several heights.
    crs
        The coordinate system, such as `EPSG:25832`, where the files state none or a wrong one.

    Returns
    -------
    xarray.Dataset
        On `(y, x)`, with NaN where there is no data: `loc`, `scale`, `k` and `h` of a Kappa
        atlas, `scale` and `shape` of a Weibull atlas, or `mean_speed`. Speeds are in m/s, and the
        attributes hold `kind` and `height_m`. It is lazy: only the windows that are used get read.

    Examples
    --------
    >>> from windshed.catalogs import open_atlas
    >>> atlas = open_atlas("windshed-demo/inputs/atlas.zarr")
    >>> atlas.kind, atlas.height_m, sorted(atlas)
    ('kappa', 10.0, ['h', 'k', 'loc', 'scale'])
    >>> atlas["scale"].shape
    (1024, 1536)
    """
    if kind is not None and kind not in PARAMETERS:
        raise InputError(f"'{kind}' is no kind of atlas. {suggestion(kind, PARAMETERS)}")
    with opening_input(atlas_advice):
        return sendable_atlas(_opened(source, kind, height_m, crs))


def _opened(
    source: AtlasSource, kind: Kind | None, height_m: float | None, crs: str | int | None
) -> xr.Dataset:
    layers, digest = _layers(source)
    at_height = [layer for layer in layers if layer.height_m in (height_m, None)]
    is_choice = height_m is not None and any(layer.height_m for layer in at_height)
    found_kind, chosen = _choose_layers(at_height if is_choice else layers, kind)
    name = listed(dict.fromkeys(layer.source for layer in chosen.values()))
    atlas = _on_one_grid(chosen, _crs(list(chosen.values()), crs, name))
    atlas.attrs = {"kind": found_kind, "height_m": _height(list(chosen.values()), height_m, name)}
    atlas.attrs |= {"fingerprint": tokenize(digest, atlas.attrs, crs)[:16], "source": name}
    _check_place(atlas)
    return atlas


def _layers(source: AtlasSource) -> tuple[list[Layer], str]:
    """Every raster of the source, and a digest of their values and names."""
    if isinstance(source, xr.Dataset):
        return dataset_layers(source, source.attrs.get("source", "The atlas")), tokenize(source)
    if isinstance(source, Mapping):
        files = find_files(list(source.values()))
        layers = [_layer_for(str(parameter), file) for parameter, file in source.items()]
    else:
        files = find_files(source)
        layers = [layer for file in files for layer in read_layers(file)]
    for sidecar in (beside := [sidecar for file in files for sidecar in tiff_sidecars(file)]):
        read_by_workers(sidecar)
    return layers, tokenize(fingerprint([*files, *beside]), [layer.label for layer in layers])


def _layer_for(parameter: str, location: Location) -> Layer:
    layers = [layer for file in find_files(location) for layer in read_layers(file)]
    if len(layers) != 1:
        problem = f"holds {len(layers)} rasters, but must hold `{parameter}` alone"
        raise InputError(f"{redact(os.fspath(location))}: {problem}.")
    return replace(layers[0], label=parameter)


def _height(layers: Sequence[Layer], given: float | None, name: str) -> float:
    stated = sorted({layer.height_m for layer in layers if layer.height_m is not None})
    if len(stated) > 1:
        raise InputError(f"{name}: the rasters are for {listed(stated)} m. Give one height's.")
    if given is None and not stated:
        raise InputError(f"{name}: the atlas does not state its height. Give `height_m`.")
    height = float(stated[0] if given is None else given)
    if not _HEIGHTS_M[0] <= height <= _HEIGHTS_M[1]:
        raise InputError(f"{name}: height_m is {height:g}. Give metres above ground, 1 to 500.")
    if stated and stated[0] != height:
        log.warning("%s: read as %g m, although it says %g m.", name, height, stated[0])
    return height


def _crs(layers: Sequence[Layer], given: str | int | None, name: str) -> pyproj.CRS:
    stated = [layer.crs for layer in layers if layer.crs is not None]
    if given is None and not stated:
        raise InputError(f"{name}: the atlas has no CRS. Give `crs`, such as EPSG:25832.")
    try:
        crs = stated[0] if given is None else pyproj.CRS(given)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{name}: '{given}' is no CRS. Give one such as EPSG:25832.") from None
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(f"{name}: the CRS '{crs.name}' is not on the Earth. Give `crs`.")
    if others := [other.name for other in stated if not crs.equals(other, ignore_axis_order=True)]:
        if given is None:
            raise InputError(f"{name}: the CRS differ: {crs.name} and {others[0]}. Use one grid.")
        log.warning("%s: read as %s, although it says %s.", name, crs.name, others[0])
    return crs


def _on_one_grid(layers: Mapping[str, Layer], crs: pyproj.CRS) -> xr.Dataset:
    first = next(iter(layers.values()))
    (x, x_step), (y, y_step) = (_even_axis(first, axis) for axis in "xy")
    for layer in layers.values():
        for axis, centres, step in (("x", x, x_step), ("y", y, y_step)):
            own = _even_axis(layer, axis)[0]
            if own.size != centres.size or np.abs(own - centres).max() > abs(step) / 100:
                raise InputError(
                    f"{layer.source}: its {axis} has {own.size} cells from {own[0]:g} to "
                    f"{own[-1]:g}, but that of {first.source} has {centres.size} from "
                    f"{centres[0]:g} to {centres[-1]:g}. Put all parameters on one grid."
                )
    variables = {name: _variable(name, layer) for name, layer in layers.items()}
    return georeferenced(xr.Dataset(variables, {"y": y, "x": x}), crs, (x_step, y_step))


def _even_axis(layer: Layer, name: str) -> tuple[np.ndarray, float]:
    """The centres, freed of the rounding of float32, and their step."""
    axis = layer.values[name]
    if axis.size > 1 or "cell_size" in axis.attrs:
        step = step_of(axis.astype(float))
        even = float(axis[0]) + step * np.arange(axis.size)
        miss = np.abs(even - axis.values).max()
        if step and miss <= abs(step) / 20:
            return (axis.values if axis.dtype == float and miss < abs(step) * 1e-6 else even), step
    raise InputError(f"{layer.source}: `{name}` needs two or more evenly spaced cell centres.")


def _variable(name: str, layer: Layer) -> xr.Variable:
    variable = layer.values.variable.copy(deep=False)
    units = str(variable.attrs.get("units", ""))
    if name in _SPEEDS and _OTHER_SPEED_UNIT.match(units):
        raise InputError(f"{layer.source}: `{name}` is in {units}. Convert it to m/s.")
    variable.attrs = {"units": "m s-1" if name in _SPEEDS else "1"}
    return variable


def _check_place(atlas: xr.Dataset) -> None:
    try:
        west, south, east, north = atlas_bounds(atlas)
    except pyproj.exceptions.ProjError:
        west = south = east = north = np.nan
    if not (np.isfinite(west + east) and south < north):
        raise InputError(
            f"{atlas.attrs['source']}: x = {atlas['x'].values[0]:g}, y = {atlas['y'].values[0]:g} "
            "is no place on Earth in the atlas's CRS. Give the right `crs`."
        )


def _choose_layers(layers: Sequence[Layer], kind: str | None) -> tuple[str, dict[str, Layer]]:
    """The kind, which is the fullest that the layers allow unless given, and its layers."""
    usable = [layer for layer in layers if not _OTHER_LAYER.search(" ".join(_words(layer)))]
    for candidate in [kind] if kind else _candidate_kinds(usable):
        named = {name: _named(usable, candidate, name) for name in PARAMETERS[candidate]}
        if all(named.values()):
            return candidate, {name: _unique_match(found, name) for name, found in named.items()}
    if kind and _are_in_order(usable, kind):
        return kind, dict(zip(PARAMETERS[kind], usable, strict=True))
    raise InputError(_no_match_message(layers, kind))


def _words(layer: Layer) -> list[str]:
    return re.findall(r"[a-z]+", layer.label.lower())


def _candidate_kinds(layers: Sequence[Layer]) -> list[str]:
    """A Kappa atlas that lacks a file still has a `scale` and a `k`, and is no Weibull atlas."""
    is_kappa = _named(layers, "kappa", "loc") or any("kappa" in _words(layer) for layer in layers)
    has_h = any(_words(layer)[-1:] == ["h"] for layer in layers)
    return ["kappa"] if is_kappa or has_h else list(PARAMETERS)


def _named(layers: Sequence[Layer], kind: str, parameter: str) -> list[Layer]:
    exact = [layer for layer in layers if layer.label.lower() == parameter]
    return exact or [layer for layer in layers if _parameter(layer, kind) == parameter]


def _parameter(layer: Layer, kind: str) -> str | None:
    """The last word that names a parameter decides."""
    words = _words(layer)
    if kind == "mean_speed" and {"weibull", "kappa", "std", "max"} & set(words):
        return None
    meant = (name for word in words[::-1] for name, known in _WORDS[kind].items() if word in known)
    return next(meant, None)


def _unique_match(found: Sequence[Layer], parameter: str) -> Layer:
    if len(found) > 1:
        raise InputError(
            f"{listed(dict.fromkeys(layer.source for layer in found))}: several rasters could be "
            f"`{parameter}`: {listed(layer.label for layer in found)}. Give one raster for each "
            "parameter, or choose among heights with `height_m`."
        )
    return found[0]


def _are_in_order(layers: Sequence[Layer], kind: str) -> bool:
    """Unnamed bands are in the order of the parameters, and a lone raster is the mean speed."""
    if len(layers) != len(PARAMETERS[kind]):
        return False
    if kind == "mean_speed":
        return not {"weibull", "kappa"} & set(_words(layers[0]))
    return not any(layer.label for layer in layers)


def _no_match_message(layers: Sequence[Layer], kind: str | None) -> str:
    kinds = [kind] if kind else list(PARAMETERS)
    needs = "; ".join(f"a {name} atlas needs {', '.join(PARAMETERS[name])}" for name in kinds)
    remedy = "Give a file for each parameter, as in {scale: A.tif, shape: k.tif}"
    return (
        f"{listed(dict.fromkeys(layer.source for layer in layers))}: found the rasters "
        f"{listed(layer.label or 'unnamed' for layer in layers)}, but {needs}. "
        f"{remedy}{'' if kind else ', or state `kind`'}."
    )
