"""The sum over many bins and ties, worked out on a lattice and interpolated for each fine cell.

On a Weibull or mean-speed atlas, log2 of the local speed is a line over the nodes. So all the sums
depend on two numbers of a cell, the line's intercept and slope. A Kappa's speed has a line in each
group of `kappa_lines`, and each group has a lattice of its own.

Only the patches of a lattice that some cell lies in are worked out. Its points are fixed, so a
cell's value does not depend on the other cells.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from windshed.kernels.arrays import Flags, Floats, Floats32, Indices, Unsigned
from windshed.kernels.bilinear import QUAD, sum_bilinear
from windshed.kernels.bin_sums import OUTPUT, Summands, add_summands
from windshed.kernels.constants import CALM, STRONGEST
from windshed.kernels.elementary import clip, log2
from windshed.kernels.jit import jit, subroutine
from windshed.kernels.kappa_lines import BLOCK, Groups, find_served, fit_lines
from windshed.kernels.runs import copy_pieces, next_block, runs_of

_SAMPLE = 24  # one run in so many shows most of the patches that are needed
_LINE_ERROR = 0.05  # more than a Kappa's speed ever lies above its line, relative and in m/s
# The points of a patch, along the intercept and the slope. It shares its edges with its neighbours.
_WIDTH, _HEIGHT = 16, 4
_POINTS = _WIDTH * _HEIGHT
_UP, _ACROSS = np.divmod(np.arange(_POINTS), _WIDTH)

# The least and greatest intercept, the greatest slope, and the points for each unit of either.
_OF_LOGS = np.array([-16, 6, 3.5, 128, 128], np.float32)
_OF_SPEEDS = np.array([-16, STRONGEST, 16, 32, 16], np.float32)

_ZERO, _HALF, _ONE, _TINY = np.float32(0), np.float32(0.5), np.float32(1), np.float32(1e-9)


class _Grid(NamedTuple):
    axes: Floats32
    directory: Unsigned
    """On (group, row, column): where each patch starts in `points`, or 0 until it is worked out."""
    points: Floats32
    """On (quad of layers, point and layer). The first patch is NaN."""
    wanted: Flags
    """For each entry of the directory, whether a cell has missed it."""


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
    probes, ranges = np.zeros((0, 2, 1), np.float32), np.zeros(4, np.float32)
    return Groups(nodes, np.zeros(nodes.size, np.intp), probes, False, ranges)


class Lattice:
    """That of one coarse cell, which grows as fine cells need it."""

    def __init__(self, summands: Summands, groups: Groups) -> None:
        self._summands, self._groups, self._is_kappa = summands, groups, len(groups.probes) > 0
        axes = _OF_SPEEDS if self._is_kappa else _OF_LOGS
        low, high, steepest, across, up = axes.tolist()
        rows, columns = steepest * up / (_HEIGHT - 1), (high - low) * across / (_WIDTH - 1)
        directory = np.zeros((max(len(groups.probes), 1), int(rows) + 1, int(columns) + 1), "u4")
        points = np.full((-(-summands.layers // QUAD), _POINTS * QUAD), np.nan, np.float32)
        self._grid = _Grid(axes, directory, points, np.zeros(directory.size, bool))

    def fill(self, means: Floats32, runs: Indices, parameters: Sequence[Floats32]) -> Indices:
        """Interpolate what `add_summands` would give, with the outputs held within their bounds.

        Parameters
        ----------
        means, runs, parameters
            As for `fill_means`.

        Returns
        -------
        Indices
            The runs of the Kappas that the groups do not serve. They get numbers of no meaning.
        """
        four = tuple(parameters[n % len(parameters)] for n in range(4))

        def visit(runs: Indices) -> tuple[Indices, Indices]:
            left = np.empty((runs[:, 1] - runs[:, 0]).sum(), np.intp)
            layout = self._groups, self._grid, self._summands.layers
            missed, unserved = _visit(four, len(parameters), runs, *layout, means, left)
            if missed:
                self._add_patches()
            return left[:missed], left[left.size - unserved :][::-1]

        if len(runs) > 2 * _SAMPLE:
            visit(runs[_SAMPLE // 2 :: _SAMPLE].copy())
        missed, unserved = visit(runs)
        if missed.size:
            visit(runs_of(missed))
        return runs_of(unserved) if unserved.size else runs[:0]

    def highest_logs(self) -> Floats:
        """A bound on the local speeds of the cells that have been filled in.

        Returns
        -------
        Floats
            For each summand, log2 of a speed in m/s.
        """
        group, lines = self._lines(np.flatnonzero(self._grid.wanted), [0, _POINTS - 1])
        highest = np.full((len(self._grid.directory), 3), -1e3)
        np.maximum.at(
            highest, group, np.transpose([lines[0, :, 1], lines[1, :, 1], -lines[1, :, 0]])
        )
        (intercept, most, least), offsets = highest[self._groups.group].T, self._groups.offsets
        top = intercept + np.abs(offsets) * np.where(offsets > 0, most, least)
        if self._is_kappa:
            top = np.log2(top.clip(min=CALM) * (1 + _LINE_ERROR) + _LINE_ERROR)
        return np.asarray(np.maximum(top, np.log2(CALM)))

    def _lines(self, keys: Indices, points: list[int] | slice) -> tuple[Indices, Floats32]:
        """Each patch's group, and the intercept and slope of some points on (2, patch, point)."""
        group, row, column = np.unravel_index(keys, self._grid.directory.shape)
        low, _, _, across, up = self._grid.axes.tolist()
        intercept = low + (column[:, None] * (_WIDTH - 1) + _ACROSS[points]) / across
        return group, np.array([intercept, (row[:, None] * (_HEIGHT - 1) + _UP[points]) / up], "f4")

    def _add_patches(self) -> None:
        directory, (quads, start) = self._grid.directory.ravel(), self._grid.points.shape
        keys = np.flatnonzero(self._grid.wanted)
        keys = keys[directory[keys] == 0]
        group, lines = self._lines(keys, slice(None))
        spans = np.searchsorted(group, self._groups.group[:, None] + [0, 1]) * _POINTS
        sums, offsets = np.zeros((quads * QUAD, lines[0].size), np.float32), self._groups.offsets
        add_summands(self._summands, offsets, spans, lines.reshape(2, -1), self._is_kappa, sums)
        directory[keys] = start + np.arange(keys.size) * _POINTS * QUAD
        points = np.stack([sums[layer::QUAD] for layer in range(QUAD)], axis=-1).reshape(quads, -1)
        self._grid = self._grid._replace(points=np.hstack([self._grid.points, points]))


@jit
def _visit(
    parameters: tuple[Floats32, ...],
    given: int,
    runs: Indices,
    groups: Groups,
    grid: _Grid,
    layers: int,
    means: Floats32,
    left: Indices,
) -> tuple[int, int]:
    """Fill in the runs block by block, and count the cells that miss a patch or are not served.

    The places of the first go to the start of `left`, and those of the others to its end.
    """
    shape, patches = (len(grid.directory), BLOCK), grid.directory.ravel()
    across, up = np.empty(shape, np.float32), np.empty(shape, np.float32)
    keys, corners = np.empty(shape, np.uint32), np.empty(shape, np.uint32)
    block = np.zeros((4, BLOCK), np.float32)
    sums = np.zeros((QUAD * len(grid.points), BLOCK), np.float32)
    pieces, is_served = np.empty((BLOCK, 3), np.intp), np.ones(BLOCK, np.bool_)
    zero: Any = np.intp(0)  # with a literal, numba would compile each subroutine twice
    run, done, missed, unserved = zero, zero, zero, zero
    while run < len(runs):
        run, done, count, cells = next_block(runs, run, done, pieces)
        for row in range(given):
            copy_pieces(parameters[row], block[row], pieces, count, zero)
        if len(groups.probes):
            find_served(block, groups.ranges, is_served)
            fit_lines(block, groups.probes, groups.is_cubic, across, up)
        else:
            for i in range(BLOCK):  # as in `quantile_terms`
                across[0, i] = log2(block[0, i] if block[0, i] > _TINY else _TINY)
                up[0, i] = _ONE / block[1, i] if given > 1 else _ONE
        _find_squares(grid.axes, grid.directory, across, up, keys, corners)
        for quad in range(len(grid.points)):
            table, n = grid.points[quad], QUAD * quad
            for i in range(cells):
                four = sum_bilinear(table, QUAD * _WIDTH, patches, keys, corners, across, up, i)
                sums[n, i], sums[n + 1, i], sums[n + 2, i], sums[n + 3, i] = four
        is_whole = _hold_outputs(sums, layers, is_served)
        for row in range(len(means)):
            copy_pieces(sums[layers - len(means) + row], means[row], pieces, count, zero + 1)
        if not is_whole:
            lacking = sums[0], is_served, keys, grid.wanted
            missed, unserved = _note_left(pieces[:count], *lacking, left, missed, unserved)
    return missed, unserved


@subroutine
def _note_left(
    pieces: Indices,
    speeds: Floats32,
    is_served: Flags,
    keys: Unsigned,
    wanted: Flags,
    left: Indices,
    missed: int,
    unserved: int,
) -> tuple[int, int]:
    for piece in range(len(pieces)):
        for i in range(pieces[piece, 1], pieces[piece, 1] + pieces[piece, 2]):
            place = pieces[piece, 0] + i - pieces[piece, 1]
            if not is_served[i]:
                unserved += 1
                left[left.size - unserved] = place
            elif speeds[i] != speeds[i]:
                left[missed], missed = place, missed + 1
                for group in range(len(keys)):
                    wanted[keys[group, i]] = True
    return missed, unserved


@subroutine
def _hold_outputs(sums: Floats32, layers: int, is_served: Flags) -> bool:
    """Undo rounding past their bounds, and tell whether every cell has its sums."""
    found, gross = np.int32(0), sums[OUTPUT]
    for i in range(BLOCK):
        found = np.int32(found + np.int32(is_served[i] & (sums[0, i] == sums[0, i])))
    for i in range(BLOCK):
        gross[i] = clip(gross[i], _ZERO, _ONE)
    for layer in range(OUTPUT + 1, layers):
        output = sums[layer]
        for i in range(BLOCK):
            output[i] = clip(output[i], _ZERO, gross[i])
    return bool(found == BLOCK)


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
    wide, tall = np.float32(_WIDTH - 1), np.float32(_HEIGHT - 1)
    groups, rows, columns = directory.shape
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
