"""What wind and PV each need from the weather, and how they turn it into output.

Both work in two parts. The `resource` comes from the weather alone. The `output` comes from the
resource and one factor, so a histogram of the resource is enough to calibrate that factor.
"""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from windshed.core.geo.cells import Overlap, source_name, space_dims
from windshed.errors import InputError, listed
from windshed.kernels import pv, sun, wind
from windshed.kernels.arrays import Floats, Floats32, Times
from windshed.kernels.curves import PowerCurve
from windshed.pipelines.generation.settings import PvSettings, WindSettings
from windshed.pipelines.shared.curves import power_curve
from windshed.pipelines.shared.weather import wind_names

logger = logging.getLogger(__name__)

_TROPIC = 23.4  # degrees of latitude


@dataclass(frozen=True, eq=False)
class Wind:
    name: ClassVar[str] = "wind"
    factor_name: ClassVar[str] = "wind_speed_factor"
    largest_factor: ClassVar[float] = 10
    largest_resource: ClassVar[float] = 128  # m/s

    settings: WindSettings
    variables: tuple[str, ...]
    heights: dict[str, float]
    """One or two speed variables, the one nearest to the hub first."""
    curve: PowerCurve

    @classmethod
    def on(cls, weather: xr.Dataset, settings: WindSettings) -> Self:
        heights = _heights_for(weather, settings.hub_height_m)
        _require(weather, tuple(heights), "Wind generation")
        air = air_variables(weather, settings)
        curve = power_curve(settings.curve, smoothing=settings.smoothing)
        return cls(settings, (*heights, *air), heights, curve)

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


@dataclass(frozen=True, eq=False)
class Pv:
    name: ClassVar[str] = "pv"
    factor_name: ClassVar[str] = "pv_scale"
    largest_factor: ClassVar[float] = 100
    largest_resource: ClassVar[float] = 1

    settings: PvSettings
    variables: tuple[str, ...]
    up: Floats
    normal: Floats

    @classmethod
    def on(cls, weather: xr.Dataset, settings: PvSettings, cells: Overlap) -> Self:
        direct = ("direct_horizontal",) if "direct_horizontal" in weather else ()
        _require(weather, ("ghi", "temperature", *direct), "PV generation")
        _warn_if_facing_the_pole(settings, cells.lat)
        normal = sun.surface_normals(cells.lat, cells.lon, settings.tilt_deg, settings.azimuth_deg)
        up = sun.unit_vectors(cells.lat, cells.lon)
        return cls(settings, ("ghi", "temperature", *direct), up, normal)

    def resource(self, weather: Mapping[str, Floats32], middles: Times) -> Floats32:
        """The output before it is scaled."""
        system = pv.PvSystem(
            tilt=self.settings.tilt_deg,
            albedo=self.settings.albedo,
            heating=self.settings.heating_k_m2_w,
            temperature_coefficient=self.settings.temperature_coefficient_per_k,
            inverter_efficiency=self.settings.inverter_efficiency,
            dc_ac_ratio=self.settings.dc_ac_ratio,
        )
        fields = weather["ghi"], weather.get("direct_horizontal"), weather["temperature"]
        return pv.pv_output(*fields, sun.sun_at(middles), self.up, self.normal, system)

    def output(self, resource: Floats32, factor: float) -> Floats32:
        output: Floats32 = np.clip(resource * factor, 0, 1)
        return output


Technology = Wind | Pv


def air_variables(weather: xr.Dataset, settings: WindSettings) -> tuple[str, ...]:
    """The pressure and temperature, if the wind is corrected for air density."""
    names = ("pressure_surface", "temperature") if settings.air_density else ()
    _require(weather, names, "generation.wind.air_density")
    return names


def _warn_if_facing_the_pole(settings: PvSettings, lat: Floats) -> None:
    """The default faces south everywhere, and many tools count the azimuth from the south."""
    northwards = round(math.cos(math.radians(settings.azimuth_deg)))
    if settings.tilt_deg > 0 and np.any(northwards * lat > _TROPIC):
        logger.warning(
            "generation.pv.azimuth_deg is %g, so modules face away from the equator and yield "
            "less. It is a compass bearing: %d faces the equator there.",
            settings.azimuth_deg,
            180 if northwards > 0 else 0,
        )


def _heights_for(weather: xr.Dataset, hub: float) -> dict[str, float]:
    """The wind at the hub; or else on either side of it; or else at the two nearest heights."""
    heights = {name: height for height, name in wind_names(weather).items()}
    nearest, *rest = sorted(heights, key=lambda name: (abs(math.log(heights[name] / hub)), name))
    across = [name for name in rest if (heights[name] > hub) != (heights[nearest] > hub)]
    second = [] if heights[nearest] == hub else (across or rest)[:1]
    return {name: heights[name] for name in (nearest, *second)}


def _require(weather: xr.Dataset, variables: tuple[str, ...], purpose: str) -> None:
    if missing := [name for name in variables if name not in weather]:
        raise InputError(
            f"{source_name(weather)}: no variable {' and no '.join(missing)}; found "
            f"{listed(weather.data_vars) or 'none'}. {purpose} needs {' and '.join(variables)}: "
            "add what is missing to the weather input."
        )
    dims = ("time", *space_dims(weather))
    if partial := [name for name in variables if set(weather[name].dims) != set(dims)]:
        raise InputError(
            f"{source_name(weather)}: {partial[0]} lies on {weather[partial[0]].dims}. {purpose} "
            f"needs it on {dims}: give one value for every time and cell."
        )
