"""The stage's figures for summary.json, and its warnings."""

import logging
from typing import Any

import xarray as xr

from windshed.pipelines.drivers.settings import DRIVERS
from windshed.pipelines.headlines import Summary, percent
from windshed.pipelines.shared.national.periods import MIN_YEAR_COVERAGE, format_years, periods_of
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
    intervals = {"level": ours.attrs["level"]} | _split(ours, published, "_interval")
    figures = _split(ours, published) | {
        "together": finite_or_none(late / early - 1) if early else None,
        "observed_change": change,
        "weather": finite_or_none(ours["weather"]),
        "weather_share": finite_or_none(ours["weather"] / change) if change else None,
        "intervals": intervals | {"weather": _plain(ours["weather_interval"])},
        "is_well_fitted": bool((r2 >= GOOD_FIT).all()),
    }
    if "true_effects" in both.attrs:
        figures["true_effects"] = dict(zip(DRIVERS, both.attrs["true_effects"], strict=True))
    by_year = [_year_row(ours.sel(year=year)) for year in ours.indexes["year"]]
    return {"drivers": figures | periods | {"by_year": by_year}}


def _by_driver(values: xr.DataArray) -> dict[str, Any]:
    return {name: _plain(values.sel(driver=name)) for name in DRIVERS}


def _plain(values: xr.DataArray) -> Any:
    return values.values.tolist() if values.notnull().all() else None


def _split(ours: xr.Dataset, published: xr.Dataset, suffix: str = "") -> dict[str, Any]:
    return {
        "effects": _by_driver(ours[f"effect{suffix}"]),
        "effects_as_published": _by_driver(published[f"effect{suffix}"]),
        "shapley": _by_driver(ours[f"shapley{suffix}"]),
    }


def _periods(drivers: xr.Dataset) -> dict[str, Any]:
    yearly = drivers["frozen_by_year"].where(drivers["coverage"] >= MIN_YEAR_COVERAGE)
    return {
        name: {"years": list(years), "mean_hub_height_m": drivers.attrs["mean_hub_height_m"][place]}
        | {key: finite_or_none(drivers[key][place]) for key in ("observed", "frozen", "kept", "r2")}
        | {"frozen_trend": trend_figures(trend_of(yearly[place]))}
        for place, (name, years) in enumerate(periods_of(drivers).items())
    }


def _year_row(year: xr.Dataset) -> dict[str, Any]:
    early, late = map(finite_or_none, year["frozen_by_year"].values)
    effects = _by_driver(year["effect_by_year"])
    return {"year": int(year["year"]), "effects": effects, "early_fleet": early, "late_fleet": late}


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
