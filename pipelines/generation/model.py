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
from windshed.pipelines.generation.chunks import WeatherChunks
from windshed.pipelines.generation.gaps import GapFiller
from windshed.pipelines.generation.settings import GenerationSettings
from windshed.pipelines.shared.technology import STANDARD, Kind, Technology, require_capacity
from windshed.pipelines.shared.weather import only_member


@dataclass(frozen=True, eq=False)
class GenerationModel:
    regions: xr.Dataset
    overlap: Overlap
    converters: dict[str, Kind]
    """By the name of their technology."""
    chunks: WeatherChunks
    filler: GapFiller

    @classmethod
    def of(
        cls,
        weather: xr.Dataset,
        regions: xr.Dataset,
        settings: GenerationSettings,
        names: Sequence[str] = STANDARD,
    ) -> Self:
        """For the technologies named, and all further ones of the settings."""
        own = settings.by_technology
        known = {technology.name: technology for technology in own}
        if unknown := [name for name in names if name not in known]:
            hint = suggestion(unknown[0], known)
            raise InputError(f"technologies: '{unknown[0]}' is unknown. {hint}")
        chosen = [known[name] for name in dict.fromkeys([*names, *settings.technologies])]
        require_capacity(regions, chosen)
        weather = only_member(weather)
        shapes, ids = np.asarray(shapes_of(regions)), regions["region"].values
        cells = overlap(weather, shapes, ids, max_distance_km=settings.max_distance_km)
        chunks = WeatherChunks.of(weather, cells.cells, settings.max_gap_hours)
        source = source_name(weather)
        filler = GapFiller(source, chunks.time_axis, cells.lat, cells.lon, settings.max_gap_hours)
        converters = {each.name: each.kind(each, own[each], weather, cells) for each in chosen}
        return cls(regions, cells, converters, chunks, filler)

    @property
    def variables(self) -> list[str]:
        return sorted({name for each in self.converters.values() for name in each.variables})


def capacity_weights(regions: xr.Dataset, technology: Technology) -> Floats:
    """Each region's share of today's capacity, or of the area if there is none anywhere."""
    capacity = regions[technology.capacity].values
    weights = np.asarray(capacity if capacity.sum() > 0 else regions["area_km2"], dtype=float)
    return np.asarray(weights / weights.sum())
