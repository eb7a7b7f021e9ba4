"""Check and quote a cluster's options, which dask-jobqueue pastes into a script as they are."""

import os
import re
import shlex
from contextlib import suppress
from typing import Any

from dask.utils import parse_bytes

from windshed.errors import InputError

_VARIABLE = re.compile(r"(\$[A-Za-z_]\w*|\$\{[A-Za-z_]\w*\})")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f\x7f\x85\u2028\u2029]")
_LEAST_MEMORY = 10**8


class ClusterOptions(dict[str, Any]):
    """Each method reads one option as one kind of value, and refuses it by name if it is not."""

    def line(self, name: str, default: Any = None) -> str:
        return _one_line(self.get(name, default), name)

    def as_list(self, name: str) -> list[Any]:
        if isinstance(value := self.get(name), list | tuple):
            return list(value)
        return [] if value is None else [value]

    def lines(self, name: str) -> list[str]:
        return [_one_line(item, name) for item in self.as_list(name)]

    def folder(self, name: str, default: str) -> str:
        """An absolute path, with `~` and variables expanded."""
        return os.path.abspath(os.path.expandvars(os.path.expanduser(self.line(name, default))))

    def command(self, name: str) -> list[str]:
        """A list of words, a program's path, or a command line such as `apptainer exec x.sif`."""
        if isinstance(self[name], list | tuple):
            return self.lines(name)
        text = os.path.expanduser(self.line(name))
        return [text] if os.path.isfile(text) else _split(text, name)

    def arguments(self, name: str) -> list[str]:
        """Each item is one word, unless it holds both a flag and its value."""
        items = [_split(item, name) if item[:1] == "-" else [item] for item in self.lines(name)]
        return [word for words in items for word in words]

    def count(self, name: str, default: Any = None) -> int:
        if not re.fullmatch(r"[1-9][0-9]{0,17}", text := str(self.get(name, default))):
            raise InputError(f"cluster.options.{name}: should be a whole number above 0.")
        return int(text)

    def memory_bytes(self, default: int | None = None) -> int:
        with suppress(ValueError, OverflowError):
            if (size := int(parse_bytes(self.line("memory", default)))) >= _LEAST_MEMORY:
                return size
        raise InputError("cluster.options.memory: should be a size with its unit, such as 8GB.")


def directive_word(value: Any, name: str) -> str:
    """One value of a directive. The batch systems share only plain double quotes."""
    text = _one_line(value, name)
    if re.search(r'["\\`]|\$\(', text):
        raise InputError(f'cluster.options.{name}: a directive cannot hold ", \\, ` or $(.')
    return text if re.fullmatch(r"[\w@%+=:,./-]+", text) else f'"{text}"'


def shell_word(text: str) -> str:
    """One word for the shell, in which only variables such as $TMPDIR are expanded."""
    parts = filter(None, _VARIABLE.split(text))
    return "".join(f'"{p}"' if _VARIABLE.fullmatch(p) else shlex.quote(p) for p in parts) or "''"


def _one_line(value: Any, name: str) -> str:
    """A line break would end a directive, and make a command of the rest."""
    if isinstance(value, bool) or not isinstance(value, str | int | float | os.PathLike):
        raise InputError(f"cluster.options.{name}: should be text or a number.")
    if _CONTROL.search(text := str(value).strip()):
        raise InputError(f"cluster.options.{name}: should be one line, with no control character.")
    return text


def _split(text: str, name: str) -> list[str]:
    try:
        return shlex.split(text)
    except ValueError:
        raise InputError(f"cluster.options.{name}: a quotation is not closed.") from None
