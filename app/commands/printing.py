"""Results and costs as tables on the terminal."""

from collections.abc import Iterable, Sequence

import typer
from rich import box
from rich.console import Console
from rich.filesize import decimal
from rich.table import Column, Table

from windshed.core.storage.files import redact
from windshed.study.cost import StepCost
from windshed.study.registry import headlines
from windshed.study.result import Result


def print_result(result: Result) -> None:
    """The main figures of each stage, and where the report is."""
    if name := result.study.get("name"):
        typer.echo(f"\n{name}\n")
    for headline in headlines(result.stages, result.summary):
        if isinstance(headline, str):
            typer.echo(headline)
        else:
            _print_table(headline.headers, headline.rows)
    typer.echo(f"Report: {redact(result.report)}")


def print_costs(costs: Sequence[StepCost], bytes_to_read: int) -> None:
    rows = [(cost.name, f"{cost.tasks:,}", decimal(cost.stored_bytes)) for cost in costs]
    _print_table(("Step", "Tasks", "Stores, uncompressed"), rows)
    typer.echo(f"To read: {decimal(bytes_to_read)} of weather, uncompressed")
    typer.echo(f"Tasks:   {sum(cost.tasks for cost in costs):,}")
    typer.echo(f"Memory:  about {max(cost.worker_bytes for cost in costs) / 1e9:.1f} GB a worker")


def _print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    columns = [Column(headers[0]), *(Column(name, justify="right") for name in headers[1:])]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*map(str, row))
    # Names stay as they are written, and it is wide enough that no figure is cut short.
    Console(markup=False, emoji=False, width=max(100, 12 * len(headers))).print(table)
