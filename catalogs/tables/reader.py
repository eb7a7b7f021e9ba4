"""Recognise a file by its content, unpack it and turn it into a `Table`."""

import datetime
import io
import logging
import os
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pyarrow as pa

from windshed.catalogs.tables.delimited import read_delimited
from windshed.catalogs.tables.grid import CellGrid, NumberedRow, build_grid, check_size
from windshed.catalogs.tables.spellings import plain_text
from windshed.catalogs.tables.table import Table
from windshed.core.storage import archives
from windshed.core.storage.files import Location, read_bytes, redact
from windshed.errors import InputError, listed

MAX_BYTES = 512 * 2**20  # of a file, and of what it expands to

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PART = "xl/workbook.xml"
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_HALF_SECOND = datetime.timedelta(milliseconds=500)

log = logging.getLogger(__name__)


def read_table(location: Location, *, decimal: str | None = None) -> Table:
    """Read a CSV, xlsx or Parquet file, which may be alone in a zip or gzip.

    `decimal` is "." or ",". It is needed only where nothing in the file shows what 1.234 means.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"`decimal` is '{decimal}', but must be '.' or ','.")
    name = redact(os.fspath(location))
    table = _parse(_unpack(read_bytes(location, MAX_BYTES), name), name)
    return replace(table, decimal=table.decimal or decimal)


def _unpack(content: bytes, name: str) -> bytes:
    if content.startswith(archives.GZIP_SIGNATURE):
        return archives.gunzip(content, name, MAX_BYTES)
    if not content.startswith(archives.ZIP_SIGNATURE):
        return content
    with archives.open_zip(io.BytesIO(content), name) as archive:
        if _WORKBOOK_PART in archive.namelist():
            return content
        files = archives.files_in(archive)
        tables = [file for file in files if file.filename.lower().endswith(_TABLE_SUFFIXES)]
        if len(tables or files) != 1:
            raise InputError(
                f"{name}: must hold one table as CSV, xlsx or Parquet, but holds: "
                f"{listed(file.filename for file in files)}. Unpack it, and name the table."
            )
        archives.check_expansion(tables or files, name, MAX_BYTES)
        return archive.read((tables or files)[0])


def _parse(content: bytes, name: str) -> Table:
    if content.startswith(b"PAR1"):
        return _read_parquet(content, name)
    if content.startswith(_OLD_EXCEL):
        raise InputError(f"{name}: is an old or encrypted Excel file. Save it as xlsx or CSV.")
    if content.startswith(archives.ZIP_SIGNATURE):
        with archives.open_zip(io.BytesIO(content), name) as archive:
            archives.check_expansion(archive.infolist(), name, MAX_BYTES)
        return Table.from_grid(_read_workbook(content, name), name)
    return Table.from_grid(read_delimited(content, name), name)


def _read_parquet(content: bytes, name: str) -> Table:
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        rows, columns = file.metadata.num_rows, file.metadata.num_columns
        check_size(name, rows=rows, columns=columns, cells=rows * columns)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        archives.check_bytes(sum(group.total_byte_size for group in groups), name, 4 * MAX_BYTES)
        stored = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{name}: the Parquet file is damaged or cut off ({error}).") from None
    if not rows:
        raise InputError(f"{name}: has a header but no rows of data.")
    return Table.from_columns(dict(zip(stored.column_names, stored.columns, strict=True)), name)


def _read_workbook(content: bytes, name: str) -> CellGrid:
    """The visible sheet with the most cells; the others are usually notes."""
    sheets = _sheets(content, name)
    sizes = {title: int((grid.cells != "").to_numpy().sum()) for title, grid in sheets.items()}
    largest = max(sizes, key=sizes.__getitem__)
    others = [title for title in sizes if title != largest and sheets[title].cells.shape[1] > 1]
    if others:
        log.warning("%s: read the largest sheet, '%s', not %s.", name, largest, listed(others))
    return sheets[largest]


def _sheets(content: bytes, name: str) -> dict[str, CellGrid]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            chosen = visible or [book.worksheets[0]]
            return {sheet.title: build_grid(_sheet_rows(sheet), name) for sheet in chosen}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for damaged parts
        raise InputError(
            f"{name}: the workbook is damaged or declares XML entities "
            f"({type(error).__name__}). Save it again, or save it as CSV."
        ) from None


def _sheet_rows(sheet: Any) -> Iterator[NumberedRow]:
    sheet.reset_dimensions()  # some programs declare a wrong size, which would drop rows
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        yield number, [_as_text(value) for value in row]


def _as_text(value: object) -> str:
    if isinstance(value, float):
        text = f"{value:.15g}"
        # A fourth decimal shows that the point of 1.234 is no thousands mark.
        return text + "0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", text) else text
    if isinstance(value, datetime.time):
        return _as_text(datetime.datetime.combine(datetime.date.min, value))[11:] or "00:00"
    if isinstance(value, datetime.datetime):  # filling a column down leaves times like 00:59:59.997
        return (value + _HALF_SECOND).isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return "" if value is None else plain_text(str(value))
