"""The `wind_map` section of a study."""

from pydantic import Field

from windshed.pipelines.settings import BoundingBox, Settings
from windshed.pipelines.shared.curves import CurveChoice


class WindMapSettings(Settings):
    """Mean speed, power density and capacity factor in every cell of the atlas.

    Examples
    --------
    >>> from windshed.pipelines.wind_map import WindMapSettings
    >>> settings = WindMapSettings(hub_height_m=140, curve="E-82/2300")
    >>> settings.hub_height_m, settings.blend
    (140.0, False)
    """

    bbox: BoundingBox | None = None
    """West, south, east and north in degrees. Default: the whole atlas."""
    hub_height_m: float = Field(default=100, ge=10, le=300)
    """The height of the maps, in m above ground."""
    curve: CurveChoice = "generic"
    """`generic`, a turbine type, a file, or `{specific_power_w_m2: ...}`."""
    smoothing: bool = False
    """Whether to smooth the curve, for wind that varies within the hour and the wind farm."""
    blend: bool = False
    """Whether to mix four coarse cells in each place, so that their edges do not show."""
