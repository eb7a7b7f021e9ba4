"""Digests of the installed code: the same in a wheel or a checkout, anywhere, with any line ends.

This also runs as text beside a windshed that lacks it, so it imports only the version from there.
"""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from importlib.util import find_spec

import windshed.version

CHANGED = " changed to "  # joins two digests of files that changed beneath a running process

# In a checkout, each of these lies beside the package's own folder.
_LAYERS = ("catalogs", "core", "deploy", "kernels", "pipelines")
_SHIPPED = (".py", ".yaml", ".html", ".css")
_OUTSIDE = (
    *(".py", ".so", ".pyd", ".yaml", ".yml", ".json", ".toml"),
    *(".csv", ".txt", ".geojson", ".npy", ".npz", ".nc", ".parquet"),
)
# These only show results, or start clusters.
_STORES_NOTHING = tuple(
    f"windshed/{name}"
    for name in (
        *("__main__.py", "cli.py", "commands/", "cube.py", "deploy/", "export/", "report/"),
        *("study/cost.py", "study/notebook.py"),
    )
)


class Package:
    """A package's files. Python imports lazily, so a process may hold both their states."""

    def __init__(self, places: Mapping[str, str], endings: tuple[str, ...]) -> None:
        self.paths = dict(_files(places, endings))
        self._places, self._endings = places, endings
        self._loaded = _hashes(self.paths)

    def digest(self, is_wanted: Callable[[str], bool] = lambda name: True) -> str:
        """Of the wanted files as they were first seen, and also as they are now if that differs."""
        now = {name: path for name, path in _files(self._places, self._endings) if is_wanted(name)}
        loaded = {name: hashed for name, hashed in self._loaded.items() if is_wanted(name)}
        return CHANGED.join(dict.fromkeys([_combined(loaded), _combined(_hashes(now))]))


_seen: dict[str, Package] = {}


def package(name: str) -> Package:
    """Call it before the package is imported, or as soon after as can be."""
    if name not in _seen or not _seen[name].paths:  # one that was absent may be installed now
        layers = [f"{name}.{layer}" for layer in _LAYERS if name == "windshed"]
        _seen[name] = Package(_places([name, *layers]), _SHIPPED if layers else _OUTSIDE)
    return _seen[name]


def values_digest(name: str) -> str:
    """Of all in a package that can change what a step stores."""
    return package(name).digest(lambda file: not file.startswith(_STORES_NOTHING))


def installed(outside: Iterable[str] = ()) -> dict[str, str]:
    """What this process has of windshed, and of those of the outside packages that it finds."""
    # The manifests in deploy/ are for users to edit. Another package may not ship all its data.
    code = package("windshed").digest(lambda file: _is_python(file) or "/deploy/" not in file)
    others = {name: package(name).digest(_is_python) for name in outside if package(name).paths}
    return {name: described(name, each) for name, each in ({"windshed": code} | others).items()}


def described(name: str, digest: str) -> str:
    version = f" {windshed.version.VERSION}" if name == "windshed" else ""
    return f"{name}{version} (code {digest})"


def _is_python(file: str) -> bool:
    return file.endswith(".py")


def _places(modules: Iterable[str]) -> dict[str, str]:
    """The folder of each package or the file of each module, by its name inside a wheel."""
    places: dict[str, str] = {}
    for module in modules:
        try:
            spec = find_spec(module)
        except (ImportError, ValueError):
            continue
        name = module.replace(".", "/")
        if spec and spec.submodule_search_locations:
            first, *others = spec.submodule_search_locations  # a namespace package has several
            places |= {name: first} | {f"{name}/{i}": path for i, path in enumerate(others)}
        elif spec and spec.origin:
            places[name + os.path.splitext(spec.origin)[1]] = spec.origin
    return places


def _files(places: Mapping[str, str], endings: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """Less what editors and Python leave lying about."""
    for name, path in places.items():
        if name.endswith(endings):
            yield name, path
            continue
        try:
            entries = [each for each in os.scandir(path) if not each.name.startswith(".")]
        except OSError:  # it is being upgraded
            continue
        inside = {
            f"{name}/{each.name}": each.path
            for each in entries
            if each.name.endswith(endings)
            or (each.name.isidentifier() and each.name != "__pycache__" and each.is_dir())
        }
        yield from _files({key: inside[key] for key in inside.keys() - places.keys()}, endings)


def _hashes(paths: Mapping[str, str]) -> dict[str, bytes]:
    hashes = {}
    for name, path in paths.items():
        try:
            with open(path, "rb", buffering=0) as file:
                content = file.read()
        except OSError:  # such as a link to a file that has been deleted
            continue
        if b"\r" in content:
            content = content.replace(b"\r\n", b"\n")
        hashes[name] = hashlib.sha256(content).digest()
    return hashes


def _combined(hashes: Mapping[str, bytes]) -> str:
    parts = (name.encode(errors="replace") + hashes[name] for name in sorted(hashes))
    return hashlib.sha256(b"".join(parts)).hexdigest()[:12]
