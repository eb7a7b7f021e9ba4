"""A table of text cells that gives columns, units and numbers, or says where it cannot."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike

from windshed.catalogs.tables import numbers
from windshed.catalogs.tables.grid import CellGrid
from windshed.catalogs.tables.spellings import MISSING, key
from windshed.catalogs.tables.structure import find_table
from windshed.catalogs.tables.units import unit_in, without_unit
from windshed.errors import InputError, listed, suggestion
from windshed.kernels.arrays import Flags, Floats, Shapes

log = logging.getLogger(__name__)

_NO_DATA_CODES = (-999, -999.9, -9999, -99999)


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of text. Every error names the file, the line and the value."""

    name: str  # the location without its secrets, for messages
    cells: pd.DataFrame  # indexed by line number
    decimal: str | None = None  # from the format or the user, for columns that do not prove it
    row_word: str = "line"
    unit_row: Mapping[str, str] = field(default_factory=dict)
    top: CellGrid | None = None  # what stands above the header
    usual_decimal: str | None = None  # of the file's publisher, for when no cell shows it

    @classmethod
    def from_grid(cls, grid: CellGrid, name: str) -> Self:
        cells, units, above = find_table(grid, name)
        return cls(name, cells, None, "line" if grid.separator else "row", units, above)

    @classmethod
    def from_columns(cls, columns: Mapping[str, Any], name: str, row_word: str = "row") -> Self:
        """A table from typed columns. Those with no text form, such as lists, are left out."""
        texts = {title: _as_text(column) for title, column in columns.items()}
        cells = pd.DataFrame({title: text for title, text in texts.items() if text is not None})
        return cls(name, cells.set_axis(cells.index + 1), ".", row_word)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def columns(self) -> list[str]:
        return list(self.cells.columns)

    @property
    def above(self) -> list[list[str]]:
        """The cells of the lines above the header, without the empty lines."""
        if self.top is None:
            return []
        rows = self.top.rows(slice(None))
        return [row[:width] for row, width in zip(rows, self.top.widths, strict=True)]

    def table_above(self) -> Self | None:
        """The small table above this one, such as Open-Meteo's positions, if there is one."""
        try:
            return self.from_grid(self.top, self.name) if self.top else None
        except InputError:
            return None

    def select(self, rows: ArrayLike) -> Self:
        """The rows where a mask is true. They keep their line numbers."""
        return replace(self, cells=self.cells[np.asarray(rows)])

    def find(self, *aliases: str) -> str | None:
        """The column with the first alias that occurs, whatever its case, spacing and unit."""
        for alias in map(key, aliases):
            for spelling in (key, without_unit):
                if matches := [name for name in self.columns if spelling(name) == alias]:
                    return self._unique_match(matches, alias)
        return None

    def require(self, *aliases: str) -> str:
        """As `find`, but a missing column is an error."""
        if (found := self.find(*aliases)) is None:
            raise InputError(
                f"{self.name}: has no column '{aliases[0]}'. Add it, or rename one of: "
                f"{listed(self.columns, most=20)}."
            )
        return found

    def column(self, name: str) -> str:
        """The column that a user means by its full name or a unique start, in any case."""
        name = str(name)  # a column may be called 2021
        if name in self.columns and name + " " not in self.columns:
            return name
        full = [title for title in self.columns if key(title) == key(name)]
        starts = [title for title in self.columns if key(title).startswith(key(name))]
        bare = [title for title in starts if without_unit(title) == key(name)]
        if not starts:
            hint = suggestion(name, self.columns)
            raise InputError(f"{self.name}: has no column '{name}'. {hint}")
        return self._unique_match(full or bare or starts, name)

    def _unique_match(self, matches: list[str], name: str) -> str:
        if len(matches) > 1:
            raise InputError(
                f"{self.name}: '{name}' fits several columns: {listed(map(repr, matches))}. "
                "Give the full name, or rename the others."
            )
        return matches[0]

    def unit(self, column: str) -> str | None:
        """The unit below or in a column's name, as it is written."""
        below = self.unit_row.get(column, "")
        return unit_in(column) if below.lower() in MISSING else unit_in(below) or below

    def text(self, column: str) -> Shapes:
        """A column's cells without their padding; "" where a cell is empty."""
        return np.asarray(self.cells[column].to_numpy(object))

    def numbers(self, column: str, *, required: bool = False) -> Floats:
        """A column as floats. Missing values are NaN, or an error if they are `required`."""
        cells = numbers.drop_missing(self.cells[column])
        decimal = self._decimal_mark(column, cells)
        mark = "point" if decimal == "." else "comma"
        problem = f"is not a number with a decimal {mark}. Correct it"
        self.refuse(self._row_mask(~numbers.is_number_with(cells, decimal)), column, problem)
        values = np.full(len(self), np.nan)
        values[self.cells.index.isin(cells.index)] = numbers.to_floats(cells, decimal)
        self.refuse(np.isinf(values), column, "is too large. Correct it")
        values = self.mask_no_data(column, values, _NO_DATA_CODES, lowest=-200)
        self.refuse(np.isnan(values) & required, column, "holds no number. Fill it in")
        return values

    def quantity(
        self, column: str, factors: Mapping[str, float], default: str, *, required: bool = False
    ) -> Floats:
        """A column times the factor of its unit, which is `default` where it names none."""
        unit = self.unit(column) or default
        if unit.lower() not in factors:
            raise InputError(
                f"{self.name}: column '{column}' has the unit '{unit}', which is unknown or of "
                f"another quantity. Give it in {default}, and write that in its name."
            )
        factor = factors[unit.lower()] / factors[default.lower()]
        return self.numbers(column, required=required) * factor

    def _decimal_mark(self, column: str, cells: pd.Series) -> str:
        if shown := numbers.proven_marks(cells):
            return max(shown, key=shown.__getitem__)
        unclear = numbers.is_ambiguous(cells)
        mark = self.decimal or (self._likely_mark(cells) if unclear.any() else ".")
        problem = "may have decimals or thousands. Set `decimal` to '.' or ',', the decimal mark"
        self.refuse(self._row_mask(unclear) & (mark is None), column, problem)
        return mark or "."

    def _likely_mark(self, cells: pd.Series) -> str | None:
        """For a column in which no cell proves it: what the rest of the file says, if all agree."""
        of_file = numbers.file_wide_mark(self.cells[name] for name in self.columns)
        of_file = of_file or self.usual_decimal
        is_plain_csv = self.top and self.top.separator == "," and not cells.str.contains(",").any()
        if is_plain_csv:
            return of_file or "."
        marks = {of_file, numbers.implied_mark(cells)} - {None}
        return marks.pop() if len(marks) == 1 else None

    def mask_no_data(
        self, column: str, values: Floats, codes: Sequence[float], lowest: float
    ) -> Floats:
        """A column's values with NaN for codes like -999, unless real ones fall below `lowest`."""
        is_code = np.isin(values, codes)
        if not is_code.any() or (values[~is_code] < lowest).any():
            return values
        code = values[is_code][0]
        log.warning("%s: %g in '%s' is read as missing.", self.where(is_code), code, column)
        return np.where(is_code, np.nan, values)

    def _row_mask(self, flags: pd.Series) -> Flags:
        return np.asarray(self.cells.index.isin(flags.index[flags]))

    def where(self, rows: ArrayLike) -> str:
        """The file and the first few lines where a mask is true, for a message."""
        lines = self.cells.index[np.asarray(rows)]
        return f"{self.name}, {self.row_word}{'s' * (len(lines) > 1)} {listed(lines, most=5)}"

    def refuse(self, rows: ArrayLike, column: str, problem: str) -> None:
        """If a mask is true anywhere, raise an error that ends "'value' in 'column' problem"."""
        if np.any(rows):
            value = self.cells[column].iloc[int(np.argmax(rows))][:60]
            found = f"'{value}'" if value else "the empty cell"
            raise InputError(f"{self.where(rows)}: {found} in column '{column}' {problem}.")


def _as_text(column: Any) -> pd.Series | None:
    try:
        values = column if isinstance(column, pa.ChunkedArray) else pa.array(column)
        text = pc.utf8_trim_whitespace(values.cast(pa.large_string())).fill_null("")
    except pa.ArrowException:
        return None
    return pd.Series(pd.array(text, dtype="str"))
