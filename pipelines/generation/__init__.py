"""Regional generation: from weather to hourly wind and PV output per unit of capacity."""

from windshed.pipelines.generation.fleet import regional_fleet
from windshed.pipelines.generation.settings import GenerationSettings
from windshed.pipelines.generation.stage import calibrate, regional_generation

__all__ = ["GenerationSettings", "calibrate", "regional_fleet", "regional_generation"]
