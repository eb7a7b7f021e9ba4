"""The commands that bring data in: `ingest`, `catalog list` and `catalog show`."""

import textwrap
from typing import Annotated

import typer

from windshed.commands.options import ClusterOption, WorkersOption
from windshed.errors import InputError

catalog = typer.Typer(no_args_is_help=True, help="List and describe the weather in the catalogs.")

_CatalogOption = Annotated[
    str | None, typer.Option("--catalog", metavar="FILE", help="A catalog of your own.")
]
_WIDTH = 100


def ingest(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="SOURCE...", help="Files, globs, stores, or one catalog:NAME."),
    ],
    out: Annotated[str, typer.Option(metavar="URL", help="The store to write or extend.")],
    bbox: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="W S E N", help="The box to keep, in degrees."),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="DATE", help="First day, UTC.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DATE", help="Last day, UTC.")] = None,
    keep: Annotated[
        list[str] | None,
        typer.Option(metavar="NAMES", help="Store only these, such as wind_speed_100m,ghi."),
    ] = None,
    variable: Annotated[
        list[str] | None,
        typer.Option(metavar="OURS=THEIRS[:UNIT]", help="Name a variable, or for wind a pair U,V."),
    ] = None,
    accumulation: Annotated[
        str | None, typer.Option(metavar="KIND", help="What radiation covers: 1h, since_00utc, ...")
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The zone of times that are not UTC.")
    ] = None,
    lat: Annotated[float | None, typer.Option(help="Of a single series with no position.")] = None,
    lon: Annotated[float | None, typer.Option(help="Of a single series with no position.")] = None,
    dayfirst: Annotated[
        bool | None, typer.Option("--dayfirst/--monthfirst", help="How a table writes dates.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(metavar="MARK", help="A table's decimal mark: '.' or ','.")
    ] = None,
    catalog: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Add the store to this catalog, new or existing."),
    ] = None,
    name: Annotated[
        str | None,
        typer.Option("--name", metavar="NAME", help="Its entry there. Default: the store's name."),
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would be read, and write nothing.")
    ] = False,
    cluster: ClusterOption = None,
    workers: WorkersOption = None,
) -> None:
    """Copy weather into a Zarr store made for time series.

    Run it again to resume, or with later dates to extend the store.
    """
    from windshed.catalogs.ingest import ingest as run_ingest
    from windshed.deploy import connect

    variables = _variables(variable or [])
    with connect("threads") if dry_run else connect(cluster, workers):
        run_ingest(
            sources[0] if len(sources) == 1 else sources,
            out,
            bbox=bbox,
            start=start,
            end=end,
            keep=[one for names in keep or [] for one in names.replace(",", " ").split()],
            variables=variables or None,
            accumulation=accumulation,
            timezone=timezone,
            lat=lat,
            lon=lon,
            dayfirst=dayfirst,
            decimal=decimal,
            catalog=catalog,
            name=name,
            dry_run=dry_run,
        )


def _variables(texts: list[str]) -> dict[str, dict[str, object]]:
    """The `variables` option of `open_weather`."""
    variables: dict[str, dict[str, object]] = {}
    for text in texts:
        ours, _, theirs = (part.strip() for part in text.partition("="))
        if not (ours and theirs) or ours in variables:
            raise InputError(
                f"--variable {text}: give each of windshed's names once, then '=' and the name in "
                "the source, as in wind_speed_100m=WS100 or wind_speed_100m=U,V:km/h."
            )
        names, _, unit = theirs.partition(":")
        stored = [name.strip() for name in names.split(",") if name.strip()]
        variables[ours] = {"name": stored, "unit": unit.strip() or None}
    return variables


@catalog.command("list")
def _list(file: _CatalogOption = None) -> None:
    """List the entries of your catalogs and of the shipped ones."""
    from windshed.catalogs.listings import list_entries

    listings = list_entries(file)
    width = max(len(listing.name) for listing in listings)
    for listing in listings:
        description = textwrap.shorten(listing.description, 2 * _WIDTH, placeholder=" ...")
        _print(f"{listing.name:{width}}  {description}".rstrip())


@catalog.command("show")
def _show(
    name: Annotated[str, typer.Argument(metavar="NAME")], file: _CatalogOption = None
) -> None:
    """Describe an entry: its address, variables, licence, and what it needs. Opens no data."""
    import yaml

    from windshed.catalogs.listings import describe, find_entry

    facts = describe(find_entry(name, file))
    _print(yaml.safe_dump(facts, sort_keys=False, allow_unicode=True, width=10**6).rstrip())


def _print(text: str) -> None:
    """A catalog's text may hold neither a URL's password nor codes that steer the terminal."""
    from windshed.core.storage.files import redact

    print("".join(c if c.isprintable() or c == "\n" else "?" for c in redact(text)))
