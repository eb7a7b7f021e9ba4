"""Charts of long records: one line for each dataset, in its colour."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from windshed.kernels.arrays import Floats
from windshed.report.charts import chart
from windshed.report.figures import INK, Panel, embed

Lines = list[tuple[str, xr.DataArray]]  # each with its colour

START, OF_MEAN = "First year of the lifetime", "Share of the long-term mean (%)"
_PERIODS = np.array([200, 100, 50, 20, 10, 5, 2])
_MOST_DOTS = 4000


def centred_limits(values: xr.DataArray | Floats, about: float) -> tuple[float, float]:
    """A range that holds the values with a margin, and is centred on `about`."""
    reach = 1.08 * np.fmax.reduce(np.abs(np.ravel(values) - about), initial=1e-3)
    return about - reach, about + reach


def yearly_chart(
    title: str,
    lines: Lines,
    labels: tuple[str, str] = (START, OF_MEAN),
    limits: tuple[float, float] | None = None,
    shaded: list[int] | None = None,
) -> Panel:
    """By default the lines are centred on 100. `shaded` is a first and a last year to mark."""
    limits = limits or centred_limits(np.concatenate([line for _, line in lines]), 100)
    figure, axes = chart(*labels, limits)
    axes.axhline(sum(limits) / 2, color=INK, linewidth=0.6)
    for colour, line in lines:
        marker = "o" if line.count() < 4 else ""
        axes.plot(line["year"].values, line.values, color=colour, linewidth=1.4, marker=marker)
    axes.margins(x=0.01)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    if shaded:
        axes.set_xlim(axes.get_xlim())
        axes.axvspan(shaded[0], shaded[1], color=INK, alpha=0.07, linewidth=0)
    return embed(title, figure)


def spectrum_chart(title: str, spectra: list[tuple[str, xr.Dataset]]) -> Panel:
    """Both axes are logarithmic, so the slow end has room and the rest is still seen."""
    figure, axes = chart("Period (years)", "Spectral density (years)", (0, 1))
    axes.autoscale()
    for colour, found in spectra:
        x = np.log10(found["frequency"].values)
        axes.plot(x, np.log10(found["density"].values), ".-", color=colour, lw=0.5, markersize=3.5)
        for name, style in (("red_noise", "-"), ("paper_level", "--"), ("calibrated_level", ":")):
            axes.plot(x, np.log10(found[name].values), style, color=colour, linewidth=1.1)
    _label_logarithms(axes)
    return embed(title, figure)


def _label_logarithms(axes: Axes) -> None:
    periods = _PERIODS[-np.log10(_PERIODS) >= axes.get_xlim()[0]]
    axes.set_xticks(-np.log10(periods), list(map(str, periods)))
    low, high = axes.get_ylim()
    decades = np.arange(np.floor(low), high)
    ticks = np.add.outer(decades, np.log10([1, 3] if high - low < 3 else [1])).ravel()
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    axes.set_yticks(ticks, [f"{10**tick:.2g}" for tick in ticks], fontsize=6.5)


def scatter_chart(title: str, long: Floats, modern: Floats, colour: str) -> Panel:
    figure, axes = chart("Long reanalysis (% of capacity)", "Modern one (% of capacity)", (0, 100))
    some = slice(None, None, 1 + long.size // _MOST_DOTS)
    axes.plot(100 * long[some], 100 * modern[some], ".", color=colour, markersize=1.5, alpha=0.4)
    axes.plot([0, 100], [0, 100], color=INK, linewidth=0.7)
    axes.set_xlim(0, 103)
    return embed(title, figure)
