"""A lazy variable selects as the same values in memory do. Run this to move xarray's bounds."""

import pickle

import numpy as np
import pytest
import xarray as xr

from windshed.core.runtime.lazy_arrays import lazy_variable

VALUES = np.arange(30, dtype=np.float32).reshape(5, 6)


@pytest.mark.parametrize(
    "selection",
    [
        {},
        {"y": 2, "x": -1},
        {"y": slice(None, None, -2), "x": slice(1, 4)},
        {"y": [3, 0, 3], "x": [5, 1]},
        {"x": slice(2, 2)},
        {"y": xr.Variable("place", [4, 1]), "x": xr.Variable("place", [0, 2])},
    ],
)
def test_only_the_selection_is_read_and_only_when_asked(selection):
    reads = []

    def read(rows, columns):
        reads.append((rows, columns))
        return VALUES[np.ix_(rows, columns)]

    lazy = lazy_variable(read, {"y": 5, "x": 6}).isel(selection)
    assert reads == []
    expected = xr.Variable(("y", "x"), VALUES).isel(selection)
    xr.testing.assert_identical(lazy.compute(), expected)
    for rows, columns in reads:
        assert rows.tolist() == np.unique(expected // 6).tolist()
        assert columns.tolist() == np.unique(expected % 6).tolist()


def test_it_survives_pickling_and_chunking():
    lazy = pickle.loads(pickle.dumps(lazy_variable(np.add.outer, {"y": 5, "x": 6})))
    np.testing.assert_array_equal(lazy.chunk({"y": 2}), np.indices((5, 6)).sum(axis=0))
