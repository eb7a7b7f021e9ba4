"""One run at a time on an output, in a folder or a bucket.

A run writes a lock file under a name of its own, and then looks for others. Of two that start
together at least one sees the other, so both cannot win. That needs neither a rename nor a
conditional write, which some buckets lack, and removing a dead run's file cannot hit a live one's.
The file is never written again: heartbeats go to a second one, and so cannot revive a lost lock.
"""

import logging
import os
import random
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from windshed.core.storage.files import LOCK_PREFIX, is_url, locate
from windshed.core.storage.lock_owner import LockOwner
from windshed.core.storage.outputs import exists, names_in, read_file, remove, write_file
from windshed.core.storage.redaction import redact
from windshed.errors import InputError

BEAT_S: float = 5
STALE_S: float = 60

_BEAT = ".beat"

log = logging.getLogger(__name__)

_held: dict[str, tuple[str, int]] = {}  # this process's lock files, with their outputs and threads


@contextmanager
def locked(url: str) -> Iterator[None]:
    """Hold the output at `url`, or raise an InputError that names the run which does.

    The thread that holds it may enter again. A folder made only for the lock goes with it.
    """
    if (url, threading.get_ident()) in list(_held.values()):
        yield
        return
    name, released = LOCK_PREFIX + uuid.uuid4().hex, threading.Event()
    file = f"{url}/{name}"
    heartbeat = threading.Thread(target=_send_heartbeats, args=(file, released), daemon=True)
    with _without_empty_folders(url):
        _held[name] = url, threading.get_ident()
        try:
            _acquire(url, name)
            heartbeat.start()
            yield
        finally:
            released.set()
            del _held[name]
            if heartbeat.is_alive():
                heartbeat.join(BEAT_S)
            _discard(file)


def lock_over(url: str) -> str | None:
    """The file by which this thread holds `url` or a folder above it, if it does."""
    for name, (output, thread) in list(_held.items()):
        if thread == threading.get_ident() and f"{url}/".startswith(f"{output}/"):
            return f"{output}/{name}"
    return None


def require_lock(url: str) -> None:
    """Stop a run whose lock over `url` has been taken from it."""
    if (file := lock_over(url)) and not exists(file):
        raise InputError(
            f"{redact(file.rpartition('/')[0])}: this run has lost its lock, and stops here. The "
            f"lock was deleted, or another run took over after {STALE_S:g} s with no sign of life."
        )


def _acquire(url: str, name: str) -> None:
    while True:
        for other in sorted(filter(_is_lock, names_in(url))):
            _remove_if_stale(url, other)
        write_file(f"{url}/{name}", bytes(LockOwner.current()))
        names = {one for one in names_in(url) if one.startswith(LOCK_PREFIX)} - {name}
        if not any(map(_is_lock, names)):
            break
        remove(f"{url}/{name}")
        time.sleep(random.uniform(0.05, 0.5))
    for left_over in names:
        remove(f"{url}/{left_over}")


def _is_lock(name: str) -> bool:
    return name.startswith(LOCK_PREFIX) and "." not in name.removeprefix(LOCK_PREFIX)


def _remove_if_stale(url: str, name: str) -> None:
    """Remove a dead run's lock, and refuse a live one's.

    A run elsewhere is watched for a heartbeat, timed by this machine's clock alone.
    """
    file, began, first_beat = f"{url}/{name}", None, None
    while (content := read_file(file)) is not None:
        owner, beat = LockOwner.parse(content), read_file(file + _BEAT)
        is_alive = name in _held if owner.is_this_process else owner.is_alive()
        if is_alive is None and began is None:
            began, first_beat = time.monotonic(), beat
            log.info("%s is locked by %s. Watching it for up to %g s.", redact(url), owner, STALE_S)
        if is_alive or (is_alive is None and beat and beat != first_beat):
            raise InputError(
                f"{redact(url)} is in use by {owner}. Wait for that run or stop it, or give "
                "another output."
            )
        if is_alive is False or (began and time.monotonic() - began > STALE_S):
            log.info("Taking over from %s, which has died.", owner)
            remove(file)
            return
        time.sleep(BEAT_S / 5)


def _send_heartbeats(file: str, released: threading.Event) -> None:
    while not released.wait(BEAT_S):
        with suppress(Exception):  # the run itself reports a full disk or an outage
            fs, path = locate(file + _BEAT)
            fs.pipe_file(path, uuid.uuid4().hex.encode())


def _discard(file: str) -> None:
    """One try only: a lock that stays behind is taken over."""
    with suppress(Exception):
        fs, path = locate(file)
        for one in (path + _BEAT, path):
            with suppress(FileNotFoundError):
                fs.rm_file(one)


@contextmanager
def _without_empty_folders(url: str) -> Iterator[None]:
    folders = [] if is_url(url) else [Path(url), *Path(url).parents]
    new = [folder for folder in folders if not os.path.lexists(folder)]
    try:
        yield
    finally:
        with suppress(OSError):  # not empty
            for folder in new:
                folder.rmdir()
