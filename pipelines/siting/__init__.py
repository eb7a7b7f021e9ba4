"""What a new turbine delivers at any site, once the grid has taken what it can."""

from windshed.pipelines.siting.binning import bin_used_wind
from windshed.pipelines.siting.maps import siting_map
from windshed.pipelines.siting.output import site_output
from windshed.pipelines.siting.places import place_sites
from windshed.pipelines.siting.settings import SitingSettings

__all__ = ["SitingSettings", "bin_used_wind", "place_sites", "site_output", "siting_map"]
