"""The section on the national power curves, and on the fleet year by year."""

from typing import Any

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_hex

from windshed.kernels.splines import SPEEDS, smoothing_spline
from windshed.pipelines.power_curves.summary import WINDOWS, yearly_columns
from windshed.pipelines.shared.national.periods import MIN_YEAR_COVERAGE, format_years, periods_of
from windshed.report.charts import BLUE, GREEN, ORANGE, SKY, chart, fit_name, trend_chart
from windshed.report.figures import INK, Group, Panel, embed
from windshed.report.section import Section
from windshed.study.result import Result

FACTOR = "Capacity factor (%)"
PERIOD_COLOURS = {"early": ORANGE, "late": BLUE}
_SPEED = "Wind speed (m/s)"
_DENSITY = ListedColormap(["#b5d9f0", "#7bbde4", "#3f97cd", "#0b5f8f"])
_SEASONAL = 1e4  # the spline's stiffness in days cubed, which smooths over about two months


def make_section(result: Result) -> Section:
    curves = result["power_curves"].compute()
    hourly = result["national_wind"]["wind"].sel(predictor="speed").to_pandas()
    hourly = pd.DataFrame(hourly).assign(factor=100 * result["observed"]["capacity_factor"].values)
    top = float(np.ceil(hourly[["hub", "reference"]].quantile(0.9995).max()))
    fitted = curves.sel(predictor="speed").dropna("year", subset=["r2"])
    years = {year: hourly.loc[str(year)] for year in fitted.indexes["year"]}
    fits = [_fit(fitted.sel(year=year, height="hub"), hours, top) for year, hours in years.items()]
    content = {
        "rows": result.summary["power_curves"],
        "trends": result.summary["power_curve_trends"],
        "height_m": curves.attrs["reference_height_m"],
        "factors": _factors(curves),
        "fleet": _fleet(curves),
        "fits": _in_threes(fits),
        "curves": [_all_years(fitted, hourly, top)],
        "periods": _periods(fitted, hourly, top),
        "hours": _in_threes([_hours(year, hours["factor"]) for year, hours in years.items()]),
    }
    return Section("National power curves", content)


def _in_threes(panels: list[Panel]) -> list[Group]:
    """One group keeps all its rows full, which would put seven years in a single column."""
    split = len(panels) // 3 * 3
    return [Group(part) for part in (panels[:split], panels[split:]) if part]


def _factors(curves: xr.Dataset) -> list[Group]:
    factor = 100 * curves["capacity_factor"].where(curves["coverage"] >= MIN_YEAR_COVERAGE)
    panels = [
        trend_chart(f"{years}-year mean", FACTOR, {BLUE: factor}, window=years)
        for years in WINDOWS
        if years <= factor.count()
    ]
    return [Group(panels)] if panels else []


def _fleet(curves: xr.Dataset) -> list[Group]:
    columns = yearly_columns(curves)
    wind = columns["mean_reference_speed"].where(curves["coverage"] >= MIN_YEAR_COVERAGE)
    charts = [  # title, unit, values and the degree of their trend
        ("Rated power", "MW", columns["mean_power_kw"] / 1000, 1),
        ("Hub height", "m", columns["mean_hub_height_m"], 2),
        ("Curtailed energy", "GWh", columns["curtailed_gwh"], 1),
        (f"Wind at {curves.attrs['reference_height_m']:g} m", "m/s", wind, 1),
    ]
    panels = [
        trend_chart(title, unit, {BLUE: values}, degree=degree, band="prediction")
        for title, unit, values, degree in charts
        if values.count()
    ]
    return [Group(panels)] if panels else []


def _plot_curve(axes: Axes, curve: xr.DataArray, speeds: pd.Series, **style: Any) -> None:
    """In per cent, and only as far as there was wind to fit it on."""
    axes.plot(SPEEDS, 100 * curve.where(SPEEDS.clip(speeds.min(), speeds.max()) == SPEEDS), **style)


def _fit(year: xr.Dataset, hours: pd.DataFrame, top: float) -> Panel:
    figure, axes = chart(_SPEED, FACTOR, (0, 100), xlim=(0, top))
    hours, extent = hours.dropna(), (0, top, 0, 100)
    counts = np.histogram2d(hours["factor"], hours["hub"], (70, 100), (extent[2:], extent[:2]))[0]
    pixels: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest", "origin": "lower"}
    axes.imshow(np.ma.log2(counts), _DENSITY, extent=extent, vmin=0, vmax=6, zorder=2, **pixels)
    _plot_curve(axes, year["curve"], hours["hub"], color=ORANGE, linewidth=1.5, zorder=3)
    return embed(f"{year['year'].item()} ({fit_name(year['r2'].item())})", figure)


def _height_titles(curves: xr.Dataset) -> dict[str, str]:
    return {"hub": "At the hubs", "reference": f"At {curves.attrs['reference_height_m']:g} m"}


def _all_years(curves: xr.Dataset, hourly: pd.DataFrame, top: float) -> Group:
    years, panels = curves.indexes["year"], []
    colours = list(map(to_hex, matplotlib.colormaps["viridis"](np.linspace(0.9, 0, len(years)))))
    for height, title in _height_titles(curves).items():
        figure, axes = chart(_SPEED, FACTOR, (0, 100), xlim=(0, top))
        for year, colour in zip(years, colours, strict=True):
            curve = curves["curve"].sel(year=year, height=height)
            _plot_curve(axes, curve, hourly.loc[str(year), height], color=colour, lw=1)
        panels.append(embed(title, figure))
    return Group(panels, key=dict(zip(map(str, years), colours, strict=True)))


def _periods(curves: xr.Dataset, hourly: pd.DataFrame, top: float) -> list[Group]:
    periods, titles = periods_of(curves), _height_titles(curves)
    if periods["early"] == periods["late"]:
        return []
    both = [
        _period_curves(title, curves.sel(height=h), hourly[h], top) for h, title in titles.items()
    ]
    changes = [
        _change("Capacity factor, late less early", curves["capacity_factor_change"], top),
        _change("Cumulative frequency, late less early", curves["distribution_change"], top),
    ]
    by_period = {format_years(years): PERIOD_COLOURS[name] for name, years in periods.items()}
    by_height = dict(zip(titles.values(), (GREEN, INK), strict=True))
    return [Group(both, key=by_period), Group(changes, key=by_height)]


def _period_curves(title: str, curves: xr.Dataset, speeds: pd.Series, top: float) -> Panel:
    figure, axes = chart(_SPEED, FACTOR, (0, 100), xlim=(0, top))
    for name, (first, last) in periods_of(curves).items():
        period, colour = curves.sel(period=name), PERIOD_COLOURS[name]
        in_period = speeds.loc[str(first) : str(last)]
        _plot_curve(axes, period["period_curve"], in_period, color=colour, linewidth=1.5)
        frequency = period["speed_class"], 1000 * period["frequency"]
        axes.step(*frequency, where="mid", color=colour, linewidth=0.6)
    return embed(title, figure)


def _change(title: str, change: xr.DataArray, top: float) -> Panel:
    figure, axes = chart(_SPEED, "Percentage points", (0, 1), xlim=(0, top))
    axes.axhline(0, color=INK, linewidth=0.6)
    for line, colour in zip(change.sel(speed_class=slice(top)), (GREEN, INK), strict=True):
        axes.plot(line["speed_class"], 100 * line, color=colour, marker="o", markersize=2.5)
    axes.autoscale(axis="y")
    return embed(title, figure)


def _hours(year: int, factor: pd.Series) -> Panel:
    figure, axes = chart("", FACTOR, (0, 100), xlim=(1, 367))
    days = pd.DatetimeIndex(factor.index).day_of_year + pd.DatetimeIndex(factor.index).hour / 24
    axes.plot(days, factor, color=SKY, linewidth=0.3, antialiased=False)
    daily = factor.groupby(days.astype(int)).mean()
    present, every = daily.dropna(), daily.index.to_numpy(float)
    x = present.index.to_numpy(float)
    smooth = smoothing_spline(x, present.to_numpy(), np.ones(x.size), _SEASONAL, every)
    axes.plot(every + 0.5, np.where(daily.isna(), np.nan, smooth), color=ORANGE, linewidth=1.5)
    axes.set_xticks([1, 91, 182, 274], ["Jan", "Apr", "Jul", "Oct"])
    return embed(str(year), figure)
