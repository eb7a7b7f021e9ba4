"""Write api.md from the public docstrings: python docs/make_api_page.py"""

import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from windshed.study.registry import loadable

PAGE = Path(__file__).with_name("api.md")
PACKAGES = [
    *("windshed", "windshed.catalogs", "windshed.catalogs.ingest", "windshed.catalogs.synthetic"),
    "windshed.kernels",
    *(f"windshed.pipelines.{stage}" for stage in loadable()),
    *("windshed.pipelines", "windshed.report"),
]
_INTRODUCTION = """# Python API

These are all the public names. They keep working in later versions, as do the commands, the study
keys and the stored result. All else is internal, and pickles are not promised to last. `make docs`
writes this page from the docstrings, whose examples run beside the folder `windshed-demo`.

A stage has a settings model, whose fields are the keys of its [study section](study-reference.md),
and functions that return lazy xarray objects and need no study. Each takes the results of earlier
ones, lazy or stored. Compute a small result that is used again, such as a mapping, or it is made
anew each time.
"""
_LISTS = ("Parameters", "Attributes", "Returns", "Raises")


def public(package: str) -> dict[str, Any]:
    """A package's public functions and classes."""
    module = import_module(package)
    found = {name: getattr(module, name) for name in module.__all__}
    return {name: value for name, value in found.items() if not inspect.ismodule(value)}


def sections(docstring: str) -> dict[str, str]:
    """By their underlined headings. The text before the first has the heading ""."""
    text, *parts = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", docstring)
    return {"": text.strip()} | dict(zip(parts[::2], map(str.strip, parts[1::2]), strict=True))


def page() -> str:
    parts = [_INTRODUCTION, "| Package | Names |\n|---|---|"]
    for package in PACKAGES:
        links = (f"[`{name}`](#{name.lower()})" for name in public(package))
        parts[-1] += f"\n| [`{package}`](#{package.replace('.', '')}) | {', '.join(links)} |"
    for package in PACKAGES:
        parts += [f"## `{package}`", inspect.getdoc(import_module(package)) or ""]
        for name, value in public(package).items():
            parts += [f"### `{name}`", *_entry(name, value)]
    return "\n\n".join(part.strip("\n") for part in parts if part) + "\n"


def _entry(name: str, value: Any) -> Iterator[str]:
    is_model = inspect.isclass(value) and issubclass(value, BaseModel | Exception)
    if not is_model and (inspect.isfunction(value) or "Parameters" in value.__doc__):
        yield f"`{name}{_signature(value)}`"
    for heading, text in sections(inspect.getdoc(value) or "").items():
        if heading == "Examples":
            yield f"```pycon\n{text}\n```"
        elif heading in _LISTS and re.match(r"[^\n]+\n    ", text):
            yield _table(heading, text)
        else:
            yield f"**{heading}.** {text}" if heading else text


def _signature(value: Any) -> str:
    """Without the types, which `help` shows. A default that is not a plain value reads `...`."""
    parameters = [
        p.replace(annotation=p.empty, default=_default(p.default))
        for p in inspect.signature(value).parameters.values()
    ]
    return str(inspect.Signature(parameters)).replace("=Ellipsis", "=...")


def _default(value: Any) -> Any:
    is_plain = isinstance(value, str | float | int | tuple | None)
    return value if is_plain or value is inspect.Parameter.empty else ...


def _table(heading: str, text: str) -> str:
    rows = [f"| {heading} | |", "|---|---|"]
    for name, meaning in re.findall(r"(?m)^(\S.*)\n?((?:    .*\n?|\n)*)", text):
        meaning = " ".join(meaning.split()).replace("|", r"\|")
        rows.append(f"| `{name}` | {meaning} |")
    return "\n".join(rows)


if __name__ == "__main__":
    PAGE.write_text(page())
