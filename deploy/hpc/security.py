"""Keep a cluster to its owner, on machines that many people share."""

import os
import tempfile
from collections.abc import Mapping
from typing import Any

import dask
from distributed import Scheduler, Security
from distributed.utils import format_dashboard_link

from windshed.deploy import tls
from windshed.deploy.backend import keywords, refuse_unknown
from windshed.deploy.hpc.options import ClusterOptions
from windshed.errors import InputError

_LOOPBACK = "127.0.0.1"
# TLS does not cover the pages that Dask serves over HTTP, so they stay on loopback.
WORKER_PORTS = ("--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0")

_PREFIX = ".windshed-"


def example_folder(options: ClusterOptions) -> str:
    return os.path.join(_parent(options), f"{_PREFIX}XXXXXXXX")


def private_folder(options: ClusterOptions) -> tempfile.TemporaryDirectory[str]:
    """A folder for keys and logs that only its owner can enter, on a disk that the workers see."""
    parent = _parent(options)
    try:
        return tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent, ignore_cleanup_errors=True)
    except OSError as error:
        raise InputError(
            f"{parent} cannot take the workers' keys and logs: {error.strerror}. Set the cluster's "
            "option shared_temp_directory to a folder that the compute nodes see."
        ) from None


def _parent(options: ClusterOptions) -> str:
    return options.folder("shared_temp_directory", "~")


def tls_keys(options: ClusterOptions, folder: str, write: bool = True) -> Security | None:
    """The keys in Dask's configuration, or else new ones in `folder`. None if TLS is turned off."""
    wanted = options.get("security", True)
    if not isinstance(wanted, bool):
        raise InputError(
            "cluster.options.security: should be true or false. Keys of your own go in Dask's "
            "configuration, under distributed.comm.tls."
        )
    if not wanted:
        return None
    if dask.config.get("distributed.comm.tls.ca-file", None):
        return Security(require_encryption=True)
    path = os.path.join(folder, "tls.pem")
    if write:
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(tls.new_pem())
    return tls.security(path)


def tls_arguments(keys: Security | None) -> list[str]:
    """What tells a worker where its keys are."""
    if keys is None:
        return []
    known = keys.get_tls_config_for_role("worker")
    files = {"ca-file": known["ca_file"], "cert": known["cert"], "key": known["key"]}
    named = [word for name, path in files.items() if path for word in (f"--tls-{name}", path)]
    return ["--protocol", "tls", *named]


def scheduler_keywords(options: ClusterOptions, keys: Security | None) -> dict[str, Any]:
    given = options.get("scheduler_options", {})
    if not isinstance(given, Mapping):
        raise InputError("cluster.options.scheduler_options: should be `key: value` lines.")
    given = {str(key).replace("-", "_"): value for key, value in given.items()}
    refuse_unknown(given, keywords(Scheduler) - {"protocol", "security"}, "the scheduler")
    ours = {"dashboard": True, "dashboard_address": f"{_LOOPBACK}:0", "security": keys}
    if "host" not in given:
        ours["interface"] = options.get("interface")
    return ours | given | {"protocol": "tls" if keys else "tcp"}


def dashboard_link(scheduler: Any) -> str:
    """Dask's own link names the scheduler's host, where a dashboard on loopback does not answer."""
    server = scheduler.http_server
    on_loopback = server.address == _LOOPBACK
    return str(format_dashboard_link(_LOOPBACK if on_loopback else scheduler.ip, server.port))
