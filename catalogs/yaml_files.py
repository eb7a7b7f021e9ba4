"""The one YAML reader, for studies and catalogs: plain data only, within stated limits."""

import codecs
import logging
import os
import re
from typing import Any, cast

import yaml

from windshed.core.storage.files import Location, read_bytes, redact
from windshed.errors import InputError

MAX_BYTES = 4 * 2**20
MAX_DEPTH = 50
MAX_VALUES = 500_000  # with aliases expanded

log = logging.getLogger(__name__)

# No-break spaces where YAML needs plain ones, as in text that was copied from a web page.
_LAYOUT_SPACES = re.compile(r"(?:^|(?<=[:,-]))[ \xa0]+", re.MULTILINE)
_MERGE = "tag:yaml.org,2002:merge"
_INT, _FLOAT, _TIMESTAMP = (f"tag:yaml.org,2002:{kind}" for kind in ("int", "float", "timestamp"))


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, and leaves dates, 077 (octal) and 1:30 (base 60) as text."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> Any:
        tag = super().resolve(kind, value, implicit)  # type: ignore[no-untyped-call]
        surprising = tag in (_INT, _FLOAT) and re.match(r"[-+]?0\d|.*:", value)
        return self.DEFAULT_SCALAR_TAG if surprising or tag == _TIMESTAMP else tag

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != _MERGE:
                if key.value in seen:
                    problem = f"the key '{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def read_yaml(location: Location) -> Any:
    """The data in a YAML file. Dates stay text."""
    name = redact(os.fspath(location))
    text = _decode(read_bytes(location, MAX_BYTES), name)
    text = _LAYOUT_SPACES.sub(lambda spaces: " " * len(spaces[0]), text)
    try:
        _check_size(text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        # Not str(error): it quotes the line, which may hold a secret.
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = ": ".join(filter(None, [error.context, error.problem]))
        tabs = " Indent with spaces, not tabs." if "'\\t'" in problem else ""
        raise InputError(f"{name}{line}: cannot be read as YAML: {problem}.{tabs}") from None
    except (yaml.YAMLError, ValueError):
        raise InputError(f"{name}: not a YAML text file.") from None


def _decode(content: bytes, name: str) -> str:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        log.warning("%s is not UTF-8, and was read as cp1252. Save it as UTF-8.", name)
        return content.decode("cp1252", errors="replace")


def _check_size(text: str) -> None:
    """Measure from the stream of events, before nesting or aliases can cost anything."""
    values = 0
    opened: list[tuple[str | None, int]] = []
    anchored: dict[str | None, int] = {}
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            anchored[anchor] = values - before
        if isinstance(event, yaml.AliasEvent):
            contains_itself = any(anchor == event.anchor for anchor, _ in opened)
            values += MAX_VALUES if contains_itself else anchored.get(event.anchor, 0)
        values += 1
        if len(opened) > MAX_DEPTH or values > MAX_VALUES:
            problem = f"past the limit of {MAX_DEPTH} levels of nesting or {MAX_VALUES:,} values"
            mark = cast(yaml.Mark, event.start_mark)
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=mark)
