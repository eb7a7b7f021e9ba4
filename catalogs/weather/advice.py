"""The `windshed ingest` command that stores what a run reads of a source."""

import hashlib
import math
import os
import re
import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from windshed.catalogs.weather.names import names_and_unit
from windshed.catalogs.weather.options import Options
from windshed.catalogs.weather.subset import Box
from windshed.core.runtime.sources import LocalInput
from windshed.core.storage.redaction import redact

_FLAGS = ("accumulation", "timezone", "lat", "lon", "decimal", "catalog")


def ingest_advice(alike: Sequence[LocalInput], folder: str) -> str:
    """One store serves all the boxes and periods that the source was opened for."""
    given = alike[0].options
    is_one = isinstance(given["source"], str | os.PathLike)
    sources = [redact(name) for name in ([given["source"]] if is_one else given["source"])]
    store = f"{folder}/{_store_name(sources)}"
    cuts = [Options.parse(one.options) for one in alike]
    words = [*sources, "--out", store, *_box([cut.box for cut in cuts]), *_period(cuts)]
    words += _reading(given, list(alike[0].arrays))
    return (
        f"Ingest it once, and give {store} in its place in the study:\n"
        f"  windshed ingest {shlex.join(words)}"
    )


def _store_name(sources: Sequence[str]) -> str:
    """Two sources may have the same last word."""
    stems = (part.partition(".")[0] for part in re.split(r"[/\\:]", sources[0]))
    plain = [stem for stem in stems if re.fullmatch(r"[\w-]+", stem)] or ["weather"]
    return f"{plain[-1]}-{hashlib.sha256(repr(sources).encode()).hexdigest()[:4]}.zarr"


def _box(boxes: Sequence[Box | None]) -> list[str]:
    """Around them all, and rounded outwards."""
    if len(known := [box for box in boxes if box]) < len(boxes):
        return []
    wests = [known[0].west + (box.west - known[0].west + 180) % 360 - 180 for box in known]
    east = max(west + box.width for west, box in zip(wests, known, strict=True))
    lower = min(wests), min(box.south for box in known)
    upper = east, max(box.north for box in known)
    edges = [math.floor(round(100 * edge, 6)) for edge in lower]
    edges += [math.ceil(round(100 * edge, 6)) for edge in upper]
    return ["--bbox", *(f"{edge / 100:g}" for edge in edges)]


def _period(cuts: Sequence[Options]) -> Iterator[str]:
    for edge, outermost in (("start", min), ("end", max)):
        if None not in (moments := [getattr(cut, edge) for cut in cuts]):
            yield from (f"--{edge}", f"{pd.Timestamp(outermost(moments)):%Y-%m-%d}")


def _reading(given: Mapping[str, Any], names: Sequence[str]) -> Iterator[str]:
    for flag in (flag for flag in _FLAGS if given.get(flag) is not None):
        yield from (f"--{flag}", redact(given[flag]))
    if "dayfirst" in given:
        yield "--dayfirst" if given["dayfirst"] else "--monthfirst"
    variables = given.get("variables", {})
    for ours, entry in variables.items():
        if entry is not None:
            theirs, unit = names_and_unit(ours, entry, "wind")
            yield from ("--variable", f"{ours}={','.join(theirs)}" + (f":{unit}" if unit else ""))
    if None in variables.values():
        yield from ("--keep", ",".join(names))
