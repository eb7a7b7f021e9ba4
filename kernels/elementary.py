"""Single-precision log2 and exp2 as polynomials, since libm's keep a loop from vectorising."""

from typing import Any

import numpy as np

from windshed.kernels.jit import subroutine

_HALF_ROOT_TWO = np.float32(0.5**0.5).view(np.int32)
# The series of 2 artanh(z) / ln 2 in z^2 and of 2^x, from the highest power down.
_LOG = tuple(np.float32(2 / np.log(2) / power) for power in (7, 5, 3, 1))
_EXP = tuple(np.float32(np.log(2) ** n / np.prod(range(1, n + 1))) for n in range(6, -1, -1))


@subroutine
def log2(x: np.float32) -> np.float32:
    """The binary logarithm, from the exponent's bits and the series of artanh.

    Parameters
    ----------
    x
        A positive normal number. Any other, NaN too, gives a finite number of no meaning.

    Returns
    -------
    np.float32
        log2(x), in single precision.
    """
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(bits - _HALF_ROOT_TWO) >> np.int32(23)
    mantissa = np.int32(bits - (exponent << np.int32(23))).view(np.float32)
    z = (mantissa - np.float32(1)) / (mantissa + np.float32(1))
    series = ((_LOG[0] * (z * z) + _LOG[1]) * (z * z) + _LOG[2]) * (z * z) + _LOG[3]
    return np.float32(np.float32(np.int32(exponent)) + z * series)


@subroutine
def exp2(x: np.float32) -> np.float32:
    """A power of two, from the exponent's bits and Taylor's series.

    Parameters
    ----------
    x
        From -126 to 127.

    Returns
    -------
    np.float32
        2^x, in single precision.
    """
    integer = np.rint(x)
    fraction = x - integer
    series = ((_EXP[0] * fraction + _EXP[1]) * fraction + _EXP[2]) * fraction + _EXP[3]
    series = ((series * fraction + _EXP[4]) * fraction + _EXP[5]) * fraction + _EXP[6]
    return np.float32(series * np.int32((np.int32(integer) + 127) << 23).view(np.float32))


@subroutine
def clip(x: Any, low: Any, high: Any) -> Any:
    """Hold a number within bounds.

    Parameters
    ----------
    x
        The number.
    low, high
        Its bounds, of the same type.

    Returns
    -------
    Any
        The nearest number within them. NaN gives `low`, so that no look-up can stray.
    """
    x = x if x > low else low
    return x if x < high else high
