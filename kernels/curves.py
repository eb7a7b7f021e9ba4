"""Power curves: output as a fraction of nameplate, against wind speed at the hub in m/s."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from windshed.kernels.arrays import Array, Floats, Floats32
from windshed.kernels.constants import STANDARD_DENSITY
from windshed.kernels.jit import jit

USUAL_CUT_OUT = 25.0
_STEP = 0.01  # m/s
_POWER_COEFFICIENT = 0.44
_KEPT_CURVES = 1500  # one for each whole specific power that a fleet can have

Lookup = tuple[Floats32, np.float32, np.float32]
"""A curve for compiled code: its output and then two zeros, its cut-out, and entries per m/s.

Speeds outside the curve are sent to the zeros.
"""


@dataclass(frozen=True, eq=False)
class PowerCurve:
    """Output at evenly spaced speeds from 0 to `cut_out`, and linear between them.

    At exactly `cut_out` the turbine still runs. Above it the output is zero.
    """

    output: Floats32
    cut_out: float

    @property
    def speed(self) -> Floats:
        """The speeds of `output`, in m/s."""
        return np.linspace(0, self.cut_out, self.output.size)

    def __call__(self, speed: ArrayLike) -> Floats32:
        """Interpolate the curve.

        Parameters
        ----------
        speed
            At the hub, in m/s, of any shape.

        Returns
        -------
        Floats32
            The fraction of nameplate, of the same shape. NaN stays NaN.
        """
        speed = np.asarray(speed, dtype=np.float32)
        return look_up(speed.ravel(), self.table).reshape(speed.shape)

    @property
    def table(self) -> Lookup:
        """The curve as compiled code takes it."""
        axis = np.float32(self.cut_out), np.float32((self.output.size - 1) / self.cut_out)
        return np.append(self.output, np.zeros(2, np.float32)), *axis


@dataclass(frozen=True, eq=False)
class _DerivedCurve(PowerCurve):
    """Pickled as the call that made it: a fleet has hundreds, whose tables would fill a graph."""

    maker: Callable[[Any], PowerCurve]
    argument: Any

    def __reduce__(self) -> tuple[Any, ...]:
        return self.maker, (self.argument,)


@jit
def look_up(speed: Floats32, table: Lookup) -> Floats32:
    """Interpolate a curve, within compiled code too.

    Parameters
    ----------
    speed
        At the hub, in m/s, on (values,).
    table
        A `PowerCurve.table`.

    Returns
    -------
    Floats32
        The fraction of nameplate, on (values,). NaN stays NaN.
    """
    below, output = np.empty(speed.size, np.uint32), np.empty(speed.size, np.float32)
    entries, cut_out, per_speed = table
    last, outside = np.float32(entries.size - 3), np.float32(entries.size - 2)
    # Apart from the look-up, the arithmetic vectorises, which makes the whole three times as fast.
    for i in range(speed.size):
        value = speed[i]
        position = min(value * per_speed, last) if (value >= 0) & (value <= cut_out) else outside
        below[i] = entry = np.int32(position)
        output[i] = position - np.float32(entry) if value == value else value
    for i in range(speed.size):
        low, high = entries[below[i]], entries[below[i] + np.uint32(1)]
        output[i] = low + output[i] * (high - low)
    return output


def tabulated_curve(speed: ArrayLike, output: ArrayLike) -> PowerCurve:
    """The curve through given points, clipped to 0..1, and zero outside them.

    Parameters
    ----------
    speed
        In m/s, ascending, on (points,). The cut-out may be written as a step, with its speed listed
        twice.
    output
        The fraction of nameplate, on (points,).

    Returns
    -------
    PowerCurve
        The curve in steps of 0.01 m/s.
    """
    speed, output = np.asarray(speed, dtype=float), np.asarray(output, dtype=float)
    last_running = np.flatnonzero(output > 0)[-1]
    is_step = np.append(np.diff(speed), 0)[last_running] == 0
    points = slice(last_running + (1 if is_step else 2))
    cut_out = float(speed[points][-1])
    table = np.interp(_speeds_to(cut_out), speed[points], output[points], left=0)
    return PowerCurve(np.clip(table, 0, 1).astype(np.float32), cut_out)


def cubic_curve(cut_in: float, rated: float) -> PowerCurve:
    """Output that grows with the cube of speed: `(v^3 - cut_in^3) / (rated^3 - cut_in^3)`.

    Parameters
    ----------
    cut_in
        The speed at which output starts, in m/s.
    rated
        The speed at which it reaches nameplate, in m/s.

    Returns
    -------
    PowerCurve
        The curve, with its cut-out at 25 m/s.
    """
    speed = _speeds_to(USUAL_CUT_OUT)
    return tabulated_curve(speed, (speed**3 - cut_in**3) / (rated**3 - cut_in**3))


def generic_curve() -> PowerCurve:
    """The curve that a study calls `generic`.

    Returns
    -------
    PowerCurve
        The `cubic_curve` from 3.5 to 12 m/s.
    """
    return cubic_curve(cut_in=3.5, rated=12)


@lru_cache(maxsize=_KEPT_CURVES)
def specific_power_curve(specific_power: float) -> PowerCurve:
    """The cubic curve of a turbine that takes 44 % of the wind's power at its rated speed.

    Parameters
    ----------
    specific_power
        Rated power per swept area, in W/m2.

    Returns
    -------
    PowerCurve
        The `cubic_curve` from 3 m/s.
    """
    rated = np.cbrt(2 * specific_power / (STANDARD_DENSITY * _POWER_COEFFICIENT))
    curve = cubic_curve(cut_in=3, rated=rated)
    return _DerivedCurve(curve.output, curve.cut_out, specific_power_curve, specific_power)


@lru_cache(maxsize=_KEPT_CURVES)
def smoothed(curve: PowerCurve) -> PowerCurve:
    """The mean output of turbines whose speeds scatter normally, by 0.6 m/s + 0.2 v, around v.

    Parameters
    ----------
    curve
        That of one turbine.

    Returns
    -------
    PowerCurve
        A curve from 0 to 100 m/s. It is still a fraction of nameplate, so its peak lies below 1.
    """
    speed, share, width = _scatter(curve.cut_out)
    output = share @ curve(speed) * width / np.sqrt(2 * np.pi)
    return _DerivedCurve(np.clip(output, 0, 1).astype(np.float32), 100.0, smoothed, curve)


@lru_cache(maxsize=1)  # a fleet has hundreds of curves with one cut-out
def _scatter(cut_out: float) -> tuple[Array, Array, float]:
    """The midpoint rule, on slices that end exactly at the cut-out: speeds, weights and width."""
    mean = np.linspace(0, 100, 1001, dtype=np.float32)[:, None]
    spread = 0.6 + 0.2 * mean
    edges, width = np.linspace(0, cut_out, 501, dtype=np.float32, retstep=True)
    speed = (edges[:-1] + edges[1:]) / 2
    deviations = np.minimum(np.abs(speed - mean) / spread, 10)  # tinier numbers are slow
    return speed, np.exp(-0.5 * deviations**2) / spread, float(width)


def _speeds_to(cut_out: float) -> Floats:
    return np.linspace(0, cut_out, round(cut_out / _STEP) + 1)
