"""The array types of the whole package. Shapes and units are in each function's docstring."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]  # weather, and all else that is large
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
Integers = NDArray[np.int64]
Unsigned = NDArray[np.uint32]  # as indices, they spare numba its test for a negative one
Packed = NDArray[np.uint64]  # several values in each word: two floats, or 64 flags
Bytes = NDArray[np.uint8]
Times = NDArray[np.datetime64]
Shapes = NDArray[np.object_]  # shapely's geometries
