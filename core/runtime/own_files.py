"""Let the local files that a stage has opened with xarray reach workers that do not see them."""

import os
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr
from dask.task_spec import DataNode
from xarray.core import indexing  # noqa: TID251

from windshed.core.runtime.lazy_arrays import sendable_array
from windshed.core.runtime.reachable import reachable
from windshed.core.runtime.sources import (
    InputArray,
    noted_sources,
    opening_input,
    read_by_workers,
    upload_advice,
)
from windshed.core.runtime.workers import active_client
from windshed.core.storage.files import fingerprint
from windshed.errors import listed


def with_sendable_files(dataset: xr.Dataset) -> xr.Dataset:
    """The same Dataset, whose graph now reads those files as windshed's own readers do."""
    own = noted_sources().own_files
    for name, adapter in _lazy_sources(dataset) if own and active_client() else ():
        held = reachable(adapter.array, str, os.PathLike, InputArray) or ()
        paths = {os.fspath(one) for one in held if not isinstance(one, InputArray)}
        if not (files := sorted(path for path in paths if _is_among(path, own))):
            continue
        if adapter.dtype.kind not in "biufcmM":  # text is short, and travels in the graph
            adapter.array = indexing.NumpyIndexingAdapter(np.asarray(adapter))  # type: ignore[no-untyped-call]
            continue
        with opening_input(upload_advice):
            for file in files:
                read_by_workers(file)
            attrs = {"fingerprint": fingerprint(files), "source": listed(files)}
            adapter.array = sendable_array(adapter.array, "auto", attrs, name)
    return dataset


def _is_among(path: str, own: set[str]) -> bool:
    """An input may be a folder of files."""
    places = (path, *map(str, PurePath(path).parents))
    return not own.isdisjoint(places) and os.path.exists(path)


def _lazy_sources(dataset: xr.Dataset) -> Iterator[tuple[str, Any]]:
    """Dask keeps each array that it reads chunks from in a layer of its own."""
    graph = dataset.__dask_graph__()  # type: ignore[no-untyped-call]
    for name, layer in graph.layers.items() if graph else ():
        node = layer.get(name) if name.startswith("original-") else None
        source = node.value if isinstance(node, DataNode) else node
        if isinstance(source, indexing.ImplicitToExplicitIndexingAdapter):
            yield name, source
