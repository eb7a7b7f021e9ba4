"""Why the capacity factor changed: siting, technology, hub height, curtailment and weather."""

from windshed.pipelines.drivers.effects import driver_effects
from windshed.pipelines.drivers.frozen import frozen_wind
from windshed.pipelines.drivers.settings import DriverSettings

__all__ = ["DriverSettings", "driver_effects", "frozen_wind"]
