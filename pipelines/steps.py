"""A step: one lazy Dataset that is stored under a key. A stage is a short list of steps."""

import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BaseModel

from windshed.version import VERSION

OpenStep = Callable[[str], xr.Dataset]


@dataclass(frozen=True)
class Step:
    """One Dataset that a stage stores. A rerun makes it again only if its key has changed.

    Parameters
    ----------
    name
        It is stored as `<name>.zarr`. No other step of the study may have this name.
    build
        Takes the Datasets named in `needs`, and returns a lazy or a small one, with times in UTC
        and without a zone. It computes nothing.
    needs
        Earlier steps of this stage, or of the stages that it needs. Their keys are part of its own.
    depends_on
        All else that the values depend on: settings, fingerprints, small arrays and tables. What
        is left out gives stale results. Default: the stage's section, the period and all inputs.
    validates
        Whether making it finds faults in the data. Then it must be small, and `build` is called
        with no arguments before anything is written, so bad input leaves an earlier result whole.

    Examples
    --------
    >>> import windshed
    >>> from windshed.pipelines import Step
    >>> step = Step("peak", lambda load: load.max("time"), needs=("load",), depends_on=())
    >>> step.build(windshed.open_result("windshed-demo")["load"]).load_mw.dims
    ('region',)
    """

    name: str
    build: Callable[..., xr.Dataset]
    needs: tuple[str, ...] = ()
    depends_on: tuple[object, ...] | None = None
    _: KW_ONLY
    validates: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.needs, str):
            raise TypeError(f"{self.name}: `needs` must be a tuple, such as ({self.needs!r},).")


def step_key(step: Step, upstream_keys: Sequence[str]) -> str:
    parts = [VERSION, step.name, step.depends_on, upstream_keys]
    return hashlib.sha256(json.dumps(parts, default=_plain).encode()).hexdigest()[:16]


def _plain(part: object) -> object:
    """What stands for a part in a key. It is the same in every process and on every machine."""
    if isinstance(part, BaseModel):
        return part.model_dump(mode="json")
    if isinstance(part, np.generic):
        return part.item()
    if isinstance(part, pd.Series | pd.DataFrame):
        return pd.DataFrame(part).to_csv()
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


def regions_step(regions: xr.Dataset) -> Step:
    """The regions, which the report's maps and the exports read."""
    return Step("regions", lambda: regions, (), (regions, regions.attrs))
