"""From the weather's wind to the wind that a rotor meets. Speeds are in m/s, heights in m."""

import math

import numpy as np

from windshed.kernels.arrays import Floats32
from windshed.kernels.constants import CALM, STANDARD_DENSITY
from windshed.kernels.elementary import exp2, log2
from windshed.kernels.jit import jit, subroutine

_GAS_CONSTANT = 287.058  # J/(kg K), of dry air
_GRAVITY = 9.80665  # m/s2
_LAPSE_RATE = 0.0065  # K/m, of the standard atmosphere
_CALM = np.float32(CALM)


def shear_exponent(
    speed: Floats32, height: float, other_speed: Floats32, other_height: float
) -> Floats32:
    """The power law's exponent between two heights (Jung and Schindler 2023, Eq. 4).

    Parameters
    ----------
    speed, other_speed
        In m/s, of one shape. They count as at least `CALM`.
    height, other_height
        Theirs, in m.

    Returns
    -------
    Floats32
        Of the same shape, held within -0.2..0.8. NaN stays NaN.
    """
    span = math.log2(height / other_height)
    exponent = _bounded_ratios(speed.ravel(), other_speed.ravel(), *_ratio_bounds(span))
    np.log2(exponent, out=exponent)  # NumPy vectorises logarithms, and numba does not
    exponent *= 1 / span
    return exponent.reshape(speed.shape)


def through_two_heights(
    speed: Floats32, height: float, other_speed: Floats32, other_height: float, hub_height: float
) -> Floats32:
    """`power_law` with the `shear_exponent`, in one pass.

    Parameters
    ----------
    speed, height, other_speed, other_height
        As for `shear_exponent`. The law starts from the first pair.
    hub_height
        In m.

    Returns
    -------
    Floats32
        In m/s, shaped as `speed`.
    """
    span = math.log2(height / other_height)
    power = np.float32(math.log2(hub_height / height) / span)
    at_hub = _times_ratio_to(power, speed.ravel(), other_speed.ravel(), *_ratio_bounds(span))
    return at_hub.reshape(speed.shape)


def _ratio_bounds(span: float) -> tuple[np.float32, np.float32]:
    low, high = sorted(np.float32(2 ** (bound * span)) for bound in (-0.2, 0.8))
    return low, high


@jit
def _bounded_ratios(
    speed: Floats32, other_speed: Floats32, low: np.float32, high: np.float32
) -> Floats32:
    ratio = np.empty_like(speed)
    for i in range(speed.size):
        ratio[i] = _bounded_ratio(speed[i], other_speed[i], low, high)
    return ratio


@jit
def _times_ratio_to(
    power: np.float32, speed: Floats32, other_speed: Floats32, low: np.float32, high: np.float32
) -> Floats32:
    product = np.empty_like(speed)
    for i in range(speed.size):
        ratio = _bounded_ratio(speed[i], other_speed[i], low, high)
        product[i] = speed[i] * exp2(power * log2(ratio)) if ratio == ratio else ratio
    return product


@subroutine
def _bounded_ratio(
    speed: np.float32, other_speed: np.float32, low: np.float32, high: np.float32
) -> np.float32:
    """Written so that NaN passes through."""
    plain = (_CALM if speed < _CALM else speed) / (_CALM if other_speed < _CALM else other_speed)
    return low if plain < low else high if plain > high else plain


def power_law(
    speed: Floats32, height: float, hub_height: float, exponent: Floats32 | float
) -> Floats32:
    """`speed * (hub_height / height) ** exponent` (Jung and Schindler 2023, Eq. 5).

    Parameters
    ----------
    speed
        At `height`, in m/s, of any shape.
    height, hub_height
        In m.
    exponent
        One number, or one for each speed.

    Returns
    -------
    Floats32
        The speed at `hub_height` in m/s, shaped as `speed`.
    """
    gain: Floats32 = np.exp2(exponent * math.log2(hub_height / height), dtype=np.float32)
    return speed * gain


def air_density(
    pressure: Floats32, temperature: Floats32, hub_height: float | Floats32
) -> Floats32:
    """The density of dry air at the hub.

    Temperature falls at the standard rate, and pressure by the hypsometric equation.

    Parameters
    ----------
    pressure
        At the surface, in Pa.
    temperature
        At 2 m, in K.
    hub_height
        In m.

    Returns
    -------
    Floats32
        In kg/m3, of the arguments' broadcast shape.
    """
    at_hub = temperature - _LAPSE_RATE * (hub_height - 2)
    thinning = np.exp(-_GRAVITY * hub_height / _GAS_CONSTANT * 2 / (temperature + at_hub))
    return np.asarray(pressure * thinning / (_GAS_CONSTANT * at_hub), np.float32)


def equivalent_speed(speed: Floats32, density: Floats32) -> Floats32:
    """The speed that carries the same power in air of standard density.

    Parameters
    ----------
    speed
        In m/s.
    density
        Of its air, in kg/m3.

    Returns
    -------
    Floats32
        `speed * (density / 1.225) ** (1 / 3)` in m/s, of the arguments' broadcast shape.
    """
    return np.asarray(speed * np.cbrt(density / STANDARD_DENSITY))
