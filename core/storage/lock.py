"""One run at a time on an output, in a folder or a bucket.

A run writes a lock file under a name of its own, and then looks for others. Of two that start
together at least one sees the other, so both cannot win. That needs neither a rename nor a
conditional write, which some buckets lack, and removing a dead run's file cannot hit a live one's.
The file is never written again: heartbeats go to a second one, and so cannot revive a lost lock.

All that a run writes goes through a staging folder beside its lock file (see `fence`). Whoever ends
or takes over a lock deletes the file first and the folder second, before anything else is written.
"""

import datetime
import getpass
import json
import logging
import os
import random
import shutil
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

import psutil

from windshed.core.storage import retries
from windshed.core.storage.faults import OutageError
from windshed.core.storage.files import LOCK_PREFIX, STAGING_PREFIX, is_of_lock, is_url, locate
from windshed.core.storage.outputs import access, is_bucket, names_in, read_file, remove, write_file
from windshed.core.storage.redaction import redact
from windshed.core.storage.retries import pausing
from windshed.errors import InputError

BEAT_S: float = 5
STALE_S: float = 60

_BEAT = ".beat"

log = logging.getLogger(__name__)

_held: set[str] = set()  # the names of this process's lock files
_ours: ContextVar[tuple[str, ...]] = ContextVar("locks", default=())  # this run's lock files


class LostLockError(InputError):
    """A run's lock file is not there."""


@dataclass(frozen=True)
class LockOwner:
    """The content of a lock file: who holds it, and what tells whether that process lives."""

    user: str = ""
    host: str = ""
    pid: int = 0
    since: str = ""
    machine: str = ""
    """Equal where the same pid means the same process, and one that the user may see."""
    birth: float = 0.0
    """Its start time, which tells the process from a later one with its pid."""

    @classmethod
    def current(cls) -> Self:
        """This process, from now on."""
        since = f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M:%S} UTC"
        started = _start_time(psutil.Process())
        return cls(_user(), socket.gethostname(), os.getpid(), since, _machine(), started)

    @classmethod
    def parse(cls, content: bytes) -> Self:
        """A file that was cut off stands for an unknown run."""
        try:
            found = json.loads(content)
            return cls(*(type(empty)(found[name]) for name, empty in asdict(cls()).items()))
        except (ValueError, TypeError, KeyError):
            return cls()

    def __bytes__(self) -> bytes:
        return json.dumps(asdict(self), indent=2).encode()

    def __str__(self) -> str:
        who = f"process {self.pid} of {self.user} on {self.host} (since {self.since})"
        return "".join(filter(str.isprintable, who)) if self.pid else "an unknown run"

    @property
    def is_this_process(self) -> bool:
        return self.pid == os.getpid() and self.machine == _machine()

    def is_alive(self) -> bool | None:
        """None if it is out of sight: on another machine, or in another container."""
        if self.machine != _machine():
            return None
        try:
            process = psutil.Process(self.pid)
            is_the_same = abs(_start_time(process) - self.birth) < 0.005
            return is_the_same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return None


@contextmanager
def locked(url: str) -> Iterator[str]:
    """Hold the output at `url`, or raise an InputError that names the run which does.

    Gives the lock file. The thread that holds it or a folder above may enter again, as may those
    that run in a copy of its context. A folder made only for the lock goes with it.
    """
    if held := lock_over(url):
        with _loss_named(held):
            yield held
        return
    name, released = LOCK_PREFIX + uuid.uuid4().hex, threading.Event()
    file = f"{url}/{name}"
    heartbeat = threading.Thread(target=_send_heartbeats, args=(file, released), daemon=True)
    with _without_empty_folders(url):
        _held.add(name)
        token = _ours.set((*_ours.get(), file))
        try:
            _acquire(url, name)
            heartbeat.start()
            if not is_bucket(url):
                access(staging_of(file), lambda fs, path: fs.makedirs(path))
            with _loss_named(file):
                yield file
        finally:
            released.set()
            _ours.reset(token)
            _held.discard(name)
            if heartbeat.is_alive():
                heartbeat.join(BEAT_S)
            _discard(file)


def lock_over(url: str) -> str | None:
    """The file by which this run holds `url` or a folder above it, if it does."""
    above = (file for file in _ours.get() if f"{url}/".startswith(file.rpartition("/")[0] + "/"))
    return next(above, None)


def staging_of(file: str) -> str:
    """The folder through which the holder of this lock file writes."""
    folder, _, name = file.rpartition("/")
    return f"{folder}/{STAGING_PREFIX}{name.removeprefix(LOCK_PREFIX)}"


def require_lock(url: str) -> None:
    """Stop a run whose lock over `url` has been taken from it."""
    if file := lock_over(url):
        require_held(file)


def require_held(file: str) -> None:
    """The same for whoever knows the lock file, such as a worker."""
    if read_file(file) is None:
        raise LostLockError(
            f"{redact(file.rpartition('/')[0])}: this run has lost its lock, and stops here. The "
            f"lock was deleted, or another run took over after {STALE_S:g} s with no sign of life."
        )


@contextmanager
def _loss_named(file: str) -> Iterator[None]:
    """A run that has lost its lock may first stumble over anything that the next one changed."""
    try:
        yield
    except (LostLockError, OutageError):
        raise
    except Exception:
        try:
            with pausing(()):
                require_held(file)
        except LostLockError as loss:
            raise loss from None
        except (OSError, InputError):  # the first error says what is wrong with the output
            pass
        raise


def _acquire(url: str, name: str) -> None:
    while True:
        for other in sorted(filter(_is_lock, names_in(url))):
            _remove_if_stale(url, other)
        write_file(f"{url}/{name}", bytes(LockOwner.current()))
        names = {one for one in names_in(url) if is_of_lock(one)} - {name}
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
    """It gives up soon: a lock that stays behind is taken over."""
    with suppress(Exception):
        fs, path = locate(file)
        for one in (path + _BEAT, path):
            with suppress(FileNotFoundError):
                fs.rm_file(one)
        if "file" in fs.protocol:  # tasks that are still running could fill it as it is emptied
            os.rename(staging_of(path), closed := f"{path}.closed")
            shutil.rmtree(closed)
        else:
            with pausing(retries.PAUSES_S[:3]):
                remove(staging_of(file))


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


def _machine() -> str:
    """Containers may share a host name and a kernel, but each counts its own pids."""
    parts = [socket.gethostname(), _user()]
    with suppress(OSError):  # only Linux has these
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(os.readlink("/proc/self/ns/pid"))
    return " ".join(parts)


def _start_time(process: psutil.Process) -> float:
    """Linux counts it from the boot, whose date moves when the clock is set."""
    return float(process.create_time() - (psutil.boot_time() if psutil.LINUX else 0))


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "an unnamed user"
