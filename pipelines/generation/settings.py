"""The `generation` section of a study."""

from typing import Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from windshed.pipelines.settings import Settings
from windshed.pipelines.shared.curves import CurveChoice

_OWN_IN_A_FLEET = {"hub_height_m", "curve", "shear"}


class WindSettings(Settings):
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

    @model_serializer(mode="wrap")
    def _without_unused_defaults(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Stated in a stored study, they would replace each turbine's own on a rerun."""
        unused = _OWN_IN_A_FLEET - self.model_fields_set if self.source == "fleet" else set()
        return {key: value for key, value in dump(self).items() if key not in unused}


class PvSettings(Settings):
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


class GenerationSettings(Settings):
    """Hourly wind and PV output in each region, for each unit of capacity."""

    wind: WindSettings = WindSettings()
    """The wind turbines."""
    pv: PvSettings = PvSettings()
    """The PV systems."""
    max_gap_hours: int = Field(default=6, ge=0, le=72)
    """Longest gap in the weather that is filled, in hours; a longer one is an error."""
    max_distance_km: float = Field(default=500, gt=0, le=2000)
    """How far the weather of a scattered point reaches, in km."""
