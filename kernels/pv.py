"""From irradiance and temperature to the AC output of a PV system, per unit of module capacity.

Everything is float32, constants too, so that the loop over cells runs in full vector registers.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32

from windshed.kernels.arrays import Array, Floats32
from windshed.kernels.jit import jit, subroutine
from windshed.kernels.sun import DARK

Real = Any  # a float32 scalar inside compiled code

_ZERO, _ONE = f32(0), f32(1)
_LOW_SUN = f32(np.cos(np.radians(87)))  # below this, all light counts as diffuse
_DARK = f32(DARK)


class PvSystem(NamedTuple):
    """The modules and their inverter. Values without a unit are plain ratios."""

    tilt: float
    """Degrees from the horizontal."""
    albedo: float
    heating: float
    """K m2/W."""
    temperature_coefficient: float
    """1/K."""
    inverter_efficiency: float
    dc_ac_ratio: float


def pv_output(
    ghi: Floats32,
    direct: Floats32 | None,
    temperature: Floats32,
    sun: tuple[Array, Array],
    up: Array,
    normal: Array,
    system: PvSystem,
) -> Floats32:
    """The AC output of a PV system (Kies et al. 2016, Eqs. 19 to 21, with the PVWatts inverter).

    Parameters
    ----------
    ghi
        Global horizontal irradiance in W/m2, on (steps, cells).
    direct
        Its direct part, likewise. With None, the correlation of Erbs et al. estimates it.
    temperature
        Of the air in K, on (steps, cells).
    sun
        What `sun.sun_at` gives for the middle of each step.
    up, normal
        Unit vectors straight up and out of the modules' plane, on (cells, 3).
    system
        The modules and the inverter.

    Returns
    -------
    Floats32
        The fraction of module capacity, on (steps, cells).
    """
    tilt = np.radians(system.tilt)
    sky_view = (1 + np.cos(tilt)) / 2
    plane = (f32(sky_view), f32(np.sin(tilt / 2) ** 3), f32(system.albedo * (1 - sky_view)))
    module = (f32(system.heating), f32(system.temperature_coefficient))
    inverter = (f32(system.inverter_efficiency), f32(1 / system.dc_ac_ratio))
    arrays = (ghi, ghi if direct is None else direct, temperature, *sun, up.T, normal.T)
    inputs = tuple(np.require(array, f32, ["C", "W"]) for array in arrays)
    output = np.empty(ghi.shape, f32)
    _convert(inputs, direct is not None, plane, module, inverter, output)
    return output


@jit
def _convert(
    inputs: tuple[Floats32, ...],
    has_direct: bool,
    plane: tuple[Real, Real, Real],
    module: tuple[Real, Real],
    inverter: tuple[Real, Real],
    output: Floats32,
) -> None:
    ghi, direct, temperature, sun, extraterrestrial, up, normal = inputs
    for t in range(ghi.shape[0]):
        x, y, z, extra = sun[t, 0], sun[t, 1], sun[t, 2], extraterrestrial[t]
        for c in range(ghi.shape[1]):
            cos_zenith = x * up[0, c] + y * up[1, c] + z * up[2, c]
            cos_incidence = max(x * normal[0, c] + y * normal[1, c] + z * normal[2, c], _ZERO)
            total = _ZERO if cos_zenith < _DARK else max(ghi[t, c], _ZERO)
            horizontal = direct[t, c] if has_direct else _erbs_direct(total, cos_zenith, extra)
            beam = _capped_beam(horizontal, total, cos_zenith, extra)
            tilted = _klucher(total, beam, cos_zenith, cos_incidence, plane)
            output[t, c] = _ac_power(_dc_power(tilted, temperature[t, c], module), inverter)


@subroutine
def _erbs_direct(total: Real, cos_zenith: Real, extra: Real) -> Real:
    """The direct part of global irradiance, by the correlation of Erbs et al. (1982)."""
    k = total / (extra * max(cos_zenith, f32(0.065)))
    middle = f32(0.9511) + k * (
        f32(-0.1604) + k * (f32(4.388) + k * (f32(-16.638) + k * f32(12.336)))
    )
    diffuse = _ONE - f32(0.09) * k if k <= f32(0.22) else middle if k <= f32(0.8) else f32(0.165)
    return total * (_ONE - diffuse)


@subroutine
def _capped_beam(horizontal: Real, total: Real, cos_zenith: Real, extra: Real) -> Real:
    """Direct normal irradiance: none at low sun, and never more than above the atmosphere."""
    beam = min(max(horizontal, _ZERO), total) / max(cos_zenith, _LOW_SUN)
    return _ZERO if cos_zenith < _LOW_SUN else min(beam, extra)


@subroutine
def _klucher(
    total: Real, beam: Real, cos_zenith: Real, cos_incidence: Real, plane: tuple[Real, Real, Real]
) -> Real:
    """Irradiance on the plane: the beam, the sky of Klucher (1979), and the ground."""
    sky_view, horizon, ground = plane
    diffuse = max(total - beam * cos_zenith, _ZERO)
    diffuse_share = diffuse / max(total, f32(1e-6))
    clearness = _ONE - diffuse_share * diffuse_share
    sin2_zenith = max(_ONE - cos_zenith * cos_zenith, _ZERO)
    near_sun = cos_incidence * cos_incidence * sin2_zenith * np.sqrt(sin2_zenith)
    sky = diffuse * sky_view * (_ONE + clearness * horizon) * (_ONE + clearness * near_sun)
    return beam * cos_incidence + sky + total * ground


@subroutine
def _dc_power(irradiance: Real, air_temperature: Real, module: tuple[Real, Real]) -> Real:
    """Kies et al. (2016), doi:10.3390/en9070510, Eqs. 19 to 21; rated at 1000 W/m2 and 25 C."""
    heating, coefficient = module
    above_rated = air_temperature + heating * irradiance - f32(298.15)
    return irradiance * f32(1e-3) * (_ONE + coefficient * above_rated)


@subroutine
def _ac_power(dc: Real, inverter: tuple[Real, Real]) -> Real:
    """The part-load curve of the PVWatts inverter."""
    efficiency, capacity = inverter
    load = dc * efficiency / capacity
    share = (load * (f32(0.9858) - f32(0.0162) * load) - f32(0.0059)) / f32(0.9637)
    return capacity * min(max(share, _ZERO), _ONE)
