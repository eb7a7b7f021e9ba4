"""Hourly wind at turbine sites (Jung and Schindler 2023, doi:10.3390/en16145390, Eqs. 1, 6, 7).

Each site has a table of its local speed at the atlas's height, and each coarse cell has, hour by
hour, a position in its sites' tables. All arrays have a row for each site or cell, and time along
the row. Work on a few sites at a time, so that their rows stay in cache. A `Packed` word here is a
segment of a table: see `pack_segments`.
"""

import numpy as np
from numpy.typing import ArrayLike

from windshed.kernels.arrays import Flags, Floats, Floats32, Indices, Packed, Unsigned
from windshed.kernels.constants import CALM, STRONGEST, UPPER_HEIGHT
from windshed.kernels.curves import PowerCurve
from windshed.kernels.elementary import exp2, log2
from windshed.kernels.jit import jit, subroutine

_LOGITS, _LOGIT_STEP = np.linspace(-14, 14, 241, retstep=True)
TABLE_PROBABILITIES = 1 / (1 + np.exp(-_LOGITS))
"""Where to tabulate a quantile function. Its tails are nearly straight over these."""


def table_position(probability: Floats32) -> Floats32:
    """Find probabilities in the sites' tables.

    Parameters
    ----------
    probability
        From 0 to 1, of any shape.

    Returns
    -------
    Floats32
        The fractional place of each among `TABLE_PROBABILITIES`, held within their ends.
    """
    with np.errstate(divide="ignore"):
        logit = np.log(probability / (1 - probability))
    position: Floats32 = (logit - np.float32(_LOGITS[0])) / np.float32(_LOGIT_STEP)
    return np.clip(position, 0, _LOGITS.size - 1, out=position)


def upper_share(height: ArrayLike, atlas_height: float) -> Floats32:
    """The `a` of `speed = local ** (1 - a) * upper ** a` (Jung and Schindler, Eqs. 6 and 7).

    Parameters
    ----------
    height
        At which the speed is wanted, in m, of any shape.
    atlas_height
        That of the local speed, in m.

    Returns
    -------
    Floats32
        `ln(height / atlas_height) / ln(2000 m / atlas_height)`, shaped as `height`.
    """
    share = np.log(np.divide(height, atlas_height)) / np.log(UPPER_HEIGHT / atlas_height)
    return np.asarray(share, np.float32)


def pack_segments(tables: ArrayLike) -> Packed:
    """Pack tables for linear interpolation.

    Look-ups do not vectorise, and so one look-up in place of two nearly halves their time.

    Parameters
    ----------
    tables
        On (..., entries).

    Returns
    -------
    Packed
        Segments on (..., entries - 1). Each word holds two float32: an entry in its low half, and
        the step to the next entry in its high half.
    """
    values = np.asarray(tables, np.float32)
    low, step = (part.view(np.uint32).astype(np.uint64) for part in (values, np.diff(values)))
    return np.ascontiguousarray(low[..., :-1] | step << 32)


def has_data(segments: Packed) -> Flags:
    """Tell which sites' tables hold numbers, and not NaN.

    Parameters
    ----------
    segments
        From `pack_segments`, on (sites, segments).

    Returns
    -------
    Flags
        Flags on (sites,).
    """
    return np.asarray(~np.isnan(segments[:, 0].astype(np.uint32).view(np.float32)))


@jit
def local_wind(
    segments: Packed,
    cell: Indices,
    position: Floats32,
    upper: Floats32,
    local: Floats32,
    log_ratio: Floats32,
) -> None:
    """Look up each site's wind at the atlas's height (Jung and Schindler, Eq. 1).

    Parameters
    ----------
    segments
        Each site's table of speeds in m/s, from `pack_segments`, on (sites, segments). The last
        goes on for ever, so the table (0, c) scales its position by c.
    cell
        The row of each site's coarse cell, on (sites,). Sites of one cell are quickest side by
        side.
    position
        In the tables, on (cells, steps): a `table_position`, or the coarse speed in m/s.
    upper
        The speed at 2,000 m in m/s, on (cells, steps).
    local
        Filled in: the speed in m/s, within `CALM` and `STRONGEST`, on (sites, steps).
    log_ratio
        Filled in: log2 of the upper over the local speed, on (sites, steps).
    """
    last = np.float32(segments.shape[1] - 1)
    segment, found = np.empty(local.shape[1], np.uint32), np.empty(local.shape[1], np.uint64)
    for site in range(len(cell)):
        places, aloft = position[cell[site]], upper[cell[site]]
        speeds, log_ratios = local[site], log_ratio[site]
        if site == 0 or cell[site] != cell[site - 1]:
            for t in range(places.size):
                segment[t] = np.int32(places[t] if places[t] < last else last)
        _look_up(segments[site], segment, found)
        for t in range(places.size):
            speed = _on_segment(found[t], places[t] - np.float32(np.int32(segment[t])))
            speed = np.float32(STRONGEST) if speed > np.float32(STRONGEST) else speed
            speeds[t] = np.float32(CALM) if speed < np.float32(CALM) else speed
        for t in range(places.size):
            log_ratios[t] = log2(aloft[t] / speeds[t])


@jit
def wind_at_height(local: Floats32, log_ratio: Floats32, share: Floats32, speed: Floats32) -> None:
    """Take each site's wind to its own height (Jung and Schindler, Eqs. 6 and 7).

    Parameters
    ----------
    local, log_ratio
        From `local_wind`, on (sites, steps).
    share
        The `upper_share` of each site's height, on (sites,).
    speed
        Filled in: in m/s, on (sites, steps).
    """
    for site in range(len(share)):
        exponent, base, log_ratios, speeds = share[site], local[site], log_ratio[site], speed[site]
        for t in range(base.size):
            speeds[t] = base[t] * exp2(exponent * log_ratios[t])


def curve_segments(curve: PowerCurve) -> Packed:
    """Pack a power curve for `apply_curves`.

    Parameters
    ----------
    curve
        The turbine's.

    Returns
    -------
    Packed
        Its `pack_segments`, then one for exactly the cut-out, and one of zero for all above it.
    """
    return np.append(pack_segments(np.append(curve.output, curve.output[-1])), np.uint64(0))


@jit
def apply_curves(
    speed: Floats32, curve: Indices, curves: tuple[Packed, Indices, Floats32], output: Floats32
) -> None:
    """Turn each site's wind into output, through a power curve of its own.

    Parameters
    ----------
    speed
        At the hub in m/s, none negative, on (sites, steps).
    curve
        The number of each site's curve, on (sites,).
    curves
        The `curve_segments` of all curves, end to end; where each curve starts and the last one
        ends, on (curves + 1,); and their cut-outs in m/s, on (curves,).
    output
        Filled in: the fraction of nameplate on (sites, steps). NaN stays NaN.
    """
    segments, starts, cut_out = curves
    segment, found = np.empty(speed.shape[1], np.uint32), np.empty(speed.shape[1], np.uint64)
    for site in range(len(curve)):
        own, top = segments[starts[curve[site]] : starts[curve[site] + 1]], cut_out[curve[site]]
        speeds, outputs, last = speed[site], output[site], np.float32(own.size - 2)
        per_speed = last / top
        for t in range(speeds.size):
            place = min(speeds[t] * per_speed, last) if speeds[t] <= top else last + np.float32(1)
            segment[t] = below = np.int32(place)
            outputs[t] = place - np.float32(below) if speeds[t] == speeds[t] else speeds[t]
        _look_up(own, segment, found)
        for t in range(speeds.size):
            outputs[t] = _on_segment(found[t], outputs[t])


@jit
def add_to_groups(
    values: Floats32,
    starts: Indices,
    group: Indices,
    weight: Floats32,
    service: Indices,
    sums: Floats,
) -> None:
    """Add each site's values in service to the groups that it counts in.

    Parameters
    ----------
    values
        On (sites, steps).
    starts, group, weight
        A sparse matrix on (sites, groups) in compressed rows: scipy's `indptr`, `indices` and
        `data`.
    service
        Each site's first step in service and the first one after, on (sites, 2).
    sums
        Added to in place, on (groups, steps).
    """
    for site in range(len(service)):
        first, stop = service[site, 0], service[site, 1]
        row = values[site, first:stop]
        for entry in range(starts[site], starts[site + 1]):
            total, factor = sums[group[entry], first:stop], weight[entry]
            for t in range(row.size):
                total[t] += factor * row[t]


@jit
def add_over_time(values: Floats32, service: Indices, totals: Floats) -> None:
    """Sum each site's values in service, leaving out NaN.

    Parameters
    ----------
    values
        On (sites, steps).
    service
        Each site's first step in service and the first one after, on (sites, 2).
    totals
        Filled in: the sum and the number of its terms, on (sites, 2).
    """
    for site in range(len(service)):
        row = values[site, service[site, 0] : service[site, 1]]
        total, gaps = np.float32(0), np.int32(0)
        for t in range(row.size):
            total += row[t]
        if np.isnan(total):  # the plain sum vectorises, and this one does not
            total = np.float32(0)
            for value in row:
                total += np.float32(0) if np.isnan(value) else value
                gaps += np.isnan(value)
        totals[site, 0], totals[site, 1] = total, row.size - gaps


@subroutine
def _look_up(segments: Packed, segment: Unsigned, found: Packed) -> None:
    if segments.size == 1:
        only = segments[0]
        for t in range(segment.size):
            found[t] = only
    else:
        for t in range(segment.size):
            found[t] = segments[segment[t]]


@subroutine
def _on_segment(segment: np.uint64, fraction: np.float32) -> np.float32:
    low, step = np.uint32(segment), np.uint32(segment >> np.uint64(32))
    return np.float32(np.uint32(low).view(np.float32) + fraction * np.uint32(step).view(np.float32))
