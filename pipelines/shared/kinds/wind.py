"""Wind turbines: the speed at the hub, through a power curve."""

import math
from collections.abc import Mapping
from typing import Literal, Self

import xarray as xr
from pydantic import Field, model_validator

from windshed.core.geo.cells import Overlap
from windshed.kernels import wind
from windshed.kernels.arrays import Floats32, Times
from windshed.pipelines.shared.curves import CurveChoice, power_curve
from windshed.pipelines.shared.technology import Kind, KindSettings, Technology
from windshed.pipelines.shared.weather import require_variables, wind_names

_OWN_IN_A_FLEET = {"hub_height_m", "curve", "shear"}


class WindSettings(KindSettings):
    """The turbine that stands in every weather cell, or else the fleet's own turbines."""

    source: Literal["weather", "fleet"] = "weather"
    """`weather` averages over each region's cells; `fleet` over its downscaled turbines."""
    capacity_from: Literal["fleet", "table"] | None = None
    """Whose wind capacity counts, the fleet's or the region table's. Default: as `source`."""
    hub_height_m: float = Field(default=77, ge=10, le=300)
    """Hub height above ground, in m. A fleet's turbines keep their own unless it is given."""
    curve: CurveChoice = "generic"
    """`generic`, a turbine type such as `E-82/2300`, a file, or `{specific_power_w_m2: N}`.
    A fleet's turbines follow `downscale.curve` unless it is given."""
    smoothing: bool = True
    """Whether to smooth the curve, so that it stands for many turbines spread over a cell."""
    shear: float = Field(default=1 / 7, ge=0, le=0.8)
    """Exponent of the power law where the weather has wind at one height only (no unit).
    A fleet takes `downscale.shear` instead."""
    air_density: bool = False
    """Whether to correct for air density, which needs surface pressure and temperature."""
    wake_loss: float = Field(default=0, ge=0, le=0.5)
    """Fraction of the wind speed that is lost to wakes."""
    capacity_factor: float | None = Field(default=None, gt=0, lt=1)
    """Mean output of today's fleet, as a fraction of capacity, to reach by scaling wind speed."""

    @property
    def uses_table(self) -> bool:
        """Whether the wind capacity is the region table's."""
        return self.source == "weather" or self.capacity_from == "table"

    @model_validator(mode="after")
    def _suits_its_source(self) -> Self:
        if self.source == "weather" and self.capacity_from == "fleet":
            raise ValueError("`capacity_from: fleet` needs `source: fleet`")
        if self.source == "fleet" and "shear" in self.model_fields_set:
            raise ValueError("with `source: fleet`, remove `shear` and set downscale.shear")
        return self

    def unused_keys(self) -> set[str]:
        """Stated in a stored study, a default would replace each turbine's own on a rerun."""
        defaults = _OWN_IN_A_FLEET - self.model_fields_set if self.source == "fleet" else set()
        return super().unused_keys() | defaults


class Wind(Kind):
    settings_model = WindSettings
    largest_resource = 128  # m/s
    largest_factor = 10
    factor_suffix = "speed_factor"
    factor_meaning = "factor on the wind speed at the hub"
    factor_scales = "speeds are"
    colormap, colour = "GnBu", "#235ebc"
    keys_outside_steps = frozenset({"curve", "capacity_from"})

    settings: WindSettings

    def __init__(
        self, technology: Technology, settings: WindSettings, weather: xr.Dataset, cells: Overlap
    ) -> None:
        super().__init__(technology, settings, weather, cells)
        self.heights = _heights_for(weather, settings.hub_height_m)
        require_variables(weather, tuple(self.heights), f"{technology.title} generation")
        self.variables = (*self.heights, *air_variables(weather, settings, technology.section))
        self.curve = power_curve(settings.curve, smoothing=settings.smoothing)
        self.depends_on = ((self.curve.output, self.curve.cut_out),)

    def resource(self, weather: Mapping[str, Floats32], middles: Times) -> Floats32:
        """The speed at the hub, in air of standard density and behind other turbines."""
        hub = self.settings.hub_height_m
        nearest, *other = [(weather[name], height) for name, height in self.heights.items()]
        if other:
            speed = wind.through_two_heights(*nearest, *other[0], hub)
        else:
            speed = wind.power_law(*nearest, hub, self.settings.shear)
        if self.settings.air_density:
            density = wind.air_density(weather["pressure_surface"], weather["temperature"], hub)
            speed = wind.equivalent_speed(speed, density)
        return speed * (1 - self.settings.wake_loss) if self.settings.wake_loss else speed

    def output(self, resource: Floats32, factor: float) -> Floats32:
        return self.curve(resource if factor == 1 else resource * factor)


KIND = Wind


def air_variables(weather: xr.Dataset, settings: WindSettings, section: str) -> tuple[str, ...]:
    """The pressure and temperature, if the wind is corrected for air density."""
    names = ("pressure_surface", "temperature") if settings.air_density else ()
    require_variables(weather, names, f"{section}.air_density")
    return names


def _heights_for(weather: xr.Dataset, hub: float) -> dict[str, float]:
    """The wind at the hub; or else on either side of it; or else at the two nearest heights.

    The one nearest to the hub comes first.
    """
    heights = {name: height for height, name in wind_names(weather).items()}
    nearest, *rest = sorted(heights, key=lambda name: (abs(math.log(heights[name] / hub)), name))
    across = [name for name in rest if (heights[name] > hub) != (heights[nearest] > hub)]
    second = [] if heights[nearest] == hub else (across or rest)[:1]
    return {name: heights[name] for name in (nearest, *second)}
