"""The `downscale` section of a study."""

from typing import Self

from pydantic import Field, model_validator

from windshed.pipelines.period import Period
from windshed.pipelines.settings import BoundingBox, Settings, StudyPath
from windshed.pipelines.shared.curves import OWN_CURVES, CurveChoice

USUAL_SHEAR = 1 / 7


class DownscaleSettings(Settings):
    """Quantile mapping of the weather to a reference and an atlas, and the wind at each turbine.

    Examples
    --------
    >>> from windshed.pipelines.downscale import DownscaleSettings
    >>> settings = DownscaleSettings(calibration={"start": 2010, "end": 2019})
    >>> settings.calibration.end, settings.curve
    ('2019', 'specific_power')
    """

    shear: float = Field(default=USUAL_SHEAR, ge=0, le=0.8)
    """Exponent of the power law where the weather has wind at one height only (no unit)."""
    common_height_m: float = Field(default=90, ge=10, le=300)
    """The one height at which all turbine sites are compared, in m above ground."""
    curve: CurveChoice = OWN_CURVES
    """`specific_power` for each turbine's own, or one for all: `generic`, a type or a file."""
    smoothing: bool = False
    """Whether to smooth the curves, for wind that varies within the hour and the wind farm."""
    keep_series: bool = False
    """Whether to store every turbine's hub-height wind, at 4 bytes for each turbine and hour."""
    calibration: Period | None = None
    """The hours that the mapping is trained on. Default: the study's period."""
    mapping: StudyPath | None = None
    """An earlier result, or its `mapping.zarr`, to use in place of training."""
    bbox: BoundingBox | None = None
    """West, south, east and north in degrees. Default: the atlas's box, else the fleet's."""
    max_distance_km: float = Field(default=500, gt=0, le=2000)
    """How far the weather of a scattered point, or a mast, reaches, in km."""

    @model_validator(mode="after")
    def _trains_or_reuses(self) -> Self:
        if self.mapping and self.calibration:
            raise ValueError("a stored `mapping` is not trained again, so remove `calibration`")
        return self
