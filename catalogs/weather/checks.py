"""Catch values that contradict their declared unit or accumulation, as each block is read."""

import numpy as np

from windshed.catalogs.weather.names import Meaning
from windshed.catalogs.weather.units import CANONICAL, EXAMPLES, Kind
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Floats32

# Wider than anything measured at the ground, and too narrow for the next unit to fit.
_PLAUSIBLE: dict[Kind, tuple[float, float]] = {
    "wind": (-150, 150),
    "temperature": (150, 350),
    "pressure": (20_000, 120_000),
    "irradiance": (-100, 2000),
}
_NOISE_W_M2 = 1.0  # packing a day's total into 16 bits moves it by a seventh of this
_DAYLIGHT_W_M2 = 20.0
_SAMPLED_CELLS = 256
_DAY_STEPS = 24


def check_range(values: Floats32, meaning: Meaning, name: str) -> None:
    """Refuse what cannot be weather: a wrong unit, or an undeclared mark for missing data."""
    least, most = _PLAUSIBLE[meaning.kind]
    least = -1 if meaning.quantity == "speed" else least
    low, high = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if not (low < least or high > most):
        return
    problem = (
        f"{name}: reads as {low if low < least else high:g} {CANONICAL[meaning.kind]}, which is "
        "no weather. If that marks missing data, declare it as _FillValue. If the unit is wrong, "
        f"give it as in variables: {{{meaning.target}: {{unit: ...}}}}, one of "
        f"{listed(EXAMPLES[meaning.kind])}."
    )
    if meaning.kind == "irradiance":
        problem += " For ERA5-Land's totals, give accumulation: since_00utc."
    raise InputError(problem)


def refuse_running_total(irradiance: Floats32, name: str) -> None:
    """Sunshine falls through every afternoon. A running total falls once a day, all at once."""
    cells = irradiance.reshape(len(irradiance), -1)
    cells = cells[:, :: 1 + cells.shape[1] // _SAMPLED_CELLS]
    change = np.diff(cells, axis=0)
    falls = np.flatnonzero((change < -_NOISE_W_M2).any(axis=1))
    rises = np.flatnonzero((change > _NOISE_W_M2).any(axis=1))
    if not rises.size or (np.diff(falls) < _DAY_STEPS).any():
        return
    is_level = (np.abs(change) <= _NOISE_W_M2 / 4) & (cells[1:] > _DAYLIGHT_W_M2)
    holds_overnight = (is_level[:-3] & is_level[1:-2] & is_level[2:-1] & is_level[3:]).any()
    is_sawtooth = falls.size > 0 and rises.size >= _DAY_STEPS - 2
    if holds_overnight or is_sawtooth:
        raise InputError(
            f"{name}: does not fall in the afternoon, so it is a running total and not one for "
            "each step. Give accumulation: since_00utc for ERA5-Land, or since_forecast_start."
        )


def refuse_falling_total(differences: Floats32, name: str) -> None:
    if np.fmin.reduce(differences, axis=None) < -_DAYLIGHT_W_M2 / 4:
        raise InputError(
            f"{name}: falls between two stamps, so it is not the running total that the option "
            "accumulation declares. Give 1h if it holds each hour's own total, or other hours."
        )
