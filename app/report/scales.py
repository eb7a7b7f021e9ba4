"""Colour scales in a few classes with round bounds, so that a value can be read off a map."""

import math
from dataclasses import dataclass

import matplotlib
import numpy as np
from matplotlib.colors import to_hex, to_rgba_array
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from windshed.kernels.arrays import Floats
from windshed.report.wording import number

NO_DATA = "#b9b9b9"
# ColorBrewer's ramps, which keep their order for colour-blind readers.
RAMPS = {
    "wind": "GnBu",
    "mix": "RdYlBu_r",
    "loss": "YlOrRd_r",
    "people": "BuPu",
    "grid": "viridis_r",
}
_MOST_LOG_CLASSES = 7


@dataclass(frozen=True)
class Scale:
    label: str
    bounds: Floats
    ramp: str
    """One of `RAMPS`, or Matplotlib's name of a colormap."""
    has_gaps: bool

    @property
    def colours(self) -> list[str]:
        classes = len(self.bounds) - 1
        middles = (np.arange(classes) + 0.5) / classes
        colormap = matplotlib.colormaps[RAMPS.get(self.ramp, self.ramp)]
        return [to_hex(colour) for colour in colormap(middles)]

    @property
    def ticks(self) -> list[str]:
        return [number(at) if at < 1000 else f"{number(at / 1000)}k" for at in self.bounds]

    def colours_of(self, values: ArrayLike) -> Floats:
        """A row of red, green, blue and opacity for each value."""
        classes = np.digitize(np.asarray(values), self.bounds[1:-1])
        return to_rgba_array([*self.colours, NO_DATA])[np.where(np.isfinite(values), classes, -1)]


def linear_scale(label: str, values: ArrayLike, ramp: str) -> Scale:
    """Equal steps that cover all the values. Equal values are measured from zero."""
    known = _known(values).round(6)  # a rounding error is not worth a class
    low, high = (known.min(), known.max()) if known.size else (0.0, 0.0)
    if math.isclose(low, high, rel_tol=1e-2, abs_tol=1e-2):
        low, high = min(low, 0), max(high, 0)
    if high - low < 1e-2:
        low, high = (-1, 0) if ramp == "loss" else (0, 1)
    bounds = MaxNLocator(10, steps=[1, 2, 3, 5, 10]).tick_values(low, high)
    return Scale(label, np.round(bounds, 9), ramp, has_gaps=known.size < np.size(values))


def log_scale(label: str, values: ArrayLike, ramp: str) -> Scale:
    """Steps of 1, 2, 5 or, if those are too many, of 1, 3. The lowest class starts at zero."""
    known = _known(values)
    positive = known[known > 0]
    if not positive.size:
        return linear_scale(label, values, ramp)
    low, high = np.quantile(positive, [0.1, 1])
    steps = _log_steps(low, high, (1, 2, 5))
    if len(steps) > _MOST_LOG_CLASSES:
        steps = _log_steps(low, high, (1, 3))[-_MOST_LOG_CLASSES:]
    return Scale(label, np.append(0, steps), ramp, has_gaps=known.size < np.size(values))


def _log_steps(low: float, high: float, in_a_decade: tuple[int, ...]) -> Floats:
    decades = np.arange(np.floor(np.log10(low)), np.log10(high) + 2)
    steps = np.outer(10.0**decades, in_a_decade).ravel()
    first, last = np.searchsorted(steps, [low, high])
    return np.asarray(steps[first : last + 1])


def _known(values: ArrayLike) -> Floats:
    flat = np.asarray(values, dtype=float).ravel()
    return np.extract(np.isfinite(flat), flat)
