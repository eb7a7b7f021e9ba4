"""From keyed steps to a filled store."""

import logging
import threading
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import chain, takewhile

import xarray as xr

from windshed.core.runtime.blocks import compute_in_blocks
from windshed.core.runtime.own_files import with_sendable_files
from windshed.core.runtime.side_by_side import in_turn, side_by_side
from windshed.core.storage.files import redact
from windshed.core.storage.retries import retry
from windshed.errors import InputError, listed
from windshed.pipelines.steps import Step, step_key
from windshed.study.store import ResultStore

log = logging.getLogger(__name__)


class Plan:
    """Keyed steps by their stage, of which those of the stages `to_run` are made. Default: all.

    `code` has the digest of each package that is part of the keys.
    """

    def __init__(
        self,
        stages: Mapping[str, Sequence[Step]],
        to_run: Iterable[str] | None = None,
        code: Mapping[str, str] | None = None,
    ) -> None:
        _require_own_names(stages)
        self.stages, self.code = stages, dict(code or {})
        self.steps = [step for stage in to_run or stages for step in self.stages[stage]]
        self.keys: dict[str, str] = {}
        for step in chain(*self.stages.values()):
            self.keys[step.name] = step_key(step, [self.keys[name] for name in step.needs])

    def pending(self, store: ResultStore) -> list[Step]:
        held = store.held({step.name: self.keys[step.name] for step in self.steps})
        return [step for step in self.steps if step.name not in held]

    def execute(self, store: ResultStore) -> None:
        """Skip the steps that are finished, resume those half done, and redo those that changed.

        Steps that do not need each other run side by side.
        """
        validated = validate(self.pending(store))
        store.begin(self.keys, self.code)
        steps = self.pending(store)
        times = _Times(step.name for step in steps)

        def make(step: Step) -> None:
            started, known = time.perf_counter(), validated.get(step.name)
            dataset = retry(partial(_built, step, store)) if known is None else known
            retry(partial(store.write, step.name, dataset, self.keys[step.name]))
            times.add(step.name, time.perf_counter() - started)

        with closing(times):
            jobs = {step.name: partial(make, step) for step in steps}
            side_by_side(jobs, {step.name: step.needs for step in steps})

    def require_stored(self, store: ResultStore) -> None:
        if lost := [step.name for step in self.pending(store)]:
            store.remove(self._built_on(lost))  # they may have read what was left
            problem = f"something else has changed {listed(lost)} during this run"
            raise OSError(f"{redact(store.url)}: {problem}, so nothing is published.")

    def finished_stages(self, store: ResultStore) -> dict[str, dict[str, str]]:
        """The keys of the steps of each stage that the store holds whole."""
        held = store.held(self.keys)
        return {
            stage: {step.name: self.keys[step.name] for step in steps}
            for stage, steps in self.stages.items()
            if all(step.name in held for step in steps)
        }

    def _built_on(self, names: Sequence[str]) -> list[str]:
        later: list[str] = []
        for step in self.steps:
            later += [step.name] * bool({*names, *later}.intersection(step.needs))
        return later


class _Times:
    """Logs the finished steps in the order of the plan, so that the logs of two runs compare."""

    def __init__(self, names: Iterable[str]) -> None:
        self._seconds: dict[str, float | None] = dict.fromkeys(names)
        self._lock = threading.Lock()

    def add(self, name: str, seconds: float) -> None:
        with self._lock:
            self._seconds[name] = seconds
            self._log(takewhile(lambda one: self._seconds[one] is not None, self._seconds))

    def close(self) -> None:
        with self._lock:
            self._log(name for name, seconds in self._seconds.items() if seconds is not None)

    def _log(self, names: Iterable[str]) -> None:
        for name in list(names):
            log.info("%s: stored in %.1f s", name, self._seconds.pop(name))


def validate(steps: Iterable[Step]) -> dict[str, xr.Dataset]:
    """Compute the steps that look for faults in the data."""
    jobs = {step.name: partial(_computed, step) for step in steps if step.validates}
    return side_by_side(jobs, errors_in_order=True)


def _computed(step: Step) -> xr.Dataset:
    return compute_in_blocks(with_sendable_files(retry(partial(in_turn, step.build))), step.name)


def _built(step: Step, store: ResultStore) -> xr.Dataset:
    return with_sendable_files(in_turn(step.build, *map(store.open, step.needs)))


def _require_own_names(stages: Mapping[str, Sequence[Step]]) -> None:
    """Each step has a store to itself, even where the file system ignores case."""
    owners: dict[str, str] = {}
    for stage, name in ((stage, step.name) for stage, steps in stages.items() for step in steps):
        if not name.isidentifier():
            raise InputError(f"{stage}: the step '{name}' needs a name of letters, digits and _.")
        if twin := owners.get(name.lower()):
            raise InputError(
                f"Two steps are called '{name}', in the stages {twin} and {stage}. Rename one, or "
                "run these stages in separate studies."
            )
        owners[name.lower()] = stage
