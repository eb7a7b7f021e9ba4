"""From a study to its plan. This opens and checks the inputs, and computes nothing."""

import json
import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from windshed.core.runtime.side_by_side import in_turn, side_by_side
from windshed.core.runtime.workers import active_client
from windshed.core.storage.snapshot import snapshot
from windshed.errors import InputError, listed, suggestion
from windshed.pipelines import Context, InputFiles, Stage
from windshed.pipelines.steps import OpenStep, Step, regions_step
from windshed.source_code import values_digest
from windshed.study.model import Study
from windshed.study.plan import Plan
from windshed.study.registry import (
    load_stage,
    loadable,
    outside_packages,
    outside_versions,
    report_template,
)

log = logging.getLogger(__name__)


class StudyPlan(Plan):
    def __init__(self, study: Study, only: str | None = None, out: str | None = None) -> None:
        if not (stages := study.stages()):
            choices = listed(loadable(), most=20)
            raise InputError(f"The study asks for no stage. Add a section: {choices}.")
        if only is not None and only not in stages:
            raise InputError(f"The study has no stage '{only}'. {suggestion(only, stages)}")
        context = study.context(out)
        self.study, self.inputs = study, context.inputs
        self.packages = outside_packages(stages)
        code = {name: values_digest(name) for name in ("windshed", *self.packages)}
        with snapshot():
            steps = _keyed(study, context, _with_regions(study, context), code)
        _require_needs(study, steps)
        _warn_of_unread_inputs(study, stages)
        super().__init__(steps, study.stages([only]) if only else None, code)

    def resolved_study(self) -> dict[str, Any]:
        """The study with absolute paths, and with the defaults of every stage that it runs."""
        options: dict[str, Any] = {"mode": "json", "exclude_none": True}
        resolved = self.study.model_dump(include=set(Study.model_fields), **options)
        for name in self.stages:
            resolved[name] = self.study.section(load_stage(name)).model_dump(**options)
        return resolved


def summarise(stages: Iterable[str], open_step: OpenStep) -> dict[str, Any]:
    jobs = {name: partial(_summary_of, name, open_step) for name in stages}
    if active_client():
        by_stage = side_by_side(jobs, errors_in_order=True)
    else:  # each would compute on threads of its own
        by_stage = {name: job() for name, job in jobs.items()}
    summary: dict[str, Any] = {}
    for name, entries in by_stage.items():
        if taken := entries.keys() & summary.keys():
            raise InputError(f"{name}: the summary has {listed(sorted(taken))} from another stage.")
        summary |= entries
    return summary


def _summary_of(stage: str, open_step: OpenStep) -> dict[str, Any]:
    make = partial(load_stage(stage).summarise, open_step)
    return _as_json(stage, in_turn(make) if outside_versions([stage]) else make())


def _as_json(stage: str, entries: dict[str, Any]) -> dict[str, Any]:
    """NumPy's numbers and arrays become plain ones, and NaN and infinity become None."""
    try:
        text = json.dumps(entries, default=lambda value: value.tolist())
    except (AttributeError, TypeError) as error:
        raise InputError(f"{stage}: its summary cannot be written as JSON: {error}.") from None
    return dict(json.loads(text, parse_constant=lambda name: None))


def _steps(stage: Stage[Any], study: Study, context: Context) -> list[Step]:
    if stage.report and not (template := report_template(stage.report)).is_file():
        raise InputError(f"{stage.name}: its report needs {template} beside the module.")
    steps = list(stage.steps(study.section(stage), context))
    if any(step.depends_on is None for step in steps):  # the stage may read them by their paths
        for name in _input_names(stage):
            if isinstance(context.inputs.given(name), InputFiles):
                context.inputs.files(name)
    return steps


def _with_regions(study: Study, context: Context) -> dict[str, list[Step]]:
    """Each stage's steps. Unless one stores the regions, the first that opens them does."""
    stages, opened_by = {}, []
    for name in study.stages():
        stages[name] = _steps(load_stage(name), study, context)
        opened_by += [name] * ("regions.shapes" in context.inputs.provenance)
    stored_by = [name for name, steps in stages.items() for s in steps if s.name == "regions"]
    if outside_versions(stored_by):
        raise InputError(f"{stored_by[-1]}: the step 'regions' is windshed's own. Rename yours.")
    if opened_by and not stored_by:
        stages[opened_by[0]].insert(0, regions_step(context.inputs.regions))
    return stages


def _keyed(
    study: Study, context: Context, stages: dict[str, list[Step]], code: Mapping[str, str]
) -> dict[str, list[Step]]:
    """With the default of `depends_on`, the code's digests, and an outside package's version."""
    inputs = context.inputs.close()
    for name, steps in stages.items():
        default, version = (study.section(load_stage(name)), inputs), outside_versions([name])
        digests = [code[package] for package in ("windshed", *outside_packages([name]))]
        for i, step in enumerate(steps):
            parts = default if step.depends_on is None else step.depends_on
            steps[i] = replace(step, depends_on=(*parts, *version.items(), *digests))
    return stages


def _input_names(stage: Stage[Any]) -> list[str]:
    return [entry if isinstance(entry, str) else entry.name for entry in stage.inputs]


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
    read = {name for stage in stages for name in _input_names(load_stage(stage))}
    for name, entry in study.inputs:
        if entry is not None and name not in read:
            log.warning("inputs.%s is not used: none of the study's stages reads it.", name)
