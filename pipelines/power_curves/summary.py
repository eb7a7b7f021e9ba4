"""The stage's figures for summary.json, and its warnings."""

import logging
from typing import Any

import pandas as pd
import xarray as xr

from windshed.errors import listed
from windshed.pipelines.headlines import HeadlineTable, Summary, percent
from windshed.pipelines.power_curves.shift import CLEAR_GAIN, ZONE_HINT, describe_shifts
from windshed.pipelines.shared.national.periods import MIN_YEAR_COVERAGE
from windshed.pipelines.shared.summaries import GOOD_FIT, finite_or_none, trend_figures, trend_of
from windshed.pipelines.steps import OpenStep

logger = logging.getLogger(__name__)

WINDOWS = (1, 3, 5)
GAPS = {f"hours_without_{lacking}": lacking for lacking in ("generation", "capacity", "wind")}
_FEATURES = ("mean_hub_height_m", "mean_power_kw", "mean_rotor_diameter_m")


def summarise(open_step: OpenStep) -> dict[str, Any]:
    """The rows of `power_curves`, and the `power_curve_trends` over them."""
    curves = open_step("power_curves").drop_dims("wind").compute()
    columns = yearly_columns(curves)
    _warn_of_gaps(curves)
    _warn_of_zeros(curves["hours_stopped"].to_series())
    _warn_of_fit(columns["r2"], open_step("observed")[["shift", "shift_gain"]].compute())
    rows = [
        {"year": year}
        | {name: _cell(name, column.sel(year=year)) for name, column in columns.items()}
        for year in curves.indexes["year"].tolist()
    ]
    is_complete = curves["coverage"] >= MIN_YEAR_COVERAGE
    factor = columns["capacity_factor"].where(is_complete)
    trends = {f"capacity_factor_{years}_year": trend_of(factor, window=years) for years in WINDOWS}
    trends |= {name: trend_of(columns[name]) for name in (*_FEATURES, "curtailed_gwh")}
    trends["mean_reference_speed"] = trend_of(columns["mean_reference_speed"].where(is_complete))
    figures = {name: trend_figures(trend) for name, trend in trends.items()}
    return {"power_curves": rows, "power_curve_trends": figures}


def yearly_columns(curves: xr.Dataset) -> dict[str, xr.DataArray]:
    r2, speed = curves["r2"], curves["mean_speed"]
    return {
        "r2": r2.sel(height="hub", predictor="speed"),
        "r2_reference": r2.sel(height="reference", predictor="speed"),
        "r2_output": r2.sel(height="hub", predictor="output"),
        **{name: curves[name] for name in ("capacity_factor", "turbines", *_FEATURES)},
        "mean_hub_speed": speed.sel(height="hub"),
        "mean_reference_speed": speed.sel(height="reference"),
        "curtailed_gwh": curves["curtailed"],
        **{name: curves[name] for name in ("hours", *GAPS)},
    }


def _cell(name: str, value: xr.DataArray) -> float | None:
    return round(float(value)) if name.startswith(("hours", "turbines")) else finite_or_none(value)


def _warn_of_gaps(curves: xr.Dataset) -> None:
    counts = {lacking: float(curves[name].sum()) for name, lacking in GAPS.items()}
    if gaps := [f"{_hours(count)} without {what}" for what, count in counts.items() if count]:
        logger.warning("The power curves leave out the gaps: %s.", listed(gaps))
    if len(short := curves.indexes["year"][curves["coverage"].values < MIN_YEAR_COVERAGE]):
        message = (
            "Less than %.0f %% of %s has data. Such a year may not be typical, and is in no trend."
        )
        logger.warning(message, 100 * MIN_YEAR_COVERAGE, listed(short))


def _warn_of_zeros(stopped: pd.Series) -> None:
    if stopped.any():
        message = (
            "Generation is exactly zero for %s of good wind, in %s. If these are gaps, empty them: "
            "as zeros they lower the curves, and count as technology."
        )
        logger.warning(message, _hours(stopped.sum()), listed(stopped.index[stopped > 0]))


def _hours(count: float) -> str:
    return f"{count:,.0f} hour{'s' * (round(count) != 1)}"


def _warn_of_fit(r2: xr.DataArray, shifts: xr.Dataset) -> None:
    years = r2.indexes["year"]
    if len(poor := years[r2.values < GOOD_FIT]):
        message = (
            "The power curves fit badly in %s, with R2 down to %.2f. Finer weather would help."
        )
        logger.warning(message, listed(poor), r2.min())
    if (is_shifted := shifts["shift_gain"].values > CLEAR_GAIN).any():
        found = describe_shifts(shifts["shift"].values[is_shifted], years[is_shifted])
        logger.warning("It seems that %s. %s", found, ZONE_HINT)


def headline(summary: Summary) -> HeadlineTable:
    headers = ("Year", "Turbines", "Observed capacity factor", "R2 of its curve")
    cells = [
        (str(row["year"]), f"{row['turbines']:,}", percent(row["capacity_factor"]), _r2(row["r2"]))
        for row in summary["power_curves"]
    ]
    return HeadlineTable("Power curves", headers, cells)


def _r2(value: float | None) -> str:
    return "-" if value is None else f"{value:.3f}"
