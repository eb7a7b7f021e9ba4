"""Passes over all turbines that keep only a histogram of their wind, or their regions' output."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array
import numpy as np

from windshed.core.runtime.work import as_work
from windshed.kernels.arrays import Floats, Floats32, Indices, Integers, Packed
from windshed.kernels.curves import PowerCurve
from windshed.kernels.fleet_sums import add_to_regions, running_power, shares_of_region
from windshed.kernels.histogram import add_to_histogram
from windshed.kernels.turbines import has_data, wind_at_height
from windshed.kernels.wind import air_density, equivalent_speed
from windshed.pipelines.generation.chunks import WeatherChunks
from windshed.pipelines.generation.fleet import RegionalFleet
from windshed.pipelines.generation.fleet_weather import TurbineWeather
from windshed.pipelines.shared.graphs import Kernel, as_one_argument, blockwise
from windshed.pipelines.shared.kinds.wind import Wind
from windshed.pipelines.shared.local_wind.sites import SECONDS_A_VALUE, Sites, batches

# The histograms of all curves together, and the bounds for one.
_NODES, _FEWEST_NODES, _MOST_NODES = 2**19, 2**10, 2**15


@dataclass(frozen=True, eq=False)
class FleetArrays:
    """The fleet as the kernels take it. It enters the graph once."""

    cell: Indices
    air_cell: Indices
    hub_height: Floats32
    upper_share: Floats32
    region: Indices
    watts: Integers
    service: Indices
    """In time steps."""
    curve: Indices
    curves: list[PowerCurve]
    regions: int
    per_hour: int
    after_wakes: float


class FleetWind:
    def __init__(
        self, fleet: RegionalFleet, weather: TurbineWeather, chunks: WeatherChunks
    ) -> None:
        """The `chunks` are those of the regions' weather, which the output shares."""
        members, per_hour = fleet.members, chunks.time_axis.per_hour
        turbines = fleet.turbines.isel(turbine=members.index)
        self.sites = sites = Sites.of(weather.filled(), fleet.mapping, turbines)
        self.air, self.chunks = weather.filled_air(), chunks
        numbers = {curve: number for number, curve in enumerate(dict.fromkeys(fleet.curves))}
        self.arrays = FleetArrays(
            cell=sites.cell,
            air_cell=weather.cell,
            hub_height=members["hub_height_m"].to_numpy(np.float32),
            upper_share=sites.shares(members["hub_height_m"].to_numpy()),
            region=members["region"].to_numpy(),
            watts=(1000 * members["power_kw"].to_numpy()).round().astype(np.int64),
            service=per_hour * members[["first", "stop"]].to_numpy(),
            curve=np.array([numbers[curve] for curve in fleet.curves]),
            curves=list(numbers),
            regions=fleet.regions.sizes["region"],
            per_hour=per_hour,
            after_wakes=1 - fleet.stand_in.wake_loss,
        )

    @property
    def has_data(self) -> Any:
        """Whether the atlas and the mapping have values at each turbine, lazily."""
        return self.sites.lines.map_blocks(has_data, drop_axis=1, meta=np.empty(0, bool))

    def histograms(self, weights: Floats) -> dask.array.Array:
        """Of the speed at the hubs, on (curve, node). In each step a region adds its weight."""
        curves = len(self.arrays.curves)
        nodes = int(np.clip(_NODES // curves, _FEWEST_NODES, _MOST_NODES)) + 1
        each = self._map(partial(_histograms, nodes=nodes), weights, (1, curves, nodes), float)
        total: dask.array.Array = each.sum(axis=0)
        return total

    def output(self, factor: Any) -> dask.array.Array:
        """On (hour, region), and -1 in regions without a turbine. The factor may be lazy."""
        return self._map(_output, factor, (self.chunks.hours, self.arrays.regions), np.float32)

    def _map(self, function: Kernel, argument: Any, sizes: Any, dtype: type) -> dask.array.Array:
        """One task for each chunk of time. The `sizes` are those of its result along each axis."""
        steps, sites, axes = self.chunks.steps, self.sites, "ab"[: len(sizes) - 1]
        wind = (a.rechunk((-1, steps), method="tasks") for a in (sites.position, sites.upper))
        mapped = blockwise(
            _on_chunk,
            f"t{axes}",
            (function, None),
            (argument, "" if isinstance(argument, dask.array.Array) else None),
            (as_one_argument(self.arrays), None),
            (sites.lines.rechunk(-1, method="tasks"), "se"),
            (dask.array.arange(sum(steps), chunks=(steps,)), "t"),
            (self.air, None if self.air is None else "vwt"),
            *((array, "ct") for array in wind),
            dtype=dtype,
            new_axes=dict(zip(axes, sizes[1:], strict=True)),
            adjust_chunks={"t": sizes[0]},
        )
        return as_work(mapped, 2 * SECONDS_A_VALUE * sites.cell.size * steps[0])


class _FleetChunk:
    """The turbines that have data, over some time steps."""

    def __init__(
        self,
        arrays: FleetArrays,
        lines: list[list[Packed]],
        steps: Indices,
        air: list[list[Floats32]] | None,
        *wind: list[Floats32],
    ) -> None:
        """Dask wraps each block in a list for each axis that the result lacks."""
        self.arrays, self.lines, self.air = arrays, lines[0][0], air[0][0] if air else None
        self.wind = [np.require(rows, np.float32, ["C", "W"]) for (rows,) in wind]
        known = np.flatnonzero(has_data(self.lines))
        self.order = known[np.lexsort([arrays.cell[known], arrays.curve[known]])]
        self.service = np.clip(arrays.service - steps[0], 0, steps.size, order="C")
        region, watts = arrays.region[known], arrays.watts[known]
        shape = arrays.regions, steps.size
        self.running = running_power(region, watts, self.service[known], shape)
        self.installed = np.bincount(region, watts, arrays.regions).astype(np.float32)

    def batches(self, factor: float) -> Iterator[tuple[int, Indices, Floats32, Floats]]:
        """A few turbines' common curve, their regions, and speeds and shares on (turbine, step)."""
        arrays, gain = self.arrays, np.float32(factor * self.arrays.after_wakes)
        curves, firsts = np.unique(arrays.curve[self.order], return_index=True)
        for curve, members in zip(curves, np.split(self.order, firsts)[1:], strict=True):
            for part, local, rise in batches(self.lines, members, arrays.cell, *self.wind):
                some = members[part]
                region, speed = arrays.region[some], np.empty_like(local[: some.size])
                wind_at_height(local, rise, arrays.upper_share[some], speed)
                speed = gain * self._in_standard_air(speed, some)
                watts, service = arrays.watts[some], self.service[some]
                shares = shares_of_region(region, watts, service, self.running, self.installed)
                yield curve, region, speed, shares

    def _in_standard_air(self, speed: Floats32, turbines: Indices) -> Floats32:
        if self.air is None:
            return speed
        pressure, temperature = self.air[:, self.arrays.air_cell[turbines]]
        density = air_density(pressure, temperature, self.arrays.hub_height[turbines, None])
        return equivalent_speed(speed, density)


def _on_chunk(function: Kernel, argument: Any, *blocks: Any) -> Any:
    return function(_FleetChunk(*blocks), argument)


def _histograms(chunk: _FleetChunk, weights: Floats, nodes: int) -> Floats:
    histograms, top = np.zeros((1, len(chunk.arrays.curves), nodes)), float(Wind.largest_resource)
    for curve, region, speed, shares in chunk.batches(1):
        shares *= weights[region, None]
        add_to_histogram(histograms[0, curve], top, speed.reshape(1, -1), shares.ravel())
    return histograms


def _output(chunk: _FleetChunk, factor: float) -> Floats32:
    arrays, sums = chunk.arrays, np.zeros(chunk.running.shape)
    for curve, region, speed, shares in chunk.batches(float(factor)):
        add_to_regions(arrays.curves[curve](speed), shares, region, sums)
    sums[chunk.installed == 0] = -1  # not NaN, so that no fault can pass for an empty region
    hourly: Floats = sums.reshape(arrays.regions, -1, arrays.per_hour).mean(axis=2)
    return np.ascontiguousarray(hourly.T.clip(max=1), np.float32)  # rounded shares can pass 1
