"""The summary and the stored results as CSV tables.

A spreadsheet opens them as they were meant: text stays text, and numbers stay numbers.
"""

import codecs
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv
import xarray as xr

from windshed.core.geo.rasters import GRID_MAPPING
from windshed.errors import InputError
from windshed.export.files import File
from windshed.export.selection import Selection, add_section
from windshed.export.tidy import CASES, TidyTable, tables, windows
from windshed.kernels.arrays import Array

log = logging.getLogger(__name__)

Row = dict[str, Any]

_QUALIFIERS = {*CASES, "height", "predictor"}

_MOST_ROWS = 2**20 - 1  # that Excel and LibreOffice show below a header
_READ_AT_ONCE = 2**21  # rows; a longer table is read, and so ordered, chunk by chunk
_WRITTEN_AT_ONCE = 2**17
_LONGEST_HEADER = 2**16  # bytes

# Where Excel expects semicolons it ignores our quotes, and a cell may begin inside the text.
_FORMULA_START = re.compile(r"""^(?=[\t\r])|(?:^|(?<=[;\r\n]))(?=[\s"]*[=+\-@])""")

Rows = Callable[[], Iterable[Sequence[pa.Array]]]  # gives the columns of each batch of rows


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


def _is_wanted(table: TidyTable, selection: Selection) -> bool:
    dims = set(table.dims)
    if "time" in dims:
        return selection.hourly
    if selection.only or (csv_dims := selection.csv_dims(table.source)) is None:
        return all(array.attrs.get("grid_mapping") != GRID_MAPPING for array in table.data.values())
    return set() < dims - _QUALIFIERS <= set(csv_dims)


def _with_names(table: TidyTable, selection: Selection) -> TidyTable:
    """The regions' names beside their ids, unless the table is long with hours."""
    if "region" not in table.dims or "time" in table.dims or "regions" not in selection.result:
        return table
    names = xr.Variable("region", selection.open("regions")["name"].data)
    return replace(table, data=table.data.assign_coords(name=names))


def _table_file(table: TidyTable) -> File:
    return _csv_file(table.name, list(table.columns), partial(_batches, table))


def _batches(table: TidyTable) -> Iterator[list[pa.Array]]:
    if table.length > _MOST_ROWS:
        message = "%s has %s rows, and a spreadsheet shows only the first %s."
        log.warning(message, table.name, f"{table.length:,}", f"{_MOST_ROWS:,}")
    chunks = next(iter(table.data.values())).chunksizes if table.length > _READ_AT_ONCE else {}
    for window in windows(chunks):
        yield from _loaded_batches(replace(table, data=table.data.isel(window).compute()))


def _loaded_batches(table: TidyTable) -> Iterator[list[pa.Array]]:
    columns = [(column, _cells(column.values.ravel())) for column in table.columns.values()]
    shape = [table.data.sizes[dim] for dim in table.dims]
    for start in range(0, table.length, _WRITTEN_AT_ONCE):
        rows = np.arange(start, min(start + _WRITTEN_AT_ONCE, table.length))
        at = dict(zip(table.dims, np.unravel_index(rows, shape), strict=True))
        yield [
            flat.take(np.ravel_multi_index([at[str(d)] for d in column.dims], column.shape))
            for column, flat in columns
        ]


def _described(table: TidyTable) -> Iterator[Row]:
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
    columns = [_json_cells([row.get(key) for row in rows]) for key in header]
    return [_csv_file(name, header, lambda: [columns])] if rows else []


def _csv_file(name: str, header: Sequence[str], rows: Rows) -> File:
    # Without the byte-order mark, Excel reads UTF-8 in the system's own code page.
    line = codecs.BOM_UTF8 + ",".join(map(_quoted, header)).encode() + b"\n"
    return File(name, partial(_write, line, rows), partial(_is_exported, header[0]))


def _cells(values: Array) -> pa.Array:
    """A column of one type. NaN and missing dates are left empty."""
    if values.dtype.kind in "OTU":
        return pa.array([_as_text(text) for text in values.tolist()], pa.string())
    if values.dtype.kind == "M":
        values = values.astype("datetime64[s]")
    return pa.array(values, from_pandas=True)


def _json_cells(values: Sequence[Any]) -> pa.Array:
    """A column of values from JSON, where None is an empty cell."""
    return pa.array([_as_text(value) if isinstance(value, str) else value for value in values])


def _as_text(text: str) -> str:
    return _FORMULA_START.sub("'", text)


def _quoted(text: str) -> str:
    return '"' + _as_text(text).replace('"', '""') + '"'


def _write(header: bytes, rows: Rows, path: str) -> None:
    options = pyarrow.csv.WriteOptions(include_header=False)  # it quotes all text, and no number
    with open(path, "wb") as file:
        file.write(header)
        for columns in rows():
            names = np.arange(len(columns)).astype(str).tolist()
            pyarrow.csv.write_csv(pa.table(list(columns), names), file, options)


def _is_exported(first_heading: str, file: BinaryIO) -> bool:
    """CSV has no place for a mark. The later headings change with the study and the options."""
    start = re.escape(codecs.BOM_UTF8 + _quoted(first_heading).encode())
    # In a bucket, readline takes no limit.
    return bool(re.match(start + rb'(,"[^"\n]*")*\n', file.read(_LONGEST_HEADER)))
