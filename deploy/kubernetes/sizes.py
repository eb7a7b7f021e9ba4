"""A worker's requests and limits, and the threads and memory that Dask takes from them."""

import math
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from windshed.deploy.kubernetes.api import Resource
from windshed.errors import InputError, suggestion

Size = dict[str, dict[str, str]]  # the amounts under `requests` and `limits`

_OPTION = "cluster.options.resources"
_BOUNDS = ("requests", "limits")
_NAMES = ("cpu", "memory", "ephemeral-storage")
_EXTENDED = re.compile(r"hugepages-.+|.+/.+")  # for these, the request must equal the limit
_FACTORS = {
    **{x.strip(): Decimal(1000) ** power for power, x in enumerate("num kMGTPE", start=-3)},
    **{f"{x}i": Decimal(1024) ** power for power, x in enumerate("KMGTPE", start=1)},
}
_QUANTITY = re.compile(r"\+?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,3}|[a-zA-Z]*)")
_LEAST = {"cpu": "1m", "memory": "100Mi"}


def size_worker(container: Resource, asked: Mapping[str, Any], usual: Size) -> None:
    """Lay `asked` over the container's own size. `usual` is for a container that needs one."""
    variables = (each.get("valueFrom", {}).get("resourceFieldRef") for each in container["env"])
    references = [each for each in variables if each]
    own = container.get("resources") or {}
    size = _checked({key: own.get(key) for key in _BOUNDS}, "custom_cluster_spec: resources")
    if references:  # Kubernetes would fill them in with 0, or with all that the node has
        size = _merged(usual, size)
    size = _merged(size, _checked(asked, _OPTION))
    container["resources"] = own | size
    for reference in references:
        if reference["resource"] == "requests.memory":  # now there is a limit for certain
            reference["resource"] = "limits.memory"
    container["args"] += _missing_arguments(container["args"], size)


def amount(quantity: str) -> Decimal | None:
    """The value of a number as Kubernetes writes it, or None if it is not one.

    Examples
    --------
    >>> [float(amount(text)) for text in ("500m", "1.5Ki", "2e3", "2E")]
    [0.5, 1536.0, 2000.0, 2e+18]
    """
    if not (found := _QUANTITY.fullmatch(quantity)):
        return None
    if found[2][-1:].isdigit():
        return Decimal(quantity)
    return Decimal(found[1]) * _FACTORS[found[2]] if found[2] in _FACTORS else None


def _merged(base: Size, changes: Size) -> Size:
    """One bound alone sets the other too, so that no request is left above its limit.

    Only cores and disk can do without a limit: a pod shares those with its neighbours unharmed.
    """
    requests, limits = changes["requests"], changes["limits"]
    capped = {
        name: quantity
        for name, quantity in requests.items()
        if name == "memory" or name in base["limits"] or _EXTENDED.fullmatch(name)
    }
    return {
        "requests": base["requests"] | limits | requests,
        "limits": base["limits"] | capped | limits,
    }


def _missing_arguments(args: list[str], size: Size) -> list[str]:
    """For a manifest of the user's. By itself, Dask sees limits but no requests."""
    options = {str(arg).partition("=")[0] for arg in args if arg != "--nworkers=1"}
    if args[:2] != ["dask", "worker"] or options & {"--nthreads", "--nworkers"}:
        return []
    cores = amount(size["requests"].get("cpu", "0"))
    return [f"--nthreads={math.ceil(cores)}"] if cores and "cpu" not in size["limits"] else []


def _checked(given: Mapping[str, Any], where: str) -> Size:
    if not all(key in _BOUNDS and isinstance(given[key] or {}, Mapping) for key in given):
        raise InputError(
            f"{where}: should have the sections `requests` and `limits`, "
            "such as {requests: {cpu: 2, memory: 8Gi}, limits: {memory: 8Gi}}."
        )
    size = {key: {str(x): str(y) for x, y in (given.get(key) or {}).items()} for key in _BOUNDS}
    requests, limits = (
        {name: _value(name, text, f"{where}.{key}") for name, text in size[key].items()}
        for key in _BOUNDS
    )
    for name in requests.keys() & limits.keys():
        if requests[name] > limits[name]:
            raise InputError(
                f"{where}: the request for {name} ({size['requests'][name]}) is above its limit "
                f"({size['limits'][name]}), so Kubernetes would make no pod."
            )
    return size


def _value(name: str, quantity: str, where: str) -> Decimal:
    if name not in _NAMES and not _EXTENDED.fullmatch(name):
        raise InputError(f"{where}: Kubernetes knows no '{name}'. {suggestion(name, _NAMES)}")
    if (value := amount(quantity)) is None:
        raise InputError(
            f"{where}.{name}: should be a number as Kubernetes writes it, such as 2, 500m, 8G "
            "or 8Gi."
        )
    if value < (amount(least := _LEAST.get(name, "0")) or 0):
        raise InputError(
            f"{where}.{name}: should be at least {least} (found {quantity}). A bare number is in "
            "cores or bytes, and `m` is a thousandth."
        )
    return value
