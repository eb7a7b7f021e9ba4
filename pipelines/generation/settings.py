"""The `generation` section of a study."""

import re
from collections import Counter
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    SerializeAsAny,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from windshed.errors import joined
from windshed.pipelines.settings import Settings
from windshed.pipelines.shared.kinds.pv import PvSettings
from windshed.pipelines.shared.kinds.wind import WindSettings
from windshed.pipelines.shared.technology import (
    STANDARD,
    KindSettings,
    Technology,
    kind_named,
    kind_names,
)

_NAME = re.compile(r"[a-z][a-z0-9_]{0,31}")
# With these, NAME or NAME_mw is an axis, a stored variable or a carrier of the PyPSA export.
_RESERVED = re.compile(
    "time|region|scenario|grid_strength|technology|variable|link(_from|_to)?|lat|lon|geometry|"
    "name|load|generation|curtailment|backup|capacity|solar|(.*_)?capacity_factor"
)


def _of_its_kind(entry: Any, info: ValidationInfo) -> KindSettings:
    kind = entry.get("kind") if isinstance(entry, dict) else getattr(entry, "kind", None)
    if kind is None:
        raise ValueError(f"needs a `kind`: {joined(kind_names(), 'or')}.")
    settings = kind_named(str(kind)).settings_model.model_validate(entry, context=info.context)
    if isinstance(settings, WindSettings) and settings.source == "fleet":
        raise ValueError("only generation.wind can have `source: fleet`. Remove it here.")
    return settings


def _check_name(name: object) -> None:
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        problem = "needs a small letter, then up to 31 of a-z, 0-9 and _. A `label` takes any text"
    elif name in STANDARD:
        problem = f"is in every study. Put its keys under generation.{name}, or choose another"
    elif re.search("(^|_)[kmg]w$", name):
        problem = "ends in a unit. Leave that to the column of the region table"
    elif _RESERVED.fullmatch(name):
        problem = "already means something else in a result. Choose another"
    else:
        return
    raise ValueError(f"the name {name!r:.50} {problem}.")


class GenerationSettings(Settings):
    """Hourly output of wind, PV and any further technology in each region, per unit of capacity.

    Examples
    --------
    >>> from windshed.pipelines.generation import GenerationSettings
    >>> offshore = {"kind": "wind", "hub_height_m": 120, "capacity_factor": 0.4}
    >>> GenerationSettings(technologies={"offshore": offshore}).technologies["offshore"].curve
    'generic'
    """

    wind: WindSettings = WindSettings()
    """The wind turbines."""
    pv: PvSettings = PvSettings()
    """The PV systems."""
    technologies: dict[
        str, Annotated[SerializeAsAny[KindSettings], BeforeValidator(_of_its_kind)]
    ] = Field(default={})
    """[Further technologies](generation.md#further-technologies) by name, each with a `kind` and
    that kind's keys. Its capacity is the region table's column `NAME_mw`."""
    max_gap_hours: int = Field(default=6, ge=0, le=72)
    """Longest gap in the weather that is filled, in hours; a longer one is an error."""
    max_distance_km: float = Field(default=500, gt=0, le=2000)
    """How far the weather of a scattered point reaches, in km."""

    @property
    def by_technology(self) -> dict[Technology, KindSettings]:
        """The settings of the standard technologies, and then of the others by name."""
        sections = {name: getattr(self, name) for name in STANDARD} | self.technologies
        return {Technology.of(name, each.kind): each for name, each in sections.items()}

    def __hash__(self) -> int:
        return hash(tuple(self.by_technology.items()))  # pydantic's own fails on a dict

    @field_validator("technologies", mode="before")
    @classmethod
    def _by_valid_name(cls, given: Any) -> Any:
        if not isinstance(given, dict | None):
            raise ValueError("should give each by its name, like {offshore: {kind: wind}}")
        for name in given or ():
            _check_name(name)
        return dict(sorted((given or {}).items()))

    @model_validator(mode="after")
    def _can_be_told_apart(self) -> Self:
        names = Counter[str]()
        for technology, own in self.by_technology.items():
            if technology.name in STANDARD and technology.kind_name != technology.name:
                raise ValueError(f"{technology.name} cannot be of another kind. Remove its `kind`.")
            names.update([(own.label or technology.label).casefold(), technology.factor])
        if twins := [name for name, count in names.items() if count > 1]:
            raise ValueError(f"'{twins[0]}' stands for two technologies. Rename or relabel one.")
        return self

    @model_serializer(mode="wrap")
    def _without_empty_technologies(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {k: value for k, value in dump(self).items() if k != "technologies" or value}
