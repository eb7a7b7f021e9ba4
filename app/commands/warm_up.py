"""On a fresh install, compile the kernels in a second process before the workers need them."""

import gc
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_NICENESS = 5  # it takes what time the study leaves idle, and still moves on a busy machine


@contextmanager
def kernels_compiling() -> Iterator[None]:
    program = f"import {__name__} as warm_up; warm_up.compile_in_idle_time()"
    with subprocess.Popen([sys.executable, "-c", program], stderr=subprocess.DEVNULL) as process:
        try:
            yield
        finally:
            process.terminate()


def compile_in_idle_time() -> None:
    gc.set_threshold(100_000)  # numba makes many small objects, and keeps most
    if sys.platform != "win32":
        os.nice(_NICENESS)
    from windshed.kernels.precompile import compile_kernels

    compile_kernels()
