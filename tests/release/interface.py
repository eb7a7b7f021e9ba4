"""Describe the interface of the installed windshed as plain data. To record a release's, run this
with its Python, in tests/:

    python -m release.interface NAME PATH/TO/ITS/docs/api.md

That writes release/NAME/interface.yaml.
"""

import dataclasses
import gc
import inspect
import json
import re
import sys
from importlib import import_module, metadata, resources
from pathlib import Path
from typing import Literal, get_args, get_origin
from unittest import mock

import yaml
from pydantic import BaseModel
from release.archive import HERE
from typer.core import TyperGroup

INTERFACE = "interface.yaml"
CATALOGS = ("era5.yaml", "historical.yaml")

_HEADER = "# Written by release/interface.py with the release installed. Do not edit.\n"
_PROTOCOLS = ("__getitem__", "__contains__", "__iter__", "__len__", "__call__", "_repr_html_")


def study_model_and_loader():
    """The only internal names that these tests know. No public one lists a study's keys."""
    try:
        module = import_module("windshed.study.model")
    except ModuleNotFoundError:  # where adaa367 has them
        module = import_module("windshed.pipelines.study")
    model = module.study_model() if hasattr(module, "study_model") else module.Study
    return model, module.load_study


def public_object(dotted):
    module, _, name = dotted.rpartition(".")
    return getattr(import_module(module), name)


def describe(thing):
    """A function as its arguments, and a class as those of its constructor and its members."""
    if inspect.ismodule(thing):
        return "module"
    if not inspect.isclass(thing):
        return arguments(thing)
    if issubclass(thing, Exception):
        return {base.__name__: "base" for base in thing.__mro__[1:-2]}
    members = {"()": arguments(thing)}
    if dataclasses.is_dataclass(thing):
        members |= {field.name: "attribute" for field in dataclasses.fields(thing)}
    for owner in reversed(thing.__mro__):
        for name in vars(owner) if owner.__module__.startswith("windshed") else ():
            if name in _PROTOCOLS or not name.startswith(("_", "model_")):
                member = getattr(thing, name)
                members[name] = arguments(member) if callable(member) else "attribute"
    return members


def arguments(function):
    """As in a `def`, such as ["a", "b=1", "*", "c=None"]."""
    signature = inspect.signature(function)
    plain = [
        one.replace(annotation=one.empty, default=_Shown(one.default))
        if one.default is not one.empty
        else one.replace(annotation=one.empty)
        for one in signature.parameters.values()
    ]
    kinds = [one.kind.name for one in plain]
    words = [str(one) for one in plain]
    if "KEYWORD_ONLY" in kinds and "VAR_POSITIONAL" not in kinds:
        words.insert(kinds.index("KEYWORD_ONLY"), "*")
    if "POSITIONAL_ONLY" in kinds:
        words.insert(kinds.count("POSITIONAL_ONLY"), "/")
    return words


@dataclasses.dataclass
class _Shown:
    """A default. Settings show only what was given, since they may gain fields."""

    value: object

    def __repr__(self):
        if isinstance(self.value, BaseModel):
            return f"settings({self.value.model_dump(exclude_unset=True) or ''})"
        return repr(self.value)


def commands():
    """Each command's arguments in their order, and its flags, one for each spelling."""
    return dict(_commands(_root_command(), "windshed", None))


def _root_command():
    """That which the installed `windshed` would run."""
    main = metadata.entry_points(group="console_scripts")["windshed"].load()
    with (
        mock.patch.object(TyperGroup, "main", autospec=True) as run,
        mock.patch.object(sys, "argv", ["windshed", "catalog", "list"]),
        mock.patch.object(sys, "excepthook"),
        mock.patch.object(gc, "set_threshold"),
    ):
        main()
    return run.call_args.args[0]


def _commands(command, name, parent):
    context = command.context_class(command, parent=parent, **command.context_settings)
    found = {"arguments": [], "flags": {}}
    for one in command.get_params(context):
        if one.param_type_name == "argument":
            found["arguments"].append(f"{len(found['arguments']) + 1}. {_takes(one)}")
            continue
        found["flags"] |= dict.fromkeys(sorted(one.opts), _takes(one))
        found["flags"] |= dict.fromkeys(one.secondary_opts, f"switch=not {one.opts[0]}")
    yield name, found
    for word in command.list_commands(context) if hasattr(command, "list_commands") else ():
        yield from _commands(command.get_command(context, word), f"{name} {word}", context)


def _takes(parameter):
    count = {1: "value", -1: "values"}.get(parameter.nargs, f"{parameter.nargs} values")
    kind = "switch" if getattr(parameter, "is_flag", False) else count
    repeats = " repeated" if parameter.multiple else ""
    return kind + repeats + ("" if parameter.required else f"={parameter.default}")


def study_keys():
    """Each section's keys, as in ["path", "outside=error", "outside: drop"].

    A bare key is required, "=" gives a default, and ":" a word that the key takes.
    """
    sections = {}
    _add_section(study_model_and_loader()[0], "study", None, sections)
    return sections


def _add_section(model, path, default, sections):
    words = sections.setdefault(path, [])
    for key, field in model.model_fields.items():
        value = getattr(default, key, field.get_default(call_default_factory=True))
        words.append(key if field.is_required() else f"{key}={_as_written(value)}")
        for part, inside in _parts(field.annotation):
            if get_origin(part) is Literal:
                words += [f"{key}: {choice}" for choice in get_args(part)]
            elif inspect.isclass(part) and issubclass(part, BaseModel):
                own = value if isinstance(value, part) else None
                _add_section(part, f"{path}.{key}{inside}", own, sections)


def _parts(annotation, inside=""):
    """The types within a type, with ".*" for those under a name of the user's choice."""
    yield annotation, inside
    for part in get_args(annotation):
        yield from _parts(part, inside + ".*" * (get_origin(annotation) is dict))


def _as_written(value):
    if isinstance(value, BaseModel):  # a section that is left out; its keys have the defaults
        return "null"
    is_whole = isinstance(value, float) and value.is_integer()
    return json.dumps(int(value) if is_whole else value).replace('"', "")


def catalog_entries():
    """The shipped entries' drivers and variables of the environment, by file and name."""
    files = {name: resources.files("windshed.catalogs") / name for name in CATALOGS}
    return {
        file: {
            name: [entry["driver"], *sorted(set(re.findall(r"WINDSHED_\w+", json.dumps(entry))))]
            for name, entry in yaml.safe_load(path.read_text(encoding="utf-8"))["sources"].items()
        }
        for file, path in files.items()
    }


def record(name, api_page):
    sections = re.findall(r"(?ms)^## `([\w.]+)`$(.*?)(?=^## |\Z)", Path(api_page).read_text())
    names = [
        f"{module}.{one}"
        for module, text in sections
        for one in re.findall(r"(?m)^\| `(\w+)", text)
    ]
    catalogs = catalog_entries()
    drivers = sorted({entry[0] for file in catalogs.values() for entry in file.values()})
    interface = {
        "python": {dotted: describe(public_object(dotted)) for dotted in names},
        "commands": commands(),
        "study": study_keys(),
        "catalogs": catalogs,
        "drivers": {one: arguments(public_object(one)) for one in drivers if "." in one},
    }
    text = yaml.safe_dump(interface, default_flow_style=None, sort_keys=False, width=1000)
    (HERE / name / INTERFACE).write_text(_HEADER + text)


if __name__ == "__main__":
    record(*sys.argv[1:])
