"""Who holds a lock, and whether that process lives, as far as this machine can tell."""

import datetime
import getpass
import json
import os
import socket
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Self

import psutil


@dataclass(frozen=True)
class LockOwner:
    """The content of a lock file."""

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
