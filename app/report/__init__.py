"""The report: one offline HTML page for a result."""

from windshed.study.result import Result

__all__ = ["render_report"]


def render_report(result: Result) -> str:
    """The whole report as one HTML page, with its figures inline and no script."""
    from windshed.report.page import render_page  # matplotlib is slow to import

    return render_page(result)
