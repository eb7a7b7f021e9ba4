"""The one way to compile a hot loop."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Freedoms that let loops vectorise. NaN and infinity keep their meaning, so checks still work.
_VECTOR_MATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _VECTOR_MATH}
_OPTIONS["no_cfunc_wrapper"] = True  # nothing calls a kernel from C, and it is slow to compile


def jit(function: Function) -> Function:
    """Compile without the GIL, and cache the machine code wherever a cache can be written.

    Parameters
    ----------
    function
        Written in the subset of Python that numba compiles.

    Returns
    -------
    Function
        numba's dispatcher, which compiles it on the first call with each set of types.
    """
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # a read-only install with no writable home
        return cast(Function, numba.njit(**_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """Compile as a part of the `jit` functions that call it, which is quicker than on its own.

    Parameters
    ----------
    function
        Written in the subset of Python that numba compiles.

    Returns
    -------
    Function
        The same function, which compiled code can now call.
    """
    return register_jitable(**_OPTIONS)(function)
