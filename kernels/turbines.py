"""Hourly wind at turbine sites (Jung and Schindler 2023, doi:10.3390/en16145390, Eqs. 1, 6, 7).

Each site has a table of its local speed at the atlas's height, and each coarse cell has, hour by
hour, a position in its sites' tables. All arrays have a row for each site or cell, and time along
the row. Work on a few sites at a time, so that their rows stay in cache.
"""

import numpy as np
from numpy.typing import ArrayLike

from windshed.kernels.arrays import Flags, Floats, Floats32, Indices, Packed, Unsigned
from windshed.kernels.curves import PowerCurve
from windshed.kernels.elementary import exp2, log2
from windshed.kernels.jit import jit, subroutine

CALM = 0.1  # m/s
STRONGEST = 90.0  # m/s; scaling a record that is mostly calm would give any local speed
UPPER_HEIGHT = 2000.0  # m, where the ground no longer matters

_LOGITS, _LOGIT_STEP = np.linspace(-14, 14, 241, retstep=True)
TABLE_PROBABILITIES = 1 / (1 + np.exp(-_LOGITS))
"""Where to tabulate a quantile function. Its tails are nearly straight over these."""


def table_position(probability: Floats32) -> Floats32:
    """The fractional place of each probability among `TABLE_PROBABILITIES`."""
    with np.errstate(divide="ignore"):
        logit = np.log(probability / (1 - probability))
    position: Floats32 = (logit - np.float32(_LOGITS[0])) / np.float32(_LOGIT_STEP)
    return np.clip(position, 0, _LOGITS.size - 1, out=position)


def upper_share(height: ArrayLike, atlas_height: float) -> Floats32:
    """The `a` of `speed = local ** (1 - a) * upper ** a`, to which Eqs. 6 and 7 reduce."""
    share = np.log(np.divide(height, atlas_height)) / np.log(UPPER_HEIGHT / atlas_height)
    return np.asarray(share, np.float32)


def as_lines(tables: ArrayLike) -> Packed:
    """Each entry along the last axis with its step to the next, as two float32 in 64 bits.

    Look-ups do not vectorise, and so one look-up in place of two nearly halves their time.
    """
    values = np.asarray(tables, np.float32)
    low, step = (part.view(np.uint32).astype(np.uint64) for part in (values, np.diff(values)))
    return np.ascontiguousarray(low[..., :-1] | step << 32)


def has_data(lines: Packed) -> Flags:
    """Whether each row of lines holds numbers."""
    return np.asarray(~np.isnan(lines[:, 0].astype(np.uint32).view(np.float32)))


@jit
def local_wind(
    lines: Packed,
    cell: Indices,
    position: Floats32,
    upper: Floats32,
    local: Floats32,
    rise: Floats32,
) -> None:
    """Fill in each site's `local` speed, and the `rise` from it to the upper speed, as log2.

    The last of a site's `lines` goes on for ever, so the table (0, c) scales its position by c.
    """
    last = np.float32(lines.shape[1] - 1)
    line, found = np.empty(local.shape[1], np.uint32), np.empty(local.shape[1], np.uint64)
    for site in range(len(cell)):
        places, aloft, speeds, rises = (
            position[cell[site]],
            upper[cell[site]],
            local[site],
            rise[site],
        )
        if site == 0 or cell[site] != cell[site - 1]:
            for t in range(places.size):
                line[t] = np.int32(places[t] if places[t] < last else last)
        _look_up(lines[site], line, found)
        for t in range(places.size):
            speed = _on_line(found[t], places[t] - np.float32(np.int32(line[t])))
            speed = np.float32(STRONGEST) if speed > np.float32(STRONGEST) else speed
            speeds[t] = np.float32(CALM) if speed < np.float32(CALM) else speed
        for t in range(places.size):
            rises[t] = log2(aloft[t] / speeds[t])


@jit
def wind_at_height(local: Floats32, rise: Floats32, share: Floats32, speed: Floats32) -> None:
    """Fill in the `speed` at the height that each site's `upper_share` stands for."""
    for site in range(len(share)):
        exponent, base, rises, speeds = share[site], local[site], rise[site], speed[site]
        for t in range(base.size):
            speeds[t] = base[t] * exp2(exponent * rises[t])


def curve_lines(curve: PowerCurve) -> Packed:
    """A curve's lines, then one for exactly the cut-out and one of zero for all above it."""
    return np.append(as_lines(np.append(curve.output, curve.output[-1])), np.uint64(0))


@jit
def follow_curves(
    speed: Floats32,
    curve: Indices,
    lines: Packed,
    starts: Indices,
    cut_out: Floats32,
    output: Floats32,
) -> None:
    """Fill in each site's `output`. The `curve_lines` of curve i are at `starts[i]` in `lines`."""
    line, found = np.empty(speed.shape[1], np.uint32), np.empty(speed.shape[1], np.uint64)
    for site in range(len(curve)):
        own, top = lines[starts[curve[site]] : starts[curve[site] + 1]], cut_out[curve[site]]
        speeds, outputs, last = speed[site], output[site], np.float32(own.size - 2)
        per_speed = last / top
        for t in range(speeds.size):
            place = min(speeds[t] * per_speed, last) if speeds[t] <= top else last + np.float32(1)
            line[t] = whole = np.int32(place)
            outputs[t] = place - np.float32(whole) if speeds[t] == speeds[t] else speeds[t]
        _look_up(own, line, found)
        for t in range(speeds.size):
            outputs[t] = _on_line(found[t], outputs[t])


@jit
def add_to_groups(
    values: Floats32,
    starts: Indices,
    group: Indices,
    weight: Floats32,
    service: Indices,
    sums: Floats,
) -> None:
    """Add each site's values, from the first to before the second of its `service`, to groups.

    Site i counts in the groups `group[starts[i]:starts[i + 1]]`, each with its `weight`.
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
    """Fill in the sum and the number of each site's values in service, leaving out NaN."""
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
def _look_up(lines: Packed, line: Unsigned, found: Packed) -> None:
    if lines.size == 1:
        only = lines[0]
        for t in range(line.size):
            found[t] = only
    else:
        for t in range(line.size):
            found[t] = lines[line[t]]


@subroutine
def _on_line(line: np.uint64, fraction: np.float32) -> np.float32:
    low, step = np.uint32(line), np.uint32(line >> np.uint64(32))
    return np.float32(np.uint32(low).view(np.float32) + fraction * np.uint32(step).view(np.float32))
