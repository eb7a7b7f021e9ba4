"""Run the tasks of one block, in the worker's own thread, and hold few values at once."""

import time
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Any

from dask.task_spec import GraphNode
from dask.typing import Key

from windshed.core.runtime.graph import depth_first, in_key_order, name_of, users_of
from windshed.core.runtime.work import Cost, Role
from windshed.core.storage.retries import retry

_FAR_S = 0.015  # a read that waits so long for no processor comes over a network
_READS_AHEAD, _BYTES_AHEAD = 16, 2**26


def execute(
    tasks: Mapping[Key, GraphNode],
    goals: Sequence[Key],
    known: Mapping[Key, Any],
    costs: Mapping[Any, Cost],
    pauses_s: Sequence[float],
) -> Iterator[tuple[Key, Any]]:
    """Each goal with its value, as soon as that is made.

    Each task retries by itself: a block made of 8,760 reads would seldom succeed as a whole.
    """
    needs = {key: in_key_order(tasks.keys() & task.dependencies) for key, task in tasks.items()}
    reads = {key for key in tasks if costs[name_of(key)].role is Role.READ}
    yield from ((goal, known[goal]) for goal in goals if goal not in tasks)
    goals = [goal for goal in goals if goal in tasks]
    users, wanted = users_of(needs), set(goals)
    # The stores are at hand from the start, so that any read can begin early.
    stores = [need for key in reads for need in needs[key] if not needs[need]]
    order = list(depth_first(needs, users, [*stores, *goals], lambda key: key not in reads))
    values, uses = dict(known), {key: len(users[key]) for key in tasks}
    with _Reader(tasks, [key for key in order if key in reads], costs, pauses_s) as reader:
        for key in order:
            values[key] = reader.read(values) if key in reads else reader.call(key, values)
            if key in wanted:
                yield key, values[key]
            for need in needs[key]:
                uses[need] -= 1
            for spent in (key, *needs[key]):
                if not uses[spent]:
                    del values[spent]


class _Reader(ThreadPoolExecutor):
    """Reads ahead once reads have had to wait. From a local disk, that would only cost memory."""

    def __init__(
        self,
        tasks: Mapping[Key, GraphNode],
        reads: Collection[Key],
        costs: Mapping[Any, Cost],
        pauses_s: Sequence[float],
    ) -> None:
        super().__init__(_READS_AHEAD, "windshed-read")
        self.tasks, self.costs, self.pauses_s = tasks, costs, pauses_s
        self.due, self.begun = deque(reads), deque[tuple[Future[Any], int]]()
        self.waited_s = 0.0
        """Beyond what reads from a local disk may wait."""

    def call(self, key: Key, values: Mapping[Key, Any]) -> Any:
        task = self.tasks[key]
        return retry(
            partial(task, {need: values[need] for need in task.dependencies}), self.pauses_s
        )

    def read(self, values: Mapping[Key, Any]) -> Any:
        """The next of the reads."""
        if self.waited_s > 0:
            self._begin_more(values)
            return self.begun.popleft()[0].result()
        wall_s, busy_s = time.perf_counter(), time.process_time()
        value = self.call(self.due.popleft(), values)
        wall_s, busy_s = time.perf_counter() - wall_s, time.process_time() - busy_s
        # Summed over the reads so far, since a busy machine can hold up any one of them.
        self.waited_s += wall_s - busy_s - max(_FAR_S, busy_s / 2)
        return value

    def _begin_more(self, values: Mapping[Key, Any]) -> None:
        while self.due and len(self.begun) < _READS_AHEAD:
            needs, size = (
                self.tasks[self.due[0]].dependencies,
                self.costs[name_of(self.due[0])].bytes,
            )
            has_room = sum(held for _, held in self.begun) + size <= _BYTES_AHEAD
            if self.begun and not (has_room and needs <= values.keys()):
                return
            own = {need: values[need] for need in needs}
            self.begun.append((self.submit(self.call, self.due.popleft(), own), size))

    def __exit__(self, *_: object) -> None:
        self.shutdown(wait=False, cancel_futures=True)  # an error need not wait for other reads
