"""Write study-reference.md from the study model: python docs/make_study_reference.py"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from windshed.pipelines.shared.technology import KindSettings, kind_named, kind_names
from windshed.study.model import study_model, summary_of

PAGE = Path(__file__).with_name("study-reference.md")
_INTRODUCTION = """# Study reference

Every key of a study file. Paths are relative to the file, and a bare path stands for `{path: ...}`.
An unknown key is an error. Dates, boxes, units and power curves follow the
[conventions](conventions.md). `python docs/make_study_reference.py` makes this page from the model.
"""
_BOUNDS = {"gt": "above", "ge": "from", "lt": "below", "le": "up to"}


def page() -> str:
    return "\n".join([_INTRODUCTION, *_sections(study_model(), "", {})])


def _sections(model: type[BaseModel], path: str, seen: dict[type, str]) -> Iterator[str]:
    """One table for each model, under the first key that uses it."""
    seen[model] = path
    rows, nested = [], []
    for key, field in model.model_fields.items():
        inner = list(_models_in(field.annotation))
        for each in inner:
            if each not in seen:
                name = f"{path}.{key}".lstrip(".")
                if name in seen.values():  # the key's other form is known by its own keys
                    name += f".{{{','.join(each.model_fields)}}}"
                nested += _sections(each, name, seen)
        rows.append(_row(key, field, [seen[each] for each in inner]))
    heading = f"## `{path}`" if path else "## Top level"
    summary = summary_of(model)
    yield "\n".join(
        [heading, "", summary, "", "| Key | Default | Meaning |", "|---|---|---|", *rows, ""]
    )
    yield from nested


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        is_any_kind = annotation is KindSettings
        kinds = (kind_named(name).settings_model for name in kind_names())
        yield from kinds if is_any_kind else [annotation]
    for part in get_args(annotation):
        yield from _models_in(part)


def _choices(annotation: Any) -> Iterator[str]:
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    for part in get_args(annotation):
        yield from _choices(part)


def _row(key: str, field: FieldInfo, sections: list[str]) -> str:
    meaning = " ".join((field.description or "").split())
    limits = [
        f"{word} {getattr(rule, name):g}"
        for rule in field.metadata
        for name, word in _BOUNDS.items()
        if hasattr(rule, name)
    ]
    if limits:
        meaning += f" {' '.join(limits).capitalize()}."
    choices = list(_choices(field.annotation))
    if not all(choice.isidentifier() and choice in meaning for choice in choices):
        meaning += f" Takes {' or '.join(f'`{choice}`' for choice in choices)}."
    links = [f"[`{name}`](#{re.sub(r'[.,{}]', '', name)})" for name in dict.fromkeys(sections)]
    if links:
        meaning += f" See {' or '.join(links)}."
    return f"| `{key}` | {_default(field)} | {meaning} |"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    if field.default is None or isinstance(field.default, BaseModel):
        return ""
    text = f"{field.default:.4g}" if isinstance(field.default, float) else json.dumps(field.default)
    return f"`{text.replace(chr(34), '')}`"


if __name__ == "__main__":
    PAGE.write_text(page())
