"""All that can be settled, and refused, without reading a value of the weather."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from windshed.catalogs.regions import shapes_of
from windshed.core.geo.cells import Overlap, overlap, source_name
from windshed.errors import InputError, suggestion
from windshed.kernels.arrays import Floats
from windshed.pipelines.generation.chunks import Chunks
from windshed.pipelines.generation.repair import Repairer
from windshed.pipelines.generation.settings import GenerationSettings
from windshed.pipelines.generation.technologies import Pv, Technology, Wind
from windshed.pipelines.shared.weather import only_member

TECHNOLOGIES = ("wind", "pv")


@dataclass(frozen=True, eq=False)
class Plan:
    regions: xr.Dataset
    overlap: Overlap
    technologies: tuple[Technology, ...]
    chunks: Chunks
    repairer: Repairer

    @classmethod
    def of(
        cls,
        weather: xr.Dataset,
        regions: xr.Dataset,
        settings: GenerationSettings,
        technologies: Sequence[str] = TECHNOLOGIES,
    ) -> Self:
        weather = only_member(weather)
        shapes, ids = np.asarray(shapes_of(regions)), regions["region"].values
        cells = overlap(weather, shapes, ids, max_distance_km=settings.max_distance_km)
        chunks = Chunks.of(weather, cells.cells, settings.max_gap_hours)
        source = source_name(weather)
        repairer = Repairer(source, chunks.clock, cells.lat, cells.lon, settings.max_gap_hours)
        chosen = tuple(_technology(name, weather, settings, cells) for name in technologies)
        return cls(regions, cells, chosen, chunks, repairer)

    @property
    def variables(self) -> list[str]:
        return sorted({name for technology in self.technologies for name in technology.variables})


def fleet_weights(regions: xr.Dataset, technology: str) -> Floats:
    """Each region's share of today's capacity, or of the area if there is none anywhere."""
    capacity = regions[f"{technology}_mw"].values
    weights = np.asarray(capacity if capacity.sum() > 0 else regions["area_km2"], dtype=float)
    return np.asarray(weights / weights.sum())


def _technology(
    name: str, weather: xr.Dataset, settings: GenerationSettings, cells: Overlap
) -> Technology:
    if name == "wind":
        return Wind.on(weather, settings.wind)
    if name == "pv":
        return Pv.on(weather, settings.pv, cells)
    raise InputError(f"technologies: '{name}' is unknown. {suggestion(name, TECHNOLOGIES)}")
