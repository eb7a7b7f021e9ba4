"""The part of a result that an export holds: its stages, scenario and grid strength."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatch
from typing import Any, Self

import xarray as xr

from windshed.core.storage.files import redact
from windshed.errors import InputError, listed, suggestion
from windshed.study.registry import loadable, stage_names
from windshed.study.result import Result

UNLIMITED = "unlimited"


@dataclass(frozen=True)
class Selection:
    result: Result
    only: str | None
    """A stage, or one stored Dataset."""
    case: dict[str, Any]
    """The scenario and the grid strength, where they were chosen."""
    hourly: bool = False

    @classmethod
    def of(
        cls,
        result: Result,
        stage: str | None,
        scenario: str | None,
        grid_strength: float | str | None,
        hourly: bool,
    ) -> Self:
        case: dict[str, Any] = {}
        if scenario is not None:
            case["scenario"] = _scenario(result, scenario)
        if grid_strength is not None:
            case["grid_strength"] = _grid_strength(result, grid_strength)
        return cls(result, None if stage is None else _stage_or_step(result, stage), case, hourly)

    @property
    def stages(self) -> list[str]:
        """The stage that ran last comes first, since a single file holds the first that fits."""
        return [stage for stage in reversed(self.result.stages) if self.only in (None, stage)]

    def datasets(self) -> Iterator[tuple[str, xr.Dataset]]:
        """Intermediate data comes only if it is named, or if there is nothing else."""
        steps = [(stage, step) for stage in self.stages for step in self._steps(stage)]
        products = [step for stage, step in steps if not _is_intermediate(stage, step)]
        names = products or [step for _, step in steps] or [str(self.only)]
        return ((name, self.open(name)) for name in names)

    def open(self, name: str) -> xr.Dataset:
        dataset = self.result[name].drop_encoding()
        chosen = {dim: [label] for dim, label in self.case.items() if dim in dataset.dims}
        return dataset[sorted(map(str, dataset))].sel(chosen)

    def summary(self) -> dict[str, Any]:
        """In the order of `stages`. A whole result also has the entries that no stage claims."""
        by_stage = {
            key: value
            for stage in self.stages
            for key, value in self.result.summary.items()
            if self._owner(key) == stage
        }
        return by_stage if self.only else by_stage | self.result.summary

    def lacks(self, what: str, remedy: str) -> InputError:
        """The error for a selection with nothing for a format. `remedy` is for a whole result."""
        if self.only:
            return InputError(f"{self.only} has no {what}. Choose another stage or format.")
        return InputError(f"{redact(self.result.url)}: the result has no {what}. {remedy}")

    def csv_dims(self, step: str) -> tuple[str, ...] | None:
        """The dimensions of the step's tables that its stage puts into a whole CSV export."""
        stages = self.result.manifest["stages"]
        own = loadable(name for name in stages if step in stages[name])
        return next((stage.csv_dims for stage in own.values()), None)

    def _owner(self, key: str) -> str:
        """The stage that lists a key of the summary, or else the one whose name starts it."""
        for name, stage in loadable(self.result.stages).items():
            if key in stage.summary_keys:
                return name
        return max(filter(key.startswith, self.result.stages), key=len, default="")

    def _steps(self, stage: str) -> list[str]:
        return sorted(self.result.manifest["stages"][stage], key=lambda step: step != stage)


def add_section(stage: str) -> str:
    return f"Add the section `{stage}:` to the study, and run it again."


def require_stage(result: Result, stage: str) -> None:
    if stage not in result.stages:
        raise InputError(f"{redact(result.url)}: the result holds no {stage}. {add_section(stage)}")


def label_text(label: object) -> str:
    """A scenario, grid strength or other label as it stands in a name."""
    if isinstance(label, float):
        return UNLIMITED if math.isinf(label) else f"{label:.12g}"
    return str(label)


def _is_intermediate(stage: str, step: str) -> bool:
    return any(fnmatch(step, p) for known in loadable([stage]).values() for p in known.intermediate)


def _as_key(given: str) -> str:
    return re.sub("[- ]", "_", given.strip().lower())


def _stage_or_step(result: Result, given: str) -> str:
    name = _as_key(given).removesuffix(".zarr")
    if name in (stages := dict.fromkeys([*result.stages, *stage_names()])):
        require_stage(result, name)
        return name
    steps = {step.lower(): step for step in result.keys()}  # noqa: SIM118
    if name not in steps:
        choices = [*stages, *steps.values()]
        raise InputError(f"'{given}' is no stage or stored Dataset. {suggestion(name, choices)}")
    return steps[name]


def _labels(result: Result, dim: str) -> list[Any]:
    require_stage(result, "dispatch")
    return list(result["dispatch"][dim].values.tolist())


def _scenario(result: Result, given: str) -> str:
    if _as_key(given) not in (scenarios := _labels(result, "scenario")):
        raise InputError(
            f"The result has no scenario '{given}'. Choose from: {listed(scenarios)}. "
            "For another, add it to dispatch.scenarios and run the study again."
        )
    return _as_key(given)


def _grid_strength(result: Result, given: float | str) -> float:
    strengths, wanted = _labels(result, "grid_strength"), math.nan
    with suppress(ValueError):
        wanted = float(str(given).lower().replace(UNLIMITED, "inf").replace(",", "."))
    for strength in strengths:
        if math.isclose(strength, wanted):
            return float(strength)
    raise InputError(
        f"The result has no grid strength '{given}'. "
        f"Choose from: {listed(map(label_text, strengths), most=len(strengths))}. "
        "For another, add it to dispatch.grid_strength and run the study again."
    )
