"""Ask S3 about an input only once while a study's inputs are opened.

The readers look at each file and store many times, one question after another. One listing of a
folder answers most of them. The inputs may not change during a run, so the answers hold.
"""

import posixpath
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from fsspec.asyn import sync

from windshed.core.storage import s3

Answer = TypeVar("Answer")

_SMALL_BYTES = 2**23  # of a file whose content is kept

_taken: ContextVar[tuple[str, dict[Any, Any]] | None] = ContextVar("snapshot", default=None)


@contextmanager
def snapshot() -> Iterator[None]:
    """Nothing may be written to a bucket in here."""
    token = _taken.set((uuid.uuid4().hex, {}))
    try:
        yield
    finally:
        _taken.reset(token)


def snapshot_name() -> str | None:
    """Of the snapshot that is being taken, if one is."""
    return taken[0] if (taken := _taken.get()) else None


class Remembering:
    """Stands for an S3 file system. What it does not know how to remember, it passes on."""

    def __init__(self, fs: Any) -> None:
        self._fs = fs

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fs, name)

    def __reduce__(self) -> Any:
        return self._fs.__reduce__()

    def exists(self, path: str) -> bool:
        listing, name = self._beside(path)
        return bool(self._fs.exists(path)) if listing is None else name in listing

    def isdir(self, path: str) -> bool:
        listing, name = self._beside(path)
        return bool(self._fs.isdir(path)) if listing is None else listing.get(name, 0) is None

    def size(self, path: str) -> int:
        listing, name = self._beside(path)
        return int((listing or {}).get(name) or self.info(path)["size"])

    def info(self, path: str) -> dict[str, Any]:
        return dict(self._once(self._fs.info, path))

    def find(self, path: str, **options: Any) -> Any:
        return self._once(self._fs.find, path, **options)

    def cat_file(self, path: str, start: int | None = None, end: int | None = None) -> bytes:
        if not self.is_small(path):
            return bytes(self._fs.cat_file(path, start=start, end=end))
        return self._once(self._read, path)[start:end]

    def _read(self, path: str) -> bytes:
        return bytes(sync(self._fs.loop, s3.read, self._fs, path))

    def is_small(self, path: str) -> bool:
        """Whether it is a file whose content is kept."""
        listing, name = self._beside(path)
        size = (listing or {}).get(name)
        return size is not None and size <= _SMALL_BYTES

    def _beside(self, path: str) -> tuple[dict[str, int | None] | None, str]:
        folder, name = posixpath.split(path.rstrip("/"))
        return (self._once(self._list, folder) if folder else None), name

    def _list(self, folder: str) -> Any:
        try:
            return sync(self._fs.loop, s3.short_listing, self._fs, folder)
        except PermissionError:  # an account may read what it may not list
            return None

    def _once(self, ask: Callable[..., Answer], path: str, **options: Any) -> Answer:
        _, answers = _taken.get() or ("", {})
        question = self._fs, ask.__name__, path, *options.items()
        if question not in answers:
            answers[question] = ask(path, **options)
        answer: Answer = answers[question]
        return answer
