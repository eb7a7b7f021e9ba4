"""Find the table among a file's rows: its header, its row of units and where it ends."""

import logging
import re
import unicodedata
from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd

from windshed.catalogs.tables.grid import CellGrid
from windshed.catalogs.tables.spellings import count_filled, is_value, is_word
from windshed.catalogs.tables.units import is_unit, unit_in, without_unit
from windshed.errors import InputError

log = logging.getLogger(__name__)

_HEAD_ROWS = 200  # the header lies within these
_SAMPLE_ROWS = 40
_FOOTER_ROWS = 50
_MOST_GAPS = 200  # blank lines that are looked at as the possible start of another table
_TOTAL = re.compile(r"(grand )?totals?:?|summe?:?|(ins)?gesamt:?", re.IGNORECASE)
_NOTE = re.compile(r"[#*©`_(].*|(source|quelle|note|stand|copyright)s?\b.*", re.I | re.DOTALL)

Row = list[str]


def find_table(grid: CellGrid, name: str) -> tuple[pd.DataFrame, dict[str, str], CellGrid]:
    """The data rows under their column names, the row of units, and what stands above both."""
    start, stop = _largest_block(grid, name)
    header, first = _header_and_first_row(grid, start, stop, name)
    names = grid.rows([header])[0]
    stop = _end_of_data(grid, first, stop, name)
    if first >= stop:
        raise InputError(f"{name}: has a header but no rows of data.")
    _check_widths(grid, header, slice(first, stop), name)
    cells = _data_rows(grid.cells.iloc[first:stop], grid.rows(slice(header, first)))
    cells = cells.set_axis(_column_names(names), axis=1)
    units = dict(zip(cells, grid.rows([first - 1])[0], strict=True)) if first > header + 1 else {}
    used = [bool(title) or (cells.iloc[:, at] != "").any() for at, title in enumerate(names)]
    above = CellGrid(grid.cells.iloc[:header], grid.widths[:header], grid.separator)
    return cells.loc[:, used], units, above


def _largest_block(grid: CellGrid, name: str) -> tuple[int, int]:
    """Where blank lines part several tables, as in Open-Meteo's files, the longest one."""
    if grid.cells.empty:
        raise InputError(f"{name}: is empty.")
    blocks = list(pairwise([*_table_starts(grid), len(grid.cells)]))
    sizes = {block: _rows_with_values(grid, *block) for block in reversed(blocks)}
    chosen = max(sizes, key=sizes.__getitem__)
    for block in blocks:
        if block > chosen or (block < chosen and sizes[block] > max(5, sizes[chosen] / 10)):
            line = grid.cells.index[block[0]]
            log.warning("%s, line %d: a smaller table that starts here is left out.", name, line)
    return chosen


def _table_starts(grid: CellGrid) -> list[int]:
    starts = [0]
    for position in (np.flatnonzero(np.diff(grid.cells.index) > 1) + 1)[:_MOST_GAPS].tolist():
        row, *below = grid.rows(slice(position, position + 3))
        if _starts_table(row, below):
            earlier = grid.rows(slice(starts[-1], min(position, starts[-1] + _HEAD_ROWS)))
            starts += [] if row in earlier else [position]  # the same header continues a table
    return starts


def _rows_with_values(grid: CellGrid, start: int, stop: int) -> float:
    sample = grid.rows(slice(start, stop, 1 + (stop - start) // _SAMPLE_ROWS))
    return (stop - start) * sum(any(map(is_value, row)) for row in sample) / len(sample)


def _starts_table(row: Row, below: list[Row]) -> bool:
    valued = [other for other in below if any(map(is_value, other))]
    return bool(valued) and sum(map(is_word, row)) == count_filled(row) >= max(
        2, count_filled(valued[0])
    )


def _header_and_first_row(grid: CellGrid, start: int, stop: int, name: str) -> tuple[int, int]:
    """The header is the last row above the data with words where the data have values."""
    rows = grid.rows(slice(start, min(stop, start + _HEAD_ROWS)))
    second_half = np.linspace((start + stop) // 2, stop - 1, _SAMPLE_ROWS, dtype=int)
    numeric, least = _usual_shape(grid.rows(np.unique(second_half).tolist()))
    above = _rows_above_data(rows, numeric, least)
    if not above:
        line = grid.cells.index[start]
        raise InputError(f"{name}, line {line}: no row of column names stands above the data.")
    named = [at for at in above if _names_columns(rows[at], numeric)] or above[-1:]
    header = rows.index(rows[named[-1]])
    if header - 1 in named and _holds_units(rows[header], rows[header - 1]):
        header -= 1
    has_units = header + 1 < len(rows) and _holds_units(rows[header + 1], rows[header])
    return start + header, start + header + 1 + has_units


def _rows_above_data(rows: list[Row], numeric: list[int], least: int) -> list[int]:
    """The rows wide enough to be the header. In a table of nothing but words, it is the first."""
    wide = [at for at, row in enumerate(rows) if count_filled(row) >= least]
    is_data = [_holds_data(rows[at], numeric) for at in wide]
    if not any(is_data):
        return wide[:1]
    first = is_data.index(True)
    # A line like "Exported,2024-01-31" looks like data, but the header soon follows it.
    runs = (at for at in range(first, len(wide)) if all(is_data[at : at + 3]))
    between = wide[first : next(runs, first)]
    later = wide[:first] + [at for at in between if not rows[at][0].startswith("#")]
    return later if any(_names_columns(rows[at], numeric) for at in later) else wide[:first]


def _usual_shape(sample: list[Row]) -> tuple[list[int], int]:
    """The columns that hold values, and the fewest filled cells that a header can have."""
    most = max(map(count_filled, sample))
    sample = [row for row in sample if count_filled(row) > 1 or any(map(is_value, row))] or sample
    numeric = [
        column
        for column, cells in enumerate(zip(*sample, strict=True))
        if sum(map(is_value, cells)) >= max(1, sum(map(is_word, cells)))
    ]
    usual = Counter(map(count_filled, sample)).most_common(1)[0][0]
    is_indexed = most == 2 and len(numeric) == 2  # pandas leaves its index column without a name
    return numeric, 1 if is_indexed else max(min(most, 2), (usual + 1) // 2)


def _holds_data(row: Row, numeric: list[int]) -> bool:
    cells = [row[column] for column in numeric]
    return count_filled(row) > 1 and any(map(is_value, cells)) and not any(map(is_word, cells))


def _names_columns(row: Row, numeric: list[int]) -> bool:
    cells = [row[column] for column in numeric]
    return sum(map(is_word, cells)) > sum(map(is_value, cells))


def _holds_units(row: Row, header: Row) -> bool:
    """Whether a row is like `,MW,MW` or Energy-Charts' `,Power (MW)`."""
    if any(map(is_value, row)):
        return False
    named = [cell for cell in row if is_word(cell)]
    if not named or any(map(is_unit, named)):
        return 2 * sum(map(is_unit, named)) >= len(named)
    is_partial = count_filled(row) < count_filled(header)
    return is_partial and all(unit_in(cell) and without_unit(cell) for cell in named)


def _end_of_data(grid: CellGrid, first: int, stop: int, name: str) -> int:
    """Step back over the notes and totals below the table."""
    top = max(first, stop - _FOOTER_ROWS)
    rows, end = grid.rows(slice(top, stop)), stop
    gaps = np.diff(grid.cells.index[top - 1 : stop]) > 1
    for at in reversed(range(len(rows))):
        is_complete = not grid.ends_mid_line or top + at + 1 < len(grid.cells)
        if not _is_footer(
            rows[at], set_apart=bool(gaps[: at + 1][-5:].any()), is_complete=is_complete
        ):
            break
        end = top + at
    if end < stop:
        log.info("%s: notes or totals from line %d on are left out.", name, grid.cells.index[end])
    return end


def _is_footer(row: Row, *, set_apart: bool, is_complete: bool) -> bool:
    texts = [cell for cell in row if cell]
    named = [cell for cell in texts if is_word(cell)]
    if named and _TOTAL.fullmatch(named[0]) and named[0] in (row[0], row[-1], texts[0]):
        return True
    if not is_word(texts[0]):
        return False
    is_note = _NOTE.fullmatch(texts[0]) is not None
    if len(texts) > 1:
        is_prose = set_apart and len(named) == len(texts)
        return is_note and (is_prose or texts[0].startswith("# ") or ":" in texts[0])
    is_sentence = (
        is_complete and texts[0].count(" ") > 2
    )  # else perhaps a row cut off in a long name
    return is_note or set_apart or is_sentence or ": " in texts[0]


def _check_widths(grid: CellGrid, header: int, data: slice, name: str) -> None:
    if grid.separator is None:
        return
    cells, widths, width = grid.cells.iloc[data], grid.widths[data], grid.widths[header]
    is_long = (cells.iloc[:, width:] != "").any(axis=1) & ~_is_comment(cells)
    if is_long.any():
        at = int(is_long.argmax())
        raise InputError(
            f"{name}, line {cells.index[at]}: has {widths[at]} cells, but the header has {width}. "
            f"Put quotes around cells that hold a {grid.separator!r}."
        )
    is_short = widths[-1] < widths[:-1].min(initial=width)
    is_last = grid.ends_mid_line and data.stop == len(grid.cells)
    if is_short or (is_last and _last_cell_is_clipped(cells[widths[-1] - 1])):
        raise InputError(
            f"{name}, line {cells.index[-1]}: the file seems cut off in mid-row. Download it "
            "again, or if it is whole, fill in the row's last cells and end it with a line break."
        )


def _last_cell_is_clipped(column: pd.Series) -> bool:
    """Whether it is shorter than all above it, and those are too many for that to be chance."""
    lengths = column.str.len().to_numpy()
    return len(lengths) > (100 if lengths[-1] else 10) and bool(lengths[-1] < lengths[:-1].min())


def _is_comment(cells: pd.DataFrame) -> pd.Series:
    return cells[0].str.startswith("# ")


def _data_rows(cells: pd.DataFrame, headers: list[Row]) -> pd.DataFrame:
    """Without comments, and the headers that files repeat when they are joined end to end."""
    unwanted = _is_comment(cells)
    for header in headers:
        column = next(at for at, title in enumerate(header) if title)
        suspects = cells[cells[column] == header[column]]
        unwanted |= cells.index.isin(suspects.index[(suspects == header).all(axis=1)])
    return cells[~unwanted] if unwanted.any() else cells


def _column_names(titles: Row) -> Row:
    """Clean names. Twins get trailing spaces, so that a look-up finds both and refuses."""
    seen: Counter[str] = Counter()
    names = []
    for number, title in enumerate(titles, start=1):
        title = " ".join(unicodedata.normalize("NFKC", title).removeprefix("# ").split())
        names.append((title or f"column {number}") + " " * seen[title] * bool(title))
        seen[title] += 1
    return names
