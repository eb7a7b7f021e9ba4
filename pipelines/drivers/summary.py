"""The stage's figures for summary.json, and its warnings."""

import logging
from typing import Any

import xarray as xr

from windshed.pipelines.drivers.settings import DRIVERS
from windshed.pipelines.headlines import Summary, percent
from windshed.pipelines.shared.national.periods import (
    MIN_YEAR_COVERAGE,
    PERIODS,
    format_years,
    periods_of,
)
from windshed.pipelines.shared.summaries import GOOD_FIT, finite_or_none, trend_figures, trend_of
from windshed.pipelines.steps import OpenStep

logger = logging.getLogger(__name__)


def summarise(open_step: OpenStep) -> dict[str, Any]:
    """The entry `drivers`. All but `effects_as_published` rests on the predictor "output"."""
    both = open_step("drivers").compute()
    ours, published = (both.sel(predictor=name) for name in ("output", "speed"))
    r2 = open_step("power_curves")["period_r2"].sel(height="hub", predictor="output").values
    periods = _periods(ours.assign(r2=("period", r2)))
    _warn(periods)
    change, (early, late) = float(ours["observed"].diff("period")[0]), ours["frozen"].values
    figures = {
        "effects": _by_driver(ours["effect"]),
        "effects_as_published": _by_driver(published["effect"]),
        "shapley": _by_driver(ours["shapley"]),
        "together": finite_or_none(late / early - 1) if early else None,
        "observed_change": change,
        "weather": finite_or_none(ours["weather"]),
        "weather_share": finite_or_none(ours["weather"] / change) if change else None,
        "intervals": _intervals(ours, published),
        "is_well_fitted": bool((r2 >= GOOD_FIT).all()),
    }
    if "true_effects" in both.attrs:
        figures["true_effects"] = dict(zip(DRIVERS, both.attrs["true_effects"], strict=True))
    return {"drivers": figures | periods | {"by_year": _by_year(ours)}}


def _by_driver(values: xr.DataArray) -> dict[str, Any]:
    return {name: _plain(values.sel(driver=name)) for name in DRIVERS}


def _plain(values: xr.DataArray) -> Any:
    return values.values.tolist() if values.notnull().all() else None


def _intervals(ours: xr.Dataset, published: xr.Dataset) -> dict[str, Any]:
    return {
        "level": ours.attrs["level"],
        "effects": _by_driver(ours["effect_interval"]),
        "effects_as_published": _by_driver(published["effect_interval"]),
        "shapley": _by_driver(ours["shapley_interval"]),
        "weather": _plain(ours["weather_interval"]),
    }


def _periods(drivers: xr.Dataset) -> dict[str, Any]:
    yearly = drivers["frozen_by_year"].where(drivers["coverage"] >= MIN_YEAR_COVERAGE)
    return {
        name: {"years": list(years), "mean_hub_height_m": drivers.attrs["mean_hub_height_m"][place]}
        | {key: finite_or_none(drivers[key][place]) for key in ("observed", "frozen", "kept", "r2")}
        | {"frozen_trend": trend_figures(trend_of(yearly[place]))}
        for place, (name, years) in enumerate(periods_of(drivers).items())
    }


def _by_year(drivers: xr.Dataset) -> list[dict[str, Any]]:
    years = (drivers.sel(year=year) for year in drivers.indexes["year"])
    return [
        {"year": int(year["year"]), "effects": _by_driver(year["effect_by_year"])}
        | {
            f"{name}_fleet": finite_or_none(year["frozen_by_year"].sel(period=name))
            for name in PERIODS
        }
        for year in years
    ]


def _warn(periods: dict[str, Any]) -> None:
    for period in periods.values():
        years = format_years(period["years"])
        if period["kept"] is None:
            message = (
                "There is no curtailment figure for %s, or no whole year of generation to set it "
                "against, so technology includes that driver."
            )
            logger.warning(message, years)
        if (r2 := period["r2"] or 0) < GOOD_FIT:
            message = (
                "The curve of %s has an R2 of only %.2f, so the split into drivers means little."
            )
            logger.warning(message, years, r2)


def headline(summary: Summary) -> str:
    effects = summary["drivers"]["effects"].items()
    each = (f"{name.replace('_', ' ')} {percent(effect)}" for name, effect in effects)
    return f"Drivers of the capacity factor: {', '.join(each)}"
