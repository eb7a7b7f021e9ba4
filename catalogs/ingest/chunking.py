"""Turn a source's chunks into chunks for time series, in bounded memory.

A chunk of the store holds a year of a small tile, and one task writes a block of such tiles. Where
the source has whole maps, a year of them may not fit in memory. They then go through a staged
copy, written a few maps at a time and read back a block at a time (the method of `rechunker`).
"""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import dask
import xarray as xr
from dask.tokenize import tokenize
from numcodecs import Blosc

from windshed.core.runtime.work import as_work
from windshed.core.runtime.writer import SCRATCH, write_blocks

BLOCK_BYTES = 128 * 2**20
YEAR = 8760  # steps

_MONTH = 744  # the least, so that a store begun with one day can still grow into long series
_TILE = {"lat": 12, "lon": 12, "y": 12, "x": 12, "point": 144}
# On weather, about as small as Zstandard and over twice as fast.
_CODEC = Blosc("lz4", clevel=5, shuffle=Blosc.BITSHUFFLE)

Shape = dict[Hashable, int]


def series_chunks(weather: xr.Dataset) -> Shape:
    """The chunks of a new store."""
    tile = {dim: min(size, _TILE.get(str(dim), 1)) for dim, size in weather.sizes.items()}
    return tile | {"time": min(YEAR, max(_MONTH, weather.sizes["time"]))}


def stored_chunks(store: xr.Dataset) -> Shape:
    """The chunks of an existing store."""
    arrays = store.data_vars.values()
    return {dim: size for a in arrays for dim, size in a.encoding["preferred_chunks"].items()}


def encoding(weather: xr.Dataset, chunks: Shape) -> dict[str, dict[str, Any]]:
    """Nothing in it depends on the period, so that a store can grow."""
    arrays = {
        str(name): {"chunks": tuple(chunks[dim] for dim in array.dims), "compressors": _CODEC}
        for name, array in weather.data_vars.items()
    }
    time = {"chunks": (YEAR,), "units": "seconds since 1970-01-01", "dtype": "int64"}
    return {**arrays, "time": time}


def in_blocks(weather: xr.Dataset, chunks: Shape, url: str, key: str) -> xr.Dataset:
    """`weather` in blocks of whole `chunks`, by way of a staged copy inside `url` if need be."""
    sizes = dict(weather.sizes)
    least = _covering(_source_chunks(weather), chunks, sizes) | {"time": chunks["time"]}
    if _bytes(least, sizes) > BLOCK_BYTES:
        return staged(weather, chunks, url, key)
    return rechunked(weather, _widened(least, sizes, BLOCK_BYTES // 4))


def staged(weather: xr.Dataset, chunks: Shape, url: str, key: str) -> xr.Dataset:
    """Write `weather` to the scratch folder of `url`, and open that copy in blocks of `chunks`."""
    sizes, source = dict(weather.sizes), _source_chunks(weather)
    block = block_shape(weather, chunks)
    maps = _covering(source, block, sizes) | {"time": 1}
    steps = max(1, BLOCK_BYTES // 2 // _bytes(maps, sizes))
    maps["time"] = min(steps - steps % source["time"] or steps, sizes["time"])
    pieces = encoding(weather, block | {"time": maps["time"]})
    key = tokenize(key, maps, block)
    copy = f"{url}/{SCRATCH}/staged-{key}.zarr"  # out of reach of an earlier run's late deletion
    write_blocks(
        independent(rechunked(weather, maps)), copy, key, "reading", encoding=pieces, apart=True
    )
    return open_store(copy).chunk(block).assign_coords(weather.coords)


def block_shape(weather: xr.Dataset, chunks: Shape) -> Shape:
    """As many whole chunks as one task should write."""
    # A store that is growing may soon fill its chunks along time.
    return _widened(chunks, {**weather.sizes, "time": chunks["time"]}, BLOCK_BYTES // 2)


def rechunked(weather: xr.Dataset, block: Shape) -> xr.Dataset:
    # A cluster's own method of rechunking could not resume, nor retry a read.
    with dask.config.set({"array.rechunk.method": "tasks"}):
        return weather.chunk(block).assign_coords(weather.coords)


def independent(blocks: xr.Dataset) -> xr.Dataset:
    """Each block is to read all that it needs, be it the last step of its neighbour."""
    for array in blocks.data_vars.values():
        as_work(array.data, 0)
    return blocks


def open_store(url: str) -> xr.Dataset:
    """Lazy, without Dask, and with the coordinates in memory."""
    store = xr.open_dataset(url, engine="zarr", consolidated=True, cache=False)
    return store.assign_coords(store.coords.to_dataset().load().coords)


def _source_chunks(weather: xr.Dataset) -> Shape:
    """The longest chunk along each dimension, over all variables."""
    arrays = [array.variable for array in weather.data_vars.values()]
    return {
        dim: max(max(array.chunksizes.get(dim, (1,))) for array in arrays) for dim in weather.dims
    }


def _covering(shape: Shape, unit: Shape, sizes: Shape) -> Shape:
    """The least whole number of units that holds `shape`."""
    return {dim: math.ceil(shape[dim] / unit[dim]) * unit[dim] for dim in sizes}


def _widened(unit: Shape, sizes: Shape, limit: int) -> Shape:
    """Add units along the narrowest side in space for as long as the block stays in `limit`."""
    block = dict(unit)
    while open_sides := [dim for dim in block if dim != "time" and block[dim] < sizes[dim]]:
        side = min(open_sides, key=block.__getitem__)
        wider = block | {side: block[side] + unit[side]}
        if _bytes(wider, sizes) > limit:
            break
        block = wider
    return block


def _bytes(shape: Mapping[Hashable, int], sizes: Shape) -> int:
    return 4 * math.prod(min(length, sizes[dim]) for dim, length in shape.items())
