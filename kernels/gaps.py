"""Find and fill runs of NaN along the first axis of arrays on (time, cell)."""

from typing import NamedTuple

import numpy as np

from windshed.kernels.arrays import Array, Flags, Floats32, Indices

_DIM = 130.0  # W/m2 above the air; with the sun this low, clearness says little about the day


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
        return self.after - self.before - 1


def find_gaps(missing: Flags) -> Gaps:
    cells = np.flatnonzero(missing.any(axis=0))
    missing = missing[:, cells]
    rows = np.arange(len(missing), dtype=np.int32)[:, None]
    before = np.maximum.accumulate(np.where(missing, -1, rows))
    after = np.minimum.accumulate(np.where(missing, len(missing), rows)[::-1])[::-1]
    row, column = np.nonzero(missing)
    return Gaps(row, cells[column], before[row, column], after[row, column])


def interpolate(values: Array, gaps: Gaps) -> Array:
    """A value for each of `gaps`: linear between its sides, or held where it has only one."""
    first, last = _side(values, gaps.before, gaps.cell), _side(values, gaps.after, gaps.cell)
    first, last = np.where(np.isnan(first), last, first), np.where(np.isnan(last), first, last)
    line: Array = first + (last - first) * (gaps.row - gaps.before) / (gaps.length + 1)
    return line


def interpolate_irradiance(
    values: Floats32, gaps: Gaps, above_air: Array, typical_share: float
) -> Array:
    """Interpolate irradiance as a share of that above the air, so that it follows the sun.

    Night stays dark. A gap with darkness on both sides takes `typical_share`.
    """
    share = np.clip(values / np.where(above_air > _DIM, above_air, np.nan), 0, 1)
    filled = np.nan_to_num(interpolate(share, gaps), nan=typical_share)
    irradiance: Array = filled * above_air[gaps.row, gaps.cell]
    return irradiance


def _side(values: Array, row: Indices, cell: Indices) -> Array:
    inside = np.clip(row, 0, len(values) - 1)
    return np.where(row == inside, values[inside, cell], np.nan)
