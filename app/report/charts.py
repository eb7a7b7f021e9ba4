"""Line charts, box plots and trends, one panel at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from windshed.kernels.arrays import Floats, Indices
from windshed.pipelines.shared.summaries import trend_of
from windshed.report.figures import INK, Panel, embed
from windshed.report.wording import NO_VALUE, number

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, SKY, AMBER = "#0072b2", "#d55e00", "#009e73", "#56b4e9", "#e69f00"
GREY = "#8794a0"
_MARKERS = "os^"


def chart(
    x_label: str, y_label: str, y_range: tuple[float, float], **options: Any
) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(3.7, 2.7))
    options |= {"xlabel": x_label, "ylabel": y_label, "ylim": y_range}
    return figure, figure.add_axes((0.155, 0.17, 0.825, 0.8), **options)


def limit_chart(
    title: str, x: Floats, lines: Mapping[str, Floats], labels: tuple[str, str], top: float
) -> Panel:
    """Lines by their colour. The last `x` is infinite, and its values are drawn as limits."""
    figure, axes = chart(*labels, (0, top))
    reach = x[:-1].max(initial=0) or 1.0
    infinity = 1.18 * reach
    for (colour, y), marker in zip(lines.items(), _MARKERS, strict=False):
        axes.plot(x[:-1], y[:-1], color=colour, marker=marker, markersize=4, clip_on=False)
        axes.plot([0, infinity], [y[-1], y[-1]], color=colour, linestyle=":", linewidth=1)
        axes.plot(infinity, y[-1], color=colour, marker=marker, mfc="white", clip_on=False)
    ticks = np.linspace(0, reach, 6)
    axes.set_xticks([*ticks, infinity], [*map(number, ticks), "\N{INFINITY}"])
    axes.set_xlim(-0.04 * reach, 1.24 * reach)
    return embed(title, figure)


def quartile_groups(percents: Floats) -> list[Indices]:
    """The positions of the values in each quartile. Ties merge quartiles, and NaN is in none."""
    values = percents.round(2)  # what differs by rounding alone is a tie
    known = np.flatnonzero(np.isfinite(values))
    if not known.size:
        return []
    inner_edges = np.quantile(values[known], [0.25, 0.5, 0.75])
    quartile = np.searchsorted(inner_edges, values[known])
    return [known[quartile == place] for place in np.unique(quartile)]


def _range_name(values: Floats) -> str:
    return "\N{EN DASH}".join(dict.fromkeys(f"{end:,.0f}" for end in (values.min(), values.max())))


def box_chart(
    title: str, by: Floats, series: Mapping[str, Floats], labels: tuple[str, str], bottom: float
) -> Panel:
    """Series by their colour, side by side in each quartile of `by`. Whiskers span the range."""
    figure, axes = chart(*labels, (bottom, -0.04 * bottom))
    groups = quartile_groups(by)
    for place, (colour, values) in enumerate(series.items()):
        samples = [values[group][np.isfinite(values[group])] for group in groups]
        _boxes(axes, samples, 0.34 * (place - (len(series) - 1) / 2), colour)
    axes.set_xticks(range(len(groups)), [_range_name(by[group]) for group in groups], fontsize=7.5)
    middle = (len(groups) - 1) / 2
    axes.set_xlim(middle - 2, middle + 2)
    return embed(title, figure)


def _boxes(axes: Axes, samples: Sequence[Floats], shift: float, colour: str) -> None:
    filled = {place + shift: sample for place, sample in enumerate(samples) if sample.size}
    x = np.array(list(filled))
    quantiles = [np.quantile(sample, [0, 0.25, 0.5, 0.75, 1]) for sample in filled.values()]
    least, lower, median, upper, most = np.reshape(quantiles, (-1, 5)).T
    axes.vlines(x, least, most, color=INK, linewidth=0.7, zorder=1)
    axes.bar(x, upper - lower, 0.28, lower, color=colour, edgecolor=INK, linewidth=0.6)
    axes.hlines(median, x - 0.14, x + 0.14, color=INK, linewidth=1.4)


def trend_chart(
    title: str,
    label: str,
    series: Mapping[str, xr.DataArray],
    *,
    window: int = 1,
    degree: int = 1,
    band: str = "confidence",
) -> Panel:
    """Yearly series by their colour, each with its trend and `band` if it is long enough."""
    figure, axes = chart("Year", label, (0, 1))
    axes.set_position((0.19, 0.17, 0.79, 0.8))  # small changes need long numbers
    for colour, yearly in series.items():
        means = yearly.rolling(year=window, center=True).mean() if window > 1 else yearly
        axes.plot(means["year"], means, "o", color=colour, markersize=4)
        if trend := trend_of(yearly, window=window, degree=degree):
            reach = getattr(trend, band)
            axes.plot(trend.years, trend.fitted, color=colour, linewidth=1.2)
            ends = trend.fitted - reach, trend.fitted + reach
            axes.fill_between(trend.years, *ends, color=colour, alpha=0.15, linewidth=0)
            title += f" ({fit_name(trend.r2)})" * (len(series) == 1)
    axes.autoscale(axis="y")
    axes.set_xlim(yearly["year"].values[[0, -1]] + [-0.6, 0.6])
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.ticklabel_format(useOffset=False)
    return embed(title, figure)


def fit_name(r2: float | Floats) -> str:
    return "R\N{SUPERSCRIPT TWO} " + (f"{r2:.2f}" if np.isfinite(r2) else NO_VALUE)
