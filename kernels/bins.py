"""Sum up a coarse cell's hours in bins of probability, which all of its fine cells share.

At the hub, `speed = local ** (1 - a) * upper ** a`. Within a bin, a fine cell's local speed is
taken to vary in proportion to the coarse speed. Each hour's speed is then the bin's
`local ** (1 - a)` times a `factor` that is the same for all fine cells.

A rounded record repeats a few hours many times. Their output would jump as one at a cut-out, which
no bin can follow, so they are kept apart as they are.

To count some hours only, each bin is cut into slices by its factor, and each slice and each tie is
weighted by the share of its hours that count. So one binning serves any choice of hours.
"""

from collections.abc import Iterable
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit

from windshed.kernels.arrays import Array, Bytes, Flags, Floats32, Indices
from windshed.kernels.constants import CALM

BINS = 96
SAMPLES = 64
STEPS_PER_OCTAVE = 256
TIES = 256
SLICES = 16
SLOTS = BINS * SLICES + TIES
ALL_HOURS = 255  # the share of a slot in which every hour counts

_LEAST_TIE = 0.0005  # of all hours
_CHOICES_AT_ONCE = 32
_TIE_CLASSES = 2**13  # of probability, each with fewer hours than that unless some are tied


class Bins(NamedTuple):
    """Arrays on (row, bin). A row without any hour is NaN, and an empty bin has no weight."""

    weight: Floats32
    """The bin's share of the hours. Those in `ties` count in no bin."""
    probability: Floats32
    relative_speed: Floats32
    """The coarse speed over its long-term mean."""
    mean_factor: Floats32
    mean_cubed_factor: Floats32
    factor_steps: Array
    """On (row, bin, sample): ascending quantiles of the factor, as 256 log2 in 16 bits."""
    ties: Floats32
    """On (row, 4, tie): the weight, probability, relative and upper speed of repeated hours."""

    def row(self, number: int) -> "Bins":
        """The bins of one coarse cell.

        Parameters
        ----------
        number
            Its row.

        Returns
        -------
        Bins
            The same arrays without their first axis.
        """
        return Bins._make(array[number] for array in self)


def empty_bins(rows: int) -> Bins:
    """Bins without any hour, to be filled in.

    Parameters
    ----------
    rows
        The number of coarse cells.

    Returns
    -------
    Bins
        NaN for each mean, and no ties.
    """
    means = np.full((len(Bins._fields) - 2, rows, BINS), np.nan, np.float32)
    steps, ties = np.zeros((rows, BINS, SAMPLES), np.int16), np.zeros((rows, 4, TIES), np.float32)
    return Bins._make([*means, steps, ties])


def bin_hours(
    probability: Floats32, relative_speed: Floats32, upper_speed: Floats32, share: float
) -> Bins:
    """Bin the series of coarse cells for one hub height. Hours with a NaN are left out.

    Parameters
    ----------
    probability
        Of each hour's coarse speed, between 0 and 1, on (rows, hours).
    relative_speed
        The coarse speed over its long-term mean, on (rows, hours).
    upper_speed
        At 2,000 m, in m/s, on (rows, hours).
    share
        The hub height's `a`, from `turbines.upper_share`.

    Returns
    -------
    Bins
        A row of bins for each row of the series.
    """
    return bin_counted_hours(probability, relative_speed, upper_speed, share, repeat(None))[0]


def bin_counted_hours(
    probability: Floats32,
    relative_speed: Floats32,
    upper_speed: Floats32,
    share: float,
    counted: Iterable[Flags | None],
) -> tuple[Bins, Bytes]:
    """As `bin_hours`, and also weigh the bins for choices of hours, such as those of marginal use.

    Parameters
    ----------
    probability, relative_speed, upper_speed, share
        As for `bin_hours`.
    counted
        For each row, the hours that count on (choices, hours), or None for no choice.

    Returns
    -------
    bins
        A row for each row of the series.
    shares
        Of the hours that count in each slice and tie, from 0 to `ALL_HOURS`, on (choices, `SLOTS`).
        The rows' choices follow one another.
    """
    bins, shares = empty_bins(len(probability)), [np.zeros((0, SLOTS), np.uint8)]
    for row, choices in zip(range(len(probability)), counted, strict=False):
        series = [array[row] for array in (probability, relative_speed, upper_speed)]
        if (known := np.flatnonzero(np.isfinite(sum(series)))).size:
            found, places = _bin_row(share, *(array[known] for array in series))
            for array, values in zip(bins, found, strict=True):
                array[row] = values
        if choices is not None and len(choices):
            slots = _slots(known, *places, choices.shape[1]) if known.size else None
            shares.append(_counted_shares(slots, choices))
    return bins, np.concatenate(shares)


def _bin_row(
    share: float, probability: Floats32, speed: Floats32, upper: Floats32
) -> tuple[tuple[Array, ...], tuple[Indices, Indices, Indices]]:
    """A row of `Bins`; and each hour's tie, the untied hours in order, and each bin's count."""
    ties, tie = _find_ties(share, probability, speed, upper)
    hours, untied = probability.size, np.flatnonzero(tie < 0)
    probability, speed, upper = (array[untied] for array in (probability, speed, upper))
    # Even steps of arcsin(sqrt(F)) make the bins narrow in both tails.
    number = (np.arcsin(np.sqrt(probability)) * (2 * BINS / np.pi)).astype(np.intp)
    number = np.minimum(number, BINS - 1)
    count = np.bincount(number, minlength=BINS)

    def mean(values: Array) -> Array:
        return np.bincount(number, values, BINS) / np.maximum(count, 1)

    log_speed = np.log(np.maximum(speed, CALM / 10))
    typical = mean(log_speed)
    log_factor = (1 - share) * (log_speed - typical[number]) + share * np.log(upper)
    factor, log_odds = np.exp(log_factor), np.log(probability / (1 - probability))
    order = np.argsort(number * (2 * np.abs(log_factor).max(initial=0) + 1) + log_factor)
    samples = np.rint(_samples(log_factor[order], count) * STEPS_PER_OCTAVE / np.log(2))
    moments = mean(factor), mean(factor * factor * factor)
    row = count / hours, expit(mean(log_odds)), np.exp(typical), *moments, samples, ties
    return row, (tie, untied[order], count)


def _find_ties(
    share: float, probability: Floats32, speed: Floats32, upper: Floats32
) -> tuple[Array, Indices]:
    """A row of `ties`, and each hour's place in it or -1. Among equals, the windiest are kept."""
    tie_class, fewest = (probability * _TIE_CLASSES).astype(np.intp), _LEAST_TIE * probability.size
    hours = np.flatnonzero((np.bincount(tie_class) > fewest)[tie_class])
    alike = speed[hours] + 1j * upper[hours] ** share
    _, first, kind, count = np.unique(
        alike, return_index=True, return_inverse=True, return_counts=True
    )
    kept = np.argsort(count, kind="stable")[-TIES:]
    kept = kept[count[kept] > fewest]
    one_each = hours[first[kept]]
    ties = [count[kept] / tie_class.size, probability[one_each], speed[one_each], upper[one_each]]
    place, tie = np.full(count.size, -1), np.full(tie_class.size, -1)
    place[kept] = np.arange(kept.size)
    tie[hours] = place[kind]
    return np.pad(np.array(ties), [(0, 0), (0, TIES - kept.size)]), tie


def _samples(ordered: Array, count: Indices) -> Array:
    """Evenly spaced quantiles of each bin's values, on (bin, sample)."""
    # Each bin's levels are offset by the golden ratio, so that the bins' errors do not add up.
    offsets = (0.5 - np.arange(BINS)[:, None] * (5**0.5 - 1) / 2) % 1
    within = count[:, None] * (np.arange(SAMPLES) + offsets) / SAMPLES
    places = (np.cumsum(count) - count)[:, None] + within.astype(int)
    return np.asarray(np.append(ordered, 0)[places])


def _slots(known: Indices, tie: Indices, order: Indices, count: Indices, hours: int) -> Any:
    """The sparse matrix on (slot, hour) that takes each slot's mean.

    A slice is an equal part of its bin's ordered hours, so an hour may lie in several.
    """
    # In these units an hour is SLICES long, and a slice as long as its bin has hours.
    lengths = count.repeat(SLICES)
    ends = np.cumsum(lengths)
    first, stop = (ends - lengths) // SLICES, -(-ends // SLICES)
    starts = np.append(0, np.cumsum(stop - first))
    slot = np.arange(lengths.size).repeat(stop - first)
    place = np.arange(slot.size) + (first - starts[:-1])[slot]
    overlap = np.minimum(ends[slot], SLICES * (place + 1))
    overlap -= np.maximum((ends - lengths)[slot], SLICES * place)
    tied = np.flatnonzero(tie >= 0)
    tied, sizes = tied[np.argsort(tie[tied])], np.bincount(tie[tied], minlength=TIES)
    parts = np.append(overlap / lengths[slot], 1 / sizes[tie[tied]]).astype(np.float32)
    starts = np.append(starts, starts[-1] + np.cumsum(sizes))
    return sparse.csr_array((parts, known[np.append(order[place], tied)], starts), (SLOTS, hours))


def _counted_shares(slots: Any, choices: Flags) -> Bytes:
    shares = np.zeros((len(choices), SLOTS), np.uint8)
    for first in range(0, 0 if slots is None else len(choices), _CHOICES_AT_ONCE):
        part = slice(first, first + _CHOICES_AT_ONCE)
        shares[part] = np.rint(ALL_HOURS * (slots @ choices[part].T.astype(np.float32, "C")).T)
    return shares
