"""Open a store that the writer has finished, with at most two round trips to a bucket."""

import json
import uuid
from collections.abc import Mapping
from typing import Any

import xarray as xr

from windshed.core.runtime.bucket_store import BucketStore
from windshed.core.runtime.layout import ZARR_FORMAT
from windshed.core.runtime.writer import CONSOLIDATED, CORRUPTED, KEY, stored_attrs
from windshed.core.storage.outputs import is_bucket, read_files


class CorruptedError(Exception):
    """A task of version 0.1 wrote into the store after its own run had ended."""


def open_store(url: str, written: Mapping[str, bytes] | None = None) -> xr.Dataset:
    """A lazy Dataset. A run gives the files of it that it has `written` itself, if any."""
    files: dict[str, bytes | None] = dict(written or {})
    if CONSOLIDATED not in files:
        names = CONSOLIDATED, CORRUPTED
        files |= zip(names, read_files(f"{url}/{name}" for name in names).values(), strict=True)
    if files.get(CORRUPTED) is not None:
        raise CorruptedError
    key = stored_attrs(files[CONSOLIDATED]).get(KEY)
    # Dask names its tasks by these arguments. Without the key among them, a cluster could serve
    # chunks that it still holds of the store that lay here before.
    options: dict[str, Any] = {"consolidated": True, "drop_variables": [f"key {key}"]}
    store: Any = url
    if key is not None and is_bucket(url):
        metadata = json.loads(files[CONSOLIDATED] or "")["metadata"]
        files |= {name: json.dumps(metadata[name]).encode() for name in (".zgroup", ".zattrs")}
        store = BucketStore.at(url, run=None if written is None else uuid.uuid4().hex, known=files)
        options["zarr_format"] = ZARR_FORMAT
    dataset: xr.Dataset = xr.open_zarr(store, **options)
    dataset.encoding["source"] = url
    return dataset
