"""What cells and column names look like. Patterns here suit both `re` and Arrow's RE2."""

import re
import unicodedata
from collections.abc import Sequence

_MISSING_SIGNS = ("", "-", "--", "\u2013", "\u2014", ".", "..", "...", "\u2026", "?")
_MISSING_WORDS = ("na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "n/e", "k.a.", "nan", "nat", "null")
MISSING = frozenset([*_MISSING_SIGNS, *_MISSING_WORDS, "none"])

MONTH_NAMES = (
    *("jan january januar", "feb february februar", "mar march mär mrz märz", "apr april"),
    *("may mai", "jun june juni", "jul july juli", "aug august", "sep sept september"),
    *("oct october okt oktober", "nov november", "dec december dez dezember"),
)
SHORT_MONTHS = {name[:3]: i + 1 for i, names in enumerate(MONTH_NAMES) for name in names.split()}
_MONTH = rf"({'|'.join(SHORT_MONTHS)})[a-z]*\.?"
_NUMBER = r"[-+\u2212]?[.,]?\d[\d.,'\s]*(e[-+]?\d+)?"
_DATE = rf"([a-z]+,? )?(\d+[-/.:]\d+|\d+[-. ]+{_MONTH}|{_MONTH} \d+,? )([-/.:,+ \dtz].*)?"
_VALUE = re.compile(f"{_NUMBER}|{_DATE}", re.IGNORECASE)


def plain_text(text: str) -> str:
    """Text with composed accents and ordinary spaces, and without invisible marks."""
    if text.isascii():
        return text
    text = unicodedata.normalize("NFC", text).replace("\u00a0", " ").replace("\u202f", " ")
    return text.replace("\ufeff", "").replace("\u200b", "")


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time of day, and so not like a name."""
    return len(cell) < 80 and _VALUE.fullmatch(cell) is not None


def is_word(cell: str) -> bool:
    return cell.lower() not in MISSING and not is_value(cell)


def count_filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold())


def key(name: str) -> str:
    """A name without its case, spaces and punctuation, for comparing."""
    return "".join(words(name))
