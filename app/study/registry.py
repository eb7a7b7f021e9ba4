"""The installed stages, ours and other packages' alike. Each is imported when it is first used."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache
from graphlib import CycleError, TopologicalSorter
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from windshed import source_code
from windshed.errors import InputError, listed, suggestion
from windshed.pipelines.headlines import Headline, HeadlineTable
from windshed.pipelines.stage import Stage

GROUP = "windshed.stages"
# The hooks of an editable install, and what many distributions ship by mistake.
_NOT_THEIRS = re.compile(r"_+editable.*|windshed|tests?|docs|examples")


@cache
def _entry_points() -> metadata.EntryPoints:
    return metadata.entry_points(group=GROUP)


def stage_names() -> list[str]:
    return sorted(_entry_points().names)


def load_stage(name: str) -> Stage[Any]:
    entries = {entry.value: entry for entry in _entry_points().select(name=name)}
    if not entries:
        raise InputError(f"No stage '{name}' is installed. {suggestion(name, stage_names())}")
    if len(entries) > 1:
        raise InputError(f"Two stages are called '{name}': {listed(entries)}. Uninstall one.")
    ((where, entry),) = entries.items()
    try:
        for package in _packages(entry):
            source_code.package(package)  # its files as they are loaded
        stage = entry.load()
    except Exception as error:  # another package's import may fail in any way
        raise InputError(f"The stage '{name}' cannot be loaded from {where}: {error}") from error
    if not isinstance(stage, Stage) or stage.name != name:
        raise InputError(f"{where} must be a Stage with the name of its entry point, '{name}'.")
    return stage


def outside_versions(names: Iterable[str]) -> dict[str, str]:
    """The version of each package but windshed that defines one of these stages."""
    packages = (_entry_points()[name].dist for name in names)
    return {each.name: each.version for each in packages if each and each.name != "windshed"}


def outside_packages(names: Iterable[str]) -> list[str]:
    """What Python imports of each distribution but windshed that defines one of these stages."""
    return sorted({package for name in names for package in _packages(_entry_points()[name])})


def _packages(entry: metadata.EntryPoint) -> set[str]:
    """That of the entry point, and the others of its distribution."""
    if entry.module.startswith("windshed."):
        return set()
    modules = {entry.module}
    if entry.dist:  # an editable install lists none of its files, but setuptools names the packages
        modules |= set((entry.dist.read_text("top_level.txt") or "").split())
        files = (file for file in entry.dist.files or () if file.suffix == ".py")
        modules |= {".".join(file.with_suffix("").parts) for file in files}
    tops = {module.partition(".")[0] for module in modules}
    return {top for top in tops if top.isidentifier() and not _NOT_THEIRS.fullmatch(top)}


def loadable(names: Iterable[str] | None = None) -> dict[str, Stage[Any]]:
    """By position, less any that is missing or broken, for work that can do without it."""
    stages = {}
    for name in stage_names() if names is None else names:
        with suppress(InputError):
            stages[name] = load_stage(name)
    return {name: stages[name] for name in sorted(stages, key=_position)}


def _position(name: str) -> tuple[float, str]:
    return load_stage(name).position, name


def report_template(module: str) -> Path:
    """The template beside a report module, which is not imported for this."""
    found = find_spec(module)
    return Path(found.origin if found and found.origin else f"{module}.py").with_suffix(".html")


def running_order(needs: Mapping[str, Iterable[str]]) -> list[str]:
    """Each stage after those that it needs, and otherwise by its position."""
    sorter, ready, order = TopologicalSorter(needs), list[str](), list[str]()
    try:
        sorter.prepare()
    except CycleError as error:
        raise InputError(f"These stages need each other: {listed(error.args[1][1:])}.") from None
    while ready := [*ready, *sorter.get_ready()]:
        ready.sort(key=_position)
        order.append(ready.pop(0))
        sorter.done(order[-1])
    return order


def headlines(stages: Sequence[str], summary: Mapping[str, Any]) -> Iterator[Headline]:
    for stage in filter(None, map(loadable(stages).get, stages)):
        found = stage.headline(summary)
        yield from [found] if isinstance(found, str | HeadlineTable) else found
