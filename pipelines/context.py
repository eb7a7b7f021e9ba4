"""What a stage sees of its study: the inputs, and what other stages ask for or hand on."""

from collections.abc import Iterable
from typing import TypeVar

from windshed.pipelines.input_settings import InputSettings
from windshed.pipelines.inputs import Inputs, RegionColumns
from windshed.pipelines.period import Period

Kind = TypeVar("Kind")


class Context:
    """The second argument of a stage's `steps`. windshed makes it, once for each study.

    It does not tell which sections the study has. Stages talk through objects, which are found by
    their class: a request goes to earlier stages, and an offer to later ones.

    Attributes
    ----------
    inputs
        The study's `Inputs`.
    out
        The URL of the result, or None while a study is only checked.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass
    ... class Tariff:
    ...     eur_mwh: float
    >>> def earlier_steps(settings, context):
    ...     context.offer(Tariff(80))
    >>> def later_steps(settings, context):
    ...     (tariff,) = context.offered(Tariff)
    """

    def __init__(
        self, given: InputSettings, period: Period, requests: Iterable[object], out: str | None
    ) -> None:
        self._requests, self._offers = list(requests), list[object]()
        self.inputs = Inputs(given, period, *self.requested(RegionColumns))
        self.out = out

    def requested(self, kind: type[Kind]) -> list[Kind]:
        """The `requests` of this class, from all stages that run."""
        return [request for request in self._requests if isinstance(request, kind)]

    def offer(self, value: object) -> None:
        """Hand on what later stages must know before any step is stored."""
        self._offers.append(value)

    def offered(self, kind: type[Kind]) -> list[Kind]:
        """The offers of this class, from the stages before this one."""
        return [value for value in self._offers if isinstance(value, kind)]
