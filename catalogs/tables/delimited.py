"""Decode a text file and split it into cells."""

import codecs
import csv
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace

from windshed.catalogs.tables.grid import MAX_COLUMNS, CellGrid, NumberedRow, build_grid, check_size
from windshed.catalogs.tables.spellings import is_value, plain_text
from windshed.errors import InputError

log = logging.getLogger(__name__)

_BYTE_ORDER_MARKS = {  # UTF-32 first, since its mark starts with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_AS_CP1252 = dict(enumerate(bytes(range(128, 256)).decode("cp1252", "replace"), 0xDC80))
_SEPARATORS = "\t;|,"
_THOUSANDS_GROUP = re.compile(r"\d{3}(\.\d+)?")
_SAMPLE_LINES = 200
_MAX_CELL_CHARACTERS = 2**24  # the csv module's default is too small for a shape written as text


def decode(content: bytes, name: str) -> str:
    """Text from UTF-8, UTF-16 or UTF-32. Bytes that are none of these are read as cp1252."""
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if content.startswith(tuple(_BYTE_ORDER_MARKS)):
            raise InputError(f"{name}: its {encoding} text is damaged or cut off.") from None
        text = content.decode("utf-8", "surrogateescape")
    if "\0" in text:
        raise InputError(f"{name}: is not text. Tables are read from CSV, xlsx and Parquet.")
    return plain_text(_decode_stray_bytes(text, name))


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else "utf-8"


def _decode_stray_bytes(text: str, name: str) -> str:
    first = None if text.isascii() else _STRAY_BYTES.search(text)
    if first is None:
        return text
    other_script = re.search("[\udc80-\udcff]{4}", text)
    line = text.count("\n", 0, (other_script or first).start()) + 1
    if other_script:
        raise InputError(
            f"{name}, line {line}: the text is neither UTF-8 nor Western European (cp1252). "
            "Save the file as UTF-8."
        )
    log.warning(
        "%s, line %d: not UTF-8, so read as Western European (cp1252). "
        "If names look wrong, save the file as UTF-8.",
        *(name, line),
    )
    return _STRAY_BYTES.sub(lambda run: run[0].translate(_AS_CP1252), text)


def read_delimited(content: bytes, name: str) -> CellGrid:
    text = decode(content, name).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if re.match(r"\s*(<[!?a-zA-Z]\w*[\s>]|\{\s*\"|\[\s*\{)", text):
        raise InputError(f"{name}: holds HTML, XML or JSON, not a table. Download it as CSV.")
    check_size(name, rows=text.count("\n"))
    lines = text.split("\n")
    del text
    csv.field_size_limit(max(csv.field_size_limit(), _MAX_CELL_CHARACTERS))
    if hint := re.fullmatch(r'"?sep=(.)"?[,;\t ]*', lines[0], re.IGNORECASE):
        lines[0] = ""
    separator = hint[1] if hint else _find_separator(lines)
    check_size(name, cells=sum(line.count(separator) for line in lines))
    unquoted = (line for line in lines if len(line) > MAX_COLUMNS and '"' not in line)
    check_size(name, columns=max((line.count(separator) for line in unquoted), default=0))
    grid = build_grid(_rows(lines, separator, name), name)
    return replace(grid, separator=separator, ends_mid_line=bool(lines[-1].strip()))


def _find_separator(lines: list[str]) -> str:
    """The separator that gives the most rows of one width, and the most single values in them."""
    sample = [line[:20_000] for line in lines[:_SAMPLE_LINES]]

    def score(separator: str) -> int:
        rows = [row for row in _split(sample, separator) if len(row) > 1]
        widths = Counter(map(len, rows))
        usual = [row for row in rows if widths[len(row)] == max(widths.values())]
        cells = (cell.strip() for row in usual for cell in row[:30])
        return len(usual) + sum(_is_single_value(cell, separator) for cell in cells)

    best = max(_SEPARATORS, key=score)
    return best if score(best) > sum(map(bool, sample)) / 4 else max((best, " "), key=score)


def _is_single_value(cell: str, separator: str) -> bool:
    """Whether a cell is one value: not a piece of 1,000,000.00, nor two values still joined."""
    if separator == "," and _THOUSANDS_GROUP.fullmatch(cell):
        return False
    return is_value(cell) and not re.search("[\t;|]", cell)


def _split(lines: Iterable[str], separator: str, *, strict: bool = False) -> Iterator[list[str]]:
    ended = (line + "\n" for line in lines)
    return csv.reader(ended, delimiter=separator, skipinitialspace=True, strict=strict)


def _rows(lines: list[str], separator: str, name: str) -> Iterator[NumberedRow]:
    reader, start = _split(lines, separator), 0
    try:
        for row in reader:
            done = reader.line_num  # type: ignore[attr-defined]
            # A quote left open would silently swallow the rows after it.
            if done > start + 1 or (row and row[-1].endswith("\n")):
                list(_split(lines[start:done], separator, strict=True))
            yield start + 1, row
            start = done
    except csv.Error:
        raise InputError(
            f"{name}, line {start + 1}: a quote opens and is not closed. "
            "The file is cut off or damaged; download it again, or close the quote."
        ) from None
