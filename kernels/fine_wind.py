"""Hub-height wind in the many fine cells of one coarse cell, hour by hour.

Equation numbers are those of Jung and Schindler (2023), doi:10.3390/en16145390.
"""

import numpy as np

from windshed.kernels.arrays import Floats32
from windshed.kernels.constants import CALM, STRONGEST
from windshed.kernels.elementary import clip, exp2, log2
from windshed.kernels.jit import jit, subroutine

_LN2 = np.float32(np.log(2))
_LOG_CALM, _LOG_STRONGEST = np.log2([CALM, STRONGEST], dtype=np.float32)
_ONE = np.float32(1)


def hourly_speeds(
    kind: str,
    parameters: Floats32,
    probability: Floats32,
    relative_speed: Floats32,
    upper_speed: Floats32,
    share: float,
) -> Floats32:
    """The wind at the hub in each fine cell and hour (Jung and Schindler, Eqs. 1, 6 and 7).

    Parameters
    ----------
    kind
        The atlas's: "kappa", "weibull" or "mean_speed".
    parameters
        On (parameters, cells), without NaN: loc and scale (m/s), k and h; or Weibull's A (m/s) and
        k; or the mean speed (m/s).
    probability
        Of the coarse speed, between 0 and 1, on (hours,).
    relative_speed
        The coarse speed over its long-term mean, on (hours,).
    upper_speed
        At 2,000 m, in m/s, on (hours,).
    share
        The hub height's `a`, from `turbines.upper_share`.

    Returns
    -------
    Floats32
        In m/s, on (hours, cells). The series' gaps stay NaN.
    """
    nodes = quantile_nodes(kind, probability, relative_speed)
    factors = np.where(np.isnan(nodes), np.nan, upper_speed**share).astype(np.float32)
    speeds = np.empty((nodes.size, parameters.shape[1]), np.float32)
    _fill_hours(quantile_terms(kind, parameters), nodes, factors, np.float32(1 - share), speeds)
    return speeds


def quantile_nodes(kind: str, probability: Floats32, relative_speed: Floats32) -> Floats32:
    """The part of the quantile function that all fine cells share.

    Parameters
    ----------
    kind, probability, relative_speed
        As for `hourly_speeds`.

    Returns
    -------
    Floats32
        On (hours,): log2 of F for a Kappa, of -ln(1 - F) for a Weibull, and else of the relative
        speed.
    """
    if kind == "mean_speed":
        return np.log2(np.maximum(relative_speed, 1e-9), dtype=np.float32)
    shared = probability if kind == "kappa" else -np.log1p(-probability)
    return np.log2(shared, dtype=np.float32)


def quantile_terms(kind: str, parameters: Floats32) -> Floats32:
    """The part of the quantile function that all hours share.

    Parameters
    ----------
    kind, parameters
        As for `hourly_speeds`.

    Returns
    -------
    Floats32
        For a Kappa, loc, scale / k, k and h on (4, cells). Otherwise log2 of the speed is a line
        over the nodes: its intercept and slope on (2, cells).
    """
    terms = np.empty((max(len(parameters), 2), parameters.shape[1]), np.float32)
    if kind == "kappa":
        terms[:] = parameters
        np.copyto(terms[2:], 1e-9, where=np.abs(terms[2:]) < 1e-9)  # as good as the limit at zero
        terms[1] /= terms[2]
    else:
        terms[0] = np.log2(parameters[0])
        terms[1] = 1 / parameters[1] if kind == "weibull" else 1
    return terms


@jit
def _fill_hours(
    terms: Floats32, nodes: Floats32, factors: Floats32, exponent: np.float32, speeds: Floats32
) -> None:
    for hour in range(nodes.size):
        row, factor = speeds[hour], factors[hour]
        log_local(terms, slice(0, row.size), nodes[hour], row)
        for i in range(row.size):
            row[i] = factor * exp2(exponent * row[i])


@subroutine
def log_local(terms: Floats32, part: slice, node: np.float32, logs: Floats32) -> None:
    """Evaluate some cells' quantile functions (Jung and Schindler, Eq. 1) within compiled code.

    Short loops let the processor overlap their passes.

    Parameters
    ----------
    terms
        From `quantile_terms`.
    part
        The cells to take.
    node
        One of the `quantile_nodes`.
    logs
        Filled in from its start: log2 of each cell's speed in m/s, held within `CALM` and
        `STRONGEST`.
    """
    level, spread = terms[0][part], terms[1][part]
    if len(terms) == 2:
        for i in range(level.size):
            logs[i] = clip(level[i] + spread[i] * node, _LOG_CALM, _LOG_STRONGEST)
        return
    k, h = terms[2][part], terms[3][part]
    for i in range(level.size):
        logs[i] = -_exp2_minus_one(h[i] * node) / h[i]
    for i in range(level.size):
        logs[i] = log2(logs[i]) * k[i]
    for i in range(level.size):
        logs[i] = level[i] - spread[i] * _exp2_minus_one(logs[i])
    for i in range(level.size):
        logs[i] = log2(clip(logs[i], np.float32(CALM), np.float32(STRONGEST)))


@subroutine
def _exp2_minus_one(x: np.float32) -> np.float32:
    """Near zero the subtraction would lose the digits, and the series has them."""
    t = x * _LN2
    series = t * (_ONE + t * (np.float32(1 / 2) + t * np.float32(1 / 6)))
    direct = exp2(clip(x, np.float32(-100), np.float32(100))) - _ONE
    return series if abs(t) < np.float32(0.03) else direct
