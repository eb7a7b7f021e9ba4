"""Find and fill runs of NaN along the first axis of arrays on (time, cell)."""

from typing import NamedTuple

import numpy as np

from windshed.kernels.arrays import Array, Flags, Floats32, Indices

_LOW_SUN = 130.0  # W/m2 outside the air; with the sun this low, clearness says little about the day


class Gaps(NamedTuple):
    """Each missing value in order of time, with the rows of the values on either side of it.

    Where a gap touches an end, that side's row lies just outside the array.
    """

    row: Indices
    cell: Indices
    before: Indices
    after: Indices

    @property
    def length(self) -> Indices:
        """The number of steps in each missing value's gap."""
        return self.after - self.before - 1


def find_gaps(missing: Flags) -> Gaps:
    """Locate the missing values, and the ends of their gaps.

    Parameters
    ----------
    missing
        On (steps, cells).

    Returns
    -------
    Gaps
        Arrays with an entry for each missing value.
    """
    cells = np.flatnonzero(missing.any(axis=0))
    missing = missing[:, cells]
    rows = np.arange(len(missing), dtype=np.int32)[:, None]
    before = np.maximum.accumulate(np.where(missing, -1, rows))
    after = np.minimum.accumulate(np.where(missing, len(missing), rows)[::-1])[::-1]
    row, column = np.nonzero(missing)
    return Gaps(row, cells[column], before[row, column], after[row, column])


def interpolate(values: Array, gaps: Gaps) -> Array:
    """Fill gaps linearly between their sides. A gap with only one side holds its value.

    Parameters
    ----------
    values
        On (steps, cells), in any unit.
    gaps
        Those of `values`.

    Returns
    -------
    Array
        A value for each entry of `gaps`.
    """
    first, last = _side(values, gaps.before, gaps.cell), _side(values, gaps.after, gaps.cell)
    first, last = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
    return np.asarray(first + (last - first) * (gaps.row - gaps.before) / (gaps.length + 1))


def interpolate_irradiance(
    values: Floats32, gaps: Gaps, extraterrestrial: Array, typical_share: float
) -> Array:
    """Fill gaps in irradiance by its clearness index, so that it follows the sun and night is dark.

    Parameters
    ----------
    values
        Horizontal irradiance in W/m2, on (steps, cells).
    gaps
        Those of `values`.
    extraterrestrial
        The same without the air, from `sun.top_of_atmosphere`.
    typical_share
        The clearness index of a gap with darkness on both sides.

    Returns
    -------
    Array
        A value in W/m2 for each entry of `gaps`.
    """
    share = np.clip(values / np.where(extraterrestrial > _LOW_SUN, extraterrestrial, np.nan), 0, 1)
    filled = np.nan_to_num(interpolate(share, gaps), nan=typical_share)
    return np.asarray(filled * extraterrestrial[gaps.row, gaps.cell])


def _side(values: Array, row: Indices, cell: Indices) -> Array:
    inside = np.clip(row, 0, len(values) - 1)
    return np.where(row == inside, values[inside, cell], np.nan)
