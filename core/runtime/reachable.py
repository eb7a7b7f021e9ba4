"""Find what a function or a graph would take to the workers."""

import os
from typing import Any

import cloudpickle


def reachable(root: object, *kinds: type) -> list[Any] | None:
    """The objects of these kinds that pickling meets, but none inside them. None if it fails."""
    found = []

    class Finder(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> int | None:
            if not issubclass(type(value), kinds):
                return None
            found.append(value)
            return 0

    try:
        with open(os.devnull, "wb") as nowhere:
            Finder(nowhere, protocol=5).dump(root)
    except Exception:  # a stage's closure may hold anything
        return None
    return found
