"""Warn where a run's tasks would carry a credential across a network in the clear.

A task holds its store's address and options, so that a worker needs no login of its own for it.
"""

from __future__ import annotations

import base64
import ipaddress
import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import fsspec.config

from windshed.core.storage.redaction import holds_secret, redact, secret_variables
from windshed.errors import listed

if TYPE_CHECKING:
    from distributed import Client

_PRIVATE_PROTOCOLS = ("tls", "wss", "gateway", "inproc")
_BASIC_LOGIN = re.compile(r"Basic ([\w+/]+=*)")

log = logging.getLogger(__name__)


def warn_of_exposure(client: Client, stores: Mapping[str, Mapping[str, Any]]) -> None:
    """`stores` has the storage options of each location that the tasks open."""
    names = [name for store in stores.items() for name in _credentials(*store)]
    if names and (address := next(filter(_is_open, _addresses(client)), None)):
        log.warning(
            "The tasks carry %s, and the cluster's connections are not encrypted (%s). Whoever "
            "can listen on that network or reach the scheduler can read them. Use a cluster with "
            "TLS, or first copy the data with `windshed ingest` on this machine.",
            listed(list(dict.fromkeys(names))),
            address,
        )


def _credentials(location: str, options: Mapping[str, Any]) -> list[str]:
    """fsspec adds its own configuration to a file system, which then travels with it."""
    configured = [fsspec.config.conf.get(name, {}) for name in re.findall(r"(\w+)://", location)]
    text = f"{location} {options} {configured}"
    if variables := secret_variables(" ".join([text, *_decoded_logins(text)])):
        return variables
    has_login = holds_secret([options, *configured]) or redact(location) != location
    return [f"the login for {redact(location)}"] if has_login else []


def _decoded_logins(text: str) -> Iterator[str]:
    for encoded in _BASIC_LOGIN.findall(text):
        with suppress(ValueError):
            yield base64.b64decode(encoded).decode()


def _addresses(client: Client) -> list[str]:
    """The workers' too, since a forwarded port makes any scheduler look local."""
    return [str(client.scheduler.address), *client.nthreads()] if client.scheduler else []


def _is_open(address: str) -> bool:
    parts = urlsplit(address if "://" in address else f"tcp://{address}")
    if parts.scheme in _PRIVATE_PROTOCOLS or parts.hostname == "localhost":
        return False
    with suppress(ValueError):
        return not ipaddress.ip_address(parts.hostname or "").is_loopback
    return True
