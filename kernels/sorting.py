"""Sort float32 rows by radix. NumPy's own sort is several times slower on some processors."""

import numpy as np
from numpy.typing import ArrayLike

from windshed.kernels.arrays import Floats32, Unsigned
from windshed.kernels.jit import jit, subroutine

_BITS = 11  # three passes, with counts that stay in the fastest cache
_DIGIT = np.uint32(2**_BITS - 1)


def sorted_rows(rows: ArrayLike) -> Floats32:
    """A copy of a 2-D array of values that are not negative, with each row sorted and NaN last.

    The bits of such numbers are in the same order as their values.
    """
    ordered = np.abs(rows, dtype=np.float32, order="C")  # clears the sign of -0.0
    spare, starts = np.empty((2, ordered.shape[1]), np.uint32), np.empty((3, 2**_BITS), np.uint32)
    _sort(ordered.view(np.uint32), spare, starts)
    return ordered


@jit
def _sort(rows: Unsigned, spare: Unsigned, starts: Unsigned) -> None:
    for row in range(len(rows)):
        _find_starts(rows[row], starts)
        _distribute(rows[row], spare[0], starts[0], np.uint32(0))
        _distribute(spare[0], spare[1], starts[1], np.uint32(_BITS))
        _distribute(spare[1], rows[row], starts[2], np.uint32(2 * _BITS))


@subroutine
def _find_starts(keys: Unsigned, starts: Unsigned) -> None:
    """Where the keys with each value of each digit begin."""
    starts.fill(0)
    for i in range(keys.size):
        for digit in range(3):
            starts[digit, (keys[i] >> np.uint32(digit * _BITS)) & _DIGIT] += 1
    for digit in range(3):
        total = 0
        for value in range(starts.shape[1]):
            starts[digit, value], total = total, total + starts[digit, value]


@subroutine
def _distribute(keys: Unsigned, target: Unsigned, starts: Unsigned, shift: np.uint32) -> None:
    for i in range(keys.size):
        key = keys[i]
        value = (key >> shift) & _DIGIT
        place = starts[value]
        target[place], starts[value] = key, place + np.uint32(1)
