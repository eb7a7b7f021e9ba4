"""The one error that users can fix, and helpers that word it. Every layer may import this."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message says where, what was found and how to fix it; the command exits 2.

    Examples
    --------
    >>> import windshed
    >>> windshed.run({"dispach": {}}, "result")
    Traceback (most recent call last):
    windshed.errors.InputError: The study: unknown key 'dispach'. Did you mean 'dispatch'?
    """


def listed(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items for a message, and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def joined(items: Iterable[str], word: str = "and") -> str:
    """All the items as in a sentence: "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} {word} {last}" if first else last


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a wrong word, or else lists the choices."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if nearest := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[nearest[0]]}'?"
    return f"Choose from: {listed(by_lower_case.values(), most=20)}."
