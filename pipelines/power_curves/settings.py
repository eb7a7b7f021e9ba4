"""The `power_curves` section of a study."""

from pydantic import Field

from windshed.pipelines.settings import Settings, Years


class PowerCurveSettings(Settings):
    """A curve for each year, from observed generation and the wind at the fleet's turbines.

    Examples
    --------
    >>> from windshed.pipelines.power_curves import PowerCurveSettings
    >>> settings = PowerCurveSettings(years=2021)
    >>> settings.years, settings.reference_height_m
    ((2021, 2021), 90.0)
    """

    reference_height_m: float = Field(default=90, ge=10, le=300)
    """The one height at which the sites of all years are compared, in m above ground."""
    spline_p: float = Field(default=0.5, ge=0.01, le=0.999)
    """Weight of the residuals against the curve's roughness (no unit). Lower is smoother."""
    years: Years | None = None
    """The first and last year. Default: all of inputs.wind_history, or else the study's period."""
    max_shift_hours: float = Field(default=0.6, ge=0.5, le=48)
    """How far the observations may run ahead of the weather or behind it, in hours."""
