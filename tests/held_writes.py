"""A worker's preload, by which a test holds up its writes to the bucket, and hears how they end.

All is said through files in the worker's home. While `hold` exists, a write waits if its key
matches the pattern in there, and says so in `holding`. It then ends in `written` or in `failed`.
A worker that the scheduler has dropped ends only after its block, as a slow one would.
"""

import asyncio
import re
from contextlib import suppress
from pathlib import Path

from s3fs import S3FileSystem

_call_s3 = S3FileSystem._call_s3


def _is_held(key):
    with suppress(FileNotFoundError):
        pattern = (Path.home() / "hold").read_text()
        return pattern and re.search(pattern, key)


async def _held_call(self, method, *args, **kwargs):
    if method != "copy_object" or not _is_held(key := kwargs["Key"]):
        return await _call_s3(self, method, *args, **kwargs)
    (Path.home() / "holding").touch()
    while _is_held(key):
        await asyncio.sleep(0.1)
    try:
        answer = await _call_s3(self, method, *args, **kwargs)
        (Path.home() / "written").touch()
        return answer
    except Exception:
        (Path.home() / "failed").touch()
        raise


def dask_setup(worker):
    async def close_later(*args, **kwargs):
        while worker.active_keys:
            await asyncio.sleep(0.1)
        return await close(*args, **kwargs)

    close, worker.close = worker.close, close_later
    S3FileSystem._call_s3 = _held_call
    S3FileSystem.retries = 1  # so that a failure reaches windshed within seconds
