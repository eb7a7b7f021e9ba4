"""The `dispatch` section of a study."""

import math
import re
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, field_validator

from windshed.errors import suggestion
from windshed.pipelines.settings import Settings, as_list

Scenario = Literal["upscaled", "self_sufficient", "as_given"]

_MOST_STRENGTHS = 100
_UNLIMITED = (None, math.inf, "inf", "unlimited")


def _items(given: Any) -> Any:
    """A list may lack its brackets. A comma with no space after it could be a decimal mark."""
    return re.split(r",\s+", given) if isinstance(given, str) else as_list(given)


class DispatchSettings(Settings):
    """Hourly dispatch over the regions' grid (Kies et al. 2016).

    Examples
    --------
    >>> from windshed.pipelines.dispatch import DispatchSettings
    >>> DispatchSettings(scenarios="upscaled", grid_strength=[1, 0.2, "unlimited"]).grid_strength
    (0.2, 1.0)
    """

    scenarios: tuple[Scenario, ...] = Field(default=("upscaled", "self_sufficient"), min_length=1)
    """How today's capacities are scaled: any of upscaled, self_sufficient and as_given."""
    renewable_share: float = Field(default=1.0, gt=0, le=10)
    """Mean generation over mean load, as a fraction. It leaves as_given alone."""
    solar_share: float | None = Field(default=None, ge=0, le=1)
    """All PV's share of national generation, set before the scenarios scale. Default: today's."""
    mean_load_mw: float | None = Field(default=None, gt=0)
    """Scale the load to this national mean, in MW. Default: as it is."""
    industrial_share: float = Field(default=0.5, ge=0, le=1)
    """The part of a single load series that is split by GDP. The rest goes by population."""
    grid_strength: tuple[Annotated[float, Field(ge=0, le=10)], ...] = Field(
        default=(0.0, 0.2, 1.0), max_length=_MOST_STRENGTHS
    )
    """Link capacities as multiples of the 99th percentile of the unlimited flows."""
    keep_flows: bool = False
    """Also store the hourly flow on every link."""

    @field_validator("scenarios", mode="before")
    @classmethod
    def _known_scenarios(cls, given: Any) -> list[str]:
        names = [re.sub("[- ]", "_", str(name).lower()) for name in _items(given)]
        for name in names:
            if name not in get_args(Scenario):
                raise ValueError(f"unknown scenario. {suggestion(name, get_args(Scenario))}")
        return list(dict.fromkeys(names))

    @field_validator("grid_strength", mode="before")
    @classmethod
    def _without_unlimited(cls, given: Any) -> list[Any]:
        """The unlimited grid is always run, so naming it changes nothing."""
        if any(isinstance(value, bool) for value in _items(given)):
            raise ValueError("should be numbers")
        return [value for value in _items(given) if value not in _UNLIMITED]

    @field_validator("grid_strength")
    @classmethod
    def _ascending(cls, strengths: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(set(strengths)))
