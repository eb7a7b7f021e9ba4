"""S3 with one round trip for each thing that is asked, where s3fs by itself would take several.

It asks for an object's size before it reads or copies it, for leave before it sends one, and for
a folder again as a file if it finds nothing there. And it keeps only ten connections.
"""

import asyncio
from collections.abc import Mapping, Sequence
from typing import Any

import fsspec.config

CONNECTIONS = 64
MOST_DELETED = 1000  # by one request

_PROTOCOLS = ("s3", "s3a")


def is_s3(location: str) -> bool:
    return location.partition("://")[0] in _PROTOCOLS and "://" in location


def options(location: str, given: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The storage options for a location. What is given or configured holds."""
    if not is_s3(location):
        return dict(given or {})
    own = (_configured() | dict(given or {})).get("config_kwargs") or {}
    return {**(given or {}), "config_kwargs": {"max_pool_connections": CONNECTIONS, **own}}


def chunk_options(location: str, given: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """For a Zarr store, whose objects are too small to be read in parts."""
    is_open = is_s3(location) and "max_concurrency" not in _configured()
    return ({"max_concurrency": 1} if is_open else {}) | options(location, given)


def _configured() -> dict[str, Any]:
    return {k: v for name in _PROTOCOLS for k, v in fsspec.config.conf.get(name, {}).items()}


async def read(fs: Any, path: str) -> bytes:
    reply = await fs._call_s3("get_object", **_named(fs, path), **fs.req_kw)
    try:
        return bytes(await reply["Body"].read())
    finally:
        reply["Body"].close()


async def write(fs: Any, path: str, content: bytes) -> None:
    from botocore.handlers import add_expect_header

    client = await fs.set_session()
    client.meta.events.unregister("before-call.s3", add_expect_header)
    await fs._pipe_file(path, content)


async def copy(fs: Any, source: str, path: str) -> None:
    """On the server. It fails if the source has gone."""
    own_key = {
        f"CopySource{name}": value
        for name, value in fs.s3_additional_kwargs.items()
        if name.startswith("SSECustomer")
    }
    named = {"CopySource": _named(fs, source), **_named(fs, path)}
    await fs._call_s3("copy_object", **named, **own_key, **fs.req_kw)


async def delete(fs: Any, paths: Sequence[str]) -> bool:
    """Whether all have gone. s3fs passes over the objects that it may not delete."""
    named = [_named(fs, path) for path in paths]
    wanted = {"Objects": [{"Key": one["Key"]} for one in named], "Quiet": True}
    reply = await fs._call_s3("delete_objects", Bucket=named[0]["Bucket"], Delete=wanted)
    return all(error.get("Code") == "NoSuchKey" for error in reply.get("Errors", ()))


async def objects(fs: Any, path: str) -> list[str]:
    """The object at a path and those below it, with any that stand for folders."""
    bucket, key, _ = fs.split_path(path)
    found, asked = [], {"Bucket": bucket, "Prefix": key, **fs.req_kw}
    while True:
        page = await fs._call_s3("list_objects_v2", **asked)
        found += [f"{bucket}/{one['Key']}" for one in page.get("Contents", ())]
        if not page.get("IsTruncated"):
            return [one for one in found if f"{one}/".startswith(f"{path.rstrip('/')}/")]
        asked["ContinuationToken"] = page["NextContinuationToken"]


async def first_of(fs: Any, paths: Sequence[str]) -> list[Any] | None:
    """The size and ETag of the first of these objects that is there."""
    asked = (fs._call_s3("head_object", **_named(fs, path), **fs.req_kw) for path in paths)
    for reply in await asyncio.gather(*asked, return_exceptions=True):
        if not isinstance(reply, BaseException):
            return [reply["ContentLength"], reply.get("ETag", "")]
        if not isinstance(reply, FileNotFoundError):
            raise reply
    return None


async def short_listing(fs: Any, folder: str) -> dict[str, int | None] | None:
    """The sizes of a folder's files, and None for its folders. None if it takes several pages."""
    bucket, key, _ = fs.split_path(folder)
    prefix = f"{key}/" if key else ""
    asked = {"Bucket": bucket, "Prefix": prefix, "Delimiter": "/", **fs.req_kw}
    page = await fs._call_s3("list_objects_v2", **asked)
    sizes: dict[str, int | None] = {
        one["Prefix"].removesuffix("/"): None for one in page.get("CommonPrefixes", ())
    }
    sizes |= {one["Key"]: one["Size"] for one in page.get("Contents", ())}
    names = {path.removeprefix(prefix): size for path, size in sizes.items()}
    return None if page.get("IsTruncated") else names


def _named(fs: Any, path: str) -> dict[str, str]:
    bucket, key, _ = fs.split_path(path)
    return {"Bucket": bucket, "Key": key}
