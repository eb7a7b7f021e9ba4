"""The command, with the dispatch in 28 blocks that can be held up in the middle of their writing.

    python -m gated_run GATE run STUDY ...

Each block that is written adds a line to GATE/written. Once there are five, a block waits for as
long as GATE/closed exists, and says so in GATE/waiting-PID. With GATE/one, only one block waits.
A block that may not be written leaves GATE/refused. The report stays empty, since drawing it
would take a third of the run.
"""

import os
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace

from distributed import Client, get_worker

from windshed import cli
from windshed.core.runtime import partition, writer
from windshed.core.storage import lock
from windshed.errors import InputError
from windshed.pipelines.dispatch import blocks as dispatch_blocks

BLOCKS = 28  # 14 days on two grids
_write_block = writer._write_block


def written(gate):
    return (gate / "written").read_text().split() if (gate / "written").exists() else []


def waiting(gate):
    return [int(file.name.partition("-")[2]) for file in gate.glob("waiting-*")]


def is_known_to_client(gate):
    """Whether the client has heard of each written block, and the scheduler has let go of it."""
    with Client((gate / "scheduler").read_text(), set_as_default=False) as client:
        keys = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.tasks))
    markers = {f"{key[1]}-{key[1]}" for key in keys if key[0].startswith("dispatch-")}
    assert markers, keys
    return markers.isdisjoint(written(gate))


class _Held:
    """A chunk that takes its time to become an array, just before it is written."""

    def __init__(self, chunk, gate):
        self.chunk, self.gate = chunk, gate

    def __array__(self, dtype=None, copy=None):
        is_spared = (self.gate / "one").exists() and waiting(self.gate)
        while len(written(self.gate)) >= 5 and (self.gate / "closed").exists() and not is_spared:
            (self.gate / f"waiting-{os.getpid()}").touch()
            time.sleep(0.1)
        return self.chunk.astype(dtype)


def write_block(gate, target, pauses_s, markers, chunks):
    if not target.url.endswith("/dispatch.zarr"):
        _write_block(target, pauses_s, markers, chunks)
        return
    if not (gate / "scheduler").exists():
        with suppress(ValueError):  # threads have none
            (gate / "scheduler").write_text(get_worker().scheduler.address)
    held = ([first._replace(values=_Held(first.values, gate)), *rest] for first, *rest in chunks)
    try:
        _write_block(target, pauses_s, markers, held)
    except InputError:
        (gate / "refused").touch()
        raise
    with open(gate / "written", "a") as log:
        log.writelines(f"{marker}\n" for marker in markers)


if __name__ == "__main__":
    import gated_run  # under a name that the workers can import

    dispatch_blocks._MOST_HOURS = 24
    partition.BLOCK_S = 0
    lock.BEAT_S, lock.STALE_S = 0.5, 6
    writer._write_block = partial(gated_run.write_block, Path(sys.argv.pop(1)))
    sys.modules["windshed.report.page"] = SimpleNamespace(render_report=lambda result: "")
    cli.main()
