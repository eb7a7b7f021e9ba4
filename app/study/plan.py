"""From a study to its keyed steps, and from those to a filled store."""

import logging
import time
from collections.abc import Iterable
from functools import partial
from typing import Any

import xarray as xr

from windshed.core.runtime.progress import progress_bar, retrying_scheduler
from windshed.core.storage.files import redact
from windshed.core.storage.retries import retry
from windshed.errors import InputError, listed, suggestion
from windshed.pipelines.inputs import Inputs
from windshed.pipelines.steps import Step
from windshed.study.model import Study
from windshed.study.registry import STAGES
from windshed.study.store import ResultStore

log = logging.getLogger(__name__)


class Plan:
    """Making a plan opens and checks the study's inputs, and computes nothing."""

    def __init__(self, study: Study, only: str | None = None) -> None:
        stages = _with_needs(study, study.model_fields_set & STAGES.keys())
        if not stages:
            raise InputError(f"The study asks for no stage. Add a section: {listed(STAGES)}.")
        if only is not None and only not in stages:
            raise InputError(f"The study has no stage '{only}'. {suggestion(only, stages)}")
        self.study = study
        self.inputs = Inputs(
            study.inputs, study.period, needs_wind_mw=study.generation.wind.uses_table
        )
        self.stages = {name: STAGES[name].steps(study, self.inputs) for name in stages}
        self.keys = _keys(step for steps in self.stages.values() for step in steps)
        to_run = _with_needs(study, [only]) if only else stages
        self.steps = [step for stage in to_run for step in self.stages[stage]]

    def pending(self, store: ResultStore) -> list[Step]:
        return [step for step in self.steps if not store.holds(step.name, self.keys[step.name])]

    def execute(self, store: ResultStore) -> None:
        """Skip the steps that are finished, resume those half done, and redo those that changed."""
        validated = validate(self.pending(store))
        store.begin(self.keys)
        for step in self.pending(store):
            started = time.perf_counter()
            known = validated.get(step.name)
            dataset = retry(partial(_built, step, store)) if known is None else known
            retry(partial(store.write, step.name, dataset, self.keys[step.name]))
            log.info("%s: stored in %.1f s", step.name, time.perf_counter() - started)

    def require_stored(self, store: ResultStore) -> None:
        if lost := [step.name for step in self.pending(store)]:
            problem = f"something else has changed {listed(lost)} during this run"
            raise OSError(f"{redact(store.url)}: {problem}, so nothing is published.")

    def finished_stages(self, store: ResultStore) -> dict[str, dict[str, str]]:
        """The keys of the steps of each stage that the store holds whole."""
        stages = {
            stage: {step.name: self.keys[step.name] for step in steps}
            for stage, steps in self.stages.items()
        }
        return {
            stage: keys
            for stage, keys in stages.items()
            if all(map(store.holds, keys, keys.values()))
        }

    def resolved_study(self) -> dict[str, Any]:
        """The study with its defaults and absolute paths, less the stages it does not ask for."""
        unused = STAGES.keys() - self.stages.keys()
        return self.study.model_dump(mode="json", exclude=unused, exclude_none=True)


def validate(steps: Iterable[Step]) -> dict[str, xr.Dataset]:
    """Compute the steps that look for faults in the data."""
    return {step.name: _computed(step) for step in steps if step.validates}


def _computed(step: Step) -> xr.Dataset:
    with progress_bar(step.name):
        return retry(step.build).compute(scheduler=retrying_scheduler())


def _built(step: Step, store: ResultStore) -> xr.Dataset:
    return step.build(*map(store.open, step.needs))


def _with_needs(study: Study, names: Iterable[str]) -> list[str]:
    wanted = set(names)
    for name in reversed(STAGES):
        if name in wanted:
            wanted.update(STAGES[name].needs, STAGES[name].also_needs(study))
    return [name for name in STAGES if name in wanted]


def _keys(steps: Iterable[Step]) -> dict[str, str]:
    keys: dict[str, str] = {}
    for step in steps:
        keys[step.name] = step.key([keys[name] for name in step.needs])
    return keys
