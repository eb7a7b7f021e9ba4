"""The summary and the stored results as CSV tables."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import xarray as xr

from windshed.core.geo.rasters import GRID_MAPPING
from windshed.errors import InputError
from windshed.export.files import File
from windshed.export.selection import Selection, add_section
from windshed.export.spreadsheet import MOST_ROWS, csv_file, json_cells
from windshed.export.tidy import CASES, Table, tables

log = logging.getLogger(__name__)

Row = dict[str, Any]

_QUALIFIERS = {*CASES, "height", "predictor"}


def csv_files(selection: Selection, single: bool) -> list[File]:
    wanted = [_with_names(t, selection) for t in tables(selection) if _is_wanted(t, selection)]
    hourly = [table for table in wanted if "time" in table.dims]
    if selection.hourly and not hourly:
        raise selection.lacks("hourly series", add_section("generation"))
    others = [table for table in wanted if "time" not in table.dims]
    lists, figures = _summary_files(selection)
    files = [*map(_table_file, hourly), *lists, *map(_table_file, others), *figures]
    if not files:
        raise InputError(
            f"{selection.only} holds only hourly series or maps. Add --hourly for series, and "
            "export maps as GeoTIFF or NetCDF."
        )
    if single:
        return files
    columns = [row for table in wanted for row in _described(table)]
    return [*files, *_rows_file(_own_name("columns", selection), columns)]


def _is_wanted(table: Table, selection: Selection) -> bool:
    dims = set(table.dims)
    if "time" in dims:
        return selection.hourly
    if selection.only or (subjects := selection.subjects(table.source)) is None:
        return all(array.attrs.get("grid_mapping") != GRID_MAPPING for array in table.data.values())
    return set() < dims - _QUALIFIERS <= set(subjects)


def _with_names(table: Table, selection: Selection) -> Table:
    """The regions' names beside their ids, unless the table is long with hours."""
    if "region" not in table.dims or "time" in table.dims or "regions" not in selection.result:
        return table
    names = xr.Variable("region", selection.open("regions")["name"].data)
    return replace(table, data=table.data.assign_coords(name=names))


def _table_file(table: Table) -> File:
    def rows() -> Iterator[Any]:
        if table.length > MOST_ROWS:
            message = "%s has %s rows, and a spreadsheet shows only the first %s."
            log.warning(message, table.name, f"{table.length:,}", f"{MOST_ROWS:,}")
        return table.batches()

    return csv_file(table.name, list(table.columns), rows)


def _described(table: Table) -> Iterator[Row]:
    for heading, column in table.columns.items():
        about = {"units": column.attrs.get("units"), "meaning": column.attrs.get("long_name")}
        yield {"table": table.name, "column": heading, **about}


def _summary_files(selection: Selection) -> tuple[list[File], list[File]]:
    """A file for each list of rows, and one for all other figures."""
    lists, figures = [], []
    for key, value in _flattened(selection.summary()):
        if _is_rows(value):
            rows = [_as_stored(dict(_flattened(row))) for row in value]
            chosen = [r for r in rows if all(r.get(k, v) == v for k, v in selection.case.items())]
            lists += _rows_file(f"summary_{key.replace('.', '_')}", chosen)
        else:
            figures.append(_figure(key, value))
    return lists, _rows_file(_own_name("summary", selection), figures)


def _own_name(name: str, selection: Selection) -> str:
    """So that exports of several stages can share a folder."""
    return f"{name}_of_{selection.only}" if selection.only else name


def _figure(key: str, value: Any) -> Row:
    """Text has a column of its own, which leaves one of numbers."""
    if isinstance(value, str | bool):
        return {"key": key, "value": None, "text": str(value)}
    return {"key": key, "value": value, "text": None}


def _as_stored(row: Row) -> Row:
    """JSON has null for the unlimited grid. With infinity the tables can be joined."""
    return row | {"grid_strength": math.inf} if row.get("grid_strength", 0) is None else row


def _flattened(entries: Row, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in entries.items():
        if isinstance(value, list) and not _is_rows(value):
            value = dict(enumerate(value))
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _is_rows(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict) for item in value)


def _rows_file(name: str, rows: list[Row]) -> list[File]:
    """No file without rows."""
    header = list(dict.fromkeys(key for row in rows for key in row))
    columns = [json_cells([row.get(key) for row in rows]) for key in header]
    return [csv_file(name, header, lambda: [columns])] if rows else []
