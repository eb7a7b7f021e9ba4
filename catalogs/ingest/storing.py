"""Write a new weather store, or add later dates to one."""

import logging
import posixpath
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any

import dask.threaded
import xarray as xr
from dask.tokenize import tokenize
from dask.utils import format_bytes

from windshed.catalogs.entries import add_entry, catalog_to_update
from windshed.catalogs.ingest import chunking, joining
from windshed.catalogs.listings import absolute
from windshed.catalogs.weather import bytes_to_read, open_weather
from windshed.catalogs.weather.parts import FORMAT, FORMAT_VERSION, require_known_format
from windshed.core.runtime.cut_off import without_cut_off_workers
from windshed.core.runtime.sources import UnseenInputError, noted_sources, noting_sources
from windshed.core.runtime.workers import checked_workers, unseen_inputs
from windshed.core.runtime.writer import (
    SCRATCH,
    finished_attrs,
    is_corrupted,
    remove_scratch,
    write_blocks,
)
from windshed.core.storage import fence
from windshed.core.storage.files import Location, Source, is_web, redact
from windshed.core.storage.lock import locked
from windshed.core.storage.outputs import contents, exists
from windshed.core.storage.retries import retry
from windshed.errors import InputError, listed, suggestion

log = logging.getLogger(__name__)

_INGESTS = "windshed_ingests"  # one key for each ingest that the store has taken
_MARKER = f"{SCRATCH}/windshed-ingest"  # marks an unfinished store as ours


def ingest(
    source: Source | xr.Dataset,
    out: Location,
    *,
    bbox: Sequence[float] | None = None,
    start: Any = None,
    end: Any = None,
    keep: Sequence[str] | None = None,
    catalog: Location | None = None,
    name: str | None = None,
    dry_run: bool = False,
    **reading: Any,
) -> str:
    """Copy weather into a canonical Zarr store that is chunked for time series.

    This is `windshed ingest`, on the active Dask scheduler. A second call resumes an unfinished
    store, leaves a finished one alone, or adds later dates to it.

    Parameters
    ----------
    source, bbox, start, end, **reading
        As in `open_weather`.
    out
        The store, as a path or a bucket's URL.
    keep
        The canonical variables to store. By default, all that the source has.
    catalog
        A file that gets an entry for the store, and in which `catalog:NAME` is looked up.
    name
        That entry's name. By default, the store's name without `.zarr`.
    dry_run
        Check the inputs and log what would be read, but write nothing.

    Returns
    -------
    str
        The store's URL, or its absolute path.

    Examples
    --------
    >>> from windshed.catalogs import open_weather
    >>> from windshed.catalogs.ingest import ingest
    >>> source = "windshed-demo/inputs/weather.zarr"
    >>> _ = ingest(source, "week.zarr", end="2021-01-07", keep=["ghi"], catalog="mine.yaml")
    >>> week = open_weather("catalog:week", catalog="mine.yaml")
    >>> list(week), week.sizes["time"]
    (['ghi'], 168)
    """
    url = absolute(out)
    _check_destination(url)
    name = _entry_name(source, url, catalog, name)
    lookup = catalog if catalog is not None and exists(absolute(catalog)) else None
    read = partial(open_weather, source, bbox=bbox, catalog=lookup, **reading)
    with nullcontext() if dry_run else locked(url), noting_sources():
        weather = retry(lambda: _select_variables(read(start=start, end=end), keep))
        with checked_workers(url):
            _where_seen(partial(retry, partial(_store, weather, read, url, dry_run)), weather)
        if catalog is not None and not dry_run:
            stored = retry(partial(chunking.open_store, url))
            add_entry(catalog, name, url, description=_description(stored))
            log.info("It is catalog:%s in %s.", name, redact(catalog))
    return url


def _where_seen(store: Callable[[], None], weather: xr.Dataset) -> None:
    """Run it on the workers if they see the source. To send it to them would be the same work."""
    if not unseen_inputs(noted_sources()):
        with suppress(UnseenInputError):  # from a worker that has joined since
            return without_cut_off_workers(store)
    log.info("Workers cannot see %s, so this process reads it.", weather.attrs["source"])
    with dask.config.set(scheduler=dask.threaded.get):
        return store()


def _store(weather: xr.Dataset, read: partial[xr.Dataset], url: str, dry_run: bool) -> None:
    old = chunking.open_store(url) if FORMAT in _check_destination(url) else None
    period = joining.describe_period(weather.get_index("time"))
    key = tokenize(weather.attrs["fingerprint"], list(weather), period)[:16]
    if old is not None:
        if key in old.attrs[_INGESTS]:
            log.info("%s already holds this weather.", redact(url))
            return
        joining.check_fit(old, weather, url)
    to_read, to_keep = format_bytes(bytes_to_read(weather)), format_bytes(weather.nbytes)
    log.info("To read: %s from %s, before compression.", to_read, weather.attrs["source"])
    log.info("To keep: %s in %s: %s.", to_keep, redact(url), _description(weather))
    if dry_run:
        return
    if old is None:
        _create(weather, url, key)
    else:
        _extend(old, weather, read, url, key)


def _create(weather: xr.Dataset, url: str, key: str) -> None:
    with locked(url) as lock:
        fence.commit(lock, {f"{url}/{_MARKER}": None})
    chunks = chunking.series_chunks(weather)
    blocks = chunking.in_blocks(weather, chunks, url, key)
    blocks.attrs = {"source": weather.attrs["source"], FORMAT: FORMAT_VERSION, _INGESTS: [key]}
    _write(blocks, chunks, url)


def _extend(
    old: xr.Dataset, weather: xr.Dataset, read: partial[xr.Dataset], url: str, key: str
) -> None:
    """All of the source is read before any chunk of the store is touched."""
    scratch_key = tokenize(old.attrs[_INGESTS], key)
    chunks = chunking.stored_chunks(old)
    block = chunking.block_shape(old, chunks)
    held = chunking.rechunked(old, block)
    joining.check_overlap(held, weather, url, scratch_key)
    if not joining.adds_anything(old, weather):
        remove_scratch(url)
        log.info("%s already holds the same values.", redact(url))
        return
    later = chunking.staged(joining.from_last_step(old, weather, read), chunks, url, scratch_key)
    blocks = chunking.rechunked(joining.joined(held, later), block)
    blocks.attrs = old.attrs | {_INGESTS: [*old.attrs[_INGESTS], key]}
    _write(blocks, chunks, url, changed_from={"time": old.sizes["time"] - 1})


def _write(blocks: xr.Dataset, chunks: chunking.Shape, url: str, **appending: Any) -> None:
    key = tokenize(blocks.attrs[_INGESTS], dict(blocks.chunksizes))
    encoding = chunking.encoding(blocks, chunks)
    write_blocks(
        chunking.independent(blocks),
        url,
        key,
        "writing",
        encoding=encoding,
        apart=True,
        **appending,
    )
    log.info("%s now holds %s.", redact(url), _description(blocks))


def _select_variables(weather: xr.Dataset, keep: Sequence[str] | None) -> xr.Dataset:
    names = [keep] if isinstance(keep, str) else list(keep or map(str, weather))
    for name in names:
        if name not in weather.data_vars:
            hint = suggestion(name, map(str, weather))
            raise InputError(f"{weather.attrs['source']} gives no '{name}' to keep. {hint}")
    return weather[sorted(set(names))]


def _description(weather: xr.Dataset) -> str:
    period = joining.describe_period(weather.get_index("time"))
    return f"{listed(weather)} on {joining.describe_space(weather)}, {period}"


def _check_destination(url: str) -> dict[str, Any]:
    """Refuse a place that we may not write to. Gives the attributes of a finished store there."""
    if is_web(url):
        raise InputError(f"{redact(url)}: a store cannot be written over HTTP. Name a folder.")
    found = contents(url)
    attrs = finished_attrs(url)
    require_known_format(attrs, redact(url))
    if FORMAT in attrs and is_corrupted(url):
        raise InputError(
            f"{redact(url)}: a worker of an interrupted ingest wrote into it later, so some of its "
            "values may be wrong. Delete it, and ingest again."
        )
    if FORMAT not in attrs and found and not exists(f"{url}/{_MARKER}"):
        raise InputError(
            f"{redact(url)} exists and was not written by `windshed ingest`, so it is left as it "
            "is. Give a new or empty folder for the output."
        )
    return attrs


def _entry_name(source: object, url: str, catalog: Location | None, name: str | None) -> str:
    """Checked now, so that a mistake does not show only after hours of reading."""
    if catalog is None:
        if name is not None:
            raise InputError(f"The name '{name}' is for a catalog's entry. Give the catalog too.")
        return ""
    name = name or posixpath.basename(url).removesuffix(".zarr").replace(" ", "-")
    catalog_to_update(absolute(catalog), name)
    sources = source if isinstance(source, list | tuple) else [source]
    if any(isinstance(one, str) and one == f"catalog:{name}" for one in sources):
        raise InputError(f"The new entry would hide its source, catalog:{name}. Give another name.")
    return name
