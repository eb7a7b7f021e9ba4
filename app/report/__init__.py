"""The report: one offline HTML page for a result."""

from windshed.report.section import Section

__all__ = ["Section"]
