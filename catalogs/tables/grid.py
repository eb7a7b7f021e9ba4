"""A file's cells as text, before anything is known about what they mean."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windshed.errors import InputError
from windshed.kernels.arrays import Integers

MAX_ROWS = 10_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 100_000_000

_BATCH_ROWS = 500
_ROW = pa.large_list(pa.large_string())

NumberedRow = tuple[int, Sequence[str]]


@dataclass(frozen=True)
class CellGrid:
    """The rows that are not empty, with their padding trimmed."""

    cells: pd.DataFrame  # indexed by line number; short rows are filled up with ""
    widths: Integers  # how many cells each row really had
    separator: str | None = None  # None for a workbook
    ends_mid_line: bool = False

    def rows(self, positions: slice | Sequence[int]) -> list[list[str]]:
        rows: list[list[str]] = self.cells.iloc[positions].to_numpy(object).tolist()
        return rows


def check_size(name: str, *, rows: int = 0, columns: int = 0, cells: int = 0) -> None:
    limits = {"rows": MAX_ROWS, "columns": MAX_COLUMNS, "cells": MAX_CELLS}
    for count, (what, limit) in zip((rows, columns, cells), limits.items(), strict=True):
        if count > limit:
            raise InputError(f"{name}: has more than the limit of {limit:,} {what}. Split it.")


def build_grid(rows: Iterable[NumberedRow], name: str) -> CellGrid:
    """Gather rows in Arrow arrays, which take a tenth of the memory of Python's strings."""
    lines: list[int] = []
    batches, width, remaining = [], 0, iter(rows)
    while batch := list(islice(remaining, _BATCH_ROWS)):
        numbers, cells = zip(*batch, strict=True)
        lines.extend(numbers)
        width = max(width, *map(len, cells))
        check_size(name, rows=len(lines), columns=width, cells=len(lines) * width)
        batches.append(pa.array(cells, _ROW))
    return _by_column(pa.chunked_array(batches, _ROW).combine_chunks(), np.array(lines), width)


def _by_column(rows: pa.Array, lines: Integers, width: int) -> CellGrid:
    flat = pc.utf8_trim_whitespace(rows.values)
    offsets = rows.offsets.to_numpy()
    is_filled = pc.not_equal(flat, "").to_numpy(zero_copy_only=False)
    filled_before = np.concatenate([[0], np.cumsum(is_filled, dtype=np.int32)])[offsets]
    keep = np.diff(filled_before) > 0
    starts, widths = offsets[:-1][keep], np.diff(offsets)[keep]
    taken = (flat.take(pa.array(starts + at, mask=at >= widths)) for at in range(width))
    columns = {at: pd.array(cells.fill_null(""), dtype="str") for at, cells in enumerate(taken)}
    return CellGrid(pd.DataFrame(columns, index=lines[keep]), widths)
