"""What all settings models share: strict keys, and paths relative to the study file."""

import os
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import PydanticCustomError

from windshed.core.geo.rasters import Box
from windshed.core.storage.files import is_url
from windshed.errors import suggestion


class Settings(BaseModel):
    """A frozen section of a study, as a pydantic model.

    An unknown key is an error that suggests the nearest one. The first paragraph of the docstring,
    and the docstring under each field, make the study reference.

    Examples
    --------
    >>> from windshed.pipelines import Settings
    >>> class NoiseSettings(Settings):
    ...     "The noise of turbines at dwellings."
    ...     limit_db: float = 45
    ...     "The limit at night, in dB(A)."
    >>> NoiseSettings(limit_db="40")
    NoiseSettings(limit_db=40.0)
    """

    model_config = ConfigDict(
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        validate_default=True,  # a default of 500 must make the same key as a stored 500.0
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if given is None:  # a section that is present but empty
            return {}
        for key in given if isinstance(given, dict) else ():
            if key not in cls.model_fields:
                hint = {"key": str(key), "hint": suggestion(str(key), cls.model_fields)}
                raise PydanticCustomError("unknown_key", "unknown key '{key}'. {hint}", hint)
        return given

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_yes_as_one(cls, given: Any, info: ValidationInfo) -> Any:
        kind = cls.model_fields[info.field_name or ""].annotation
        if isinstance(given, bool) and {int, float} & {kind, *get_args(kind)}:
            raise ValueError("should be a number")
        return given


def beside_study(location: Any, info: ValidationInfo) -> Any:
    """Make a relative path absolute, from the study file's folder or else the current one."""
    if isinstance(location, os.PathLike):
        location = os.fspath(location)
    if not isinstance(location, str) or is_url(location) or location.startswith("catalog:"):
        return location
    folder = (info.context or {}).get("folder", "")
    location = os.path.expanduser(location)
    if is_url(folder) and not os.path.isabs(location):
        scheme, _, path = folder.partition("://")
        return f"{scheme}://{os.path.normpath(f'{path}/{location}')}"
    return os.path.abspath(os.path.join(folder, location))


StudyPath = Annotated[str, BeforeValidator(beside_study)]


def as_list(given: Any) -> Any:
    """Let one value stand for a list of one."""
    is_many = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    return list(given) if is_many else [given]


def _box_with_an_area(box: Box) -> Box:
    west, south, east, north = box
    if not (-90 <= south < north <= 90 and west != east and max(abs(west), abs(east)) <= 180):
        raise ValueError("must be [west, south, east, north], with longitudes from -180 to 180")
    return box


BoundingBox = Annotated[Box, AfterValidator(_box_with_an_area)]


def _both_ends(given: Any) -> Any:
    years = list(as_list(given))
    if len(years) not in (1, 2):
        raise ValueError("should be one year, or the first and last like [2010, 2012]")
    return years[0], years[-1]


def in_order(years: tuple[int, int]) -> tuple[int, int]:
    if years[0] > years[1]:
        raise ValueError("should give the first year before the last")
    return years


_Year = Annotated[int, Field(ge=1700, le=2200)]
Years = Annotated[tuple[_Year, _Year], BeforeValidator(_both_ends), AfterValidator(in_order)]
