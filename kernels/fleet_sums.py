"""From turbines to their regions. Arrays have a row for each turbine or region, and time along it.

Power is in whole watts, so that a region whose turbines have all closed is left with exactly none.
"""

import numpy as np

from windshed.kernels.arrays import Floats, Floats32, Indices, Integers
from windshed.kernels.jit import jit


def running_power(
    region: Indices, watts: Integers, service: Indices, shape: tuple[int, int]
) -> Floats32:
    """The power in service in each region at each step.

    Parameters
    ----------
    region
        The row of each turbine's region, on (turbines,).
    watts
        Its rated power in whole W, on (turbines,).
    service
        Its first step in service and the first one after, on (turbines, 2).
    shape
        The numbers of regions and of steps.

    Returns
    -------
    Floats32
        In W, on (regions, steps).
    """
    changes = np.zeros((shape[0], shape[1] + 1), np.int64)
    np.add.at(changes, (region, service[:, 0]), watts)
    np.subtract.at(changes, (region, service[:, 1]), watts)
    return changes.cumsum(axis=1)[:, :-1].astype(np.float32)


@jit
def shares_of_region(
    region: Indices, watts: Integers, service: Indices, running: Floats32, installed: Floats32
) -> Floats:
    """Each turbine's share of its region's running power, or of all of it while none runs.

    Parameters
    ----------
    region, watts, service
        As for `running_power`.
    running
        What that gives.
    installed
        The power of all of a region's turbines in W, on (regions,).

    Returns
    -------
    Floats
        Fractions on (turbines, steps).
    """
    shares = np.empty((len(region), running.shape[1]))
    for site in range(len(region)):
        power, others, own = np.float32(watts[site]), running[region[site]], shares[site]
        first, stop, of_all = service[site, 0], service[site, 1], power / installed[region[site]]
        for t in range(own.size):
            standing = of_all if others[t] == 0 else np.float32(0)
            own[t] = power / others[t] if (first <= t) & (t < stop) else standing
    return shares


@jit
def add_to_regions(values: Floats32, shares: Floats, region: Indices, sums: Floats) -> None:
    """Add turbines' weighted values to their regions.

    Parameters
    ----------
    values
        On (turbines, steps).
    shares
        Their weights, from `shares_of_region`.
    region
        The row of each turbine's region, on (turbines,).
    sums
        Added to in place, on (regions, steps).
    """
    for site in range(len(region)):
        total, own, share = sums[region[site]], values[site], shares[site]
        for t in range(total.size):
            total[t] += share[t] * own[t]


def steps_with_none_running(region: Indices, service: Indices, shape: tuple[int, int]) -> Indices:
    """Count the steps in which a region has no turbine in service.

    The regions' time axes are laid end to end, so one sweep finds what is covered.

    Parameters
    ----------
    region, service, shape
        As for `running_power`.

    Returns
    -------
    Indices
        The count on (regions,).
    """
    regions, steps = shape
    spans = service + steps * region[:, None]
    order = np.argsort(spans[:, 0])
    first, reached = spans[order, 0], np.maximum.accumulate(spans[order, 1])
    added = reached - np.maximum(first, np.append(0, reached[:-1]))
    return steps - np.bincount(region[order], added, regions).astype(np.intp)
