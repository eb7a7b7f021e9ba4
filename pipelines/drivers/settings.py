"""The `drivers` section of a study."""

from typing import Self

from pydantic import Field, model_validator

from windshed.pipelines.settings import Settings, StudyPath, Years
from windshed.pipelines.shared.national.periods import require_disjoint

DRIVERS = ("siting", "technology", "hub_height", "curtailment")


class DriverSettings(Settings):
    """The change in capacity factor from an early to a late period, split by its causes.

    Examples
    --------
    >>> from windshed.pipelines.drivers import DriverSettings
    >>> settings = DriverSettings(early=[2010, 2012], late=2021)
    >>> settings.early, settings.late
    ((2010, 2012), (2021, 2021))
    """

    early: Years | None = None
    """The first and last year. Default: the first three with data, or the first half of fewer."""
    late: Years | None = None
    """The first and last year. Default: the last three with data, or the last half of fewer."""
    draws: int = Field(default=400, ge=20, le=2000)
    """The number of bootstrap samples behind the intervals."""
    block_days: int = Field(default=30, ge=1, le=122)
    """The length of the bootstrap's blocks, in days."""
    true_effects: StudyPath | None = None
    """For a simulated fleet, a YAML file of each driver's known effect, for the report."""

    @model_validator(mode="after")
    def _early_before_late(self) -> Self:
        if self.early and self.late:
            require_disjoint(self.early, self.late)
        return self
