"""CSV that a spreadsheet opens as it was meant: text stays text, and numbers stay numbers."""

import codecs
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.csv

from windshed.export.files import File
from windshed.kernels.arrays import Array

MOST_ROWS = 2**20 - 1  # that Excel and LibreOffice show below a header
_LONGEST_HEADER = 2**16  # bytes

# Where Excel expects semicolons it ignores our quotes, and a cell may begin inside the text.
_FORMULA_START = re.compile(r"""^(?=[\t\r])|(?:^|(?<=[;\r\n]))(?=[\s"]*[=+\-@])""")

Rows = Callable[[], Iterable[Sequence[pa.Array]]]  # gives the columns of each batch of rows


def csv_file(name: str, header: Sequence[str], rows: Rows) -> File:
    # Without the byte-order mark, Excel reads UTF-8 in the system's own code page.
    line = codecs.BOM_UTF8 + ",".join(map(_quoted, header)).encode() + b"\n"
    return File(name, partial(_write, line, rows), partial(_is_exported, header[0]))


def cells(values: Array) -> pa.Array:
    """A column of one type. NaN and missing dates are left empty."""
    if values.dtype.kind in "OTU":
        return pa.array([_as_text(text) for text in values.tolist()], pa.string())
    if values.dtype.kind == "M":
        values = values.astype("datetime64[s]")
    return pa.array(values, from_pandas=True)


def json_cells(values: Sequence[Any]) -> pa.Array:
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
