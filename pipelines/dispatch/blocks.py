"""What a block of the dispatch holds: some hours of one case, for each technology."""

import logging
from collections.abc import Iterator, Sequence
from typing import TypeVar

import xarray as xr

from windshed.errors import InputError, listed
from windshed.kernels.arrays import Array
from windshed.pipelines.shared.technology import Technology, technologies_in

_VALUES_PER_BLOCK = 2**19  # region-hours: about a second of work, and a few MB a variable
_FEWEST_HOURS, _MOST_HOURS = 64, 2048

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)
log = logging.getLogger(__name__)


def in_blocks(data: Labelled, regions: xr.Dataset) -> Labelled:
    """Chunk by time, with one case in a chunk and all regions and links together."""
    hours = min(max(_VALUES_PER_BLOCK // regions.sizes["region"], _FEWEST_HOURS), _MOST_HOURS)
    sizes = {"time": hours, "scenario": 1, "grid_strength": 1}
    return data.chunk({dim: sizes.get(str(dim), -1) for dim in data.dims})


def dispatched_technologies(generation: xr.Dataset, capacities: xr.Dataset) -> list[Technology]:
    """Those of the generation. Each needs its capacity in the regions or scenarios given."""
    technologies = technologies_in(generation)
    needed = {each.capacity for each in technologies}
    given = {name for name in map(str, capacities) if name.endswith("_mw")}
    if missing := sorted(needed - given):
        raise InputError(
            f"The regions or scenarios lack {listed(missing)}. Give a capacity for each technology "
            "of the generation, or drop it from there."
        )
    if unused := sorted(given - needed):
        log.warning("The dispatch leaves out %s: no such technology generates.", listed(unused))
    return technologies


def capacities_and_profiles(generation: xr.Dataset, scenarios: xr.Dataset) -> list[xr.DataArray]:
    """For each technology in turn: MW on (scenario, region), and per unit on (time, region)."""
    return [
        array.transpose(..., "region")
        for each in dispatched_technologies(generation, scenarios)
        for array in (scenarios[each.capacity], generation[each.name])
    ]


def outputs_mw(blocks: Sequence[Array]) -> Iterator[Array]:
    """Each technology's, from one block of each of `capacities_and_profiles`."""
    return (mw * profile for mw, profile in zip(blocks[::2], blocks[1::2], strict=True))
