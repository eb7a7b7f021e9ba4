"""From the weather's heights, through the reference's, to the atlas's height and to 2,000 m."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from windshed.kernels.arrays import Floats32
from windshed.kernels.constants import CALM, UPPER_HEIGHT
from windshed.kernels.quantile_mapping import apply_map
from windshed.kernels.wind import power_law, shear_exponent

Winds = dict[float, Floats32]  # by height in m


@dataclass(frozen=True)
class Profile:
    """The heights that a mapping works with, in m.

    The weather comes on (cell, height, time), and the results are on (cell, time).
    """

    height_m: float
    """That of the atlas."""
    weather_heights_m: Sequence[float]
    """One or two."""
    reference_heights_m: Sequence[float]
    """None, one or two."""
    shear: float

    @classmethod
    def of(cls, mapping: xr.Dataset) -> Self:
        # NetCDF gives a list of one back as a number.
        weather, reference = (
            np.atleast_1d(mapping.attrs[name]).tolist()
            for name in ("weather_heights_m", "reference_heights_m")
        )
        height, shear = float(mapping.attrs["height_m"]), float(mapping.attrs["shear"])
        return cls(height, weather, reference, shear)

    def at_reference_heights(self, weather: Floats32) -> list[Floats32]:
        winds = dict(zip(self.weather_heights_m, weather.swapaxes(0, 1), strict=True))
        exponent = self._exponent(winds)
        return [_at(height, winds, exponent) for height in self.reference_heights_m]

    def mapped(
        self, weather: Floats32, maps: Sequence[Floats32]
    ) -> tuple[Floats32, Floats32 | float]:
        """The speed at the atlas's height after mapping to any reference, and the exponent.

        A reference at one height says nothing on shear, so the weather's exponent is kept.
        """
        winds = dict(zip(self.weather_heights_m, weather.swapaxes(0, 1), strict=True))
        exponent = self._exponent(winds)
        if maps:
            knots, targets = (table.swapaxes(0, 1) for table in maps)
            winds = {
                height: apply_map(_at(height, winds, exponent), knots[i], targets[i], tail_slope=1)
                for i, height in enumerate(self.reference_heights_m)
            }
            exponent = self._exponent(winds) if len(winds) > 1 else exponent
        return _at(self.height_m, winds, exponent), exponent

    def upper_speed(self, speed: Floats32, exponent: Floats32 | float) -> Floats32:
        return power_law(np.maximum(speed, CALM), self.height_m, UPPER_HEIGHT, exponent)

    def _exponent(self, winds: Winds) -> Floats32 | float:
        if len(winds) == 1:
            return self.shear
        (height, speed), (other_height, other) = winds.items()
        return shear_exponent(speed, height, other, other_height)


def _at(height: float, winds: Winds, exponent: Floats32 | float) -> Floats32:
    """By the power law from the nearest height. A gap at either height is a gap."""
    nearest = min(winds, key=lambda level: abs(np.log(level / height)))
    if nearest == height:  # as by the power law, but quicker
        return np.asarray(winds[nearest] + 0 * exponent, np.float32)
    return power_law(winds[nearest], nearest, height, exponent)
