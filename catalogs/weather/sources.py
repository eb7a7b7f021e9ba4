"""Turn paths, globs, folders, URLs and archives into parts, by what the files contain."""

import gzip
import os
import posixpath
import shutil
import threading
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any

import xarray as xr

from windshed.catalogs.fingerprints import store_fingerprint
from windshed.catalogs.weather import formats, hadslp
from windshed.catalogs.weather.formats import HEAD_BYTES, Format
from windshed.catalogs.weather.options import Options
from windshed.catalogs.weather.parts import LocalCopy, Part, reading
from windshed.catalogs.weather.tabular import read_weather_table
from windshed.core.runtime.sources import read_by_workers
from windshed.core.runtime.writer import UNFINISHED, finished_key
from windshed.core.storage import archives
from windshed.core.storage.faults import accessing
from windshed.core.storage.files import (
    ZARR_ROOTS,
    Source,
    find_files,
    fingerprint,
    is_url,
    is_web,
    locate,
    redact,
)
from windshed.core.storage.retries import retry
from windshed.errors import InputError, listed

MAX_UNPACKED_BYTES = 64 * 2**30

_ARRAY_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".grib", ".grb", ".grib2", ".grb2")
_BY_NAME = (*_ARRAY_SUFFIXES, ".zip", ".nc.gz")  # so that a damaged one is not passed over
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".csv.gz", ".asc", ".asc.gz")
_UNPACKING = threading.Lock()


def open_parts(source: Source, options: Options) -> list[Part]:
    with reading(describe(source)):
        matches = find_files(source)
    return [part for match in matches for part in retry(partial(_open_match, match, options))]


def _open_match(match: str, options: Options) -> list[Part]:
    with reading(redact(match)):
        locations = _expand(match)
    parts = []
    for location, is_store in locations:
        with reading(redact(location)):
            parts += [_open_store(location)] if is_store else _open_file(location, options)
    return parts


def describe(source: Source) -> str:
    names = [source] if isinstance(source, str | os.PathLike) else source
    return listed((redact(os.fspath(name)) for name in names), most=2)


def _expand(location: str) -> list[tuple[str, bool]]:
    """The files or stores at a location, and whether they are stores."""
    fs, path = locate(location)
    if is_web(location):
        may_be_store = "?" not in location and not location.endswith(_ARRAY_SUFFIXES)
        return [(location, may_be_store and _has_any(fs, path.rstrip("/"), ZARR_ROOTS))]
    if not fs.isdir(path):
        return [(location, False)]
    found = list(_walk(fs, path))
    # Beside the downloads may lie a store that was made from them, and tables of other things.
    for wanted in ("array", "store", "table"):
        if paths := [path for path, kind in found if kind == wanted]:
            urls = map(fs.unstrip_protocol, paths) if is_url(location) else paths
            return [(url, wanted == "store") for url in urls]
    raise InputError(f"{redact(location)}: the folder holds no NetCDF, GRIB, Zarr or table.")


def _walk(fs: Any, folder: str) -> Iterator[tuple[str, str]]:
    if _has_any(fs, folder, (*ZARR_ROOTS, *UNFINISHED)):
        yield folder, "store"
        return
    for path in sorted(entry.rstrip("/") for entry in fs.ls(folder, detail=False)):
        name = posixpath.basename(path).lower()
        if name.startswith((".", "__macosx")) or name.endswith(".idx") or path == folder:
            continue
        if fs.isdir(path):
            yield from _walk(fs, path)
        elif name.endswith(_TABLE_SUFFIXES):
            yield path, "table"
        elif name.endswith(_BY_NAME) or formats.sniff(fs.cat_file(path, start=0, end=HEAD_BYTES)):
            yield path, "array"


def _has_any(fs: Any, folder: str, names: tuple[str, ...]) -> bool:
    return any(fs.exists(f"{folder}/{name}") for name in names)


def _open_store(url: str) -> Part:
    fs, path = locate(url)
    if not is_web(url) and _has_any(fs, path, UNFINISHED) and finished_key(url) is None:
        raise InputError(
            f"{redact(url)}: the store was left unfinished. Run the command that was writing it "
            "again, and it will resume."
        )
    dataset = formats.open_zarr(url, **formats.RAW)
    read_by_workers(url)
    return Part(redact(url), dataset, partial(store_fingerprint, dataset, [url]))


@dataclass(frozen=True)
class _FileToCopy:
    """A file that has to be copied to local disk: it is in an archive, or on a server."""

    location: str
    kind: Format
    version: str
    member: str | None = None
    is_gzip: bool = False

    @property
    def name(self) -> str:
        return redact(self.location) + (f"/{self.member}" if self.member else "")

    def local_path(self) -> str:
        path = formats.scratch_path(self)
        with _UNPACKING:
            if not os.path.exists(path):
                self._copy_to(f"{path}.partial")
                os.replace(f"{path}.partial", path)
        return path

    def _copy_to(self, path: str) -> None:
        with ExitStack() as stack:
            file = stack.enter_context(_open_bytes(self.location, seekable=bool(self.member)))
            if self.member:
                file = stack.enter_context(archives.open_zip(file, self.name)).open(self.member)
            content = gzip.GzipFile(fileobj=file) if self.is_gzip else file
            copy = stack.enter_context(open(path, "wb"))
            while piece := content.read(2**24):
                archives.check_bytes(copy.tell(), self.name, MAX_UNPACKED_BYTES)
                copy.write(piece)


@lru_cache(maxsize=64)
def _reopen(file: _FileToCopy, number: int) -> xr.Dataset:
    return formats.open_raw(file.local_path(), file.kind, file.name)[number]


def _open_copy(file: _FileToCopy, digest: Callable[[], str]) -> list[Part]:
    path = file.local_path()
    read_by_workers(file.location)
    with reading(file.name):
        datasets = formats.open_raw(path, file.kind, file.name)
    return [
        Part(file.name, dataset, digest, LocalCopy(path, partial(_reopen, file, number)))
        for number, dataset in enumerate(datasets)
    ]


def _open_bytes(location: str, *, seekable: bool = False) -> Any:
    """A web server may not serve ranges, so its files are streamed, or fetched whole to seek."""
    fs, path = locate(location)
    if not is_web(location):
        return fs.open(path, "rb")
    if not seekable:
        return fs.open(path, "rb", block_size=0)
    return open(formats.downloaded(location), "rb")


def _open_file(location: str, options: Options) -> list[Part]:
    name, digest = redact(location), cache(partial(fingerprint, [location]))
    with accessing(location) if is_web(location) else nullcontext():  # the first contact
        head, is_gzip = _head(location)
    if kind := formats.sniff(head):
        read_by_workers(location)
        if is_gzip or is_web(location) or (is_url(location) and kind != "netcdf4"):
            return _open_copy(_FileToCopy(location, kind, digest(), is_gzip=is_gzip), digest)
        return [Part(name, part, digest) for part in formats.open_raw(location, kind, name)]
    if head.startswith(archives.ZIP_SIGNATURE) and (members := _zipped(location, digest())):
        return [part for member in members for part in _open_copy(member, digest)]
    if hadslp.is_hadslp(head):
        return [Part(name, hadslp.read_hadslp(location), digest)]
    if location.lower().endswith(_ARRAY_SUFFIXES) and not head.startswith(archives.ZIP_SIGNATURE):
        found = f"starts with {head[:40]!r}" if head else "is empty"
        raise InputError(f"{name}: is neither NetCDF nor GRIB: it {found}. Download it again.")
    return [Part(name, read_weather_table(location, options), digest, is_table=True)]


def _head(location: str) -> tuple[bytes, bool]:
    """The first bytes of a file's content, and whether it is gzipped."""
    with _open_bytes(location) as file:
        head = file.read(HEAD_BYTES)
    if not head.startswith(archives.GZIP_SIGNATURE):
        return head, False
    with _open_bytes(location) as file:
        return gzip.GzipFile(fileobj=file).read(HEAD_BYTES), True


def _zipped(location: str, version: str) -> list[_FileToCopy]:
    """The NetCDF and GRIB files in a zip."""
    name = redact(location)
    with _open_bytes(location, seekable=True) as file, archives.open_zip(file, name) as archive:
        members = archives.files_in(archive)
        archives.check_expansion(members, name, MAX_UNPACKED_BYTES)
        kinds = {member: _kind_of(archive, member, name) for member in members}
    needed = sum(member.file_size for member, kind in kinds.items() if kind)
    if needed > (free := shutil.disk_usage(os.path.dirname(formats.scratch_path())).free):
        raise InputError(
            f"{name}: unpacks to {needed / 1e9:,.1f} GB, and the temporary folder has "
            f"{free / 1e9:,.1f} GB free. Set TMPDIR to a larger one, or unpack the file yourself."
        )
    return [_FileToCopy(location, kind, version, m.filename) for m, kind in kinds.items() if kind]


def _kind_of(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> Format | None:
    with archive.open(member) as file:
        kind = formats.sniff(file.read(HEAD_BYTES))
    if kind is None and member.filename.lower().endswith(_ARRAY_SUFFIXES):
        problem = "is neither NetCDF nor GRIB. Download it again."
        raise InputError(f"{name}: {member.filename} {problem}")
    return kind
