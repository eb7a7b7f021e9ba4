"""Go on without the workers that have lost the bucket, and say so when no worker is left.

Dask itself replaces a worker that the scheduler has lost. One that still reaches the scheduler goes
on taking blocks, and would end the run with the first that it gives up on.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask.base

from windshed.core.runtime.workers import active_client, active_view, worker_faults
from windshed.core.storage.faults import OutageError
from windshed.core.storage.retries import Result
from windshed.errors import listed

LOOK_S: float = 30

log = logging.getLogger(__name__)


def without_cut_off_workers(action: Callable[[], Result]) -> Result:
    """Call `action`, which must resume when it is called again, inside `checked_workers`."""
    if (client := active_client()) is None or (view := active_view()) is None:
        return action()
    avoided, placement = set[str](), dict[str, Any]()
    with _absence_noted(client):
        while True:
            try:
                with dask.base.annotate(**placement):
                    return action()
            except OutageError:
                faults = worker_faults(client, view, anew=True)
                sound = [address for address, fault in faults.items() if fault is None]
                if not (sound and (lost := faults.keys() - sound - avoided)):
                    raise
            log.warning("The run goes on without %s, cut off from its data.", listed(sorted(lost)))
            avoided |= lost
            placement = {"workers": sound, "allow_other_workers": True}


@contextmanager
def _absence_noted(client: Any) -> Iterator[None]:
    """Dask waits for workers in silence. A queue or an operator may yet send new ones."""
    done = threading.Event()

    def watch() -> None:
        empty_looks = 0
        while not done.wait(LOOK_S):
            with suppress(Exception):  # the run itself reports a scheduler that has gone
                empty_looks = 0 if client.nthreads() else empty_looks + 1
                if empty_looks == 2:
                    log.warning(
                        "The cluster has no worker left, and the run waits for one. Or stop it: "
                        "the same command resumes it on any cluster."
                    )

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        done.set()
