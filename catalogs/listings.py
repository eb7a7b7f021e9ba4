"""What the Intake catalogs list: the user's files first, then the shipped ones. Opens no data."""

import os
import re
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from windshed.catalogs.yaml_files import read_yaml
from windshed.core.storage.files import Location, is_url, locate, redact
from windshed.errors import InputError, suggestion

SHIPPED = sorted(str(file) for file in Path(__file__).parent.glob("*.yaml"))

# As in PATH, but the colon of "s3://" and that of a port separate nothing.
_SEPARATOR = re.compile(rf"{os.pathsep}(?!//|\d+/)")
_SECRET_KEY = re.compile(
    r"secret|token|passw|auth(?!or)|authoriz|credential|key$|storage_options|headers", re.I
)


@dataclass(frozen=True)
class Listing:
    """One entry as its catalog spells it, with its templates not yet filled in."""

    name: str
    file: str
    description: str
    metadata: dict[str, Any] = field(repr=False)
    content: dict[str, Any] = field(repr=False)
    """The whole catalog."""

    def __str__(self) -> str:
        where = "" if self.file in SHIPPED else f" in {redact(self.file)}"
        return f"catalog:{self.name}{where}"


def list_entries(catalog: Location | None = None) -> list[Listing]:
    """The entries of `catalog`, WINDSHED_CATALOGS and windshed; the first of a name wins."""
    named = [catalog, *_SEPARATOR.split(os.environ.get("WINDSHED_CATALOGS", ""))]
    found: dict[str, Listing] = {}
    for file in [*(absolute(file) for file in named if file), *SHIPPED]:
        content = _read_shipped(file) if file in SHIPPED else read_catalog(file)
        for name, entry in _named_entries(content).items():
            metadata = _mapping(entry.get("metadata"))
            description = entry.get("description") or metadata.get("description") or ""
            found.setdefault(name, Listing(name, file, str(description).strip(), metadata, content))
    return list(found.values())


def find_entry(name: str, catalog: Location | None = None) -> Listing:
    name = name.removeprefix("catalog:").strip()
    listings = {listing.name: listing for listing in list_entries(catalog)}
    if name not in listings:
        raise InputError(
            f"catalog:{redact(name)}: no catalog has this entry. {suggestion(name, listings)} "
            "Name a catalog of your own with the option `catalog` or in WINDSHED_CATALOGS."
        )
    return listings[name]


def describe(listing: Listing) -> dict[str, Any]:
    """What is safe to show: no template is filled in, and no storage option is included."""
    facts = {"name": listing.name, "description": listing.description, "catalog": listing.file}
    shown: dict[str, Any] = _without_secrets(listing.metadata)
    shown |= {"address": _with_dollar_names(_address(listing))}
    if needed := required_environment(listing):
        shown["environment"] = {
            variable: f"{meaning} ({'set' if os.environ.get(variable) else 'not set'})"
            for variable, meaning in needed.items()
        }
    return facts | shown


def required_environment(listing: Listing) -> dict[str, str]:
    """The environment variables that an entry cannot do without, and what each one holds."""
    return {str(k): str(v) for k, v in _mapping(listing.metadata.get("environment")).items()}


def read_catalog(file: str) -> dict[str, Any]:
    """A catalog's data, in either of Intake's two forms."""
    content = read_yaml(file)
    section = "entries" if is_version_2(content) else "sources"
    entries = content.get(section) if isinstance(content, dict) else None
    if not isinstance(entries, dict) or not all(isinstance(e, dict) for e in entries.values()):
        raise InputError(
            f"{redact(file)}: not an Intake catalog. It needs `{section}:`, and under that each "
            "entry's name with its settings."
        )
    return {**content, section: {str(name): entry for name, entry in entries.items()}}


_read_shipped = cache(read_catalog)


def is_version_2(content: object) -> bool:
    return isinstance(content, dict) and content.get("version") == 2


def absolute(location: Location) -> str:
    """A URL as it is, and a local path in full, so that workers in other folders find it."""
    name = os.fspath(location)
    _, path = locate(name)
    is_remote = is_url(name) and not name.startswith("file://")
    return name.rstrip("/") if is_remote else os.path.normpath(path)


def _named_entries(content: dict[str, Any]) -> dict[str, dict[str, Any]]:
    if not is_version_2(content):
        return _mapping(content["sources"])
    entries = content["entries"]
    aliases = {str(name): str(key) for name, key in _mapping(content.get("aliases")).items()}
    unnamed = {key: entry for key, entry in entries.items() if key not in aliases.values()}
    return {name: entries[key] for name, key in aliases.items() if key in entries} | unnamed


def _address(listing: Listing) -> object:
    entry = _named_entries(listing.content)[listing.name]
    if not is_version_2(listing.content):
        return _mapping(entry.get("args")).get("urlpath")
    used = re.search(r"data\(([^)]+)\)", str(entry.get("kwargs")))
    data = _mapping(_mapping(listing.content.get("data")).get(used[1])) if used else {}
    return _mapping(data.get("kwargs")).get("url")


def _with_dollar_names(address: object) -> object:
    """Write the templates that name an environment variable as `$NAME`."""
    if not isinstance(address, str):
        return address
    address = re.sub(r"^\{\{ env\('(\w+)'\) or '([^']*)' \}\}$", r"\2 (or $\1)", address)
    return re.sub(r"\{\{ env\('?(\w+)'?\)(\.rstrip\('/'\))? \}\}", r"$\1", address)


def _without_secrets(value: Any) -> Any:
    if isinstance(value, dict):
        hidden = {key: "***" for key in value if _SECRET_KEY.search(str(key))}
        return {key: _without_secrets(item) for key, item in value.items()} | hidden
    return [_without_secrets(item) for item in value] if isinstance(value, list) else value


def _mapping(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}
