"""How the report spells numbers and names."""

import math

import numpy as np

NO_VALUE = "\N{EN DASH}"
SCENARIOS = {"upscaled": "Upscaled", "self_sufficient": "Self-sufficient", "as_given": "As given"}


def number(value: float | None) -> str:
    """Three significant digits, or the whole number where that has more."""
    if value is None or not math.isfinite(value):
        return NO_VALUE
    if abs(value) >= 100:
        return _signed(f"{value:,.0f}")
    return _signed(np.format_float_positional(value + 0.0, 3, fractional=False, trim="-"))


def percent(share: float | None, unit: bool = True, decimals: int = 1) -> str:
    """A fraction in per cent. Tables leave the unit to their heading."""
    if share is None or not math.isfinite(share):
        return NO_VALUE
    return _signed(f"{100 * share:z.{decimals}f}") + "\N{NO-BREAK SPACE}%" * unit


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def grid_name(strength: float | None) -> str:
    if strength is None or math.isinf(strength):
        return "unlimited grid"
    return f"grid strength {strength:g}" if strength else "no grid"


def _signed(text: str) -> str:
    return text.replace("-", "\N{MINUS SIGN}")
