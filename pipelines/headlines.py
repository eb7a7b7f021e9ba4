"""The form of a stage's main figures, which the terminal and the notebook both show."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

Summary = Mapping[str, Any]


class HeadlineTable(NamedTuple):
    """A few main figures as text, for a stage's `headline`.

    Parameters
    ----------
    title
        What the table shows.
    headers
        One for each column.
    rows
        Each starts with a name, and goes on with figures.

    Examples
    --------
    >>> from windshed.pipelines import HeadlineTable
    >>> HeadlineTable("Peak load", ("Region", "MW"), [("North", "1,234")]).rows[0]
    ('North', '1,234')
    """

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


Headline = str | HeadlineTable


def percent(fraction: float | None) -> str:
    return "-" if fraction is None else f"{fraction:.1%}"
