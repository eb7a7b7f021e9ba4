"""The command that writes a result for other tools."""

from typing import Annotated

import typer


def export(
    result: Annotated[str, typer.Argument(metavar="RESULT", help="The folder or URL of a run.")],
    format: Annotated[
        str,
        typer.Option("--format", metavar="FORMAT", help="csv, netcdf, geotiff, geojson or pypsa."),
    ],
    out: Annotated[
        str, typer.Option(metavar="PATH", help="A file for the main result, or a folder for all.")
    ],
    stage: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this stage, or this stored Dataset.")
    ] = None,
    scenario: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Only this scenario. PyPSA's default is the first."),
    ] = None,
    grid_strength: Annotated[
        str | None,
        typer.Option(
            metavar="NUMBER", help="Only this one, or 'unlimited'. PyPSA's default is the first."
        ),
    ] = None,
    hourly: Annotated[bool, typer.Option("--hourly", help="Add the hourly series to CSV.")] = False,
) -> None:
    """Write a result in another tool's format."""
    from windshed.core.storage.files import redact
    from windshed.export import export_result

    choice = {"stage": stage, "scenario": scenario, "grid_strength": grid_strength}
    for file in export_result(result, out, format=format, hourly=hourly, **choice):
        typer.echo(f"Wrote {redact(file)}")
