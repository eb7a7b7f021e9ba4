"""The `siting` section of a study."""

import os
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ConfigDict, Discriminator, Field, Tag, model_validator

from windshed.kernels.curves import PowerCurve
from windshed.pipelines.settings import BoundingBox, Settings, StudyPath, as_list
from windshed.pipelines.shared.curves import CurveChoice, power_curve


class Site(Settings):
    """A place at which a turbine might be built."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str
    """A name that no other site has."""
    lat: float
    """Latitude in degrees north."""
    lon: float
    """Longitude in degrees east."""
    hub_height_m: float | None = None
    """Its own hub height, in m above ground. Default: that of the section."""

    @model_validator(mode="before")
    @classmethod
    def _is_complete(cls, given: Any) -> Any:
        """Say which site is meant, as a study's errors do not count the entries of a list."""
        if isinstance(given, dict) and given.keys() <= cls.model_fields.keys():
            for key in ("name", "lat", "lon"):
                if given.get(key) is None:
                    found = ", ".join(f"{name}: {value}" for name, value in given.items())
                    raise ValueError(f"the site {{{found}}} has no `{key}`. Add it.")
        return given


class SitesFile(Settings):
    """A table with the columns name, lat, lon and optionally hub_height_m."""

    path: StudyPath
    """A path or URL."""
    crs: str | int | None = None
    """The coordinate system of x and y columns, such as EPSG:25832."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark, where the table's numbers do not show it."""

    @model_validator(mode="before")
    @classmethod
    def _from_bare_path(cls, given: Any) -> Any:
        return {"path": given} if isinstance(given, str | os.PathLike) else given


def _kind(given: Any) -> str:
    is_file = isinstance(given, str | os.PathLike | SitesFile)
    return "<file>" if is_file or (isinstance(given, dict) and "path" in given) else "<list>"


SitesChoice = Annotated[
    Annotated[tuple[Site, ...], BeforeValidator(as_list), Tag("<list>")]
    | Annotated[SitesFile, Tag("<file>")],
    Discriminator(_kind),
]


class SitingSettings(Settings):
    """The gross and the usable capacity factor of a new turbine, at sites and as a map.

    Examples
    --------
    >>> from windshed.pipelines.siting import SitingSettings
    >>> settings = SitingSettings(sites=[{"name": "Quay", "lat": 54.5, "lon": 9.1}])
    >>> settings.sites[0].name, settings.hub_height_m
    ('Quay', 100.0)
    """

    sites: SitesChoice | None = None
    """A list of up to 10,000 sites, or a table of them."""
    hub_height_m: float = Field(default=100, ge=10, le=300)
    """The hub height of the map, and of the sites without their own, in m above ground."""
    curve: CurveChoice = "generic"
    """`generic`, a turbine type, a file, or `{specific_power_w_m2: ...}`."""
    smoothing: bool = False
    """Whether to smooth the curve, for wind that varies within the hour and the wind farm."""
    speed_factor: float = Field(default=1, ge=0.5, le=1.5)
    """A factor on the wind at the hub, for wakes or a known bias (no unit)."""
    map: bool | None = None
    """Whether to map the atlas. Default: yes, but beside `sites` only up to 25 million cells."""
    bbox: BoundingBox | None = None
    """The map's west, south, east and north in degrees. Default: the whole atlas."""


def turbine_curve(settings: SitingSettings) -> PowerCurve:
    """The new turbine's output against the downscaled speed."""
    curve = power_curve(settings.curve, smoothing=settings.smoothing)
    return PowerCurve(curve.output, curve.cut_out / settings.speed_factor)
