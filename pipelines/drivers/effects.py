"""The drivers' effects and shares (Jung and Schindler 2023, doi:10.3390/en16145390, 2.5).

All figures are weighted means over blocks of days. So one calculation gives them for the record,
for each draw of the bootstrap and for each weather year, along a last axis of samples.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from windshed.kernels.arrays import Flags, Floats
from windshed.kernels.attribution import block_draws, shapley_shares
from windshed.kernels.splines import SPEEDS, national_curve, speed_class
from windshed.kernels.yearly_trend import LEVEL
from windshed.pipelines.drivers.settings import DRIVERS, DriverSettings
from windshed.pipelines.shared.graphs import delayed_dataset
from windshed.pipelines.shared.national.periods import (
    MIN_YEAR_COVERAGE,
    hours_in_year,
    in_period,
    period_coords,
    periods_of,
)
from windshed.pipelines.shared.national.wind import PREDICTORS
from windshed.pipelines.shared.variables import Schema, text_coords
from windshed.pipelines.shared.weather import step_hours

_EARLY, _LATE, _REFERENCE = range(3)
_FIGURES: Schema = {  # each is stored for the record, with its interval and by weather year
    "effect": (("driver",), "1", "late capacity factor over that with the driver early, less 1"),
    "scenario": (("driver",), "1", "late capacity factor with the driver as in the early period"),
    "shapley": (("driver",), "1", "the driver's share of the change, in capacity factor"),
    "frozen": (("period",), "1", "capacity factor with all drivers as in the period"),
}
_SCHEMA: Schema = {
    f"{name}{suffix}": (("predictor", *dims, *more), units, long_name)
    for name, (dims, units, long_name) in _FIGURES.items()
    for suffix, more in {"": (), "_interval": ("bound",), "_by_year": ("year",)}.items()
} | {
    "weather": (("predictor",), "1", "the observed change less the drivers' shares"),
    "weather_interval": (("predictor", "bound"), "1", "its interval"),
    "observed": (("period",), "1", "mean observed capacity factor"),
    "kept": (("period",), "1", "generation over generation plus curtailment"),
    "coverage": (("year",), "1", "share of the calendar year with wind for all fleets"),
}


def driver_effects(
    observed: xr.Dataset,
    national: xr.Dataset,
    curves: xr.Dataset,
    frozen: xr.Dataset,
    settings: DriverSettings,
) -> xr.Dataset:
    """Split the change in capacity factor by its drivers (Jung and Schindler 2023, section 2.5).

    The drivers are siting, technology, hub height and curtailment. Unless both periods have a
    figure for curtailment, that driver is NaN and part of technology. The Shapley shares, the
    intervals and the predictor `output` are windshed's own.

    Parameters
    ----------
    observed
        From `observed_output`.
    national
        From `national_wind`, on the same time steps.
    curves
        From `fit_curves`. It gives the two periods.
    frozen
        From `frozen_wind`, on the same time steps.
    settings
        They give the bootstrap's `draws` and `block_days`.

    Returns
    -------
    xarray.Dataset
        Lazy, on (predictor, driver). `effect` is the late capacity factor over that with the driver
        as in the early period, less 1. `shapley` is the driver's share of the change in capacity
        factor, and `weather` is what the shares leave of the observed change. Names that end in
        `_interval` hold the middle 90 % of a block bootstrap, and those in `_by_year` the same
        figure in each year's weather.

    Examples
    --------
    >>> import windshed
    >>> from windshed.pipelines.drivers import DriverSettings, driver_effects
    >>> result = windshed.open_result("windshed-demo")
    >>> steps = ("observed", "national_wind", "power_curves", "frozen_wind")
    >>> drivers = driver_effects(*(result[name] for name in steps), DriverSettings(draws=20))
    >>> drivers["effect"].sel(predictor="output").to_series().round(2).to_dict()
    {'siting': -0.04, 'technology': 0.05, 'hub_height': 0.04, 'curtailment': -0.03}
    """
    coords = text_coords(predictor=PREDICTORS, driver=DRIVERS, bound=("low", "high"))
    coords |= period_coords(periods_of(curves)) | {"year": observed.indexes["year"]}
    fitted = curves[["period_curve"]].sel(height="hub", predictor="output")
    arguments = observed, national, frozen, fitted, settings
    effects = delayed_dataset(_attribute, arguments, _SCHEMA, coords)
    return effects.assign_attrs(frozen.attrs, level=LEVEL)


class _Bootstrap:
    """Weights of the blocks: first the record and the draws, and then each year alone."""

    def __init__(self, time: pd.DatetimeIndex, fitted: list[Flags], settings: DriverSettings):
        in_year = round(366 / settings.block_days)
        numbers = time.year * in_year + (time.day_of_year - 1) * in_year // 366
        blocks, self._block = np.unique(numbers, return_inverse=True)
        # Drawing each period's blocks on their own leaves no draw without a curve.
        early, late = (np.bincount(self._block, steps) > 0 for steps in fitted)
        draws = block_draws(early + 2 * late, settings.draws, np.random.default_rng(0))
        self._draws = np.vstack([np.ones(blocks.size), draws])
        self._years = np.unique(time.year)[:, None] == blocks // in_year

    def curves(self, wind: Floats, factor: Floats, steps: Flags, p: float) -> Floats:
        """A curve for the record and for each draw, fitted on these steps."""
        sums = (self._draws @ self._by_class(wind, steps, v) for v in (np.ones(wind.size), factor))
        return np.array([national_curve(n, total, p) for n, total in zip(*sums, strict=True)])

    def mean(self, curves: Floats, wind: Floats, steps: Flags) -> Floats:
        """The mean of each sample's curve over its wind. The years take the record's curve."""
        counts = self._by_class(wind, steps, np.ones(wind.size))
        by_block = (counts @ curves.T).T
        totals = np.append((self._draws * by_block).sum(axis=1), self._years @ by_block[0])
        sizes = np.vstack([self._draws, self._years]) @ counts.sum(axis=1)
        return np.asarray(totals / np.where(sizes > 0, sizes, np.nan))

    def split(self, name: str, values: Floats) -> dict[str, Floats]:
        draws, years = np.split(values[..., 1:], [len(self._draws) - 1], axis=-1)
        ends = np.moveaxis(np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=-1), 0, -1)
        return {name: values[..., 0], f"{name}_interval": ends, f"{name}_by_year": years}

    def _by_class(self, wind: Floats, steps: Flags, values: Floats) -> sparse.csr_array:
        places = self._block[steps], speed_class(wind[steps])
        return sparse.csr_array((values[steps], places), (self._draws.shape[1], SPEEDS.size))


def _attribute(
    observed: xr.Dataset,
    national: xr.Dataset,
    frozen: xr.Dataset,
    curves: xr.Dataset,
    settings: DriverSettings,
) -> dict[str, Any]:
    observed, national, frozen = xr.align(observed, national, frozen, join="exact")
    periods, p = periods_of(curves), curves.attrs["spline_p"]
    time, factor = observed.indexes["time"], observed["capacity_factor"].values
    wind, fixed = national["wind"].values, frozen["wind"].values
    in_periods = [in_period(time.year, years) for years in periods.values()]
    fitted = [steps & np.isfinite(factor + wind.sum(axis=(1, 2))) for steps in in_periods]
    samples, has_wind = _Bootstrap(time, fitted, settings), np.isfinite(fixed).all(axis=(1, 2, 3))
    fitted_curves = zip(periods.values(), curves["period_curve"].values, strict=True)
    kept = [_kept(observed, wind, years, curve) for years, curve in fitted_curves]
    figures = []
    for predictor in range(len(PREDICTORS)):
        hub, reference = wind[..., predictor].T
        fits = (hub, fitted[_EARLY]), (hub, fitted[_LATE]), (reference, fitted[_LATE])
        drawn = [samples.curves(speed, factor, steps, p) for speed, steps in fits]
        figures.append(_figures(*_means(samples, drawn, fixed[..., predictor], has_wind), kept))
    means = [np.nanmean(factor[steps]) for steps in in_periods]
    hours = pd.Series(has_wind).groupby(time.year).sum() * step_hours(time)
    found = {"observed": means, "kept": kept, "coverage": hours / hours_in_year(hours.index)}
    each = {name: np.array([figure[name] for figure in figures]) for name in _FIGURES}
    each["weather"] = np.diff(means) - np.diff(each["frozen"], axis=1)[:, 0]
    for name, values in each.items():
        found |= samples.split(name, values)
    return found


def _means(
    samples: _Bootstrap, curves: list[Floats], wind: Floats, steps: Flags
) -> tuple[Floats, Floats]:
    """Capacity factors by hub curves on (sites, curve, heights), and by the late reference one."""
    at_hubs = [
        samples.mean(curves[curve], wind[:, sites, heights], steps)
        for sites, curve, heights in np.ndindex(2, 2, 2)
    ]
    level = [samples.mean(curves[_REFERENCE], wind[:, s, _REFERENCE], steps) for s in range(2)]
    return np.reshape(at_hubs, (2, 2, 2, -1)), np.array(level)


def _figures(at_hubs: Floats, at_reference: Floats, kept: list[float]) -> dict[str, Floats]:
    has_curtailment = np.isfinite(kept).all()
    keeps = np.array(kept) if has_curtailment else np.ones(2)
    # A curve holds its own period's curtailment, which is swapped for the chosen one.
    value = at_hubs[:, :, :, None] * (keeps / keeps[:, None])[:, None, :, None]
    base = value[1, 1, 1, 1]
    early_sites = base * at_reference[_EARLY] / at_reference[_LATE]
    scenario = np.array([early_sites, value[1, 0, 1, 1], value[1, 1, 0, 1], value[1, 1, 1, 0]])
    shapley = shapley_shares(value, len(DRIVERS))
    if not has_curtailment:
        scenario[-1] = shapley[-1] = np.nan
    effect = base / np.where(scenario > 0, scenario, np.nan) - 1
    frozen = np.array([value[0, 0, 0, 0], base])
    return {"effect": effect, "scenario": scenario, "shapley": shapley, "frozen": frozen}


def _kept(observed: xr.Dataset, wind: Floats, period: tuple[int, int], curve: Floats) -> float:
    """Over the whole years with a figure. Long gaps in the generation are bridged by the curve."""
    time, years = observed.indexes["time"], observed.indexes["year"]
    curtailed = observed["curtailed"].values
    modelled = np.interp(wind[:, 0, 1], SPEEDS, curve) * observed["capacity"]
    power = observed["generation"].fillna(modelled).to_series()
    by_year, hours = power.groupby(time.year), hours_in_year(years)
    bridged = by_year.mean().where(by_year.count() * step_hours(time) >= MIN_YEAR_COVERAGE * hours)
    made = observed["generated"].fillna(bridged.to_numpy() * hours / 1000).values
    counts = in_period(years, period) & (made + curtailed > 0)
    return float(made[counts].sum() / (made + curtailed)[counts].sum()) if counts.any() else np.nan
