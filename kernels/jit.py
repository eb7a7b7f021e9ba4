"""The one way to compile a hot loop."""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

from windshed import source_code

Function = TypeVar("Function", bound=Callable[..., Any])

# Freedoms that let loops vectorise. NaN and infinity keep their meaning, so checks still work.
_VECTOR_MATH = {"contract", "reassoc", "arcp", "nsz"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _VECTOR_MATH}
_OPTIONS["no_cfunc_wrapper"] = True  # nothing calls a kernel from C, and it is slow to compile
_IMPORT = re.compile(r"(?:from|import) (windshed\.kernels[\w.]*)(?: import (\([^)]*|.*))?")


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
    # numba notices a change in the function's own file, but not in a subroutine or a constant from
    # another. It names the cache's files after the function, so for a moment the name covers those.
    name = function.__qualname__
    function.__qualname__ = f"{name}-{_sources_digest(function.__module__)}"
    try:
        kernel = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # a read-only install with no writable home
        kernel = numba.njit(**_OPTIONS)(function)
    kernel.__qualname__ = function.__qualname__ = name
    return cast(Function, kernel)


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


@cache
def _sources_digest(module: str) -> str:
    """Of a module, and all of the kernels that it imports, directly or not."""
    ours, files, modules = source_code.package("windshed"), set[str](), [module]
    while modules:
        stem = modules.pop().replace(".", "/")
        for file in ours.paths.keys() & {f"{stem}.py", f"{stem}/__init__.py"} - files:
            files.add(file)
            modules += _imported(ours.paths[file])
    return ours.digest(files.__contains__).replace(source_code.CHANGED, "-")


@cache
def _imported(path: str) -> list[str]:
    """The kernels' modules that a file names, and each name from them, which may be a module."""
    modules = []
    with suppress(OSError):  # an upgrade has removed it, which the digest shows
        for module, names in _IMPORT.findall(Path(path).read_text(encoding="utf-8")):
            modules += [module, *(f"{module}.{name}" for name in re.findall(r"\w+", names))]
    return modules
