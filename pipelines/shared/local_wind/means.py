"""Weighted means over groups of turbines, made on the fly so that no full series is ever held."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from windshed.core.runtime.work import as_work
from windshed.errors import InputError
from windshed.kernels.arrays import Array, Floats, Floats32, Indices, Packed
from windshed.kernels.curves import PowerCurve
from windshed.kernels.turbines import (
    add_over_time,
    add_to_groups,
    apply_curves,
    curve_segments,
    has_data,
    wind_at_height,
)
from windshed.pipelines.shared.graphs import as_one_argument, blockwise
from windshed.pipelines.shared.local_wind.sites import (
    SECONDS_A_VALUE,
    Sites,
    batches,
    sites_in_cache,
)

Sums = dict[str, Array]

_UNITS = {"speed": {"units": "m s-1"}, "output": {"units": "1"}}


@dataclass(frozen=True, eq=False, kw_only=True)
class FleetCase:
    """One way to set up a fleet and to group its turbines, for `fleet_means`.

    Parameters
    ----------
    weights
        On (group, turbine), dense or sparse and not negative. One row may be given on its own, and
        the means then have no `group`.
    height_m
        One height in m above ground, or one for each turbine. Default: their hubs.
    curves
        One power curve for all turbines, or one for each. Without any there is no `output`.
    frozen
        Whether every turbine runs all the time, whatever its dates.

    Examples
    --------
    >>> from windshed.pipelines.downscale import FleetCase
    >>> power_kw, hub_height_m = [2000, 3000], [80, 100]
    >>> taller = FleetCase(weights=power_kw, height_m=[h + 20 for h in hub_height_m], frozen=True)
    >>> taller.height_m
    [100, 120]
    """

    weights: ArrayLike | sparse.sparray
    height_m: ArrayLike | None = None
    curves: PowerCurve | Sequence[PowerCurve] | None = None
    frozen: bool = False


def fleet_means(
    weather: xr.Dataset, mapping: xr.Dataset, turbines: xr.Dataset, cases: Mapping[str, FleetCase]
) -> dict[str, xr.Dataset]:
    """Weighted means of wind and output over groups of turbines, for several cases in one pass.

    The wind is that of `turbine_wind`, but no turbine's series is ever held. The cases share their
    pass only if they are computed together, as by `dask.compute`.

    Parameters
    ----------
    weather
        From `open_weather`, with wind on the cells and heights that the mapping was trained on.
    mapping
        From `train_mapping`.
    turbines
        From `place_fleet`, with the same mapping.
    cases
        A `FleetCase` under each name.

    Returns
    -------
    dict of xarray.Dataset
        A lazy Dataset under each name. On (time, group) are the means `speed` (m/s) and `output` (a
        fraction of nameplate) of the turbines in service, and their total `weight`. A mean is NaN
        where that weight is zero, or where any of those turbines has a gap in its weather. A
        turbine with no data at all counts nowhere. On `turbine` are the means `turbine_speed` and
        `turbine_output` over the `samples` time steps that it ran with known weather.

    Examples
    --------
    >>> import windshed
    >>> from windshed.catalogs import open_weather
    >>> from windshed.pipelines.downscale import FleetCase, fleet_means
    >>> result = windshed.open_result("windshed-demo")
    >>> weather = open_weather("windshed-demo/inputs/weather.zarr", end="2021-01")
    >>> turbines = result["fleet"].compute()
    >>> is_north = turbines["lat"].values > 51.4
    >>> cases = {"halves": FleetCase(weights=[is_north, ~is_north])}
    >>> means = fleet_means(weather, result["mapping"], turbines, cases)
    >>> print(means["halves"]["speed"].mean("time").values.round(1))
    [11.1 10.8]
    """
    return site_means(Sites.of(weather, mapping, turbines), cases)


def site_means(sites: Sites, cases: Mapping[str, FleetCase]) -> dict[str, xr.Dataset]:
    """`fleet_means` for sites that are at hand, so that other results can share their graph."""
    setups = {name: _PreparedCase.of(name, case, sites) for name, case in cases.items()}
    shared = as_one_argument((sites.cell, setups))
    inputs = *sites.hourly_inputs, (sites.lines.rechunk(-1, method="tasks"), "se"), (shared, None)
    summed = blockwise(_sum_chunk, "t", *inputs, dtype=object)
    as_work(summed, SECONDS_A_VALUE * len(cases) * sites.cell.size * sites.steps.chunksize[0])
    means = {name: _dataset(summed, name, setup, sites) for name, setup in setups.items()}
    is_one = {name: len(np.shape(case.weights)) == 1 for name, case in cases.items()}
    return {name: mean.squeeze("group") if is_one[name] else mean for name, mean in means.items()}


@dataclass(frozen=True, eq=False)
class _PreparedCase:
    """A case as the kernels take it."""

    weights: sparse.csc_array
    share: Floats32
    service: Indices
    curve: Indices
    curves: list[PowerCurve]
    """The distinct ones, which `curve` counts."""

    @classmethod
    def of(cls, name: str, case: FleetCase, sites: Sites) -> Self:
        given = case.weights if sparse.issparse(case.weights) else np.atleast_2d(case.weights)
        weights = sparse.csc_array(given, dtype=np.float32, copy=True)
        weights.eliminate_zeros()
        count = sites.cell.size
        curves = [case.curves] * count if isinstance(case.curves, PowerCurve) else case.curves
        is_valid = np.all(np.isfinite(weights.data) & (weights.data > 0))
        if not is_valid or weights.shape[1] != count or (curves and len(curves) != count):
            raise InputError(
                f"{name}: each of the {count:,} turbines needs a finite weight of zero or more "
                "in each group, and one curve if there are several."
            )
        numbers = {curve: number for number, curve in enumerate(dict.fromkeys(curves or ()))}
        curve = np.array([numbers[one] for one in curves]) if curves else np.zeros(count, np.intp)
        service = sites.service(frozen=case.frozen)
        return cls(weights, sites.shares(case.height_m), service, curve, list(numbers))

    @property
    def quantities(self) -> tuple[str, ...]:
        return ("speed", "output") if self.curves else ("speed",)

    @cached_property
    def tables(self) -> tuple[Packed, Indices, Floats32]:
        """The curves' lines in a row, where each starts, and the cut-outs. Workers make them."""
        each = [curve_segments(curve) for curve in self.curves]
        cut_out = np.array([curve.cut_out for curve in self.curves], np.float32)
        return np.concatenate(each), np.cumsum([0, *map(len, each)]), cut_out

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "tables"}


class _Accumulator:
    """The sums of one case over one chunk of time, for the chosen sites in the chosen order."""

    def __init__(self, setup: _PreparedCase, chosen: Indices, steps: Indices) -> None:
        self.setup, self.chosen = setup, chosen
        self.share, self.curve = setup.share[chosen], setup.curve[chosen]
        self.service = np.clip(setup.service[chosen] - steps[0], 0, steps.size)
        weights = setup.weights[:, chosen]
        self.starts, self.group = weights.indptr.astype(np.intp), weights.indices.astype(np.intp)
        self.weight = weights.data
        self.sums = np.zeros((len(setup.quantities), weights.shape[0], steps.size))
        self.totals = np.zeros((len(setup.quantities), chosen.size, 2))

    def add(self, part: slice, local: Floats32, rise: Floats32, values: Floats32) -> None:
        wind_at_height(local, rise, self.share[part], values[0])
        if self.setup.curves:
            apply_curves(values[0], self.curve[part], self.setup.tables, values[1])
        starts, service = self.starts[part.start :], self.service[part]
        for quantity, sums, totals in zip(values, self.sums, self.totals, strict=False):
            add_to_groups(quantity, starts, self.group, self.weight, service, sums)
            add_over_time(quantity, service, totals[part])

    def result(self) -> Sums:
        weight = self._in_service(self.weight)
        weight[self._in_service(np.ones(self.weight.size)) == 0] = 0  # not a rounded remainder
        summed: Sums = {"weight": weight.T}
        totals = np.zeros((len(self.totals), 1, self.setup.share.size, 2))
        totals[:, 0, self.chosen] = self.totals
        for name, sums, total in zip(self.setup.quantities, self.sums, totals, strict=True):
            summed[name] = (sums / np.where(weight > 0, weight, np.nan)).T.astype(np.float32)
            summed[f"turbine_{name}"], summed["samples"] = total[..., 0], total[..., 1]
        return summed

    def _in_service(self, weight: Array) -> Floats:
        groups, steps = self.sums.shape[1:]
        first, stop = np.repeat(self.service, np.diff(self.starts), axis=0).T
        changes = np.zeros((groups, steps + 1))
        np.add.at(changes, (self.group, first), weight.astype(float))
        np.subtract.at(changes, (self.group, stop), weight.astype(float))
        return changes.cumsum(axis=1)[:, :-1]


def _sum_chunk(
    position: list[Floats32],
    upper: list[Floats32],
    steps: Indices,
    all_lines: list[list[Packed]],
    shared: tuple[Indices, dict[str, _PreparedCase]],
) -> dict[str, Sums]:
    lines, (cell, setups) = all_lines[0][0], shared
    first, stop = np.stack([setup.service for setup in setups.values()]).T
    runs = ((first <= steps[-1]) & (stop > steps[0])).any(axis=1)
    chosen = np.flatnonzero(runs & has_data(lines))
    curves = [setup.curve[chosen] for setup in setups.values()]
    chosen = chosen[np.lexsort([cell[chosen], *curves])]  # so that curves and wind stay in cache
    accumulators = {name: _Accumulator(setup, chosen, steps) for name, setup in setups.items()}
    values = np.empty((2, sites_in_cache(steps.size), steps.size), np.float32)
    for part, local, rise in batches(lines, chosen, cell, position[0], upper[0]):
        for accumulator in accumulators.values():
            accumulator.add(part, local, rise, values)
    return {name: accumulator.result() for name, accumulator in accumulators.items()}


def _dataset(summed: dask.array.Array, case: str, setup: _PreparedCase, sites: Sites) -> xr.Dataset:
    groups, count = setup.weights.shape

    def entry(name: str, chunks: Any, dtype: type) -> Any:
        meta: Array = np.empty((0, 0), dtype)
        return summed.map_blocks(_entry, case, name, chunks=chunks, new_axis=1, meta=meta)

    dims, by_time = ("time", "group"), (summed.chunks[0], (groups,))
    by_turbine = ((1,) * summed.npartitions, (count,))
    samples = entry("samples", by_turbine, float).sum(axis=0)
    variables: dict[str, Any] = {"weight": (dims, entry("weight", by_time, float))}
    variables["samples"] = ("turbine", samples.astype(np.int64))
    for name in setup.quantities:
        total = entry(f"turbine_{name}", by_turbine, float).sum(axis=0)
        mean = total / dask.array.where(samples > 0, samples, np.nan)
        variables[name] = (dims, entry(name, by_time, np.float32), _UNITS[name])
        variables[f"turbine_{name}"] = ("turbine", mean.astype(np.float32), _UNITS[name])
    coords = {"time": sites.time, "turbine": sites.turbines["turbine"].variable}
    return xr.Dataset(variables, coords)


def _entry(summed: dict[str, Sums], case: str, name: str) -> Array:
    return summed[case][name]
