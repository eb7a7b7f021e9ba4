"""Who holds a lock, and whether that process lives, as far as this machine can tell."""

import datetime
import getpass
import json
import os
import socket
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Holder:
    user: str = ""
    host: str = ""
    pid: int = 0
    since: str = ""
    machine: str = ""
    """Equal where the same pid means the same process, and one that the user may see."""
    birth: float = 0.0
    """Tells the process from a later one with its pid."""

    @classmethod
    def parse(cls, content: bytes) -> "Holder":
        """A file that was cut off stands for an unknown run."""
        try:
            found = json.loads(content)
            return cls(*(type(empty)(found[name]) for name, empty in asdict(cls()).items()))
        except (ValueError, TypeError, KeyError):
            return cls()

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
            is_the_same = abs(_birth(process) - self.birth) < 0.005
            return is_the_same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False
        except psutil.AccessDenied:
            return None


def this_run() -> bytes:
    """The content of a lock file."""
    since = f"{datetime.datetime.now(datetime.UTC):%Y-%m-%d %H:%M:%S} UTC"
    birth = _birth(psutil.Process())
    holder = Holder(_user(), socket.gethostname(), os.getpid(), since, _machine(), birth)
    return json.dumps(asdict(holder), indent=2).encode()


def _machine() -> str:
    """Containers may share a host name and a kernel, but each counts its own pids."""
    parts = [socket.gethostname(), _user()]
    with suppress(OSError):  # only Linux has these
        parts.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        parts.append(os.readlink("/proc/self/ns/pid"))
    return " ".join(parts)


def _birth(process: psutil.Process) -> float:
    """Linux counts it from the boot, whose date moves when the clock is set."""
    return float(process.create_time() - (psutil.boot_time() if psutil.LINUX else 0))


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "an unnamed user"
