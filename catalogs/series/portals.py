"""What the files of SMARD and ENTSO-E leave unsaid, and which of a table's columns is meant."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from windshed.catalogs.tables import Table, numbers
from windshed.catalogs.tables.spellings import key
from windshed.catalogs.tables.units import IN_MW, IN_MWH
from windshed.errors import InputError, listed

SMARD_ZONE = "Europe/Berlin"

_SMARD_TIME_COLUMNS = {  # with the decimal mark of their language
    ("Datum von", "Datum bis"): ",",
    ("Datum", "Uhrzeit"): ",",
    ("Datum", "Anfang"): ",",
    ("Start date", "End date"): ".",
    ("Date", "Time of day"): ".",
    ("Date", "Start"): ".",
}
_SMARD_VALUE_COLUMN = re.compile(
    r"(biomass|photovolta|wind o(n|ff)shore|gesamt|total|residual).*\[mwh?\]"
    r"|\[mwh?\].*(auflösungen|resolutions)",
    re.IGNORECASE,
)


def smard_decimal(table: Table) -> str | None:
    """The decimal mark of a file from SMARD, and None for any other."""
    if not any(map(_SMARD_VALUE_COLUMN.search, table.columns)):
        return None
    marks = (mark for names, mark in _SMARD_TIME_COLUMNS.items() if all(map(table.find, names)))
    return next(marks, None)


def is_entsoe(table: Table) -> bool:
    """ENTSO-E calls its time column MTU, for market time unit, and puts the day first."""
    return table.find("MTU") is not None


def choose_column(table: Table, name: str | None, times: Sequence[str]) -> tuple[Table, str]:
    """The rows and the column that hold the series."""
    others = [title for title in table.columns if title not in times]
    kinds = table.find("Production Type")
    if name and kinds and not any(key(title).startswith(key(name)) for title in others):
        table, name = _rows_of_kind(table, kinds, name), None
        others = [title for title in others if "consumption" not in key(title)]
    if name:
        return table, table.column(name)
    choices = [title for title in others if _is_series(table, title)]
    if len(choices) == 1:
        return table, choices[0]
    if not choices:
        raise InputError(f"{table.name}: has no column of numbers beside its times.")
    raise InputError(
        f"{table.name}: holds several series. Set `column` to one of: {listed(choices, most=20)}."
    )


def _is_series(table: Table, column: str) -> bool:
    if (table.unit(column) or "").lower() in IN_MW | IN_MWH:
        return True
    cells = numbers.drop_missing(table.cells[column])
    is_row_number = np.array_equal(cells.iloc[:2], ["0", "1"]) and column == "column 1"
    return bool(numbers.is_number(cells.iloc[:1000]).any()) and not is_row_number


def _rows_of_kind(table: Table, kinds: str, name: str) -> Table:
    """ENTSO-E's newer files list all kinds of plant in one column, and their output in another."""
    as_columns = table.cells.iloc[:0, :0].reindex(columns=table.cells[kinds].unique())
    return table.select(table.cells[kinds] == replace(table, cells=as_columns).column(name))
