"""Which stored variable is which, from its name, its attributes or the `variables` option."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from windshed.catalogs.weather.units import CANONICAL, Kind
from windshed.errors import InputError, suggestion

Family = Literal["ecmwf", "merra", "atlite", "open-meteo", "canonical", "other"]

KINDS: dict[str, Kind] = {
    "temperature": "temperature",
    "ghi": "irradiance",
    "direct_horizontal": "irradiance",
    "diffuse_horizontal": "irradiance",
    "pressure_surface": "pressure",
    "pressure_msl": "pressure",
}

_HIGHEST_BARE_M = 200  # ECMWF's u200
_H = r"(\d+(?:\.\d+)?)"
_SPEED = r"(?:wind_?speed|ws|wspd|wnd|ff|spd|speed)"
_AT_HEIGHT = rf"_?(?:at_)?{_H}_?(?:m|meters|metres)?(?:_mean)?"
_SHORT_GHI_NAMES = r"rsds|dswrf(?:sfc|_surface)?|sdswrf|swdown|sis"
_CANONICAL_WIND = re.compile(rf"wind_speed_{_H}m")

# Where a file has two variables for one quantity, the earlier line wins.
_NAMES: tuple[tuple[str, Family, str], ...] = (
    *((quantity, "canonical", quantity) for quantity in KINDS),
    ("speed", "canonical", _CANONICAL_WIND.pattern),
    ("speed", "ecmwf", rf"si{_H}|{_H}si|{_H}m_wind_speed"),
    ("speed", "atlite", rf"wnd{_H}m"),
    ("speed", "other", rf"{_SPEED}{_AT_HEIGHT}|{_SPEED}|sfcwind|si"),
    *(
        line
        for part, direction in (("u", "eastward"), ("v", "northward"))
        for line in (
            (part, "ecmwf", rf"{part}{_H}|{_H}{part}|{_H}m_{part}_component_of_wind"),
            (part, "merra", rf"{part}{_H}m"),
            (part, "other", rf"{part}(?:grd|wnd|wind|a)?_?{_H}m(?:aboveground)?"),
            (part, "other", rf"{direction}_wind_at_{_H}_met(?:er|re)s|{part}(?:wnd|grd|as)?"),
        )
    ),
    ("temperature", "ecmwf", r"t2m|2t|2m_temperature"),
    ("temperature", "open-meteo", r"temperature_2m(?:_mean)?"),
    ("temperature", "other", r"tas|t2|t_2m|tmp_?2m(?:aboveground)?|air_temperature_at_2_metres"),
    ("temperature", "other", r"air|temp_air|air_temperature"),
    ("ghi", "ecmwf", r"ssrd|surface_solar_radiation_downwards|msdwswrf|avg_sdswrf"),
    ("ghi", "ecmwf", r"mean_surface_downward_short_wave_radiation_flux"),
    ("ghi", "merra", r"swgdn"),
    ("ghi", "atlite", r"influx"),
    ("ghi", "open-meteo", r"shortwave_radiation(?:_sum)?"),
    ("ghi", "other", rf"shortwave_radiation_instant|{_SHORT_GHI_NAMES}|global_horizontal"),
    ("direct_horizontal", "ecmwf", r"fdir|total_sky_direct_solar_radiation_at_surface"),
    ("direct_horizontal", "ecmwf", r"msdrswrf|avg_sdirswrf"),
    ("direct_horizontal", "atlite", r"influx_direct"),
    ("direct_horizontal", "open-meteo", r"direct_radiation"),
    ("direct_horizontal", "other", r"rsdsdir|bhi"),
    ("diffuse_horizontal", "atlite", r"influx_diffuse"),
    ("diffuse_horizontal", "open-meteo", r"diffuse_radiation"),
    ("diffuse_horizontal", "other", r"rsdsdiff|dhi"),
    ("pressure_surface", "ecmwf", r"sp|surface_pressure"),
    ("pressure_surface", "other", r"ps|psfc|pres(?:sfc|_surface)?|surface_air_pressure"),
    ("pressure_msl", "ecmwf", r"msl|mean_sea_level_pressure"),
    ("pressure_msl", "other", r"psl|slp|mslp|prmsl|pmsl|sea_level_pressure"),
)
_STANDARD_NAMES = {
    "wind_speed": "speed",
    "eastward_wind": "u",
    "northward_wind": "v",
    "x_wind": "u",
    "y_wind": "v",
    "air_temperature": "temperature",
    "surface_downwelling_shortwave_flux_in_air": "ghi",
    "surface_direct_downwelling_shortwave_flux_in_air": "direct_horizontal",
    "surface_diffuse_downwelling_shortwave_flux_in_air": "diffuse_horizontal",
    "surface_air_pressure": "pressure_surface",
    "air_pressure_at_sea_level": "pressure_msl",
    "air_pressure_at_mean_sea_level": "pressure_msl",
}
# Gusts, extremes, spreads and clear-sky values share the standard name of the plain quantity.
_NOT_THE_QUANTITY = re.compile(
    r"gust|max|min(?!ute)|spread|std|standard.dev|anomal|clear.?sky|neutral|dew|error", re.I
)


class Meaning(NamedTuple):
    quantity: str
    """The wind's `speed`, `u` or `v`, or a key of `KINDS`."""
    height: float | None = None
    family: Family = "other"
    precedence: int = 0
    """The lowest wins. It is negative for a variable that the user named."""

    @property
    def is_named(self) -> bool:
        return self.precedence < 0

    @property
    def kind(self) -> Kind:
        return KINDS.get(self.quantity, "wind")

    @property
    def target(self) -> str:
        """The canonical variable that this one goes into."""
        return f"wind_speed_{self.height or 10:g}m" if self.kind == "wind" else self.quantity

    @property
    def implied_unit(self) -> str | None:
        """The unit that the name stands for. ECMWF's radiation circulates in J/m2 and in W/m2."""
        is_settled = self.family in ("canonical", "merra", "atlite") or (
            self.family == "ecmwf" and self.kind != "irradiance"
        )
        return CANONICAL[self.kind] if is_settled else None


def canonical_attrs(name: str) -> dict[str, str]:
    """The CF unit and standard name of a canonical variable."""
    by_quantity = {quantity: standard for standard, quantity in _STANDARD_NAMES.items()}
    standard_name = by_quantity.get(name, "wind_speed")
    return {"units": CANONICAL[KINDS.get(name, "wind")], "standard_name": standard_name}


def is_canonical_name(name: str) -> bool:
    return name in KINDS or _CANONICAL_WIND.fullmatch(name) is not None


def recognise(name: str, attrs: Mapping[Any, Any]) -> Meaning | None:
    """What a stored variable holds, or None if it is of no use to us."""
    plain = re.sub(r"^var_|_gds\d+_.*$", "", re.sub(r"[\s.]+", "_", name.strip().lower()))
    for precedence, (quantity, family, pattern) in enumerate(_NAMES):
        if found := re.fullmatch(pattern, plain):
            height = float(found[found.lastindex]) if found.lastindex else None
            is_aloft = height is not None and _is_pressure_level(plain, height, attrs)
            return None if is_aloft else Meaning(quantity, height, family, precedence)
    described = f"{name} {attrs.get('long_name', '')} {attrs.get('cell_methods', '')}"
    standard = _STANDARD_NAMES.get(str(attrs.get("standard_name")))
    if standard is None or _NOT_THE_QUANTITY.search(described):
        return None
    return Meaning(standard, precedence=len(_NAMES))


def _is_pressure_level(name: str, number: float, attrs: Mapping[Any, Any]) -> bool:
    """MERRA-2 has U50M in metres beside U850 in hectopascals."""
    if re.search(r"\d_?m", name):
        return False
    return number > _HIGHEST_BARE_M or bool(re.search(r"hPa|mb", str(attrs.get("long_name"))))


@dataclass(frozen=True)
class Naming:
    """The `variables` option, checked."""

    meanings: dict[str, Meaning]
    """By stored name."""
    units: dict[str, str]
    """By canonical name."""
    left_out: tuple[str, ...]

    def meaning(self, name: str, attrs: Mapping[Any, Any]) -> Meaning | None:
        given = {stored.casefold(): meaning for stored, meaning in self.meanings.items()}
        return given.get(name.casefold()) or recognise(name, attrs)

    def is_wanted(self, meaning: Meaning) -> bool:
        """Whether a variable is wanted. One that the user named displaces those that we know."""
        displaced = {given.target for given in self.meanings.values()}
        return meaning.is_named or meaning.target not in {*displaced, *self.left_out}


def parse_variables(variables: Mapping[str, Any] | None) -> Naming:
    if not isinstance(variables, Mapping | None):
        raise InputError(
            f"variables: found {variables!r}. Map our names to the source's, as in "
            "{wind_speed_100m: my_wind}."
        )
    meanings: dict[str, Meaning] = {}
    units: dict[str, str] = {}
    left_out = set()
    for key, given in (variables or {}).items():
        meaning = _canonical_meaning(str(key))
        if given is None:
            left_out.add(meaning.target)
            continue
        names, unit = names_and_unit(key, given, meaning.kind)
        parts = ("u", "v") if len(names) == 2 else (meaning.quantity,)
        for name, part in zip(names, parts, strict=False):
            family = (recognise(name, {}) or meaning).family
            meanings[name] = meaning._replace(quantity=part, family=family, precedence=-1)
        if unit is not None:
            units[meaning.target] = unit
    return Naming(meanings, units, tuple(sorted(left_out)))


def _canonical_meaning(key: str) -> Meaning:
    if (wind := _CANONICAL_WIND.fullmatch(key)) and float(wind[1]) > 0:
        return Meaning("speed", float(wind[1]))
    if key not in KINDS:
        hint = suggestion(key, ["wind_speed_10m", "wind_speed_100m", *KINDS])
        raise InputError(f"variables: '{key}' is not one of our names. {hint}")
    return Meaning(key)


def names_and_unit(key: str, given: Any, kind: Kind) -> tuple[list[str], str | None]:
    entries = dict(given) if isinstance(given, Mapping) else {"name": given}
    unit = entries.pop("unit", None) or entries.pop("units", None)
    names = entries.pop("name", [])
    if {"u", "v"} <= entries.keys():
        names = [entries.pop("u"), entries.pop("v")]
    names = list(names) if isinstance(names, list | tuple) else [names]
    fits = len(names) <= (2 if kind == "wind" else 1) and all(isinstance(n, str) for n in names)
    if entries or not fits or not (names or unit):
        raise InputError(
            f"variables: cannot read {given!r} for {key}. Give a name, for wind a pair [u, v], "
            "{name: ..., unit: ...}, or null to leave it out."
        )
    return names, None if unit is None else str(unit)
