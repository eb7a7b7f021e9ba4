"""What a distant bucket costs a run: its time, its requests and the bytes that it reads.

    python benchmarks/bucket.py [--small] [--delay-ms 30 60] [--repeats 2] [--log FILE]

The demo's synthetic study runs on three one-thread workers, with its inputs and its result on a
real S3 server (SeaweedFS, which `make test-deploy` installs). A proxy on loopback adds the delay
to each round trip and to each new connection, and counts. It limits no bandwidth.
"""

import argparse
import logging
import os
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from unittest import mock

import yaml
from delaying_proxy import Proxy, Request, delaying
from timing import print_table, use_one_thread, workers

ROOT = Path(__file__).parents[1]
WORKERS = 3


@dataclass(frozen=True)
class Run:
    seconds: float
    client_cpu_s: float
    steps: int
    blocks: int
    requests: list[Request]

    def count(self, sender: str) -> int:
        return sum(request.sender == sender for request in self.requests)

    def bytes_read(self, of_inputs: bool) -> tuple[int, int]:
        """And the bytes needed: those of each object or range that was read, counted once."""
        reads = [
            one
            for one in self.requests
            if "?" not in one.target and ("/inputs/" in one.target) == of_inputs
        ]
        needed = {(one.target, one.part): one.read for one in reads if one.read}
        return sum(one.read for one in reads), sum(needed.values())


def write_inputs(folder: Path, is_small: bool) -> None:
    from windshed.catalogs.synthetic import write_country
    from windshed.catalogs.synthetic.century import write_reanalyses

    study = yaml.safe_load(files("windshed.commands").joinpath("demo.yaml").read_text())
    if is_small:
        write_country(folder, days=14)
        inputs = {name: study["inputs"][name] for name in ("weather", "regions", "load")}
        study = {"inputs": inputs, "dispatch": study["dispatch"]}
    else:
        write_country(folder)
        write_reanalyses(str(folder))
    (folder / "study.yaml").write_text(yaml.safe_dump(study))


@contextmanager
def far_bucket(scratch: Path, inputs: Path) -> Iterator[Proxy]:
    """Serves s3://windshed, with the inputs in it, to this process and a cluster."""
    sys.path.append(str(ROOT / "tests"))
    from s3_server import seaweedfs

    os.environ["PATH"] += os.pathsep + f"{sys.prefix}/servers/bin"
    with seaweedfs(scratch) as server, delaying(server.endpoint, ["client", "workers"]) as proxy:
        server.fs.put(f"{inputs}/", "s3://windshed/inputs/", recursive=True)
        os.environ.update(server.environment, AWS_ENDPOINT_URL=proxy.endpoints["workers"])
        with workers(WORKERS):
            os.environ["AWS_ENDPOINT_URL"] = proxy.endpoints["client"]
            yield proxy


def measure(proxy: Proxy, delay_ms: float) -> Run:
    import windshed
    from windshed.core.runtime import blocks

    out = f"s3://windshed/{uuid.uuid4().hex[:8]}"
    with mock.patch.object(blocks, "run_tasks", wraps=blocks.run_tasks) as submitted:
        proxy.restart(delay_ms / 1000)
        began, cpu = time.perf_counter(), time.process_time()
        result = windshed.run("s3://windshed/inputs/study.yaml", out)
        seconds, cpu = time.perf_counter() - began, time.process_time() - cpu
    tasks = sum(isinstance(key, tuple) for call in submitted.mock_calls for key in call.args[0])
    return Run(seconds, cpu, len(result.keys()), tasks, proxy.restart(0))


def report(runs: dict[float, Run]) -> None:
    print_table(
        ["Delay of a round trip, ms", "Run, s", "Over none", "CPU of client and scheduler, s"],
        (
            [f"{delay:g}", run.seconds, run.seconds / runs[0].seconds, run.client_cpu_s]
            for delay, run in runs.items()
        ),
    )
    run = runs[max(runs)]
    shares = ("workers", run.blocks, "blocks"), ("client", run.steps, "steps")
    print_table(
        ["Requests of the", "In all", "For", "For each"],
        ([who, run.count(who), f"{n} {what}", run.count(who) / n] for who, n, what in shares),
    )
    reads = {"inputs": run.bytes_read(True), "result": run.bytes_read(False)}
    print_table(
        ["From the", "Read, MB", "Needed, MB", "Ratio"],
        ([name, read / 1e6, need / 1e6, read / need] for name, (read, need) in reads.items()),
    )


def main() -> None:
    use_one_thread()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="two weeks of dispatch alone")
    parser.add_argument("--delay-ms", type=float, nargs="+", default=[30, 60])
    parser.add_argument("--repeats", type=int, default=2, help="of which the fastest counts")
    parser.add_argument("--inputs", type=Path, help="the inputs of an earlier demo, to save time")
    parser.add_argument("--log", type=Path, help="a file for the last run's requests")
    options = parser.parse_args()
    logging.getLogger("windshed").addHandler(logging.NullHandler())
    delays = [0, *options.delay_ms]
    with tempfile.TemporaryDirectory() as scratch:
        if (inputs := options.inputs) is None:
            write_inputs(inputs := Path(scratch, "inputs"), options.small)
        with far_bucket(Path(scratch), inputs) as proxy:
            measure(proxy, 0)  # which loads the kernels and the libraries
            turns = [[measure(proxy, delay) for delay in delays] for _ in range(options.repeats)]
    fastest = (min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True))
    report(dict(zip(delays, fastest, strict=True)))
    if options.log:
        requests = turns[-1][-1].requests
        lines = (
            f"{one.time - requests[0].time:.3f} {one.sender} {one.method} {one.target} {one.read}\n"
            for one in requests
        )
        options.log.write_text("".join(lines))


if __name__ == "__main__":
    main()
