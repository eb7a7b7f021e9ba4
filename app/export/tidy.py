"""Cut a Dataset into tidy tables: the variables that share their dimensions make one."""

import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from windshed.export.selection import Selection
from windshed.pipelines.shared.technology import technologies_in

CASES = {"scenario", "grid_strength", "technology", "dataset", "season"}

_ENDINGS = {"1": "", "degrees_north": "", "degrees_east": "", "m s-1": "ms", "W m-2": "w_m2"}
_ENDINGS |= {"MW h": "mwh", "GW h": "gwh", "year": "years", "year-1": "per_year"}
_LINK_ENDS = ("link_from", "link_to")


@dataclass(frozen=True)
class TidyTable:
    source: str
    dims: tuple[str, ...]
    data: xr.Dataset
    """Its coordinates label the rows."""

    @property
    def name(self) -> str:
        return f"{self.source}_by_{'_'.join(self.dims)}"

    @property
    def length(self) -> int:
        return math.prod(self.data.sizes.values())

    @property
    def columns(self) -> dict[str, xr.Variable]:
        """By their headings: the dimensions, the other labels, and then the values."""
        names = dict.fromkeys([*self.dims, *sorted(map(str, self.data.coords)), *self.data])
        return {heading(self.data[name]): self.data[name].variable for name in names}


def windows(chunks: Mapping[Any, Sequence[int]]) -> Iterator[dict[str, slice]]:
    """The place of each chunk."""
    ends = (itertools.accumulate(sizes, initial=0) for sizes in chunks.values())
    for spans in itertools.product(*map(itertools.pairwise, ends)):
        yield {dim: slice(*span) for dim, span in zip(chunks, spans, strict=True)}


def heading(array: xr.DataArray) -> str:
    """The variable's name, ending in its unit unless it names that already or has none."""
    name, units = str(array.name), array.attrs.get("units", "1")
    ending = _ENDINGS.get(units, re.sub(r"\W+", "_", units).lower())
    ending = "utc" if name == "time" else ending
    return name if not ending or f"_{ending}_" in f"_{name}_" else f"{name}_{ending}"


def tables(selection: Selection) -> Iterator[TidyTable]:
    """Those with the most dimensions come first in each Dataset."""
    for source, dataset in selection.datasets():
        if source == "generation" and "dispatch" not in selection.stages:
            dataset = dataset.assign(_mean_capacity_factors(dataset))
        dataset = dataset.set_coords([name for name in _LINK_ENDS if name in dataset])
        groups = defaultdict(list)
        for name, array in dataset.items():
            if array.ndim and name != "geometry":
                groups[frozenset(array.dims)].append(name)
        for names in sorted(groups.values(), key=lambda names: -dataset[names[0]].ndim):
            dims = tuple(map(str, dataset[names[0]].dims))
            yield TidyTable(source, dims, _labelled(dataset[names]))


def _mean_capacity_factors(generation: xr.Dataset) -> dict[str, xr.DataArray]:
    """Without a dispatch, no stored step sums up the regions' hours."""
    return {
        f"{name}_capacity_factor": generation[name]
        .mean("time", dtype="float64")
        .assign_attrs(long_name="mean capacity factor")
        for name, *_ in technologies_in(generation)
    }


def _labelled(data: xr.Dataset) -> xr.Dataset:
    unfit = [name for name, labels in data.coords.items() if not labels.ndim or name == "geometry"]
    numbered = {dim: np.arange(size) for dim, size in data.sizes.items() if dim not in data.coords}
    return data.drop_vars(unfit).assign_coords(numbered)
