"""Read the cells of an xlsx workbook as text."""

import datetime
import io
import logging
import re
import warnings
from collections.abc import Iterator
from typing import Any

from windshed.catalogs.tables.grid import CellGrid, NumberedRow, build_grid
from windshed.catalogs.tables.spellings import plain_text
from windshed.errors import InputError, listed

log = logging.getLogger(__name__)

_HALF_SECOND = datetime.timedelta(milliseconds=500)


def read_workbook(content: bytes, name: str) -> CellGrid:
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
            return {sheet.title: build_grid(_rows(sheet), name) for sheet in chosen}
    except InputError:
        raise
    except Exception as error:  # openpyxl has no error type of its own for damaged parts
        raise InputError(
            f"{name}: the workbook is damaged or declares XML entities "
            f"({type(error).__name__}). Save it again, or save it as CSV."
        ) from None


def _rows(sheet: Any) -> Iterator[NumberedRow]:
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
