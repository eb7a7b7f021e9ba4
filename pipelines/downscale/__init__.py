"""Downscaling: coarse weather, quantile-mapped to a reference and an atlas, at every turbine."""

from windshed.pipelines.downscale.mapping import train_mapping
from windshed.pipelines.downscale.settings import DownscaleSettings
from windshed.pipelines.downscale.turbines import downscale_fleet
from windshed.pipelines.shared.local_wind.means import FleetCase, fleet_means
from windshed.pipelines.shared.local_wind.placement import place_fleet
from windshed.pipelines.shared.local_wind.sites import turbine_wind

__all__ = [
    "DownscaleSettings",
    "FleetCase",
    "downscale_fleet",
    "fleet_means",
    "place_fleet",
    "train_mapping",
    "turbine_wind",
]
