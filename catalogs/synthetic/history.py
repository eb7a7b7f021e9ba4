"""Twelve years of the synthetic district: its wind, and its fleet's output turbine by turbine."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from windshed.catalogs.atlas import atlas_at, open_atlas
from windshed.catalogs.synthetic.district import ATLAS_HEIGHT_M
from windshed.kernels.arrays import Floats, Indices
from windshed.kernels.constants import CALM, UPPER_HEIGHT
from windshed.kernels.curves import PowerCurve, specific_power_curve
from windshed.kernels.kappa import kappa_quantile
from windshed.kernels.sun import unit_vectors
from windshed.kernels.turbines import upper_share

FIRST_YEAR = 2010
_PERIODS = ("2010", "2012"), ("2019", "2021")
_SPELL_HOURS = 24 * 10
_LEVELS = expit(np.linspace(-10, 10, 2001))
_KEPT_OF_GROSS = 0.9  # after wakes and downtime
_GRID_LIMITS = (0.89, 0.8)  # the most that the grid takes at first and at last, of the capacity
_EVERY = 7  # the true effects are means over every seventh hour


def make_history(rng: np.random.Generator, weather: xr.Dataset, fleet: pd.DataFrame) -> xr.Dataset:
    """The wind around the fleet. The earlier years are made of spells of the country's year."""
    middle = {
        axis: weather.indexes[axis].get_indexer([fleet[axis].median()], "nearest")[0]
        for axis in ("lat", "lon")
    }
    around = {axis: slice(max(cell - 3, 0), cell + 4) for axis, cell in middle.items()}
    wind = weather[["wind_speed_10m", "wind_speed_100m"]].isel(around).load()
    time = pd.date_range(str(FIRST_YEAR), wind.indexes["time"][0], freq="h", unit="ns")[:-1]
    spell = np.arange(time.size) // _SPELL_HOURS
    days = time.day_of_year.to_numpy() + rng.integers(-40, 41, spell[-1] + 1)[spell]
    earlier = wind.isel(time=(24 * days + time.hour) % wind.sizes["time"]).assign_coords(time=time)
    strength = rng.lognormal(0, 0.03, time.year[-1] - FIRST_YEAR + 1).astype(np.float32)
    for speed in earlier.values():
        speed.values *= strength[time.year - FIRST_YEAR, None, None]
    return xr.concat([earlier, wind], "time")


@dataclass(frozen=True)
class _CoarseWind:
    """The hourly wind over one cell of the reference."""

    level: Indices
    """The place of the wind near the ground among `_LEVELS`."""
    log_aloft: Floats


@dataclass(frozen=True)
class _Turbine:
    power_mw: float
    hub_height_m: float
    curve: PowerCurve
    is_running: Floats
    log_quantiles: Floats
    """Of the wind at the atlas's height, at `_LEVELS`."""
    coarse: _CoarseWind

    def wind(self, height_m: float, every: int = 1) -> Floats:
        local = self.log_quantiles[self.coarse.level[::every]]
        aloft = self.coarse.log_aloft[::every]
        return np.asarray(np.exp(local + upper_share(height_m, ATLAS_HEIGHT_M) * (aloft - local)))


class Simulation:
    """Each turbine has its own site, height and curve, and the grid caps their sum."""

    def __init__(
        self,
        rng: np.random.Generator,
        history: xr.Dataset,
        reference: xr.Dataset,
        atlas: xr.Dataset,
        fleet: pd.DataFrame,
    ) -> None:
        self._time = history.indexes["time"]
        winds = _coarse_winds(rng, history, reference, fleet)
        self._turbines = _turbines(open_atlas(atlas), fleet, winds, self._time)
        self._limit = np.linspace(*_GRID_LIMITS, self._time.size)
        self.hourly = self._observe()
        """Capacity, generation and curtailed power in MW."""

    def true_effects(self) -> dict[str, float]:
        """The late fleet's output over that with one driver as in the early period, less 1."""
        hours = [self._time.slice_indexer(*years) for years in _PERIODS]
        early, late = ([t.is_running[period].mean() for t in self._turbines] for period in hours)
        hubs = np.array([turbine.hub_height_m for turbine in self._turbines])
        low, high = np.average(hubs, weights=early), np.average(hubs, weights=late)
        old, new = self._mixed_curve(early), self._mixed_curve(late)
        sums = [self.hourly.iloc[period].sum() for period in hours]
        kept = [1 / (1 + total["curtailed"] / total["generation"]) for total in sums]
        level = np.full(hubs.size, high)
        ratios = {
            "siting": self._mean(late, level, new) / self._mean(early, level, new),
            "technology": self._mean(late, hubs, new) / self._mean(late, hubs, old),
            "hub_height": self._mean(late, hubs) / self._mean(late, hubs * low / high),
            "curtailment": kept[1] / kept[0],
        }
        return {driver: round(float(ratio) - 1, 4) for driver, ratio in ratios.items()}

    def _observe(self) -> pd.DataFrame:
        capacity, gross = np.zeros((2, self._time.size))
        for turbine in self._turbines:
            running = turbine.is_running * np.float32(turbine.power_mw)
            capacity += running
            gross += running * turbine.curve(turbine.wind(turbine.hub_height_m))
        offered = _KEPT_OF_GROSS * gross
        taken = np.minimum(offered, capacity * self._limit)
        columns = {"capacity": capacity, "generation": taken, "curtailed": offered - taken}
        return pd.DataFrame(columns, self._time)

    def _mean(
        self, service: list[float], heights: Floats, curve: PowerCurve | None = None
    ) -> float:
        """A fixed fleet's capacity factor on the late grid, with one curve or each one's own."""
        factors = [
            (curve or turbine.curve)(turbine.wind(height, _EVERY))
            for turbine, height in zip(self._turbines, heights, strict=True)
        ]
        gross = np.average(factors, axis=0, weights=self._capacities(service))
        limit = self._limit[self._time.slice_indexer(*_PERIODS[1])].mean()
        return float(np.minimum(_KEPT_OF_GROSS * gross, limit).mean())

    def _mixed_curve(self, service: list[float]) -> PowerCurve:
        outputs = [turbine.curve.output for turbine in self._turbines]
        mean = np.average(outputs, axis=0, weights=self._capacities(service))
        return PowerCurve(mean.astype(np.float32), self._turbines[0].curve.cut_out)

    def _capacities(self, service: list[float]) -> Floats:
        return np.multiply(service, [turbine.power_mw for turbine in self._turbines])


def _coarse_winds(
    rng: np.random.Generator, history: xr.Dataset, reference: xr.Dataset, fleet: pd.DataFrame
) -> list[_CoarseWind]:
    """Each turbine's. The weather does not know the district's own eddies."""
    cells = reference.stack(cell=("y", "x"))
    centres = unit_vectors(cells["lat"].values, cells["lon"].values)
    nearest = (unit_vectors(fleet["lat"].to_numpy(), fleet["lon"].to_numpy()) @ centres.T).argmax(1)
    eddies = rng.lognormal(0, 0.06, history.sizes["time"])
    winds = {cell: _coarse_wind(history, cells.isel(cell=cell), eddies) for cell in set(nearest)}
    return [winds[cell] for cell in nearest]


def _coarse_wind(history: xr.Dataset, reference: xr.Dataset, eddies: Floats) -> _CoarseWind:
    """The nearest weather, raised or lowered aloft to the mean and spread of the reference."""
    wind = history.sel(lat=float(reference["lat"]), lon=float(reference["lon"]), method="nearest")
    is_shared = history.indexes["time"] >= reference.indexes["time"][0]
    low, aloft, wanted = wind["wind_speed_10m"].values, _log_aloft(wind), _log_aloft(reference)
    shared = aloft[is_shared]
    aloft = wanted.mean() + (aloft - shared.mean()) * wanted.std() / shared.std()
    count = is_shared.sum()
    ranks = np.searchsorted(np.sort(low[is_shared]), eddies * low).clip(1, count) / (count + 1)
    return _CoarseWind(np.searchsorted(_LEVELS, ranks), (aloft + np.log(eddies)).astype(np.float32))


def _log_aloft(wind: xr.Dataset) -> Floats:
    low, high = (np.maximum(wind[f"wind_speed_{height}m"].values, CALM) for height in (10, 100))
    return np.asarray(np.log(high) + np.log(UPPER_HEIGHT / 100) * np.log10(high / low))


def _turbines(
    atlas: xr.Dataset, fleet: pd.DataFrame, winds: list[_CoarseWind], time: pd.DatetimeIndex
) -> list[_Turbine]:
    sites = atlas_at(atlas, fleet["lat"].values, fleet["lon"].values).compute()
    parameters = (sites[name].values[:, None] for name in ("loc", "scale", "k", "h"))
    quantiles = np.log(np.maximum(kappa_quantile(_LEVELS, *parameters), CALM), dtype=np.float32)
    return [
        _Turbine(
            row["power_kw"] / 1000,
            row["hub_height_m"],
            specific_power_curve(4000 * row["power_kw"] / np.pi / row["rotor_diameter_m"] ** 2),
            (time >= row["commissioned"]) & (time < (row["decommissioned"] or "2100")),
            site,
            coarse,
        )
        for row, site, coarse in zip(fleet.to_dict("records"), quantiles, winds, strict=True)
    ]
