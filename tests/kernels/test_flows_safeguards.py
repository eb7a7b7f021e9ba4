"""No unchecked flows: the check, each solver behind the first, and the start without a cache."""

import logging
import subprocess
import sys

import numpy as np
import pytest
from dispatch_cases import CAPACITIES, MISMATCHES, draw
from dispatch_oracle import total_backup, two_steps
from numpy.testing import assert_allclose

from windshed.kernels.dispatch import flows as dispatch
from windshed.kernels.dispatch import optimal_flows, solve_flows
from windshed.kernels.dispatch.check import check_optimality
from windshed.kernels.dispatch.grid import build_grid
from windshed.kernels.dispatch.problem import Point, Problem

CLARABEL = tuple(attempt for attempt in dispatch._ATTEMPTS if attempt.is_fallback)


def check_two_nodes(flow, price=(0, 3), limit=(9, 9)):
    """Node 1 needs 4 over links of length 1 and 3. Ohm's law gives flows of 3 and 1."""
    grid = build_grid(2, np.array([[0, 1], [0, 1]]), np.array([1.0, 3.0]), np.ones(2))
    supply, price = np.array([[9.0, -4.0], np.divide(price, 2)]).take(grid.given_node, axis=1)
    point = Point(np.array([flow], float), np.array([price]))
    return check_optimality(
        grid.edges, Problem(np.array([supply]), np.array([limit], float)), point
    )[0]


def test_the_check_passes_the_optimum():
    assert check_two_nodes([3, 1])
    assert check_two_nodes([2, 2], price=(0, 6), limit=(2, 9))


@pytest.mark.parametrize(
    "spoiled",
    [
        {"flow": [3.0002, 0.9998]},
        {"flow": [3 - 2e-7, 1]},
        {"flow": [3.003, 1.001], "price": (0, 3.003)},
        {"flow": [3, 1], "limit": (2.999, 9)},
        {"flow": [3, 1], "price": (1, 4)},
        {"flow": [3.003, 1.001], "price": (-3.003, 0)},
        {"flow": [np.nan, 1]},
        {"flow": [3, 1], "price": (0, np.nan)},
    ],
    ids=["loop", "backup", "too much", "overload", "waste", "negative", "NaN flow", "NaN price"],
)
def test_the_check_rejects(spoiled):
    assert not check_two_nodes(**spoiled)


def spoil_first_attempt(monkeypatch, others):
    """Make the first solver slightly wrong in the hours in which some node has no mismatch."""

    def spoiled(grid, problem):
        point = dispatch.solve_interior_point(grid, problem, 1e-18)
        point.flow[(np.abs(problem.supply) < 1e-6).any(axis=1)] *= 0.999
        return point

    monkeypatch.setattr(dispatch, "_ATTEMPTS", (dispatch._Attempt(spoiled, polish=False), *others))
    return [[3, -1, -1], [2, 0, -1], [9, -2, -1]], [[0, 1], [1, 2]], [1, 1]


def test_spoiled_hours_go_to_clarabel_and_are_counted(monkeypatch, caplog):
    problem = spoil_first_attempt(monkeypatch, CLARABEL)
    assert solve_flows(*problem).fell_back.tolist() == [False, True, False]
    with caplog.at_level(logging.INFO):
        assert_allclose(optimal_flows(*problem), [[2, 1], [1, 1], [3, 1]], atol=1e-9)
    assert "1 of 3 hours went to Clarabel" in caplog.text


def test_flows_that_never_pass_are_never_returned(monkeypatch):
    with pytest.raises(ArithmeticError, match="pass the check"):
        solve_flows(*spoil_first_attempt(monkeypatch, ()))


@pytest.mark.parametrize("capacity", CAPACITIES)
@pytest.mark.parametrize("mismatch", MISMATCHES)
def test_each_later_attempt_alone_agrees_with_highs_and_clarabel(monkeypatch, mismatch, capacity):
    problem = draw("planar", mismatch, capacity, hours=3)
    expected, least_backup = two_steps(*problem)
    for attempt in dispatch._ATTEMPTS[2:]:
        monkeypatch.setattr(dispatch, "_ATTEMPTS", (attempt,))
        flows, fell_back = solve_flows(*problem)
        assert_allclose(flows, expected, rtol=0, atol=1e-3)
        assert_allclose(total_backup(problem[0], flows, problem[1]), least_backup, 0, 1e-6)
        assert (fell_back == attempt.is_fallback).all()


NO_CACHE = """
import tempfile
def refuse(*args, **kwargs):
    raise PermissionError("read-only file system")
tempfile.TemporaryFile = refuse  # numba's probe of each cache folder; file modes do not stop root

import numpy as np
from windshed.kernels.dispatch.grid import build_grid
from windshed.kernels.dispatch.problem import cap_mismatch
grid = build_grid(2, np.array([[0, 1]]), np.ones(1), np.ones(1))
capped = cap_mismatch(grid.edges, grid.given_node, np.array([[9.0, -1.0]]))
print(cap_mismatch.stats.cache_path, capped.max())
"""


def test_kernels_load_and_compile_where_no_cache_can_be_written():
    command = [sys.executable, "-c", NO_CACHE]
    assert subprocess.check_output(command, text=True) == "None 2.0\n"
