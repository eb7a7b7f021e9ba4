"""Charts of the sites' order. A site is shown by its `place`, and never by its name."""

import math

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from windshed.kernels.arrays import Floats
from windshed.report.charts import BLUE, GREY, ORANGE, chart
from windshed.report.figures import Group, Panel, embed
from windshed.report.rasters import MARK
from windshed.report.wording import SCENARIOS

_MOVES = {"climbs": BLUE, "falls": ORANGE, "keeps its rank": GREY}


def order_charts(sites: xr.Dataset) -> Group:
    """Each site's rank by gross output, and then on each grid. One panel for each scenario."""
    sites = sites.isel(site=sites["gross_rank"].notnull().values)
    panels = [_order_chart(sites.sel(scenario=name)) for name in sites["scenario"].values]
    return Group(panels, key=_MOVES)


def _order_chart(sites: xr.Dataset) -> Panel:
    ranks = np.vstack([sites["gross_rank"].values, sites["rank"].transpose(..., "site").values])
    figure, axes = chart("Grid strength", "Rank", (ranks.max() + 0.6, 0.4))
    colours = _colours(ranks[0] - ranks[-1])
    for rank, place, colour in zip(ranks.T, sites["place"].values, colours, strict=True):
        axes.plot(rank, color=colour, linewidth=1.3, marker="o", markersize=2.5)
        axes.text(0, rank[0], f"{place:d}", **MARK)
    names = ["unlimited" if math.isinf(s) else f"{s:g}" for s in sites["grid_strength"].values]
    axes.set_xticks(range(len(ranks)), ["gross", *names])
    axes.set_xlim(-0.35, len(ranks) - 0.65)
    axes.yaxis.set_major_locator(MaxNLocator(8, integer=True))
    axes.grid(False)
    return embed(SCENARIOS[sites["scenario"].item()], figure)


def output_chart(sites: xr.Dataset, labelled: int) -> Group:
    """Usable against gross capacity factor in one case, with the first sites labelled."""
    gross, usable = (100 * sites[f"{kind}capacity_factor"].values for kind in ("", "usable_"))
    figure, axes = chart("Gross capacity factor (%)", "Usable capacity factor (%)", _span(usable))
    axes.set_xlim(_span(gross))
    is_few = gross.size <= labelled
    colours = _colours(sites["climb"].values)
    axes.scatter(gross, usable, 6, colours, linewidths=0)
    for place in reversed(np.flatnonzero(np.isfinite(gross)) if is_few else []):
        ring = MARK["bbox"] | {"ec": colours[place], "lw": 1.3}
        axes.text(gross[place], usable[place], f"{place + 1:d}", **MARK | {"bbox": ring})
    return Group([embed("Usable against gross", figure)], key=_MOVES)


def _span(percents: Floats) -> tuple[float, float]:
    low, high = np.nanmin(percents), np.nanmax(percents)
    margin = max(0.08 * (high - low), 0.05)
    return low - margin, high + margin


def _colours(climb: Floats) -> list[str]:
    return list(np.select([climb > 0, climb < 0], [BLUE, ORANGE], GREY).tolist())
