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
    __getattr__, __dir__ = exports(
        __name__,
        open_atlas="atlas",
        read_fleet="fleet",
        read_regions="regions",
        read_series="series",
        open_weather="weather",
    )

__all__ = ["open_atlas", "open_weather", "read_fleet", "read_regions", "read_series"]
