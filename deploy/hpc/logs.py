"""The end of what a job or command printed, for the message that reports its failure."""

from collections.abc import Iterable
from pathlib import Path

_LINES = 12
_COLUMNS = 300


def log_tail(logs: Iterable[Path]) -> str:
    return tail("".join(log.read_text(errors="replace") for log in logs if log.is_file()))


def tail(text: str) -> str:
    return "\n".join(f"  {line[:_COLUMNS]}" for line in text.strip().splitlines()[-_LINES:])
