"""Data in: every source becomes one canonical form here."""

from typing import TYPE_CHECKING

from windshed.lazy import exports

if TYPE_CHECKING:
    from windshed.catalogs.atlas import open_atlas
    from windshed.catalogs.fleet import read_fleet
    from windshed.catalogs.regions import read_regions
    from windshed.catalogs.series import read_series
    from windshed.catalogs.weather import open_weather
else:
    __getattr__, __dir__ = exports(__name__)

__all__ = ["open_atlas", "open_weather", "read_fleet", "read_regions", "read_series"]
