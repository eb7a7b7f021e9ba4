"""Recognise a file by its content, unpack it and turn it into a `Table`."""

import io
import os
from dataclasses import replace

import pyarrow as pa

from windshed.catalogs.tables.delimited import read_delimited
from windshed.catalogs.tables.grid import check_size
from windshed.catalogs.tables.table import Table
from windshed.catalogs.tables.workbook import read_workbook
from windshed.core.storage import archives
from windshed.core.storage.files import Location, read_bytes, redact
from windshed.errors import InputError, listed

MAX_BYTES = 512 * 2**20  # of a file, and of what it expands to

_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PART = "xl/workbook.xml"
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")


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
        return Table.from_grid(read_workbook(content, name), name)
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
