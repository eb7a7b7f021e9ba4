"""Find, read and fingerprint input files. Every location is a path, a glob or an fsspec URL."""

import glob
import hashlib
import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit, urlunsplit

import fsspec
from fsspec.asyn import sync

from windshed.core.storage import s3
from windshed.core.storage.faults import accessing
from windshed.core.storage.redaction import redact as redact
from windshed.core.storage.snapshot import Remembering, snapshot_name
from windshed.errors import InputError

Location = str | os.PathLike[str]
Source = Location | Sequence[Location]

LOCK_PREFIX = ".windshed-lock-"
STAGING_PREFIX = ".windshed-staging-"
ZARR_ROOTS = (".zmetadata", "zarr.json", ".zgroup")

_HASHED_BYTES = 64 * 2**20  # a larger file is known by its size and time stamp
_SIDECARS = (".shx", ".dbf", ".prj", ".cpg")
_VERSION_FIELDS = ("size", "mtime", "ETag", "etag", "LastModified", "updated", "created")
_SAMPLE_BYTES = 2**16


def is_url(location: str) -> bool:
    return "://" in location


def is_web(location: str) -> bool:
    return location.startswith(("http://", "https://"))


def is_of_lock(path: str) -> bool:
    """Whether a name or a path is of something that comes and goes with a run's lock."""
    return LOCK_PREFIX in path or STAGING_PREFIX in path


def locate(location: str, **storage_options: Any) -> tuple[Any, str]:
    """The file system of a location, and its path there."""
    try:
        fs, path = fsspec.url_to_fs(location, **s3.options(location, storage_options))
    except (ValueError, ImportError) as error:
        raise InputError(
            f"{redact(location)}: cannot use this address ({redact(error)}). Check what stands "
            "before '://', or install the package for it."
        ) from None
    fs.invalidate_cache()  # workers, other runs and users write behind a bucket's cached listings
    is_remembered = snapshot_name() and s3.is_s3(location) and not fs.version_aware
    return (Remembering(fs) if is_remembered else fs), path


def find_files(source: Source) -> list[str]:
    """Every file or store that a source names, in order. A name with no match is an error."""
    names = [source] if isinstance(source, str | os.PathLike) else source
    found = [match for name in names for match in _matches(os.fspath(name))]
    if not found:
        raise InputError("No input file was given.")
    return list(dict.fromkeys(found))


def _matches(name: str) -> list[str]:
    if is_web(name):  # "?" starts a query, and nothing can be listed
        return [name]
    fs, path = locate(name)
    with accessing(name):
        if not (paths := _expanded(fs, path)):
            fs.ls(path)  # its error tells a missing bucket from a missing file
            raise FileNotFoundError
    is_local = "file" in fs.protocol
    return [path if is_local else fs.unstrip_protocol(path) for path in paths]


def _expanded(fs: Any, path: str) -> list[str]:
    return [path] if fs.exists(path) else sorted(fs.glob(path)) if glob.has_magic(path) else []


def sidecars(location: str) -> dict[str, str]:
    """Where the other parts of a shapefile would be, by their endings. Other files have none."""
    url = urlsplit(location) if is_web(location) else None
    stem, ending = os.path.splitext(url.path if url else location)
    if ending.lower() != ".shp":
        return {}
    paths = {own: stem + (own.upper() if ending.isupper() else own) for own in _SIDECARS}
    return {own: urlunsplit(url._replace(path=at)) if url else at for own, at in paths.items()}


def read_bytes(location: Location, limit: int) -> bytes:
    """A whole file, refused at once if it holds more than `limit` bytes."""
    location = os.fspath(location)
    fs, path = locate(location)
    with accessing(location):
        if (fs.size(path) or 0) <= limit:  # a server need not state the size, or the true one
            if s3.is_s3(location):
                return bytes(fs.cat_file(path))
            with fs.open(path, "rb") as file:
                pieces = iter(lambda: file.read(min(2**24, limit + 1 - file.tell())), b"")
                content = b"".join(pieces)
            if len(content) <= limit:
                return content
    raise InputError(f"{redact(location)}: larger than the limit of {limit / 2**20:,.0f} MiB.")


def fingerprint(locations: Iterable[str]) -> str:
    """A digest that changes with the files, their sidecars, and any file inside a folder."""
    digest = hashlib.sha256()
    for location in locations:
        fs, path = locate(location)
        beside = [locate(sidecar)[1] for sidecar in sidecars(location).values()]
        with accessing(location):
            for part in (path, *filter(fs.exists, beside)):
                digest.update(_identity(fs, part))
    return digest.hexdigest()[:16]


def listings(location: str, **storage_options: Any) -> list[bytes]:
    """For each folder that a location names, the names and versions of all its files."""
    fs, pattern = locate(location, **storage_options)
    return [_listing(fs, path) for path in _expanded(fs, pattern)]


def quick_digest(location: str, **storage_options: Any) -> str | None:
    """A quick digest of a file or store, to compare between machines. None if it is not there.

    Time stamps play no part, so a copy on a worker's own disk has the same one.
    """
    fs, pattern = locate(location, **storage_options)
    is_exact = is_web(location) or (
        s3.is_s3(location) and not glob.has_magic(pattern) and "/" in pattern
    )
    for path in [pattern] if is_exact else _expanded(fs, pattern)[:1]:
        if "file" in fs.protocol:
            sample = b"".join(map(_head_and_tail, _sample_files(path)))
            return hashlib.sha256(sample).hexdigest()[:16]
        roots = [] if "?" in path else [f"{path.rstrip('/')}/{root}" for root in ZARR_ROOTS]
        if s3.is_s3(location) and (found := sync(fs.loop, s3.first_of, fs, [*roots, path])):
            return repr(found)
        for file in filter(fs.exists, [*roots, path]):
            with suppress(FileNotFoundError):
                return repr([fs.info(file).get(field) for field in ("size", "ETag")])
    return None


def _sample_files(path: str) -> list[str]:
    """A local file, or a store's metadata and the last chunk of each of its arrays."""
    if not os.path.isdir(path):
        return [path]
    names = [name for name in os.listdir(path) if name in ZARR_ROOTS or not name.startswith(".")]
    return [file for name in sorted(names) for file in _last_file(f"{path}/{name}")]


def _last_file(path: str) -> list[str]:
    if not os.path.isdir(path):
        return [path]
    last = max(set(os.listdir(path)) - {"zarr.json"}, default=None)
    return _last_file(f"{path}/{last}") if last else []


def _head_and_tail(path: str) -> bytes:
    with open(path, "rb") as file:
        head, size = file.read(_SAMPLE_BYTES), file.seek(0, os.SEEK_END)
        file.seek(max(0, size - _SAMPLE_BYTES))
        return b"%d" % size + head + file.read()


def _identity(fs: Any, path: str) -> bytes:
    if isinstance(fs, Remembering) and fs.is_small(path):  # which it knows without asking
        return fs.cat_file(path)
    info = fs.info(path)
    if info["type"] == "directory":
        return _listing(fs, path)
    return bytes(fs.cat_file(path)) if (info["size"] or 0) <= _HASHED_BYTES else _version(info)


def _listing(fs: Any, path: str) -> bytes:
    files = fs.find(path, detail=True)
    names = sorted(name for name in files if not is_of_lock(name))
    return b"".join(name.removeprefix(path).encode() + _version(files[name]) for name in names)


def _version(info: dict[str, Any]) -> bytes:
    return repr([info.get(field) for field in _VERSION_FIELDS]).encode()
