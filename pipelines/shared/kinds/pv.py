"""PV systems: the irradiance on tilted modules, through their temperature and an inverter."""

import logging
import math
from collections.abc import Mapping

import numpy as np
import xarray as xr
from pydantic import Field

from windshed.core.geo.cells import Overlap
from windshed.kernels import pv, sun
from windshed.kernels.arrays import Floats, Floats32, Times
from windshed.pipelines.shared.technology import Kind, KindSettings, Technology
from windshed.pipelines.shared.weather import require_variables

logger = logging.getLogger(__name__)

_TROPIC = 23.4  # degrees of latitude


class PvSettings(KindSettings):
    """The PV system that stands in every weather cell."""

    tilt_deg: float = Field(default=30, ge=0, le=90)
    """Angle of the modules from the horizontal, in degrees."""
    azimuth_deg: float = Field(default=180, ge=0, le=360)
    """Direction that the modules face, in degrees clockwise from north: 180 is south."""
    albedo: float = Field(default=0.2, ge=0, le=1)
    """Fraction of the light that the ground reflects."""
    heating_k_m2_w: float = Field(default=0.036, ge=0, le=0.1)
    """Rise of module over air temperature for each unit of irradiance, in K m2/W."""
    temperature_coefficient_per_k: float = Field(default=-0.004, ge=-0.01, le=0)
    """Relative change of efficiency with module temperature, in 1/K."""
    inverter_efficiency: float = Field(default=0.98, ge=0.5, le=1)
    """Nominal efficiency of the inverter, as a fraction; it is lower at part load."""
    dc_ac_ratio: float = Field(default=1, ge=1, le=3)
    """Capacity of the modules over that of the inverter (no unit)."""
    capacity_factor: float | None = Field(default=None, gt=0, lt=1)
    """Mean output of today's fleet, as a fraction of capacity, to reach by scaling output."""


class Pv(Kind):
    settings_model = PvSettings
    is_solar = True
    largest_resource = 1
    largest_factor = 100
    factor_suffix = "scale"
    factor_meaning = "factor on PV output"
    factor_scales = "output is"
    colormap, colour = "YlOrBr", "#f9d002"

    settings: PvSettings

    def __init__(
        self, technology: Technology, settings: PvSettings, weather: xr.Dataset, cells: Overlap
    ) -> None:
        super().__init__(technology, settings, weather, cells)
        direct = ("direct_horizontal",) if "direct_horizontal" in weather else ()
        self.variables = ("ghi", "temperature", *direct)
        require_variables(weather, self.variables, f"{technology.title} generation")
        _warn_if_facing_the_pole(settings, cells.lat, technology.section)
        lat, lon = cells.lat, cells.lon
        self.normal = sun.surface_normals(lat, lon, settings.tilt_deg, settings.azimuth_deg)
        self.up = sun.unit_vectors(lat, lon)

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


KIND = Pv


def _warn_if_facing_the_pole(settings: PvSettings, lat: Floats, section: str) -> None:
    """The default faces south everywhere, and many tools count the azimuth from the south."""
    northwards = round(math.cos(math.radians(settings.azimuth_deg)))
    if settings.tilt_deg > 0 and np.any(northwards * lat > _TROPIC):
        logger.warning(
            "%s.azimuth_deg is %g, so modules face away from the equator and yield "
            "less. It is a compass bearing: %d faces the equator there.",
            section,
            settings.azimuth_deg,
            180 if northwards > 0 else 0,
        )
