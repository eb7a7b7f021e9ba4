"""The section on why the capacity factor changed."""

from typing import Any

import numpy as np
import xarray as xr

from windshed.pipelines.drivers.settings import DRIVERS
from windshed.pipelines.shared.national.periods import MIN_YEAR_COVERAGE, format_years, periods_of
from windshed.report.charts import AMBER, BLUE, GREEN, GREY, ORANGE, SKY, chart, trend_chart
from windshed.report.figures import INK, Group, Panel, embed
from windshed.report.power_curves import FACTOR, PERIOD_COLOURS
from windshed.report.section import Section
from windshed.report.wording import percent
from windshed.study.result import Result

_NAMES = {driver: driver.replace("_", " ").capitalize() for driver in DRIVERS}
_TICKS = dict(
    zip(DRIVERS, ("Siting", "Tech-\nnology", "Hub\nheight", "Curtail-\nment"), strict=True)
)
_COLOURS = dict(zip(DRIVERS, (GREEN, ORANGE, BLUE, AMBER), strict=True))
_BARS = {"Observed": GREY, "Gain": SKY, "Loss": ORANGE}


def make_section(result: Result) -> Section:
    summary = result.summary["drivers"]
    drivers = result["drivers"].sel(predictor="output").compute()
    drivers = drivers.dropna("driver", subset=["shapley"])
    is_complete = drivers["coverage"] >= MIN_YEAR_COVERAGE
    yearly = drivers[["frozen_by_year", "scenario_by_year"]].where(is_complete)
    periods = {name: format_years(years) for name, years in periods_of(drivers).items()}
    means = 100 * yearly["frozen_by_year"]
    frozen = [
        trend_chart(f"The fleet of {years}", FACTOR, {PERIOD_COLOURS[name]: means.sel(period=name)})
        for name, years in periods.items()
    ]
    key = {_NAMES[driver]: _COLOURS[driver] for driver in drivers.indexes["driver"]}
    content = {
        "summary": summary,
        "settings": result.study["drivers"],
        "names": _NAMES,
        "periods": periods,
        "unclear": _unclear(summary),
        "waterfall": [Group([_waterfall(drivers)], key=_BARS)],
        "frozen": [Group(frozen)],
        "scenarios": [Group([_scenarios(drivers), _differences(yearly)], key=key)],
    }
    return Section("Why the capacity factor changed", content)


def _unclear(summary: dict[str, Any]) -> list[str]:
    """The drivers whose interval leaves their sign open."""
    intervals = summary["intervals"]["effects"].items()
    return [_NAMES[name].lower() for name, ends in intervals if ends and ends[0] < 0 < ends[1]]


def _waterfall(drivers: xr.Dataset) -> Panel:
    early, late = 100 * drivers["observed"].values
    changes = 100 * np.append(drivers["shapley"], drivers["weather"])
    starts, places = early + np.cumsum(changes) - changes, 1 + np.arange(changes.size)
    intervals = np.vstack([drivers["shapley_interval"], drivers["weather_interval"]])
    ends = starts[:, None] + 100 * intervals
    low, high = min(ends.min(), early, late), max(ends.max(), early, late)
    room = max(high - low, 0.5)
    figure, axes = chart("", FACTOR, (low - 0.4 * room, high + 0.15 * room))
    axes.bar([0, places[-1] + 1], [early, late], 0.7, color=GREY)
    axes.bar(places, changes, 0.7, starts, color=np.where(changes > 0, SKY, ORANGE).tolist())
    axes.hlines([*starts, late], np.append(0, places), np.append(0, places) + 1, INK, lw=0.5)
    axes.vlines(places, ends[:, 0], ends[:, 1], INK, linewidth=1)
    tops = [early, *np.maximum(ends[:, 1], starts), late]
    for place, (value, top) in enumerate(zip([early, *changes, late], tops, strict=True)):
        text = "+" * (0 < place <= changes.size and bool(value > 0)) + percent(value / 100, False)
        axes.text(place, top + 0.03 * room, text, ha="center", fontsize=7.5)
    ticks = ["Early", *(_TICKS[name] for name in drivers.indexes["driver"]), "Weather", "Late"]
    axes.set_xticks(range(len(ticks)), ticks, fontsize=6.5)
    return embed("From the early to the late period", figure)


def _scenarios(drivers: xr.Dataset) -> Panel:
    names = drivers.indexes["driver"]
    values = 100 * np.append(drivers["frozen"].sel(period="late"), drivers["scenario"])
    figure, axes = chart("", FACTOR, (0, 1.15 * values.max() or 1))
    colours = [GREY, *map(_COLOURS.get, names)]
    axes.bar_label(axes.bar(range(values.size), values, 0.7, color=colours), fmt="%.1f", padding=2)
    axes.set_xticks(range(values.size), ["All late", *(_TICKS[name] for name in names)])
    return embed("With one driver as in the early period", figure)


def _differences(years: xr.Dataset) -> Panel:
    gains = 100 * (years["frozen_by_year"].sel(period="late") - years["scenario_by_year"])
    lines = {_COLOURS[name]: gains.sel(driver=name) for name in years.indexes["driver"]}
    return trend_chart("All late less each scenario, by weather year", "Percentage points", lines)
