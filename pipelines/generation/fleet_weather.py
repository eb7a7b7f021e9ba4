"""The weather that a fleet's cells follow, in whole hours and with its short gaps filled."""

import dask.array
import numpy as np
import xarray as xr

from windshed.core.geo.cells import cell_centres, source_name
from windshed.core.geo.coarse_cells import CoarseCells
from windshed.core.runtime.lazy_arrays import loaded_values
from windshed.kernels.arrays import Floats32
from windshed.pipelines.generation.chunks import PaddedChunk, WeatherChunks
from windshed.pipelines.generation.fleet import RegionalFleet
from windshed.pipelines.generation.gaps import GapFiller
from windshed.pipelines.shared.kinds.wind import air_variables
from windshed.pipelines.shared.local_wind.coarse import coarse_cells
from windshed.pipelines.shared.local_wind.profile import Profile
from windshed.pipelines.shared.weather import only_member, wind_names


class TurbineWeather:
    def __init__(self, fleet: RegionalFleet, max_gap_hours: int) -> None:
        weather, mapping, members = only_member(fleet.weather), fleet.mapping, fleet.members.index
        place = (loaded_values(fleet.turbines[axis])[members] for axis in ("lat", "lon"))
        used = coarse_cells(mapping).find(*place)
        followed = (loaded_values(mapping[name])[used] for name in ("weather_lat", "weather_lon"))
        cells = CoarseCells.of(weather, mapping.attrs["max_distance_km"]).find(*followed)
        # A cell that this weather lacks is refused when it is mapped.
        cells, self.cell = np.unique(cells.clip(0), return_inverse=True)
        """Of each turbine, among the cells in use."""
        self.chunks = WeatherChunks(weather, cells, max_gap_hours)
        lat, lon = (axis.ravel()[cells] for axis in cell_centres(weather))
        source, heights = source_name(weather), Profile.of(mapping).weather_heights_m
        self.filler = GapFiller(source, self.chunks.time_axis, lat, lon, max_gap_hours)
        self.speeds = [name for height, name in wind_names(weather).items() if height in heights]
        self.air = air_variables(weather, fleet.stand_in, "generation.wind")
        """Pressure and temperature, or nothing."""
        self.variables = [*self.speeds, *self.air]

    def filled(self) -> xr.Dataset:
        """Lazy wind in the canonical form, with the cells as scattered points."""
        speeds = {name: (("time", "point"), self._filled(name)) for name in self.speeds}
        coords = {
            "time": self.chunks.weather["time"].variable,
            "lat": ("point", self.filler.lat),
            "lon": ("point", self.filler.lon),
        }
        return xr.Dataset(speeds, coords, self.chunks.weather.attrs)

    def filled_air(self) -> dask.array.Array | None:
        """On (variable, cell, time)."""
        fields = [self._filled(name).T for name in self.air]
        return dask.array.stack(fields).rechunk({0: -1}, method="tasks") if fields else None

    def _filled(self, variable: str) -> dask.array.Array:
        name, graph = self.chunks.map(_fill, [variable], self.filler, variable)
        chunks = (self.chunks.steps, (self.chunks.cells.size,))
        return dask.array.Array(graph, name, chunks, meta=np.empty((0, 0), np.float32))


def _fill(chunk: PaddedChunk, filler: GapFiller, variable: str) -> Floats32:
    return np.concatenate([piece.weather[variable] for piece in filler.gapless_pieces(chunk)])
