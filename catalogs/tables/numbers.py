"""Read numbers, deciding on evidence whether a point or a comma is the decimal mark."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from windshed.catalogs.tables.spellings import MISSING
from windshed.kernels.arrays import Floats

_SPACES = "[ '\u00a0\u2009\u202f\u2019]"
_AMBIGUOUS = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_EVIDENCE_ROWS = 5_000


def _number_pattern(decimal: str) -> str:
    thousands = "," if decimal == "." else "."
    integer = rf"(\d+|[1-9]\d{{0,2}}(([{thousands}]\d{{3}})+|({_SPACES}\d{{3}})+))"
    return rf"[-+]?({integer}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d{{1,3}})?"


_NUMBER_PATTERNS = {decimal: _number_pattern(decimal) for decimal in ".,"}


def drop_missing(cells: pd.Series) -> pd.Series:
    """The cells that are not a spelling of "missing", with plain minus signs."""
    return cells[~cells.str.lower().isin(MISSING)].str.replace("\u2212", "-")


def _matches(cells: pd.Series, pattern: str) -> pd.Series:
    """Match in Arrow, which is quick and takes only 0 to 9 for digits."""
    found = pc.match_substring_regex(pa.array(cells), f"^(?:{pattern})$")
    return pd.Series(found.to_numpy(zero_copy_only=False), cells.index)


def is_number(cells: pd.Series) -> pd.Series:
    return is_number_with(cells, ".") | is_number_with(cells, ",")


def is_number_with(cells: pd.Series, decimal: str) -> pd.Series:
    return _matches(cells, _NUMBER_PATTERNS[decimal])


def is_ambiguous(cells: pd.Series) -> pd.Series:
    return _matches(cells, _AMBIGUOUS)


def proven_marks(cells: pd.Series) -> dict[str, int]:
    """The decimal marks that some cell proves, each with the number of such cells."""
    point, comma = is_number_with(cells, "."), is_number_with(cells, ",")
    counts = {".": int((point & ~comma).sum()), ",": int((comma & ~point).sum())}
    return {mark: count for mark, count in counts.items() if count}


def implied_mark(cells: pd.Series) -> str | None:
    """The decimal mark of a column like 1.220, 1.306, 987, where no single cell proves it."""
    marked = cells[is_ambiguous(cells)]
    marks = [mark for mark in ".," if marked.str.contains(mark, regex=False).any()]
    if len(marks) != 1:
        return None
    if _matches(cells, r"[-+]?\d{4,}").any():  # so thousands go unmarked
        return None
    # Decimals are either all padded with zeros or all trimmed, so these are thousands.
    if marked.str.endswith("0").any() and _matches(cells, r"[-+]?[1-9]\d{0,2}").any():
        return "," if marks[0] == "." else "."
    return None


def file_wide_mark(columns: Iterable[pd.Series]) -> str | None:
    """The decimal mark on which all the columns of numbers agree."""
    samples = [drop_missing(cells.iloc[:: 1 + len(cells) // _EVIDENCE_ROWS]) for cells in columns]
    numeric = [cells for cells in samples if is_number(cells).mean() > 0.9]
    marks = {mark for cells in numeric for mark in proven_marks(cells)}
    marks = marks or {mark for cells in numeric if (mark := implied_mark(cells))}
    return marks.pop() if len(marks) == 1 else None


def to_floats(cells: pd.Series, decimal: str) -> Floats:
    """Convert cells that are numbers with this `decimal` mark."""
    digits = pc.replace_substring_regex(pa.array(cells), rf"[^-+\deE{decimal}]", "")
    return np.asarray(pc.replace_substring(digits, ",", ".").cast(pa.float64()))
