"""All that can be settled, and refused, without reading a value of the weather."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from windshed.catalogs.regions import shapes_of
from windshed.core.geo.cells import overlap, source_name
from windshed.errors import InputError, suggestion
from windshed.kernels.arrays import Floats
from windshed.pipelines.generation.chunks import WeatherChunks
from windshed.pipelines.generation.gaps import GapFiller
from windshed.pipelines.generation.settings import GenerationSettings
from windshed.pipelines.shared.technology import STANDARD, Technology, require_capacity
from windshed.pipelines.shared.weather import only_member


class GenerationModel:
    def __init__(
        self,
        weather: xr.Dataset,
        regions: xr.Dataset,
        settings: GenerationSettings,
        names: Sequence[str] = STANDARD,
    ) -> None:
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
        self.regions, self.overlap = regions, cells
        self.chunks = WeatherChunks(weather, cells.cells, settings.max_gap_hours)
        source, time_axis = source_name(weather), self.chunks.time_axis
        self.filler = GapFiller(source, time_axis, cells.lat, cells.lon, settings.max_gap_hours)
        self.converters = {each.name: each.kind(each, own[each], weather, cells) for each in chosen}
        """By the name of their technology."""
        self.variables = sorted({name for c in self.converters.values() for name in c.variables})


def capacity_weights(regions: xr.Dataset, technology: Technology) -> Floats:
    """Each region's share of today's capacity, or of the area if there is none anywhere."""
    capacity = regions[technology.capacity].values
    weights = np.asarray(capacity if capacity.sum() > 0 else regions["area_km2"], dtype=float)
    return np.asarray(weights / weights.sum())
