"""Find the variables of a part that we can use, at which heights, and what their dimensions mean.

Those on pressure or model levels are passed over.
"""

import logging
import posixpath
import re
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import xarray as xr

from windshed.catalogs.weather.names import Meaning, Naming
from windshed.catalogs.weather.options import Options
from windshed.catalogs.weather.parts import Part, StoredVariable
from windshed.catalogs.weather.space import Cells, locate, one_point
from windshed.catalogs.weather.timestamps import (
    Timestamps,
    find_time,
    is_preliminary,
    read_timestamps,
)
from windshed.catalogs.weather.units import EXAMPLES, Unit, parse_unit
from windshed.errors import InputError, listed

log = logging.getLogger(__name__)

Label = int | str

_MEMBER = re.compile(r"number|member(_id)?|reali[sz]ation|ens(emble)?(_?member)?\d?", re.I)
_MEMBER_IN_NAME = re.compile(r"(?<![a-z])mem(?:ber)?[_-]?(\d+)", re.I)
_NO_UNIT = ("", "unknown", "none", "-", "~")

_HEIGHT = re.compile(r"height(_?above_?ground)?(_?\d+m?)?|height_level", re.I)
_LEVEL = re.compile(r"(pressure_|model_)?lev(el)?s?|plev\d*|isobaric.*|hybrid|sigma|lv_.*|z", re.I)
_METRES = ("m", "meter", "meters", "metre", "metres")
_HEIGHT_IN_TEXT = re.compile(r"(?<![\d])(\d+)[ _-]?m(?:et(?:er|re)s?)?(?![a-z/]| s)", re.I)
_ALOFT = re.compile(r"tropopause|sigma|cloud|pressure level|isobaric|hybrid|max.*wind", re.I)
_ELEVATION = re.compile(r"altitude|elevation|sea.level", re.I)
_SCREEN_HEIGHT_M = 10  # air temperature is measured at 1.5 or 2 m, and modelled up to here

Level = tuple[Meaning, dict[Hashable, int]]


@dataclass(frozen=True, eq=False)
class Field:
    """One quantity at one height in one file."""

    part: Part
    stored: StoredVariable
    meaning: Meaning
    unit: Unit
    times: Timestamps
    cells: Cells
    member_dim: Hashable | None
    members: tuple[Label, ...]
    """Empty where the file does not say which member it holds."""
    fixed: dict[Hashable, int]
    """The index along each other dimension, such as a level."""


def find_fields(part: Part, options: Options) -> list[Field]:
    """Of two variables for one quantity, only the one that takes precedence."""
    naming = options.naming
    if part.is_canonical:
        naming = Naming({}, {}, naming.left_out)
    zone = None if part.is_canonical or part.is_table else options.zone
    read_times = cache(partial(read_timestamps, part, zone=zone))
    fields: list[Field] = []
    for name, meaning, fixed in _wanted(part, naming):
        dims = part.dataset.variables[name].dims
        if (time := find_time(part, dims)) is None:
            raise InputError(
                f"{part.name}: variable '{name}' has no dates along any of its dimensions "
                f"({listed(dims)}). Give it a time coordinate with a unit such as "
                "'hours since 1900-01-01'."
            )
        times = _within_valid_range(read_times(time, dims), part, options)
        unit = _unit(part, name, meaning, naming)
        member_dim, members = _members(part, dims)
        others = set(dims) - {*times.dims, member_dim, *fixed}
        cells = _cells(part, name, others, options)
        stored = StoredVariable.of(part, name)
        field = Field(part, stored, meaning, unit, times, cells, member_dim, members, fixed)
        fields += _by_expver(field, others - set(cells.dims))
    return fields


def _wanted(part: Part, naming: Naming) -> list[tuple[Hashable, Meaning, dict[Hashable, int]]]:
    found = [
        (name, level, fixed)
        for name, variable in part.dataset.data_vars.variables.items()
        if variable.dtype.kind in "iuf" and (meaning := naming.meaning(str(name), variable.attrs))
        for level, fixed in _usable_levels(part, name, meaning)
        if naming.is_wanted(level)
    ]
    found.sort(key=lambda entry: -entry[1].precedence)  # the last of each quantity stays
    return list({(entry[1].target, entry[1].quantity): entry for entry in found}.values())


def _within_valid_range(times: Timestamps, part: Part, options: Options) -> Timestamps:
    """ARCO pads its axis with a century of unwritten stamps, and says which part is real."""
    attrs = part.dataset.attrs
    edges = {"start": attrs.get("valid_time_start"), "end": attrs.get("valid_time_stop")}
    valid = Options.parse(edges)
    is_later = options.end is not None and valid.end is not None and options.end > valid.end
    if is_later and "valid_time_stop_era5t" in attrs:
        valid = Options.parse(edges | {"end": attrs["valid_time_stop_era5t"]})
    if valid.start is not None:
        times = times.select(times.stamps >= valid.start)
    return times if valid.end is None else times.select(times.stamps <= valid.end)


def _unit(part: Part, name: Hashable, meaning: Meaning, naming: Naming) -> Unit:
    attrs = part.dataset.variables[name].attrs
    written = str(attrs.get("units", attrs.get("unit", attrs.get("Units", "")))).strip()
    stated = naming.units.get(meaning.target) or ("" if written.lower() in _NO_UNIT else written)
    # Open-Meteo has our name for the wind, and km/h.
    is_doubtful = part.is_table and meaning.kind == "wind" and meaning.family == "canonical"
    text = stated or (None if is_doubtful else meaning.implied_unit)
    if text and (unit := parse_unit(text, meaning.kind)):
        return unit
    found = f"the unit '{text}', which is unknown for {meaning.kind}" if text else "no unit"
    choices = EXAMPLES[meaning.kind]
    raise InputError(
        f"{part.name}: '{name}' has {found}. Give it in the option variables, as in "
        f"{{{meaning.target}: {{unit: {choices[0]}}}}} (or {listed(choices[1:])}), or leave the "
        f"variable out with {{{meaning.target}: null}}."
    )


def _members(part: Part, dims: tuple[Hashable, ...]) -> tuple[Hashable | None, tuple[Label, ...]]:
    variables = part.dataset.variables
    dim = next((dim for dim in dims if _is_member(part, dim)), None)
    if dim is not None and part.dataset.sizes[dim] > 1:
        labels = part.values(dim) if dim in variables else np.arange(part.dataset.sizes[dim])
        members = tuple(map(_label, labels.tolist()))
        return dim, members if len(set(members)) == len(members) else tuple(range(len(members)))
    if found := _MEMBER_IN_NAME.search(posixpath.basename(part.name)):
        return None, (int(found[1]),)
    for name, variable in variables.items():
        if variable.size == 1 and _is_member(part, name):
            return None, (_label(part.values(name).item()),)
    given = part.dataset.attrs.get("variant_label", part.dataset.attrs.get("realization"))
    return None, () if given is None else (_label(given),)


def _is_member(part: Part, name: Hashable) -> bool:
    attrs = part.dataset.variables[name].attrs if name in part.dataset.variables else {}
    return bool(_MEMBER.fullmatch(str(name))) or attrs.get("standard_name") == "realization"


def _label(value: Any) -> Label:
    return int(float(value)) if re.fullmatch(r"\d+(\.0)?", str(value)) else str(value)


def _cells(part: Part, name: Hashable, dims: set[Hashable], options: Options) -> Cells:
    if empty := [dim for dim in dims if not part.dataset.sizes[dim]]:
        raise InputError(f"{part.name}: '{name}' has no cells along '{empty[0]}'. Cut it anew.")
    cells = locate(part, name, dims)
    if cells is None and any(part.dataset.sizes[dim] > 1 for dim in dims - {"expver"}):
        raise InputError(
            f"{part.name}: nothing says where the cells of '{name}' along "
            f"{listed(sorted(map(str, dims)))} lie. Add the coordinates lat and lon, in degrees."
        )
    is_unplaced = cells is None or (cells.lat.size == 1 and np.isnan(cells.lat).all())
    if options.position is not None and not is_unplaced:
        raise InputError(f"{part.name}: has positions of its own. Leave out lat and lon.")
    if cells is None or options.position is not None:
        return one_point(*options.position or (np.nan, np.nan))
    return cells


def _by_expver(field: Field, dims: set[Hashable]) -> Iterator[Field]:
    """Old downloads keep final data and ERA5T side by side. Other dimensions must have length 1."""
    sizes = field.part.dataset.sizes
    if long := [dim for dim in dims - {"expver"} if sizes[dim] > 1]:
        raise InputError(
            f"{field.stored}: its dimension '{long[0]}' is neither time, space, a height nor an "
            "ensemble. Select one index of it first, or rename it to 'member' or 'height'."
        )
    fixed = field.fixed | dict.fromkeys(dims, 0)
    if "expver" not in dims:
        yield replace(field, fixed=fixed)
        return
    is_labelled = "expver" in field.part.dataset.variables
    later = is_preliminary(field.part.values("expver")) if is_labelled else range(sizes["expver"])
    for index, rank in enumerate(later):
        times = replace(field.times, ranks=field.times.ranks + int(rank))
        yield replace(field, times=times, fixed=fixed | {"expver": index})


def _usable_levels(part: Part, name: Hashable, meaning: Meaning) -> Iterator[Level]:
    """The variable at each height that we can use, with the index that selects that height."""
    variable = part.dataset.variables[name]
    vertical = _vertical(part, variable)
    if vertical is not None and vertical in variable.dims and variable.sizes[vertical] > 1:
        yield from _levels_along(part, name, vertical, meaning)
    elif meaning.is_named or meaning.height or not _may_be_aloft(name, meaning):
        yield meaning, {}
    elif not _is_aloft(part, variable, vertical):
        height = _lone_height(part, variable, vertical)
        if meaning.kind != "wind" or height:
            yield from _at_height(meaning, height, {})
        else:
            log.warning(
                "%s: '%s' is left out, as nothing gives its height. Name it in the option "
                "variables, as in {wind_speed_10m: NAME} or {wind_speed_10m: [U, V]}.",
                *(part.name, name),
            )


def _may_be_aloft(name: Hashable, meaning: Meaning) -> bool:
    """Whether the name alone leaves the level open, as `air` does and `t2m` does not."""
    is_generic = meaning.family in ("other", "canonical")
    return name == "pres" or (is_generic and meaning.kind in ("wind", "temperature"))


def _at_height(
    meaning: Meaning, height: float | None, fixed: dict[Hashable, int]
) -> Iterator[Level]:
    if meaning.kind == "wind":
        yield meaning._replace(height=height), fixed
    elif (height or 0) <= _SCREEN_HEIGHT_M:
        yield meaning, fixed


def _levels_along(part: Part, name: Hashable, dim: Hashable, meaning: Meaning) -> Iterator[Level]:
    heights = part.values(dim).astype(float).tolist() if _is_height(part, dim) else []
    if meaning.kind != "wind":
        wanted = sorted(heights)[:1]
    else:
        wanted = [meaning.height] if meaning.is_named else [h for h in heights if h > 0]
    if meaning.is_named and not (wanted and wanted[0] in heights):
        raise InputError(
            f"{part.name}: '{name}' has no level for {meaning.target} along '{dim}'. Name one of "
            "its heights in metres, or select the level first."
        )
    for height in wanted:
        yield from _at_height(meaning, height, {dim: heights.index(height)})


def _vertical(part: Part, variable: xr.Variable) -> Hashable | None:
    """The variable's vertical dimension, or else a scalar coordinate that says its level."""
    declared = variable.encoding.get("coordinates") or variable.attrs.get("coordinates")
    scalars = [
        name
        for name, coordinate in part.dataset.coords.variables.items()
        if coordinate.ndim == 0 and (not declared or name in declared.split())
    ]
    names = (*variable.dims, *scalars)
    return next((n for n in names if _is_height(part, n) or _LEVEL.fullmatch(str(n))), None)


def _is_height(part: Part, name: Hashable) -> bool:
    coordinate = part.dataset.variables.get(name)
    if coordinate is None or _ELEVATION.search(str(coordinate.attrs)):
        return False
    unit = str(coordinate.attrs.get("units", "")).lower()
    if _HEIGHT.fullmatch(str(name)) or coordinate.attrs.get("standard_name") == "height":
        return unit in ("", *_METRES) and coordinate.dtype.kind in "iuf"
    return bool(_LEVEL.fullmatch(str(name))) and unit in _METRES


def _is_aloft(part: Part, variable: xr.Variable, vertical: Hashable | None) -> bool:
    described = " ".join(str(variable.attrs.get(key, "")) for key in ("level_desc", "long_name"))
    return bool(_ALOFT.search(described)) or not (vertical is None or _is_height(part, vertical))


def _lone_height(part: Part, variable: xr.Variable, vertical: Hashable | None) -> float | None:
    if vertical is not None:
        return float(np.ravel(part.values(vertical))[0])
    if re.fullmatch(r"\d+(\.\d+)?", given := str(variable.attrs.get("height", ""))):
        return float(given)
    texts = [variable.attrs.get(key, "") for key in ("height", "level_desc", "long_name")]
    found = _HEIGHT_IN_TEXT.search(" ; ".join(map(str, texts)))
    # NOAA names its files like uwnd.10m.1906.nc.
    found = found or re.search(r"wnd\.(\d+)m\.", posixpath.basename(part.name))
    return float(found[1]) if found else None
