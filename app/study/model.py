"""The study: what to compute, from which inputs, over which period."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any

from pydantic import ConfigDict, Field, ValidationError, create_model
from pydantic_core import ErrorDetails

from windshed.catalogs.yaml_files import read_yaml
from windshed.core.storage.files import Location, is_url, redact
from windshed.errors import InputError
from windshed.pipelines.context import Context
from windshed.pipelines.input_settings import InputSettings, NewInput
from windshed.pipelines.period import Period
from windshed.pipelines.settings import Settings
from windshed.pipelines.stage import Section, Stage
from windshed.study.cluster_settings import ClusterSettings
from windshed.study.registry import load_stage, loadable, running_order, stage_names

StudySource = Location | Mapping[str, Any]


class Study(Settings):
    """A stage runs when its section is present, even empty. Those it needs run with defaults."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str | None = None
    """The report's title."""
    period: Period = Period()
    """The hours to study. Default: all of the weather."""
    inputs: InputSettings = InputSettings()
    """The data."""
    cluster: ClusterSettings = Field(ClusterSettings(), exclude=True)  # it may hold secrets
    """Where the study runs. It changes no result, and is not stored with one."""

    def section(self, stage: Stage[Section]) -> Section:
        """The stage's settings, which are its defaults where the study has no section for it."""
        given: Section | None = getattr(self, stage.name, None)
        return given or _validated(stage.settings, {}, f"The section {stage.name}", folder="")

    def stages(self, names: Iterable[str] | None = None) -> list[str]:
        """The study's stages, or the named ones, and all that they need, in running order."""
        present = self._required(self.model_fields_set.intersection(stage_names()))
        wanted = self._required(present if names is None else names, optional_among=present)
        return running_order({name: self._needs(name, present) for name in wanted})

    def _required(self, names: Iterable[str], optional_among: Collection[str] = ()) -> set[str]:
        return _closure(names, lambda name: self._needs(name, optional_among))

    def _needs(self, name: str, present: Collection[str]) -> set[str]:
        stage = load_stage(name)
        needs, optional = (
            given(self.section(stage)) if callable(given) else given
            for given in (stage.needs, stage.optional_needs)
        )
        return {*needs, *(other for other in optional if other in present)}

    def context(self, out: str | None = None) -> Context:
        stages = map(load_stage, self.stages())
        requests = [request for stage in stages for request in stage.requests(self.section(stage))]
        return Context(self.inputs, self.period, requests, out)


def study_model(names: Iterable[str] | None = None) -> type[Study]:
    """The model with a section for each of these stages, or for all, and with their inputs."""
    stages = loadable(names)
    if taken := [name for name in stages if name in Study.model_fields or hasattr(Study, name)]:
        raise InputError(f"A stage cannot be called '{taken[0]}'. Rename it in its package.")
    inputs = _with_fields(InputSettings, _new_inputs(stages.values()))
    fields: dict[str, Any] = {"inputs": (inputs, Field(inputs(), description="The data."))}
    for name, stage in stages.items():
        absent = Field(None, validate_default=False, description=summary_of(stage.settings))
        fields[name] = stage.settings, absent
    return _with_fields(Study, fields)


def summary_of(model: type[Settings]) -> str:
    """The first paragraph of the docstring."""
    return " ".join((model.__doc__ or "").split("\n\n")[0].split())


def _new_inputs(stages: Iterable[Stage[Any]]) -> dict[str, Any]:
    entries = [entry for stage in stages for entry in stage.inputs]
    new, common = dict[str, NewInput](), InputSettings.model_fields
    for entry in (entry for entry in entries if isinstance(entry, NewInput)):
        if entry.name in common or new.setdefault(entry.name, entry).model != entry.model:
            raise InputError(f"inputs.{entry.name} is defined twice. Rename it in one stage.")
    for name in (entry for entry in entries if isinstance(entry, str) and entry not in common):
        new.setdefault(name, NewInput(name, ""))
    return {name: (kind | None, Field(None, description=text)) for name, text, kind in new.values()}


def _with_fields(model: type[Section], fields: dict[str, Any]) -> type[Section]:
    no_source = {"use_attribute_docstrings": False}  # pydantic would search every module for one
    return create_model(
        model.__name__, __base__=model, __doc__=model.__doc__, __cls_kwargs__=no_source, **fields
    )


def _closure(names: Iterable[str], needs: Callable[[str], Iterable[str]]) -> set[str]:
    found = list(names)
    for name in found:
        found += [other for other in needs(name) if other not in found]
    return set(found)


def _model_for(content: dict[str, Any]) -> type[Study]:
    """Other stages are imported only for a key that those of the study do not know."""

    def fixed_needs(name: str) -> tuple[str, ...]:
        return () if callable(needs := load_stage(name).needs) else needs

    model = study_model(_closure(content.keys() & stage_names(), fixed_needs))
    inputs = given if isinstance(given := content.get("inputs"), dict) else {}
    known = type(model.model_fields["inputs"].default).model_fields
    is_known = content.keys() <= model.model_fields.keys() and inputs.keys() <= known.keys()
    with suppress(InputError):  # a clash among other stages must not hide the study's own fault
        return model if is_known else study_model()
    return model


def load_study(source: StudySource) -> Study:
    """Read a study file, or check a mapping with the same keys."""
    if isinstance(source, Mapping):
        return _validated(_model_for(dict(source)), dict(source), name="The study", folder="")
    location = os.fspath(source)
    if os.path.isdir(location):
        example = os.path.join(location, "study.yaml")
        raise InputError(f"{location} is a folder. Give the study's file, such as {example}.")
    content = read_yaml(location)
    if not isinstance(content, dict):
        raise InputError(f"{redact(location)}: holds no study. `windshed init` writes one to edit.")
    folder = os.path.dirname(location if is_url(location) else os.path.abspath(location))
    return _validated(_model_for(content), content, name=redact(location), folder=folder)


def _validated(model: type[Section], content: dict[str, Any], name: str, folder: str) -> Section:
    try:
        return model.model_validate(content, context={"folder": folder})
    except ValidationError as error:
        faults = dict.fromkeys(_describe(fault) for fault in error.errors())
        raise InputError(f"{name}: " + "\n  ".join(faults)) from None


def _describe(fault: ErrorDetails) -> str:
    # Positions in lists and the <tags> of unions are not keys that the user wrote.
    key = ".".join(part for part in fault["loc"] if isinstance(part, str) and part.isidentifier())
    if fault["type"] == "missing":
        return f"{key} is missing."
    message = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
    if fault["type"] == "model_type":
        message = "should be a section of `key: value` lines"
    may_be_secret = key in ("cluster", "cluster.options")
    if not isinstance(fault["input"], dict) and not may_be_secret:
        message = f"{message.rstrip('.')} (found {redact(repr(fault['input']))[:80]})."
    return f"{key}: {message}" if key else message
