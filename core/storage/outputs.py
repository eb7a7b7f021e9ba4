"""The small files of an output, in a folder or a bucket. Each call retries a transient fault."""

import asyncio
import os
import posixpath
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from fsspec.asyn import sync

from windshed.core.storage import s3
from windshed.core.storage.faults import is_missing_bucket, is_transient, writing
from windshed.core.storage.files import is_of_lock, is_url, locate
from windshed.core.storage.redaction import redact
from windshed.core.storage.retries import Result, retry

PARTIAL = ".partial"  # the ending of a local file until it is whole, in Zarr's writes too

_IGNORED = {".DS_Store", "Thumbs.db", ".ipynb_checkpoints"}
_BUCKETS = {"s3", "s3a", "gs", "gcs", "abfs", "az"}


def exists(url: str) -> bool:
    return bool(access(url, lambda fs, path: fs.exists(path)))


def read_file(url: str) -> bytes | None:
    """None if it is not there."""
    return read_files([url])[url]


def read_files(urls: Iterable[str]) -> dict[str, bytes | None]:
    """Files of one output, which a bucket is asked for all at once."""
    urls = list(urls)
    if not urls or not is_bucket(urls[0]):
        return {url: _if_present(url, lambda fs, path: bytes(fs.cat_file(path))) for url in urls}

    async def read(fs: Any, url: str) -> bytes | None:
        path = fs._strip_protocol(url)
        try:
            return await s3.read(fs, path) if s3.is_s3(url) else bytes(await fs._cat_file(path))
        except FileNotFoundError as error:
            if is_missing_bucket(error):
                raise
            return None

    return all_at_once(read, urls)


def is_bucket(url: str) -> bool:
    """It has no folders and cannot rename, and each request takes its time."""
    return url.partition("://")[0] in _BUCKETS and is_url(url)


def all_at_once(
    request: Callable[[Any, str], Awaitable[Result]], urls: Iterable[str]
) -> dict[str, Result]:
    """Ask a bucket's file system about each URL. Only what has failed is asked again."""
    urls, replies = list(urls), dict[str, Result]()

    async def ask(fs: Any, left: Iterator[str], errors: dict[str, Exception]) -> None:
        for url in left:
            try:
                replies[url] = await request(fs, url)
            except Exception as error:
                errors[url] = error
                return

    async def ask_all(fs: Any) -> dict[str, Exception]:
        left, errors = iter([url for url in urls if url not in replies]), dict[str, Exception]()
        await asyncio.gather(*(ask(fs, left, errors) for _ in urls[: s3.CONNECTIONS]))
        return errors

    def attempt() -> None:
        with writing(urls[0]):
            fs, _ = locate(urls[0])
            errors = sync(fs.loop, ask_all, fs)
        for url in sorted(errors, key=lambda url: is_transient(errors[url])):
            with writing(url):
                raise errors[url]

    if urls:
        retry(attempt)
    return {url: replies[url] for url in urls}


def names_in(url: str) -> set[str]:
    """What a folder holds, if it is there."""
    if s3.is_s3(url):
        sizes = access(url, lambda fs, path: sync(fs.loop, s3.short_listing, fs, path))
        if sizes is not None:
            return set(sizes) - {""}  # which stands for the folder itself
    return _listed(url)


def _listed(url: str) -> set[str]:
    """A file holds its own name."""
    paths = _if_present(url, lambda fs, path: fs.ls(path, detail=False))
    return {posixpath.basename(path.rstrip("/")) for path in paths or ()}


def contents(url: str) -> set[str]:
    """The names in a folder, less its locks and what file browsers leave."""
    names = {name for name in _listed(url) - _IGNORED if not is_of_lock(name)}
    # Some S3 servers go on listing the folders of deleted objects for a while.
    may_be_stale = names and url.startswith("s3://")
    return set() if may_be_stale and not access(url, _holds_a_file) else names


def _holds_a_file(fs: Any, path: str) -> bool:
    """Stops at the first, as the place may hold millions."""
    try:
        entries = fs.ls(path, detail=True)
    except FileNotFoundError:
        return False
    files = [one["name"] for one in entries if one["type"] == "file"]
    if any(not name.endswith("/") and not is_of_lock(name) for name in files):
        return True
    folders = [one["name"] for one in entries if one["type"] == "directory"]
    return any(_holds_a_file(fs, one) for one in folders if one.rstrip("/") != path.rstrip("/"))


def write_file(url: str, content: bytes = b"") -> None:
    if is_bucket(url):
        upload({url: content})
    else:
        access(url, lambda fs, path: _write(fs, path, content))


def upload(files: Mapping[str, bytes]) -> None:
    """Write objects to a bucket, all at once."""

    async def write(fs: Any, url: str) -> None:
        path, content = fs._strip_protocol(url), files[url]
        await (s3.write(fs, path, content) if s3.is_s3(url) else fs._pipe_file(path, content))

    all_at_once(write, files)


def replace_file(url: str, content: bytes) -> None:
    """Write a small file so that a kill leaves the old one or the new one, and never a part."""

    def replace(fs: Any, path: str) -> None:
        if "file" not in fs.protocol:  # an object in a bucket appears whole
            _write(fs, path, content)
        else:
            _write(fs, path + PARTIAL, content)
            os.replace(path + PARTIAL, path)

    access(url, replace)


def remove(url: str) -> None:
    """Delete a file or a folder, if it is there."""
    if s3.is_s3(url):
        delete_objects(in_thousands(objects_at([url])[url]))
        return

    def delete(fs: Any, path: str) -> None:
        if not fs.exists(path):
            return
        with suppress(FileNotFoundError):
            fs.rm(path, recursive=True)
        fs.invalidate_cache()
        if any(info["type"] == "file" for info in fs.find(path, detail=True).values()):
            raise _undeletable(url)

    access(url, delete)


def objects_at(urls: Iterable[str]) -> dict[str, list[str]]:
    """For each S3 address, the URLs of the object there and of those below it."""

    async def listed(fs: Any, url: str) -> list[str]:
        protocol, _, path = url.partition("://")
        return [f"{protocol}://{found}" for found in await s3.objects(fs, path)]

    return all_at_once(listed, urls)


def delete_objects(requests: Sequence[Sequence[str]]) -> None:
    """Each request to S3 deletes up to a thousand URLs, of which the last is in no other."""
    by_last = {urls[-1]: dict.fromkeys(urls) for urls in requests}

    async def delete(fs: Any, last: str) -> None:
        if not await s3.delete(fs, [url.partition("://")[2] for url in by_last[last]]):
            raise _undeletable(last)

    all_at_once(delete, by_last)


def in_thousands(urls: list[str]) -> list[list[str]]:
    return [urls[start : start + s3.MOST_DELETED] for start in range(0, len(urls), s3.MOST_DELETED)]


def _undeletable(url: str) -> OSError:
    return OSError(f"{redact(url)} cannot be deleted. Check that your account may do so.")


def _write(fs: Any, path: str, content: bytes) -> None:
    protocols = {fs.protocol} if isinstance(fs.protocol, str) else set(fs.protocol)
    if not protocols & _BUCKETS:  # asking one for a folder would create the bucket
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

    return access(url, attempt)


def access(url: str, action: Callable[[Any, str], Result]) -> Result:
    def attempt() -> Result:
        with writing(url):
            return action(*locate(url))

    return retry(attempt)
