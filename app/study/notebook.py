"""A result as a notebook shows it. The tables take their looks from the notebook's own theme."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape

from windshed.pipelines.headlines import HeadlineTable

_LEFT = 'style="text-align: left"'


@dataclass(frozen=True)
class InlineReport:
    """The report in a frame. The page is embedded, since a browser cannot reach a bucket."""

    location: str
    page: str = field(repr=False)

    def _repr_html_(self) -> str:
        # Without a base of its own, a link to a section would load the notebook into the frame.
        page = self.page.replace("<head>", '<head><base href="about:srcdoc">', 1)
        return (
            '<iframe title="windshed report" sandbox style="width: 100%; height: 80vh; '
            f'min-height: 480px; border: 0; background: white" srcdoc="{escape(page)}"></iframe>'
        )


def overview(
    title: str,
    location: str,
    headlines: Iterable[str | HeadlineTable],
    warnings: Sequence[str],
    datasets: Sequence[str],
) -> str:
    parts = [
        f"<p><b>{escape(title)}</b> at <code>{escape(location)}</code></p>",
        *(
            _table(item) if isinstance(item, HeadlineTable) else _sentence(item)
            for item in headlines
        ),
        _folded("Warnings", warnings),
        _folded("Datasets", [f'result["{name}"]' for name in datasets]),
        "<p><code>result.show_report()</code> shows the report here.</p>",
    ]
    return f"<div>{''.join(parts)}</div>"


def _sentence(text: str) -> str:
    subject, colon, rest = text.partition(":")
    return f"<p><b>{escape(subject)}</b>{colon}{escape(rest)}</p>"


def _table(table: HeadlineTable) -> str:
    body = "".join(_row("td", row) for row in table.rows)
    return (
        f'<p><b>{escape(table.title)}</b></p><table style="margin-left: 0">'
        f"<thead>{_row('th', table.headers)}</thead><tbody>{body}</tbody></table>"
    )


def _row(tag: str, cells: Sequence[str]) -> str:
    name, *figures = (escape(str(cell)) for cell in cells)
    rest = "".join(f"<{tag}>{figure}</{tag}>" for figure in figures)
    return f"<tr><{tag} {_LEFT}>{name}</{tag}>{rest}</tr>"


def _folded(title: str, lines: Sequence[str]) -> str:
    if not lines:
        return ""
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    return f"<details><summary>{title} ({len(lines)})</summary><ul>{items}</ul></details>"
