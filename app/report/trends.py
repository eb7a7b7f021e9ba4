"""Charts of yearly values with their trends."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from windshed.kernels.arrays import Floats
from windshed.pipelines.shared.summaries import trend_of
from windshed.report.charts import chart
from windshed.report.figures import Panel, embed
from windshed.report.wording import NO_VALUE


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
