"""Turn the caller's arguments into clean arrays, or say what is wrong with them."""

import numpy as np
from numpy.typing import ArrayLike

from windshed.errors import InputError
from windshed.kernels.arrays import Flags, Floats, Integers

# Past this, double precision cannot hold the price differences that prove the flows right.
_WIDEST_LENGTH_RATIO = 1e9
# Of the largest mismatch. No solver's error is this large, so the capacity is another grid's.
_MOST_OVERLOAD = 1e-3


def as_mismatch(mismatch: ArrayLike) -> Floats:
    """Check generation less load.

    Parameters
    ----------
    mismatch
        The caller's.

    Returns
    -------
    Floats
        Finite power on (hours, nodes).
    """
    values = _numbers("mismatch", mismatch)
    if values.ndim != 2:
        raise InputError(
            f"mismatch has the shape {values.shape}, but needs (hours, nodes). "
            "For one hour, pass [mismatch]."
        )
    _require("mismatch", values, np.isfinite(values), "Fill or drop the hours that are not finite.")
    return values


def as_links(links: ArrayLike, nodes: int) -> Integers:
    """Check the ends of the links.

    Parameters
    ----------
    links
        The caller's.
    nodes
        How many nodes there are.

    Returns
    -------
    Integers
        Node numbers on (links, 2).
    """
    values = _numbers("links", links)
    if values.shape == (0,):
        values = values.reshape(0, 2)
    if values.ndim != 2 or values.shape[1] != 2:
        raise InputError(f"links has the shape {values.shape}, but needs (links, 2).")
    known = (values >= 0) & (values < nodes) & (values == np.floor(values))
    advice = f"Give whole node numbers from 0 to {nodes - 1}, one for each column of mismatch."
    _require("links", values, known, advice)
    return values.astype(np.int64)


def as_length(length: ArrayLike, links: int) -> Floats:
    """Check the lengths of the links.

    Parameters
    ----------
    length
        The caller's.
    links
        How many links there are.

    Returns
    -------
    Floats
        Positive, finite lengths on (links,).
    """
    values = _per_link("length", length, links)
    _require("length", values, np.isfinite(values) & (values > 0), "Give a finite length above 0.")
    least = values.max(initial=0) / _WIDEST_LENGTH_RATIO
    advice = f"That is too short beside the longest link: give {least:g} or more."
    _require("length", values, values >= least, advice)
    return values


def as_capacity(capacity: ArrayLike | None, links: int) -> Floats:
    """Check the capacities of the links.

    Parameters
    ----------
    capacity
        The caller's, or None for no limits.
    links
        How many links there are.

    Returns
    -------
    Floats
        Power on (links,), infinite where there is no limit.
    """
    if capacity is None:
        return np.full(links, np.inf)
    values = _per_link("capacity", capacity, links)
    _require("capacity", values, values >= 0, "Give 0 or more, or inf for no limit.")
    return values


def as_flows(flows: ArrayLike, mismatch: Floats, capacity: Floats) -> Floats:
    """Check flows from any solver.

    Parameters
    ----------
    flows
        The caller's.
    mismatch, capacity
        From `as_mismatch` and `as_capacity`.

    Returns
    -------
    Floats
        Finite power on (hours, links), within the capacities.
    """
    values, shape = _numbers("flows", flows), (len(mismatch), len(capacity))
    if values.shape != shape:
        raise InputError(
            f"flows has the shape {values.shape}, but needs {shape}: "
            "a row for each hour of mismatch, and a column for each link."
        )
    _require("flows", values, np.isfinite(values), "Fill or drop the hours that are not finite.")
    if np.isfinite(capacity).any():
        most = capacity + _MOST_OVERLOAD * (np.abs(mismatch).max(initial=0) or np.inf)
        advice = "That overloads its link. Give the capacity that the flows were found with."
        _require("flows", values, (values <= most) & (values >= -most), advice)
    return values


def _per_link(name: str, given: ArrayLike, links: int) -> Floats:
    values = _numbers(name, given)
    if values.shape != (links,):
        raise InputError(
            f"{name} has the shape {values.shape}, but needs ({links},): one value for each link."
        )
    return values


def _numbers(name: str, given: ArrayLike) -> Floats:
    """A plain float array in row order, with NaN where the given one is masked."""
    try:
        return np.asarray(np.ma.filled(np.ma.asarray(given, dtype=np.float64), np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers: {error}") from error


def _require(name: str, values: Floats, valid: Flags, advice: str) -> None:
    if not valid.all():
        first = np.argwhere(~valid)[0].tolist()
        raise InputError(f"{name}{first} is {values[tuple(first)]:g}. {advice}")
