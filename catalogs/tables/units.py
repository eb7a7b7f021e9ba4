"""Find the unit in a column's name or in the row below it."""

import re

from windshed.catalogs.tables.spellings import MISSING, key

_PREFIXES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_PREFIXES |= {"kilo": 1e-3, "mega": 1.0, "giga": 1e3}
IN_MW = {
    prefix + watt: factor
    for prefix, factor in _PREFIXES.items()
    for watt in ("w", "wp", "wel", "watt", "watts", "wh/h")
}
IN_MWH = {prefix + "wh": factor for prefix, factor in _PREFIXES.items()}
IN_METRES = {"m": 1.0, "meter": 1.0, "meters": 1.0, "metres": 1.0, "km": 1e3, "ft": 0.3048}
IN_METRES |= {"feet": 0.3048, "mi": 1609.344, "miles": 1609.344}
IN_METRES_A_SECOND = dict.fromkeys(["m/s", "ms", "m_s", "m s", "mps", "m s-1"], 1.0)
IN_METRES_A_SECOND |= dict.fromkeys(["km/h", "kmh", "km_h", "km h", "kph"], 1 / 3.6)
IN_METRES_A_SECOND |= dict.fromkeys(["kn", "kt", "knots"], 1852 / 3600) | {"mph": 0.44704}

_OTHERS = ["%", "pct", "percent", "pu", "p.u.", "mva", "kva", "mvar", "gj", "tj", "pa", "hpa"]
_OTHERS += ["°", "°c", "°f", "deg", "degc", "degrees", "mm", "w/m2", "wm2", "j/m2", "utc"]
_OTHERS += ["eur", "meur", "usd", "€", "$", "persons", "people", "thousand", "thousands"]
_KNOWN = {*IN_MW, *IN_MWH, *IN_METRES, *IN_METRES_A_SECOND, *_OTHERS}

_BRACKETS = re.compile(r"\[([^\]]*)\]|\(([^)]*)\)")
_ONE = "|".join(re.escape(unit) for unit in sorted(_KNOWN, key=len, reverse=True))
_RUN = re.compile(rf"(?:^|[_ ,/-])(?:in[_ ])?((?:{_ONE})(?:[_ /](?:per[_ ])?(?:{_ONE}))*)", re.I)
_AT_END = re.compile(_RUN.pattern + "$", re.IGNORECASE)
_POWER_INSIDE = re.compile(r"(?:^|[_ ,-])([kmgt]wh?)[_ ,-]", re.IGNORECASE)
_POWER_JOINED = re.compile(r"[a-z]((?:k|K|M|G)Wh?|[KMG]wh?)$")


def unit_in(name: str) -> str | None:
    """The unit in `Load [MW]`, `Load (MW)`, `load_mw` or `Load in MW`.

    Unknown text in brackets is taken for a unit too, so that callers refuse it.
    """
    brackets = ["".join(inner).strip().removeprefix("in ") for inner in _BRACKETS.findall(name)]
    rest = _outside_brackets(name)
    found = _AT_END.search(rest) or _POWER_INSIDE.search(rest) or _POWER_JOINED.search(rest)
    known = [text for text in brackets if text.lower() in _KNOWN]
    candidates = [*known, *([found[1]] if found else []), *brackets]
    return next((text for text in candidates if text.lower() not in MISSING), None)


def without_unit(name: str) -> str:
    """The key of a name, without its unit and whatever else is in brackets."""
    rest = _outside_brackets(name)
    ending = _POWER_JOINED.search(rest)
    return key(rest[: ending.start(1)] if ending else _AT_END.sub("", rest))


def _outside_brackets(name: str) -> str:
    rest = _BRACKETS.sub("", name).strip()
    return re.sub(r"(?i)(?<=[_ ][kmg])[_ ](?=wh?$)", "", rest)  # kW, written as words, is "K W"


def is_unit(cell: str) -> bool:
    """Whether a cell holds nothing but a unit."""
    return cell.lower() in _KNOWN or _BRACKETS.fullmatch(cell) is not None
