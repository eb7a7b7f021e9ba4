"""Open a catalog's entry through Intake, and add an entry to a catalog."""

import copy
import os
import posixpath
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import fsspec
import xarray as xr
import yaml

from windshed.catalogs.fingerprints import store_fingerprint
from windshed.catalogs.listings import (
    Listing,
    absolute,
    find_entry,
    is_version_2,
    read_catalog,
    required_environment,
)
from windshed.core.runtime.bucket_store import BucketStore
from windshed.core.runtime.sources import read_by_workers
from windshed.core.storage import s3
from windshed.core.storage.faults import explained, is_refusal
from windshed.core.storage.files import Location, is_url, is_web, locate, redact
from windshed.core.storage.outputs import replace_file
from windshed.core.storage.redaction import hide
from windshed.core.storage.snapshot import snapshot_name
from windshed.errors import InputError

_OPTIONS = {"variables": dict, "accumulation": str, "timezone": str}
_NOT_FOR_XARRAY = ("args", "data", "chunks", "open_local")
_SHORTEST_SECRET = 4


@dataclass(frozen=True)
class Entry:
    dataset: xr.Dataset = field(repr=False)
    """As stored: lazy, but without Dask, which takes minutes to wrap a whole archive."""
    options: dict[str, Any]
    """The options of `open_weather` that the entry's metadata declares."""
    fingerprint: str


def open_entry(name: str, catalog: Location | None = None) -> Entry:
    """Open an entry of `catalog`, of a file in WINDSHED_CATALOGS, or of the shipped catalogs."""
    listing = find_entry(name, catalog)
    for variable, meaning in required_environment(listing).items():
        if not os.environ.get(variable, "").strip():
            problem = f"{listing}: set the environment variable {variable} to {meaning}."
            raise InputError(problem + _download_hint(listing))
    data = None
    try:
        reader = _reader(listing)
        data = reader.data
        hide(getattr(data, "storage_options", None))
        dataset = _read(reader)
        fingerprint = _fingerprint(dataset, data)
    except Exception as error:  # a catalog may name any driver, and each fails in its own way
        if data and not is_refusal(error) and (fault := explained(error, _urls(data)[0])):
            raise type(fault)(f"{listing} at {fault}") from None
        raise InputError(_error_message(listing, data, error)) from None
    stated = listing.metadata
    options = {key: stated[key] for key in _OPTIONS if isinstance(stated.get(key), _OPTIONS[key])}
    return Entry(dataset, options, fingerprint)


def _reader(listing: Listing) -> Any:
    """Intake's reader, built from the data that passed our limits and not from the file again."""
    from intake.catalog import Catalog, exceptions, local
    from intake.readers.entry import Catalog as CatalogV2

    content, folder = copy.deepcopy(listing.content), local.get_dir(listing.file).rstrip("/")
    if is_version_2(content):
        empty: dict[str, Any] = {"aliases": {}, "data": {}, "metadata": {}, "user_parameters": {}}
        catalog = CatalogV2.from_dict(empty | content)
        catalog.user_parameters["CATALOG_DIR"] = folder
        return catalog[listing.name]
    content["sources"] = {listing.name: content["sources"][listing.name]}
    parsed = local.CatalogParser(content, context={"root": folder})
    if parsed.errors:
        raise exceptions.ValidationError("the entry is not valid", parsed.errors)
    entries = {entry.name: entry for entry in parsed.data["data_sources"]}
    shared = parsed.data["metadata"].get("parameters")
    return Catalog.from_dict(entries, user_parameters=shared)[listing.name].reader


def _read(reader: Any) -> xr.Dataset:
    from intake.readers.datatypes import HDF5, NetCDF3

    is_netcdf = isinstance(reader.data, HDF5 | NetCDF3) and "engine" not in reader.kwargs
    is_plain = type(reader).__name__ == "XArrayDatasetReader" and "group" not in reader.kwargs
    url = _urls(reader.data)[0]
    if is_netcdf and is_plain and is_url(url) and not is_web(url):
        return _read_netcdf_in_bucket(reader.data, reader.kwargs)
    if is_plain and _is_one_store_on_s3(reader):
        store: Any = BucketStore.at(url, reader.data.storage_options, run=snapshot_name())
        given = {key: value for key, value in reader.kwargs.items() if key not in _NOT_FOR_XARRAY}
        given["engine"] = "zarr"
        return xr.open_dataset(store, **given)
    engine = {"engine": _netcdf_engine(reader.data)} if is_netcdf else {}
    dataset = reader.read(chunks=None, **engine)
    if not isinstance(dataset, xr.Dataset):
        raise TypeError(f"it gives a {type(dataset).__name__}, and not an xarray Dataset")
    return dataset


def _is_one_store_on_s3(reader: Any) -> bool:
    data, url = reader.data, getattr(reader.data, "url", None)
    is_whole = type(data).__name__ == "Zarr" and not data.root
    has_own_backend = reader.kwargs.keys() & {"backend_kwargs", "storage_options"}
    is_zarr = reader.kwargs.get("engine", "zarr") == "zarr" and not has_own_backend
    return is_whole and is_zarr and isinstance(url, str) and s3.is_s3(url) and "*" not in url


def _read_netcdf_in_bucket(data: Any, arguments: Mapping[str, Any]) -> xr.Dataset:
    """Intake's open files would be opened again on the scheduler, or not get there at all."""
    from windshed.catalogs.weather.formats import remote_netcdf

    options = data.storage_options or {}
    files = fsspec.open_files(data.url, **options)
    stores: list[Any] = [remote_netcdf(file.full_name, **options) for file in files]
    if not stores:
        raise FileNotFoundError
    given = {key: value for key, value in arguments.items() if key not in _NOT_FOR_XARRAY}
    if len(stores) == 1 and "*" not in str(data.url):
        return xr.open_dataset(stores[0], **given)
    return xr.open_mfdataset(stores, **given)


def _netcdf_engine(data: Any) -> str:
    """Intake's own choice reads NetCDF-3 alone, and the NetCDF library only local files."""
    if not is_url(str(data.url)):
        return "netcdf4"
    with fsspec.open_files(data.url, **(data.storage_options or {}))[0] as file:
        return "scipy" if file.read(3) == b"CDF" else "h5netcdf"


def _fingerprint(dataset: xr.Dataset, data: Any) -> str:
    urls = _urls(data)
    if type(data).__name__ == "IcechunkRepo":  # its `url` is a kind of storage, and no address
        if data.url == "local_filesystem":
            read_by_workers(data.storage_options["path"])
        return store_fingerprint(dataset, urls, is_listable=False)
    for url in urls:
        read_by_workers(url, data.storage_options)
    return store_fingerprint(dataset, urls, **(data.storage_options or {}))


def _urls(data: Any) -> list[str]:
    return [data.url] if isinstance(data.url, str) else list(data.url)


def _error_message(listing: Listing, data: Any, error: Exception) -> str:
    where = f" at {data.url}" if data else ""
    if isinstance(error, FileNotFoundError):
        problem = f"there is no store{where}.{_download_hint(listing) or ' Check its address.'}"
    elif is_refusal(error):
        credentials = " and ".join(required_environment(listing)) or "your credentials"
        problem = f"access to the store{where} was refused. Check {credentials}."
    elif isinstance(error, ImportError):
        problem = f"{str(error).rstrip('.')}."
    elif data is None:  # Intake's own words would quote the entry, secrets and all
        problem = (
            f"Intake cannot make an xarray reader of it ({type(error).__name__}). "
            "Check its driver, such as zarr or netcdf, and its arguments."
        )
    else:
        problem = f"cannot open the store{where} ({type(error).__name__}: {error})."
    message = f"{listing}: {problem}"
    for secret in _possible_secrets(getattr(data, "storage_options", None)):
        message = message.replace(secret, "***")
    return redact(message)


def _possible_secrets(options: object) -> Iterator[str]:
    """The words of the storage options that may be secrets."""
    for key, value in options.items() if isinstance(options, Mapping) else ():
        if isinstance(value, str) and not re.search("url|region|bucket|prefix|path", str(key)):
            yield from (word for word in value.split() if len(word) > _SHORTEST_SECRET)
        yield from _possible_secrets(value)


def _download_hint(listing: Listing) -> str:
    fetch, command = listing.metadata.get("fetch"), listing.metadata.get("ingest")
    return f" To make the store, fetch {fetch} Then run: {command}" if fetch and command else ""


def add_entry(
    catalog_file: Location, name: str, store_url: Location, *, description: str = ""
) -> None:
    """Create or update the entry `name` of a version-1 catalog, and keep its other entries."""
    file = absolute(catalog_file)
    content = catalog_to_update(file, name)
    args = {"urlpath": _address(absolute(store_url), file), "consolidated": True}
    entry = content["sources"].get(name, {})
    # What the user added to an entry stays for as long as it is about the same store.
    if (entry.get("args") or {}).get("urlpath") != args["urlpath"]:
        entry = {"description": "", "driver": "zarr", "args": args}
    content["sources"][name] = entry | {
        "description": description or entry.get("description", ""),
        "metadata": dict(entry.get("metadata") or {}),
    }
    replace_file(file, yaml.safe_dump(content, sort_keys=False, allow_unicode=True).encode())


def catalog_to_update(file: str, name: str) -> dict[str, Any]:
    """The data of a catalog that can take an entry of this name. A new one is empty."""
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise InputError(f"'{name}' cannot name an entry. Use letters, digits, '_', '-' and '.'.")
    fs, path = locate(file)
    if not fs.exists(path) or (fs.isfile(path) and not fs.size(path)):
        return {"metadata": {"version": 1}, "sources": {}}
    content = read_catalog(file)
    if is_version_2(content):
        raise InputError(
            f"{redact(file)}: entries are added only to catalogs in Intake's version-1 form, and "
            "this one has version 2. Name another file."
        )
    return content


def _address(store: str, catalog: str) -> str:
    """From the catalog's folder where both share a tree, so that they can move together."""
    folder = posixpath.dirname(catalog)
    if _root(store) != _root(folder):
        return redact(store).replace("***@", "").removesuffix("?***")
    relative = posixpath.relpath(store, folder)
    # Buckets do not resolve "..".
    return store if is_url(store) and relative.startswith("..") else "{{ CATALOG_DIR }}/" + relative


def _root(location: str) -> list[str]:
    return location.split("/")[: 3 if is_url(location) else 2]
