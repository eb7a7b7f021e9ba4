"""The sum over many bins and ties, worked out on a lattice and interpolated for each fine cell.

On a Weibull or mean-speed atlas, log2 of the local speed is a line over the nodes. So all the sums
depend on two numbers of a cell, the line's intercept and slope. A Kappa's speed has a line in each
group of `kappa_lines`, and each group has a lattice of its own.

Only the patches of a lattice that some cell lies in are worked out. Its points are fixed, so a
cell's value does not depend on the other cells.
"""

import numpy as np

from windshed.kernels.arrays import Flags, Floats32, Unsigned
from windshed.kernels.bilinear import QUAD, sum_bilinear
from windshed.kernels.bin_sums import Summands, add_summands
from windshed.kernels.constants import STRONGEST
from windshed.kernels.elementary import clip
from windshed.kernels.jit import jit, subroutine
from windshed.kernels.kappa_lines import BLOCK, Groups, fit_lines

_SAMPLE = 37  # one cell in so many shows most of the patches that are needed
# The points of a patch, along the intercept and the slope. It shares its edges with its neighbours.
_WIDTH, _HEIGHT = 16, 4
_POINTS = _WIDTH * _HEIGHT
_UP, _ACROSS = np.divmod(np.arange(_POINTS), _WIDTH)

# The least and greatest intercept, the greatest slope, and the points for each unit of either.
_OF_LOGS = np.array([-16, 6, 3.5, 128, 128], np.float32)
_OF_SPEEDS = np.array([-16, STRONGEST, 16, 32, 16], np.float32)
_NO_MARKS = np.zeros(0, bool)

_ZERO, _HALF = np.float32(0), np.float32(0.5)


def one_group(nodes: Floats32) -> Groups:
    """The groups of a Weibull or mean-speed atlas.

    Parameters
    ----------
    nodes
        The summands' `quantile_nodes`.

    Returns
    -------
    Groups
        One for all, without probes.
    """
    return Groups(nodes, np.zeros(nodes.size, np.intp), np.zeros((0, 2, 1), np.float32), False)


class Lattice:
    """That of one coarse cell, which grows as fine cells need it."""

    def __init__(self, summands: Summands, groups: Groups) -> None:
        self._summands, self._groups, self._is_kappa = summands, groups, len(groups.probes) > 0
        self._axes = _OF_SPEEDS if self._is_kappa else _OF_LOGS
        low, high, steepest, across, up = self._axes.tolist()
        rows, columns = steepest * up / (_HEIGHT - 1), (high - low) * across / (_WIDTH - 1)
        # Where each patch starts in `_points`. Until it is worked out, that is the one of NaN.
        shape = max(len(groups.probes), 1), int(rows) + 1, int(columns) + 1
        self._directory = np.zeros(shape, np.uint32)
        self._points = np.full((-(-summands.layers // QUAD), _POINTS * QUAD), np.nan, np.float32)

    def sums(self, cells: Floats32, is_wanted: Flags | None = None) -> Floats32:
        """Interpolate what `add_summands` would give.

        Parameters
        ----------
        cells
            On (4, cells) the parameters of Kappas, or else on (2, cells) the `quantile_terms`.
        is_wanted
            The cells that matter, if not all do. The others get numbers of no meaning.

        Returns
        -------
        Floats32
            On (layers, cells).
        """
        is_wanted = np.ones(cells.shape[1], bool) if is_wanted is None else is_wanted
        step = _SAMPLE if cells.shape[1] > _SAMPLE * 500 else 1
        self._cover(cells.take(step * np.flatnonzero(is_wanted[::step]), axis=1))
        sums = self._look_up(cells)
        if (missed := np.flatnonzero(np.isnan(sums[0]) & is_wanted)).size:
            self._cover(rest := cells.take(missed, axis=1))
            sums[:, missed] = self._look_up(rest)
        return sums

    def _look_up(self, cells: Floats32, marks: Flags = _NO_MARKS) -> Floats32:
        sums = np.empty((QUAD * len(self._points), cells.shape[1]), np.float32)
        lattice = self._axes, self._directory, self._points
        _visit(cells, self._groups.probes, self._groups.is_cubic, *lattice, marks, sums)
        return sums[: self._summands.layers]

    def _cover(self, cells: Floats32) -> None:
        """Work out the patches that these cells lack."""
        directory = self._directory
        self._look_up(cells, marks := np.zeros(directory.size, bool))
        keys = np.flatnonzero(marks)
        keys = keys[directory.ravel()[keys] == 0]
        group, row, column = np.unravel_index(keys, directory.shape)
        low, _, _, across, up = self._axes.tolist()
        lines = np.empty((2, keys.size, _POINTS), np.float32)
        lines[0] = low + (column[:, None] * (_WIDTH - 1) + _ACROSS) / across
        lines[1] = (row[:, None] * (_HEIGHT - 1) + _UP) / up
        spans = np.searchsorted(group, self._groups.group[:, None] + [0, 1]) * _POINTS
        quads, start = self._points.shape
        sums, offsets = np.zeros((quads * QUAD, lines[0].size), np.float32), self._groups.offsets
        add_summands(self._summands, offsets, spans, lines.reshape(2, -1), self._is_kappa, sums)
        directory.ravel()[keys] = start + np.arange(keys.size) * _POINTS * QUAD
        points = np.stack([sums[layer::QUAD] for layer in range(QUAD)], axis=-1)
        self._points = np.hstack([self._points, points.reshape(quads, -1)])


@jit
def _visit(
    cells: Floats32,
    probes: Floats32,
    is_cubic: bool,
    axes: Floats32,
    directory: Unsigned,
    points: Floats32,
    marks: Flags,
    sums: Floats32,
) -> None:
    """Mark the cells' patches, or with no room for marks interpolate their sums."""
    groups, patches = len(directory), directory.ravel()
    across, up = np.empty((groups, BLOCK), np.float32), np.empty((groups, BLOCK), np.float32)
    keys, corners = np.empty((groups, BLOCK), np.uint32), np.empty((groups, BLOCK), np.uint32)
    block = np.zeros((4, BLOCK), np.float32)
    # Unsigned indices spare numba's test for a negative one, and slices their reference counts.
    for start in range(0, cells.shape[1], BLOCK):
        count = clip(cells.shape[1] - start, 0, BLOCK)
        for row in range(len(cells)):
            for i in range(count):
                block[row, i] = cells[row, np.uintp(start + i)]
        fit_lines(block, probes, is_cubic, across, up)
        for i in range(0 if len(probes) else BLOCK):
            across[0, i], up[0, i] = block[0, i], block[1, i]
        _find_squares(axes, directory, across, up, keys, corners)
        if len(marks):
            for group in range(groups):
                for i in range(count):
                    marks[keys[group, i]] = True
            continue
        for quad in range(len(points)):
            table, layer = points[quad], QUAD * quad
            for i in range(count):
                values, at = (
                    sum_bilinear(table, QUAD * _WIDTH, patches, keys, corners, across, up, i),
                    np.uintp(start + i),
                )
                sums[layer, at], sums[layer + 1, at], sums[layer + 2, at], sums[layer + 3, at] = (
                    values
                )


@subroutine
def _find_squares(
    axes: Floats32,
    directory: Unsigned,
    across: Floats32,
    up: Floats32,
    keys: Unsigned,
    corners: Unsigned,
) -> None:
    """Find each line's patch and its square in it, and leave its way across and up that square."""
    low, high, steepest, per_intercept, per_slope = axes[0], axes[1], axes[2], axes[3], axes[4]
    wide, tall, (groups, rows, columns) = (
        np.float32(_WIDTH - 1),
        np.float32(_HEIGHT - 1),
        directory.shape,
    )
    for group in range(groups):
        first, per_row = np.float32(group * rows * columns), np.float32(columns)
        for i in range(BLOCK):
            x = (clip(across[group, i], low, high) - low) * per_intercept
            y = clip(up[group, i], _ZERO, steepest) * per_slope
            left, bottom = np.floor(x), np.floor(y)
            across[group, i], up[group, i] = x - left, y - bottom
            column, row = np.floor((left + _HALF) / wide), np.floor((bottom + _HALF) / tall)
            keys[group, i] = np.int32(first + row * per_row + column)
            point = (bottom - row * tall) * np.float32(_WIDTH) + (left - column * wide)
            corners[group, i] = np.int32(point * np.float32(QUAD))
