"""Time the dispatch against general solvers, one thread each, on a finished study's own hours.

python benchmarks/dispatch.py RESULT
"""

import argparse
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from timing import best_of, print_table, use_one_thread

from windshed.kernels.dispatch import marginal_use, solve_flows
from windshed.kernels.dispatch.marginal import reaches_backup, residuals, tolerances
from windshed.pipelines.dispatch.balance import _balance_block

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # the baseline is the tests' oracle

from dispatch_oracle import backup_saved, total_backup, two_steps
from dispatch_peers import import_pypsa, on_piqp, on_pypsa

STRENGTHS = {"unlimited": np.inf, "strength 1": 1.0, "strength 0.2": 0.2, "no grid": 0.0}
HEADER = "case", "solver", "hours", "ms an hour", "ratio", "flow error", "backup error", "fell back"
DAYS = 4  # that the general solvers get, whole so that HiGHS gains from its warm start
BLOCK = 730  # hours to a call, about what a study uses


class Case(NamedTuple):
    name: str
    mismatch: np.ndarray
    grid: tuple  # links, length and capacity


def read_cases(result):
    names = ("regions", "generation", "load", "scenarios", "link_capacity")
    regions, generation, load, scenarios, limits = (
        xr.open_zarr(f"{result}/{name}.zarr", chunks=None).load() for name in names
    )
    ends = [regions.link_from.values, regions.link_to.values]
    links = np.column_stack([regions.indexes["region"].get_indexer(end) for end in ends])
    for scenario in scenarios.scenario.values:
        fleet = scenarios.sel(scenario=scenario)
        mismatch = generation.wind * fleet.wind_mw + generation.pv * fleet.pv_mw - load.load_mw
        mismatch = np.ascontiguousarray(mismatch.transpose("time", "region"), dtype=float)
        built = limits.capacity_mw.sel(scenario=scenario).values.astype(float)
        for name, strength in STRENGTHS.items():
            capacity = built * strength if strength < np.inf else np.full(len(links), np.inf)
            yield Case(f"{scenario}, {name}", mismatch, (links, regions.length_km.values, capacity))


def some_days(mismatch):
    starts = np.linspace(0, len(mismatch) - 24, DAYS + 2)[1:-1].astype(int)
    return np.concatenate([mismatch[start : start + 24] for start in starts])


def count_fallbacks(mismatch, grid):
    """Dispatch in blocks, as a study does."""
    blocks = (mismatch[first : first + BLOCK] for first in range(0, len(mismatch), BLOCK))
    return sum(solve_flows(block, *grid).fell_back.sum() for block in blocks)


def errors(flows, mismatch, links, exact):
    """The worst errors of flow and total backup, over the mean absolute mismatch.

    The oracle's own flows are off by up to 2e-4 in a few hours, so smaller errors mean agreement.
    """
    if np.isnan(flows).any():
        return ["unsolved"] * 2
    flow, backup = flows - exact[0], total_backup(mismatch, flows, links) - exact[1]
    return [f"{np.abs(error).max() / np.abs(mismatch).mean():.0e}" for error in (flow, backup)]


def baseline(*problem):
    return two_steps(*problem, tight=False)[0]


def compare(case, with_pypsa):
    """Rows for windshed on all hours, and for each peer on a few days."""
    days, links = some_days(case.mismatch), case.grid[0]
    exact, flows = two_steps(days, *case.grid), solve_flows(days, *case.grid).flows
    seconds, fallbacks = best_of(2, partial(count_fallbacks, case.mismatch, case.grid))
    ours, hours = seconds / len(case.mismatch), len(case.mismatch)
    yield case.name, "windshed", hours, 1e3 * ours, 1, *errors(flows, days, links, exact), fallbacks
    peers = [("HiGHS + Clarabel", baseline, len(days)), ("PIQP", on_piqp, len(days))]
    if with_pypsa:
        peers.append(("PyPSA, step 1 alone", partial(on_pypsa, quadratic=False), len(days)))
        peers.append(("PyPSA", partial(on_pypsa, quadratic=True), 1))
    for name, peer, hours in peers:
        seconds, flows = best_of(1, partial(peer, days[:hours], *case.grid))
        worst = errors(flows, days[:hours], links, [part[:hours] for part in exact])
        yield "", name, hours, 1e3 * seconds / hours, seconds / hours / ours, *worst, ""


def growth(case):
    """The time at ten times the hours, over the time. Both take in all seasons."""
    tenth = case.mismatch[np.arange(len(case.mismatch)) // 24 % 10 == 0]
    tenfold = np.tile(tenth, (10, 1))
    # Ten short runs against one long one, so that the machine's noise meets both alike.
    short = best_of(2, lambda: [count_fallbacks(tenth, case.grid) for _ in range(10)])[0] / 10
    long = best_of(2, lambda: count_fallbacks(tenfold, case.grid))[0]
    return case.name, len(tenth), short, long, long / short


def marginal(case):
    """What marginal use adds to a study's dispatch tasks, and how often HiGHS finds otherwise."""
    mismatch, (links, length, capacity) = case.mismatch, case.grid
    blocks = [mismatch[first : first + BLOCK] for first in range(0, len(mismatch), BLOCK)]
    per_region = np.ones((1, mismatch.shape[1]))
    task = search = alone = 0.0
    for block in blocks:
        # The same mismatch, in the arrays and precision that a task is given.
        wind, nothing = block.astype("f4"), np.zeros(block.shape, "f4")
        given = links, length, capacity, per_region, wind, per_region, nothing, nothing
        flows = solve_flows(block, *case.grid).flows
        known = residuals(block, flows, links), flows, links, capacity
        task += best_of(2, partial(_balance_block, *given))[0]
        search += best_of(2, partial(tolerances, block))[0]
        search += best_of(2, partial(reaches_backup, *known, tolerances(block)))[0]
        alone += best_of(2, partial(marginal_use, block, flows, links, capacity))[0]
    some = some_days(mismatch)[6::25]
    used = marginal_use(some, solve_flows(some, *case.grid).flows, links, capacity)
    saved = backup_saved(some, links, capacity, extra=1e-5 * np.abs(some).mean())
    times = (1e3 * seconds / len(mismatch) for seconds in (task - search, search, alone))
    return (
        case.name,
        *times,
        search / (task - search),
        f"{(used != (saved > 0.5)).sum()} of {used.size}",
    )


def main():
    use_one_thread()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result", help="the folder of a finished curtailment study")
    cases = list(read_cases(parser.parse_args().result))
    header = "case", "dispatch, ms an hour", "marginal use in it", "called alone", "share added"
    print_table((*header, "node-hours unlike HiGHS"), map(marginal, cases))
    cases = [case for case in cases if case.grid[2].any()]  # without a grid, nothing is solved
    import_pypsa()
    # PyPSA takes many seconds to build any model of this size, so it gets only the last case.
    print_table(HEADER, (row for case in cases for row in compare(case, case is cases[-1])))
    header = "case", "hours", "seconds", "at 10 times the hours", "ratio"
    print_table(header, map(growth, cases[: len(STRENGTHS) - 1]))


if __name__ == "__main__":
    main()
