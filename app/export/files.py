"""Put finished files in their places, and leave alone all that is not an earlier export."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import BinaryIO

from windshed.core.storage.faults import writing
from windshed.core.storage.files import is_web, locate, redact
from windshed.errors import InputError
from windshed.version import VERSION

MARK = "Exported by windshed"  # how a later export knows the file
SIGNATURE = f"{MARK} {VERSION}"

_NOTES = ".aux.xml"  # where GDAL keeps what a file cannot hold, such as a rotated pole


@dataclass(frozen=True)
class File:
    """A file that is yet to be written."""

    name: str
    """In a folder of exports, without its ending."""
    write: Callable[[str], None]
    """Takes a local path."""
    may_replace: Callable[[BinaryIO], bool]
    """Whether the file that is there already is an earlier export."""


def is_folder(url: str) -> bool:
    if is_web(url):
        raise InputError(f"{redact(url)}: a web address cannot be written. Give a path or bucket.")
    fs, path = locate(url)
    with writing(url):
        return bool(fs.isdir(path))


def check_place(file: File, url: str) -> None:
    fs, path = locate(url)
    real = os.path.realpath(path) if "file" in fs.protocol else path
    if any(part.endswith(".zarr") for part in real.split("/")):
        raise InputError(f"{redact(url)} lies in a Zarr store. Give another --out.")
    with writing(url):
        if not fs.exists(path):
            return
        if not fs.isfile(path):
            raise InputError(f"{redact(url)} is a folder or a device. Give another --out.")
        with fs.open(path, "rb") as found:
            if fs.size(path) and not file.may_replace(found):
                raise InputError(
                    f"{redact(url)} exists and is not an earlier export of this kind, so it is "
                    "left as it is. Remove it, or give another --out."
                )


def put(file: File, url: str, confirm: Callable[[], None]) -> list[str]:
    """Write aside, and move the file to `url` once it is whole and `confirm` has not raised."""
    fs, path = locate(url)
    is_local = "file" in fs.protocol
    move = os.replace if is_local else fs.put_file
    with writing(url), _scratch(os.path.dirname(path) if is_local else None) as folder:
        file.write(partial := os.path.join(folder, "partial"))
        confirm()
        if has_notes := os.path.exists(partial + _NOTES):
            move(partial + _NOTES, path + _NOTES)
        elif fs.exists(path + _NOTES):  # those on an older file would overrule the new one
            fs.rm_file(path + _NOTES)
        move(partial, path)
    return [url, url + _NOTES] if has_notes else [url]


def _scratch(parent: str | None) -> tempfile.TemporaryDirectory[str]:
    if parent:
        with suppress(FileExistsError):  # a file of that name, which the next call reports
            os.makedirs(parent, exist_ok=True)
    return tempfile.TemporaryDirectory(prefix=".windshed-", dir=parent)
