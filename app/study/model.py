"""The study: what to compute, from which inputs, over which period."""

import os
from collections.abc import Mapping
from typing import Any

from pydantic import ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from windshed.catalogs.yaml_files import read_yaml
from windshed.core.storage.files import Location, is_url, redact
from windshed.errors import InputError
from windshed.pipelines.century import CenturySettings
from windshed.pipelines.dispatch import DispatchSettings
from windshed.pipelines.downscale import DownscaleSettings
from windshed.pipelines.drivers import DriverSettings
from windshed.pipelines.generation import GenerationSettings
from windshed.pipelines.input_settings import InputSettings
from windshed.pipelines.period import Period
from windshed.pipelines.power_curves import PowerCurveSettings
from windshed.pipelines.settings import Settings
from windshed.pipelines.siting import SitingSettings
from windshed.pipelines.wind_map import WindMapSettings
from windshed.study.cluster_settings import ClusterSettings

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
    downscale: DownscaleSettings = DownscaleSettings()
    """Quantile mapping, and the wind at each turbine."""
    wind_map: WindMapSettings = WindMapSettings()
    """Mean speed, power density and capacity factor on the atlas's grid."""
    power_curves: PowerCurveSettings = PowerCurveSettings()
    """National power curves, fitted to observed generation."""
    drivers: DriverSettings = DriverSettings()
    """Why the capacity factor changed."""
    century: CenturySettings = CenturySettings()
    """Trends, lifetime yield and slow cycles in long records."""
    generation: GenerationSettings = GenerationSettings()
    """Wind and PV output per region."""
    dispatch: DispatchSettings = DispatchSettings()
    """Curtailment, backup and effective capacity factors."""
    siting: SitingSettings = SitingSettings()
    """What a new turbine delivers at any site, once curtailment counts."""


def load_study(source: StudySource) -> Study:
    """Read a study file, or check a mapping with the same keys."""
    if isinstance(source, Mapping):
        return _validated(dict(source), name="The study", folder="")
    location = os.fspath(source)
    if os.path.isdir(location):
        example = os.path.join(location, "study.yaml")
        raise InputError(f"{location} is a folder. Give the study's file, such as {example}.")
    content = read_yaml(location)
    if not isinstance(content, dict):
        raise InputError(f"{redact(location)}: holds no study. `windshed init` writes one to edit.")
    folder = os.path.dirname(location if is_url(location) else os.path.abspath(location))
    return _validated(content, name=redact(location), folder=folder)


def _validated(content: dict[str, Any], name: str, folder: str) -> Study:
    try:
        return Study.model_validate(content, context={"folder": folder})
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
