"""Open zip and gzip files, and refuse at once those that would expand past a limit."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import IO

from windshed.errors import InputError

ZIP_SIGNATURE = b"PK\x03\x04"
GZIP_SIGNATURE = b"\x1f\x8b"
MAX_MEMBERS = 10_000


@contextmanager
def open_zip(file: IO[bytes], name: str) -> Iterator[zipfile.ZipFile]:
    """Open a zip. Damage that shows while the block reads it is an `InputError` too."""
    with _damage_explained(name), zipfile.ZipFile(file) as archive:
        if len(archive.infolist()) > MAX_MEMBERS:
            raise InputError(f"{name}: holds more than the limit of {MAX_MEMBERS:,} files.")
        yield archive


def files_in(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """The files of a zip, without its folders and the hidden files that macOS adds."""
    return [
        member
        for member in archive.infolist()
        if not member.is_dir() and not PurePosixPath(member.filename).name.startswith(".")
    ]


def check_expansion(members: Sequence[zipfile.ZipInfo], name: str, limit: int) -> None:
    """Refuse files that cannot be unpacked, or that together expand to over `limit` bytes.

    The sizes that a zip declares can be trusted, since `zipfile` never returns more.
    """
    check_bytes(sum(member.file_size for member in members), name, limit)
    for member in members:
        is_encrypted = member.flag_bits & 1
        if is_encrypted or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(
                f"{name}: {member.filename} is encrypted or packed by an unusual method. "
                "Unpack it, and give the unpacked file."
            )


def gunzip(content: bytes, name: str, limit: int) -> bytes:
    """The content of a gzip file, unless it expands to over `limit` bytes."""
    with _damage_explained(name), gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
        check_bytes(file.seek(limit + 1), name, limit)  # measures without holding the bytes
        file.seek(0)
        return file.read()


def check_bytes(expanded: int, name: str, limit: int) -> None:
    if expanded > limit:
        raise InputError(f"{name}: expands to more than the limit of {limit / 2**20:,.0f} MiB.")


@contextmanager
def _damage_explained(name: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
        problem = f"the archive is damaged or cut off ({error}). Download it again."
        raise InputError(f"{name}: {problem}") from None
