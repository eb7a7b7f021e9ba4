"""Weighted histograms from which the mean of any curve can be read without the data."""

from windshed.kernels.arrays import Array, Floats
from windshed.kernels.jit import jit


@jit
def add_to_histogram(histogram: Floats, top: float, values: Array, weights: Floats) -> None:
    """Add values to a histogram by linear binning: each is shared by the two nodes around it.

    That keeps the mean of a straight line exact. The error for a smooth curve falls with the square
    of the nodes' distance.

    Parameters
    ----------
    histogram
        Added to in place: the weight at evenly spaced nodes from 0 to `top`, on (nodes,).
    top
        The last node, in the unit of `values`.
    values
        Finite, on (steps, cells). Those beyond the nodes count at the nearer end.
    weights
        On (cells,).
    """
    last = histogram.size - 1
    per_value = last / top
    for t in range(values.shape[0]):
        for c in range(values.shape[1]):
            position = min(values[t, c] * per_value, last) if values[t, c] > 0 else 0.0
            below = min(int(position), last - 1)
            upper_part = weights[c] * (position - below)
            histogram[below] += weights[c] - upper_part
            histogram[below + 1] += upper_part
