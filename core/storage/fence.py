"""Change an output so that nothing of a run that has lost its lock arrives, however late it is.

Looking at the lock and then writing would not do, as a process can stall between the two. So no
file is written in its place. It goes to the run's staging folder, the writer looks at the lock,
and then the file is renamed, or copied by the bucket's server. The next run deletes the lock, and
then the staging folder. If the writer saw its lock, the file was staged before that and is gone,
so the rename or the copy fails.
"""

import asyncio
import errno
import os
import posixpath
import shutil
import uuid
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from windshed.core.storage import s3
from windshed.core.storage.files import is_of_lock, locate
from windshed.core.storage.lock import require_held, staging_of
from windshed.core.storage.outputs import (
    access,
    all_at_once,
    delete_objects,
    in_thousands,
    is_bucket,
    names_in,
    objects_at,
    remove,
    upload,
)
from windshed.core.storage.redaction import redact
from windshed.core.storage.retries import pausing, retry

Files = Mapping[str, bytes | None]
"""Contents by URL. None is for a marker, whose content does not matter."""


def commit(lock: str, *rounds: Files, pauses_s: Sequence[float] | None = None) -> None:
    """Write files, each whole or not at all, and those of a round before any of the next."""
    write = _copy_in if is_bucket(lock) else _move_in

    def attempt() -> None:
        try:
            write(lock, rounds)
        except FileNotFoundError:
            require_held(lock)
            raise OSError(
                f"{redact(staging_of(lock))}: something else has removed files."
            ) from None

    with pausing(pauses_s):
        retry(attempt)


def discard(
    lock: str, urls: Iterable[str], vouchers: Sequence[str] = (), keep: Collection[str] = ()
) -> None:
    """Delete files or folders, but for locks and the names to `keep` in them.

    The `vouchers`, the files in a folder which say that it is whole, go first. A bucket cannot be
    made to refuse a late deletion. So each request to S3 names them again, and one that comes
    late leaves what it has damaged unfinished, for all to see.
    """

    def is_doomed(path_in_folder: str) -> bool:
        name = path_in_folder.partition("/")[0]
        return name not in keep and not is_of_lock(name)

    if s3.is_s3(lock):
        _delete_objects(lock, list(urls), vouchers, is_doomed)
        return
    for url in urls:
        parts = [*vouchers, *filter(is_doomed, sorted(names_in(url)))] if keep else vouchers
        for doomed in [f"{url}/{name}" for name in parts] + [url] * (not keep):
            access(doomed, partial(_move_out, lock, doomed))


def _delete_objects(
    lock: str, urls: list[str], vouchers: Sequence[str], is_doomed: Callable[[str], bool]
) -> None:
    first, rest, size = [], [], s3.MOST_DELETED - len(vouchers)
    for url, objects in objects_at(urls).items():
        if found := [one for one in objects if is_doomed(one.removeprefix(url).lstrip("/"))]:
            own = [f"{url}/{name}" for name in vouchers]
            first += own
            rest += [own + found[start : start + size] for start in range(0, len(found), size)]
    for requests in (in_thousands(first), rest):
        if requests:
            require_held(lock)
            delete_objects(requests)


def _new_name(lock: str) -> str:
    return f"{staging_of(lock)}/{uuid.uuid4().hex}"


def _move_in(lock: str, rounds: Sequence[Files]) -> None:
    files = {url: content for one in rounds for url, content in one.items()}

    def write(fs: Any, _: str) -> None:
        staged = {url: _new_name(lock_path) for url in files}
        try:
            for url, content in files.items():
                fs.pipe_file(staged[url], content or b"")
            require_held(lock)
            for url in files:
                _rename(fs, staged[url], fs._strip_protocol(url))
                del staged[url]
        finally:
            for path in staged.values():
                with suppress(OSError):
                    fs.rm_file(path)

    _, lock_path = locate(lock)
    access(posixpath.dirname(lock), write)


def _rename(fs: Any, source: str, path: str) -> None:
    rename = os.replace if "file" in fs.protocol else fs.mv
    try:
        rename(source, path)
    except FileNotFoundError:
        if not fs.exists(source):
            raise
        fs.makedirs(posixpath.dirname(path), exist_ok=True)
        rename(source, path)


def _move_out(lock: str, url: str, fs: Any, path: str) -> None:
    """A folder goes at one stroke, and only while the staging folder is there to take it."""
    is_local = "file" in fs.protocol
    if is_local and not os.path.lexists(path):
        return
    require_held(lock)
    if not is_local:
        remove(url)
        return
    try:
        os.rename(path, trash := fs._strip_protocol(_new_name(lock)))
    except OSError as error:
        require_held(lock)
        if error.errno != errno.EXDEV:  # as for a folder in a container's image
            raise
        trash = path
    with suppress(FileNotFoundError):
        is_folder = os.path.isdir(trash) and not os.path.islink(trash)
        shutil.rmtree(trash) if is_folder else os.unlink(trash)


def _copy_in(lock: str, rounds: Sequence[Files]) -> None:
    """Equal files are staged once, and a marker is a copy of the lock file."""
    contents = {content for files in rounds for content in files.values() if content is not None}
    staged = {content: _new_name(lock) for content in contents}

    async def copy(files: Files, fs: Any, url: str) -> None:
        source = lock if (content := files[url]) is None else staged[content]
        paths = map(fs._strip_protocol, (source, url))
        await (s3.copy(fs, *paths) if s3.is_s3(url) else fs._cp_file(*paths))

    try:
        if staged:
            upload({url: content for content, url in staged.items()})
            require_held(lock)
        for files in rounds:
            all_at_once(partial(copy, files), files)
    finally:
        _delete_in_background(list(staged.values()))


def _delete_in_background(urls: list[str]) -> None:
    """Nothing needs to wait for it: what stays goes with the lock."""

    async def delete() -> None:
        with suppress(Exception):
            for part in in_thousands(paths):
                await (s3.delete(fs, part) if s3.is_s3(urls[0]) else fs._rm(part))

    if urls:
        fs, _ = locate(urls[0])
        paths = list(map(fs._strip_protocol, urls))
        asyncio.run_coroutine_threadsafe(delete(), fs.loop)
