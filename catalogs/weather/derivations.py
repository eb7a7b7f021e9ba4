"""Which canonical variables follow from the fields that a source has, and how."""

import logging
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from windshed.catalogs.weather.fields import Field
from windshed.catalogs.weather.names import KINDS, Naming
from windshed.catalogs.weather.options import DAY
from windshed.catalogs.weather.parts import Part
from windshed.catalogs.weather.timeline import TimeStep
from windshed.errors import InputError, listed, suggestion
from windshed.kernels.arrays import Floats32

log = logging.getLogger(__name__)

Key = tuple[str, str]  # the canonical variable that a field is of, and its quantity
Formula = tuple[Callable[..., Floats32], tuple[Key, ...]]

_OUTPUTS = [name for name in KINDS if name != "diffuse_horizontal"]
_GHI, _DIRECT, _DIFFUSE = ((n, n) for n in ("ghi", "direct_horizontal", "diffuse_horizontal"))


@dataclass(frozen=True)
class Derivation:
    name: str
    combine: Callable[..., Floats32]
    inputs: dict[Key, list[Field]]

    def warn_of_vector_means(self, step: TimeStep) -> None:
        if self.combine is _speed and step.duration >= DAY:
            log.warning(
                "%s is the speed of u and v at a step of %s. If those are means, it is lower than "
                "the mean speed.",
                *(self.name, step),
            )


def _speed(u: Floats32, v: Floats32) -> Floats32:
    """In place, and several times faster than `hypot`, whose care for overflow no wind needs."""
    u *= u
    v *= v
    u += v
    np.sqrt(u, out=u)
    return u


def _difference(total: Floats32, part: Floats32) -> Floats32:
    return (total - part).clip(min=0)


def _formulas(name: str) -> list[Formula]:
    """The stored variable itself comes first, and then what it can be derived from."""
    if name not in KINDS:
        return [(np.asarray, ((name, "speed"),)), (_speed, ((name, "u"), (name, "v")))]
    formulas: list[Formula] = [(np.asarray, ((name, name),))]
    if name == "ghi":
        formulas.append((np.add, (_DIRECT, _DIFFUSE)))
    if name == "direct_horizontal":
        formulas.append((_difference, (_GHI, _DIFFUSE)))
    return formulas


def find_derivations(
    fields: Sequence[Field], parts: Sequence[Part], naming: Naming, source: str
) -> list[Derivation]:
    groups: dict[Key, list[Field]] = defaultdict(list)
    for field in fields:
        if field.times.stamps.size:
            groups[field.meaning.target, field.meaning.quantity].append(field)
    _require_named(fields, parts, naming, source)
    meanings = [group[0].meaning for group in groups.values()]
    heights = {meaning.target: meaning.height for meaning in meanings if meaning.kind == "wind"}
    derivations = []
    for name in (*sorted(heights, key=lambda name: heights[name] or 0), *_OUTPUTS):
        possible = [(how, keys) for how, keys in _formulas(name) if groups.keys() >= set(keys)]
        if possible and name not in naming.left_out:
            combine, keys = possible[0]
            derivations.append(Derivation(name, combine, {key: groups[key] for key in keys}))
            _require_one_formula([groups[other[-1]] for _, other in possible], name)
        elif name in heights:
            log.warning("%s: %s is left out, as one of u and v is absent.", source, name)
    if not derivations:
        raise _no_variable_error(fields, parts, source)
    return derivations


def _require_one_formula(formulas: list[list[Field]], name: str) -> None:
    """The first formula is used throughout, so no other may be all that a period has."""
    (first, last), *others = [_period(fields) for fields in formulas]
    for fields, (earliest, latest) in zip(formulas[1:], others, strict=True):
        if first - earliest > DAY or latest - last > DAY:
            raise InputError(
                f"{formulas[0][0].stored} gives {name} for one period, and {fields[0].stored} is a "
                "part of it for another. Open them apart, or ingest one after the other."
            )


def _period(fields: list[Field]) -> tuple[np.datetime64, np.datetime64]:
    stamps = [field.times.stamps for field in fields]
    return min(own.min() for own in stamps), max(own.max() for own in stamps)


def _names(parts: Sequence[Part]) -> list[str]:
    return list(dict.fromkeys(str(name) for part in parts for name in part.dataset.data_vars))


def _require_named(
    fields: Sequence[Field], parts: Sequence[Part], naming: Naming, source: str
) -> None:
    if all(part.is_canonical for part in parts):
        return
    found = {str(field.stored.name).casefold() for field in fields}
    for name, meaning in naming.meanings.items():
        if name.casefold() not in found:
            raise InputError(
                f"{source}: has no numeric variable '{name}' for {meaning.target}. "
                f"{suggestion(name, _names(parts))}"
            )


def _no_variable_error(fields: Sequence[Field], parts: Sequence[Part], source: str) -> InputError:
    if fields and not any(field.times.stamps.size for field in fields):
        return InputError(f"{source}: its time axis is empty. Download it again.")
    return InputError(
        f"{source}: holds no variable that windshed uses: wind speed or u and v at a known "
        "height, air temperature, downward short-wave radiation, or surface or sea-level "
        f"pressure. It holds: {listed(_names(parts), most=30) or 'no data'}. If one of these is "
        "such a variable, name it in the option variables, as in {wind_speed_100m: NAME}."
    )
