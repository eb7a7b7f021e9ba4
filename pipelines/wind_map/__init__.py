"""The wind in every cell of an atlas: long-term maps, the hourly cube, and making an atlas."""

from windshed.pipelines.wind_map.binning import bin_wind
from windshed.pipelines.wind_map.cube import wind_cube
from windshed.pipelines.wind_map.fitting import fit_atlas
from windshed.pipelines.wind_map.maps import wind_map
from windshed.pipelines.wind_map.settings import WindMapSettings

__all__ = ["WindMapSettings", "bin_wind", "fit_atlas", "wind_cube", "wind_map"]
