"""What a stage adds to the report."""

from dataclasses import dataclass, field
from typing import Any

Columns = dict[str, dict[str, list[str]]]
"""Cells by their heading, under the heading that spans them."""


@dataclass(frozen=True)
class Section:
    """A stage's part of the report, which `make_section(result)` in its report module returns.

    The Jinja template beside that module, with the same name and the ending `.html`, may define
    the macros `findings` (for the top of the page), `body` and `checks`. Text is escaped.

    Parameters
    ----------
    title
        The section's heading.
    content
        What each of the macros is given.
    region_columns
        Its part of the table of regions: lists of cells by their heading, under a spanning one.

    Examples
    --------
    >>> from windshed.report import Section
    >>> Section("Peak load", {"peak_mw": 1234}).title
    'Peak load'
    """

    title: str
    content: dict[str, Any]
    region_columns: Columns = field(default_factory=dict)
