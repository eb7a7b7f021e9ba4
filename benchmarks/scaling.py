"""Tasks for each block, two workers against one, and a simulation of a large cluster.

    python benchmarks/scaling.py RESULT [--small] [--only tasks workers simulation map]

RESULT is a finished curtailment study, whose hours are repeated. The rest is synthetic. Steps that
run go from Zarr to Zarr on one-thread workers that have loaded their kernels. Those too large to
run here are planned on stores that hold no values, and simulated: see simulation.py.
"""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from operator import itemgetter
from pathlib import Path

import century
import simulation
import wind_map as maps
import xarray as xr
from distributed import Client, get_task_stream
from scaling_steps import (
    EUROPE_SIDE,
    Steps,
    Stores,
    century_step,
    dispatch_steps,
    german_steps,
    map_steps,
)
from timing import peak_gb, print_table, use_one_thread, workers

from windshed.core.runtime import blocks
from windshed.core.runtime.chunks import Chunks
from windshed.core.runtime.writer import write_blocks

Build = Callable[[], xr.Dataset]
Row = tuple[object, ...]
SIMULATED = ("mapping", "wind_bins", "wind_map"), ("link_capacity", "dispatch")


class Cases:
    def __init__(self, result: str, folder: Path, is_small: bool) -> None:
        self.result, self.folder, self.is_small = result, folder, is_small
        self.real, self.large = cache(self._real), cache(self._large)
        self.stretch = cache(self._stretch)

    def _real(self) -> dict[str, Steps]:
        years, side, long = (1, 3000, 6) if self.is_small else (2, 12_288, century.YEARS)
        stores, covered = Stores(self.folder, False), None if self.is_small else maps.GERMANY_SIDE
        with workers(2):
            return {
                f"{years} years": dispatch_steps(stores, self.result, years),
                f"{side**2:,} cells": map_steps(stores, side, covered),
                f"{long} years": century_step(self.folder, long),
            }

    def _large(self) -> dict[str, Steps]:
        years, side = (8, maps.GERMANY_SIDE) if self.is_small else (80, EUROPE_SIDE)
        stores = Stores(self.folder, True)
        return {
            f"{side**2:,} cells": map_steps(stores, side),
            f"{years} years": dispatch_steps(stores, self.result, years),
        }

    def write(self, dataset: xr.Dataset) -> None:
        with tempfile.TemporaryDirectory(dir=self.folder) as folder:
            write_blocks(dataset, f"{folder}/out.zarr", "key", "step")

    def timed(self, build: Build, client: Client) -> tuple[float, float]:
        """Seconds from the first task to the last, and the workers' CPU seconds."""
        dataset, before = build(), sum(client.run(time.process_time).values())
        with get_task_stream(client) as stream:
            self.write(dataset)
        spans = [span for task in stream.data for span in task["startstops"]]
        seconds = max(span["stop"] for span in spans) - min(span["start"] for span in spans)
        return seconds, sum(client.run(time.process_time).values()) - before

    def _stretch(self) -> dict[str, float]:
        """For each step that is simulated, a worker's CPU seconds over the planned ones."""
        steps = {name: build for each in self.real().values() for name, build in each.items()}
        with workers(1) as client:
            return {
                name: min(self.timed(steps[name], client)[1] for _ in range(2))
                / sum(block.seconds for block in plan(steps[name](), 1))
                for chain in SIMULATED
                for name in chain
            }


def plan(dataset: xr.Dataset, threads: int) -> list[blocks.Block]:
    chunks = Chunks(dataset)
    return blocks.BlockPlan(dataset, chunks, chunks.pending(), threads).blocks


def task_rows(cases: Cases) -> Iterator[Row]:
    """Blocks read the stores and call a kernel. The other tasks gather, or hold the recipe."""
    years = 4 if cases.is_small else 40
    germany = german_steps(Stores(cases.folder, True), cases.result, years)
    others = {f"Germany, {years} years": germany, "110 years": century_step(cases.folder, 110)}
    for case, steps in (cases.large() | others).items():
        for name, build in steps.items():
            planned = plan(dataset := build(), 32)
            own, tasks = sum(block.reads for block in planned), len(planned) + 1
            yield case, f"`{name}`", len(Chunks(dataset)), own, tasks, tasks / own


def worker_rows(cases: Cases) -> Iterator[Row]:
    """The best of three runs each, taken in turn. The first also loads the kernels."""
    for case, steps in cases.real().items():
        for name in steps.keys() & {"dispatch", "wind_map", "century_months"}:
            with workers(1) as one, workers(2) as two:
                runs = [
                    [_seconds(cases, steps[name], each) for each in (one, two)] for _ in range(3)
                ]
                alone, together = map(min, zip(*runs, strict=True))
                yield case, f"`{name}`", alone, together, alone / together, peak_gb(two)


def _seconds(cases: Cases, build: Build, client: Client) -> float:
    with client.as_current():
        return cases.timed(build, client)[0]


def simulation_rows(cases: Cases) -> Iterator[Row]:
    stretch, large = cases.stretch(), cases.large()
    print("Measured over planned seconds:", {name: round(x, 2) for name, x in stretch.items()})
    with simulation.sleeping_cluster() as client:
        for (case, steps), chain in zip(large.items(), SIMULATED, strict=True):
            simulate = partial(_simulated, cases, client)
            runs = {  # the quicker of two, as the first of all also makes imports and connections
                name: min(
                    (simulate(steps[name], stretch[name]) for _ in range(2)), key=itemgetter(-1)
                )
                for name in chain
            }
            runs["all"] = tuple(map(sum, zip(*runs.values(), strict=True)))
            for name, (tasks, work, cpu, ready, running, wall) in runs.items():
                busy = [work / simulation.SLOTS / seconds for seconds in (running, wall)]
                yield case, name, tasks, work, cpu, work / cpu, ready, wall, *busy


def _simulated(cases: Cases, client: Client, build: Build, stretch: float) -> tuple[float, ...]:
    """Tasks, and seconds: slept, of this process, until the first task, until the last, in all."""
    start, cpu = time.time(), time.process_time()
    with simulation.sleeping(stretch):
        cases.write(build())
    wall, cpu = time.time() - start, time.process_time() - cpu
    starts, ends = zip(*simulation.take_sleeps(client), strict=True)
    work = sum(ends) - sum(starts)
    return len(starts), work, cpu, min(starts) - start, max(ends) - min(starts), wall


def map_rows(cases: Cases) -> Iterator[Row]:
    side = 3000 if cases.is_small else maps.GERMANY_SIDE
    with workers(2) as client:
        seconds, memory = maps.full_map(side), peak_gb(client)
    for step, own in seconds.items():
        yield f"{side**2:,} cells", step, own, own / seconds["copy"], memory


TABLES = {
    "tasks": (("Case", "Step", "Chunks", "Blocks", "Tasks", "Tasks a block"), task_rows),
    "workers": (("Case", "Step", "1 worker (s)", "2 (s)", "Ratio", "GB a worker"), worker_rows),
    "simulation": (
        (
            *("Case", "Step", "Tasks", "Work (s)", "Client and scheduler (CPU s)", "Ratio"),
            *("Until the first task (s)", "In all (s)", "Busy from then on", "Busy in all"),
        ),
        simulation_rows,
    ),
    "map": (("Case", "Step", "Seconds", "Over only reading and writing", "GB a worker"), map_rows),
}


def main() -> None:
    use_one_thread()
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("result", help="the folder of a finished curtailment study of one year")
    parser.add_argument("--small", action="store_true", help="a quick trial")
    parser.add_argument("--only", choices=list(TABLES), nargs="+", default=list(TABLES))
    options = parser.parse_args()
    with tempfile.TemporaryDirectory(prefix="windshed-") as scratch:
        cases = Cases(options.result, Path(scratch), options.small)
        for header, rows in map(TABLES.__getitem__, options.only):
            print_table(header, rows(cases))


if __name__ == "__main__":
    main()
