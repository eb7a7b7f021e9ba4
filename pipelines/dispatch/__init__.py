"""Hourly dispatch over a grid of regions (Kies et al. 2016, doi:10.3390/en9070510)."""

from windshed.pipelines.dispatch.balance import hourly_dispatch, link_capacities
from windshed.pipelines.dispatch.effective import capacity_factors
from windshed.pipelines.dispatch.load import national_load, regional_load
from windshed.pipelines.dispatch.scenarios import scenario_capacities
from windshed.pipelines.dispatch.settings import DispatchSettings

__all__ = [
    "DispatchSettings",
    "capacity_factors",
    "hourly_dispatch",
    "link_capacities",
    "national_load",
    "regional_load",
    "scenario_capacities",
]
