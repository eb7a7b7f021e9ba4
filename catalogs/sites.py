"""Read the sites at which a turbine might be built."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from windshed.catalogs.fleet.columns import HUB_HEIGHT, length_m, positions
from windshed.catalogs.tables import Table, read_table
from windshed.core.storage.files import Location
from windshed.errors import InputError

log = logging.getLogger(__name__)

MOST_SITES = 10_000
HUB_HEIGHTS_M = (10, 300)

_NAME = ["name", "site", "site name", "Standort", "Bezeichnung", "project", "label"]
_NAME += ["site id", "id"]
_CURVE = ("curve", "power curve", "turbine type", "Anlagentyp")
_LIKE_HUB_HEIGHT = re.compile(r"height|h(ö|oe)he|hub|^[hn]h\b", re.IGNORECASE)
_LONGEST_NAME = 200


def read_sites(
    path: Location, *, crs: str | int | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """The `lat`, `lon` and `hub_height_m` of each site by its name. A height may be NaN."""
    return _sites(read_table(path, decimal=decimal), crs)


def listed_sites(entries: Sequence[Mapping[str, Any]], source: str) -> pd.DataFrame:
    """As `read_sites`, from one mapping for each site."""
    columns = {key: [entry[key] for entry in entries] for key in entries[0]}
    return _sites(Table.from_columns(columns, source, "site"), None)


def _sites(table: Table, crs: str | int | None) -> pd.DataFrame:
    if len(table) > MOST_SITES:
        raise InputError(
            f"{table.name}: holds {len(table):,} sites, and the limit is {MOST_SITES:,}. Split "
            "them among studies, or use the map."
        )
    names = _names(table)
    labels = [f"{number} ({name})" for number, name in names.items()]
    table = replace(table, cells=table.cells.set_axis(labels))  # so that errors name the site
    lat, lon = positions(table, crs)
    problem = "has no position. Give its latitude and longitude"
    table.refuse(np.isnan(lat), table.require(*_NAME), problem)
    problem = "is no hub height from {} to {} m. Correct it, or leave it out"
    heights = length_m(table, HUB_HEIGHT, HUB_HEIGHTS_M, problem)
    columns = {"lat": lat, "lon": lon, "hub_height_m": heights}
    sites = pd.DataFrame(columns, pd.Index(names, object, name="site"))
    sites.attrs["source"] = table.name
    _warn_of_unused(table)
    return sites


def _names(table: Table) -> pd.Series:
    column = table.require(*_NAME)
    names = table.cells[column].str.replace(r"[\x00-\x20\x7f-\xa0]+", " ", regex=True).str.strip()
    table.refuse(names == "", column, "is no name. Give each site one")
    table.refuse(names.str.len() > _LONGEST_NAME, column, f"is over {_LONGEST_NAME} letters long")
    if len(repeated := names[names.duplicated()]):
        problem = "names several sites. Give each site a name of its own"
        table.refuse(names == repeated.iloc[0], column, problem)
    return names


def _warn_of_unused(table: Table) -> None:
    """Name the columns that would change a site's output, had they been understood."""
    heights = list(filter(_LIKE_HUB_HEIGHT.search, table.columns))
    if heights and not table.find(*HUB_HEIGHT):
        message = "%s: '%s' is not used. If it holds hub heights, name it 'hub_height_m'."
        log.warning(message, table.name, heights[0])
    if column := table.find(*_CURVE):
        log.warning("%s: '%s' is not used: all sites take siting.curve.", table.name, column)
