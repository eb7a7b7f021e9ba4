"""Requests of a run that has lost its lock reach a real S3 server after another has taken over."""

import asyncio
import itertools

import pytest
import s3fs
import xarray as xr
from late_run import clean_files, hold, overtaken
from same_results import files_in

from windshed.core.storage import retries

_CHANGES = ("put_object", "copy_object", "delete_objects")


@pytest.mark.parametrize("when", ["before", "after"])
def test_no_write_arrives_and_a_deletion_cannot_pass_unseen(bucket, when, monkeypatch):
    call = s3fs.S3FileSystem._call_s3

    async def stalled(fs, method, *more, **request):
        released = method in _CHANGES and hold(f"{method} {request.get('Key', '')}")
        while released and not released.is_set():
            await asyncio.sleep(0.005)
        return await call(fs, method, *more, **request)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", stalled)
    monkeypatch.setattr(retries, "PAUSES_S", (0, 0))
    clean, late, nth = clean_files(f"{bucket}/clean"), [], 0
    for turn in itertools.count():
        held = overtaken(out := f"{bucket}/{turn}", nth, when)
        found = {name: one for name, one in files_in(out).items() if "-staging-" not in name}
        if when == "after" and held and held[0].startswith("delete"):
            assert found.items() <= clean.items()
            if any(name.startswith("/a.zarr") for name in clean.keys() - found.keys()):
                with pytest.raises(FileNotFoundError):
                    xr.open_zarr(f"{out}/a.zarr")
            found = clean_files(out)
        assert found == clean, held
        if not held:
            break
        late += [change.replace(out.split("/", 3)[3], "") for change in held]
        nth += len(held)  # requests that are sent together are held together
    ends = ("a.zarr/v/1", "a.zarr/x/0", "a.zarr/.zmetadata", "manifest.json")
    assert {f"copy_object /{end}" for end in ends} <= set(late)
