"""The small files of an output, in a folder or a bucket. Each call retries a transient fault."""

import os
import posixpath
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from windshed.core.storage.faults import is_missing_bucket, writing
from windshed.core.storage.files import LOCK_PREFIX, locate
from windshed.core.storage.redaction import redact
from windshed.core.storage.retries import Result, retry

PARTIAL = ".partial"  # the ending of a local file until it is whole, in Zarr's writes too

_IGNORED = {".DS_Store", "Thumbs.db", ".ipynb_checkpoints"}
_BUCKETS = {"s3", "gs", "abfs"}  # these have no folders, and asking for one creates the bucket


def exists(url: str) -> bool:
    return bool(_access(url, lambda fs, path: fs.exists(path)))


def read_file(url: str) -> bytes | None:
    """None if it is not there."""
    return _if_present(url, lambda fs, path: bytes(fs.cat_file(path)))


def names_in(url: str) -> set[str]:
    """What a folder holds, if it is there. A file holds its own name."""
    paths = _if_present(url, lambda fs, path: fs.ls(path, detail=False))
    return {posixpath.basename(path.rstrip("/")) for path in paths or ()}


def contents(url: str) -> set[str]:
    """The names in a folder, less its locks and what file browsers leave."""
    names = {name for name in names_in(url) - _IGNORED if not name.startswith(LOCK_PREFIX)}
    # Some S3 servers go on listing the folders of deleted objects for a while.
    may_be_stale = names and url.startswith("s3://")
    return set() if may_be_stale and not _access(url, _holds_a_file) else names


def _holds_a_file(fs: Any, path: str) -> bool:
    """Stops at the first, as the place may hold millions."""
    try:
        entries = fs.ls(path, detail=True)
    except FileNotFoundError:
        return False
    files = [one["name"] for one in entries if one["type"] == "file"]
    if any(not name.endswith("/") and LOCK_PREFIX not in name for name in files):
        return True
    folders = [one["name"] for one in entries if one["type"] == "directory"]
    return any(_holds_a_file(fs, one) for one in folders if one.rstrip("/") != path.rstrip("/"))


def write_file(url: str, content: bytes = b"") -> None:
    _access(url, lambda fs, path: _write(fs, path, content))


def replace_file(url: str, content: bytes) -> None:
    """Write a small file so that a kill leaves the old one or the new one, and never a part."""

    def replace(fs: Any, path: str) -> None:
        if "file" not in fs.protocol:  # an object in a bucket appears whole
            _write(fs, path, content)
        else:
            _write(fs, path + PARTIAL, content)
            os.replace(path + PARTIAL, path)

    _access(url, replace)


def remove(url: str) -> None:
    """Delete a file or a folder, if it is there."""

    def delete(fs: Any, path: str) -> None:
        if not fs.exists(path):
            return
        with suppress(FileNotFoundError):
            fs.rm(path, recursive=True)
        fs.invalidate_cache()
        # s3fs passes over the objects that it may not delete. Some servers keep empty folders.
        if any(info["type"] == "file" for info in fs.find(path, detail=True).values()):
            raise OSError(f"{redact(url)} cannot be deleted. Check that your account may do so.")

    _access(url, delete)


def _write(fs: Any, path: str, content: bytes) -> None:
    protocols = {fs.protocol} if isinstance(fs.protocol, str) else set(fs.protocol)
    if not protocols & _BUCKETS:
        fs.makedirs(posixpath.dirname(path), exist_ok=True)
    fs.pipe_file(path, content)


def _if_present(url: str, action: Callable[[Any, str], Result]) -> Result | None:
    def attempt(fs: Any, path: str) -> Result | None:
        try:
            return action(fs, path)
        except (FileNotFoundError, NotADirectoryError) as error:
            if is_missing_bucket(error):
                raise
            return None

    return _access(url, attempt)


def _access(url: str, action: Callable[[Any, str], Result]) -> Result:
    def attempt() -> Result:
        with writing(url):
            return action(*locate(url))

    return retry(attempt)
