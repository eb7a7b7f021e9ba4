"""From a study to its plan. This opens and checks the inputs, and computes nothing."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from windshed.errors import InputError, listed, suggestion
from windshed.pipelines.context import Context
from windshed.pipelines.steps import OpenStep, Step
from windshed.study.model import Study
from windshed.study.plan import Plan
from windshed.study.registry import in_order, load_stage, loadable

log = logging.getLogger(__name__)


class StudyPlan(Plan):
    def __init__(self, study: Study, only: str | None = None, out: str | None = None) -> None:
        if not (stages := study.stages()):
            choices = listed(in_order(dict.fromkeys(loadable(), ())), most=20)
            raise InputError(f"The study asks for no stage. Add a section: {choices}.")
        if only is not None and only not in stages:
            raise InputError(f"The study has no stage '{only}'. {suggestion(only, stages)}")
        context = study.context(out)
        self.study, self.inputs = study, context.inputs
        steps = {name: _steps(name, study, context) for name in stages}
        _require_needs(study, steps)
        _warn_of_unread_inputs(study, stages)
        super().__init__(steps, study.stages([only]) if only else None)

    def resolved_study(self) -> dict[str, Any]:
        """The study with absolute paths, and with the defaults of every stage that it runs."""
        parts = {name: self.study.section(load_stage(name)) for name in self.stages}
        shared = self.study.model_dump(
            mode="json", include=set(Study.model_fields), exclude_none=True
        )
        return shared | {
            name: part.model_dump(mode="json", exclude_none=True) for name, part in parts.items()
        }


def summarise(stages: Iterable[str], open_step: OpenStep) -> dict[str, Any]:
    summary: dict[str, Any] = {}
    for name in stages:
        entries = load_stage(name).summarise(open_step)
        if taken := entries.keys() & summary.keys():
            raise InputError(f"{name}: the summary has {listed(sorted(taken))} from another stage.")
        summary |= entries
    return summary


def _steps(name: str, study: Study, context: Context) -> list[Step]:
    stage = load_stage(name)
    steps = list(stage.steps(section := study.section(stage), context))
    everything = (section, context.inputs.identity)
    return [replace(s, depends_on=everything) if s.depends_on is None else s for s in steps]


def _require_needs(study: Study, stages: Mapping[str, list[Step]]) -> None:
    for name, steps in stages.items():
        earlier = {s.name for other in study.stages([name]) if other != name for s in stages[other]}
        for step in steps:
            if lacking := [need for need in step.needs if need not in earlier]:
                raise InputError(
                    f"{name}: the step '{step.name}' needs {listed(lacking)}, which no earlier "
                    "step of this stage, or of a stage in its `needs`, stores."
                )
            earlier.add(step.name)


def _warn_of_unread_inputs(study: Study, stages: Iterable[str]) -> None:
    read = {getattr(entry, "name", entry) for name in stages for entry in load_stage(name).inputs}
    for name, entry in study.inputs:
        if entry is not None and name not in read:
            log.warning("inputs.%s is not used: none of the study's stages reads it.", name)
