"""A step: one lazy Dataset that is stored under a key. A stage is a short list of steps."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from pydantic import BaseModel

from windshed.version import VERSION

OpenStep = Callable[[str], xr.Dataset]


@dataclass(frozen=True)
class Step:
    name: str
    """The result is stored as `<name>.zarr`."""
    build: Callable[..., xr.Dataset]
    """Takes the Datasets named in `needs`, stored or lazy, and computes nothing."""
    needs: tuple[str, ...] = ()
    depends_on: tuple[object, ...] = ()
    """All else that the values depend on: settings, fingerprints and small in-memory arrays."""
    validates: bool = False
    """A small result whose making finds faults in the data. It is computed before anything is
    written, so that bad input leaves an earlier result whole."""

    def key(self, upstream_keys: Sequence[str]) -> str:
        parts = [VERSION, self.name, self.depends_on, upstream_keys]
        return hashlib.sha256(json.dumps(parts, default=_plain).encode()).hexdigest()[:16]


def _plain(part: object) -> object:
    """What stands for a part in a key. It is the same in every process and on every machine."""
    if isinstance(part, BaseModel):
        return part.model_dump(mode="json")
    if isinstance(part, xr.DataArray):
        part = part.to_dataset(name="values")
    if isinstance(part, xr.Dataset):
        return sorted((str(name), array.values) for name, array in part.variables.items())
    if isinstance(part, np.ndarray):
        content = repr(part.tolist()).encode() if part.dtype.kind in "OUT" else part.tobytes()
        return [part.shape, hashlib.sha256(content).hexdigest()]
    raise TypeError(f"A step's key cannot be made from a {type(part).__name__}.")


def identity(data: xr.Dataset | None) -> object:
    """What stands for lazy input in a step's key: its source, and the part of it that is used."""
    return None if data is None else (data.attrs["fingerprint"], data.coords.to_dataset())
