"""The fingerprint of a store that is opened lazily, and may be too large to list."""

import hashlib
import math
import re
from collections.abc import Sequence
from typing import Any

import xarray as xr

from windshed.core.storage.files import listings
from windshed.core.storage.redaction import redact

_MOST_CHUNKS_LISTED = 200_000
_CHANGES_DAILY = "last_updated"  # says nothing of the values that are already there


def store_fingerprint(
    dataset: xr.Dataset, urls: Sequence[str], *, is_listable: bool = True, **storage_options: Any
) -> str:
    """A store of modest size is known by its files, and an archive by its address and metadata."""
    arrays = [array for array in dataset.variables.values() if array.encoding.get("chunks")]
    chunks = sum(array.size / math.prod(array.encoding["chunks"]) for array in arrays)
    attrs = {key: value for key, value in dataset.attrs.items() if key != _CHANGES_DAILY}
    parts = [attrs, sorted(map(str, dataset.sizes.items())), sorted(map(str, dataset))]
    for url in urls:
        is_listed = (
            is_listable and chunks <= _MOST_CHUNKS_LISTED and not re.search("https?://", url)
        )
        parts += listings(url, **storage_options) if is_listed else [redact(url)]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
