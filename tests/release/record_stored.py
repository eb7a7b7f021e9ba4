"""Record what the installed windshed stores. With a release's Python, in tests/:

    python -m release.record_stored NAME

That writes release/NAME/stored.tar.xz, which holds:

    inputs/           a study of every stage, and its invented data
    result/           the study's result
    half_result/      the same run, interrupted in the dispatch
    store/            January, ingested, and a catalog that lists it
    half_store/       the same ingest, interrupted
    extended/         January, extended by February
    half_extended/    the same extension, interrupted
    checksums.json    of all that the release read from these and exported
"""

import io
import json
import shutil
import sys
import tarfile
import tempfile
from functools import partial
from pathlib import Path

import dask
from dask.callbacks import Callback
from release.archive import (
    ARCHIVE,
    EXPORTS,
    HERE,
    INPUTS,
    checksum,
    dataset_checksums,
    export_checksums,
    files_in,
    mounted,
)
from release.inputs import write_inputs

import windshed
from windshed.catalogs import open_weather
from windshed.catalogs.ingest import ingest


def record(name):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch, "stored")
        write_inputs(folder / "inputs")
        # With one thread, no task is still writing when another is interrupted.
        with mounted(folder / "inputs"), dask.config.set(num_workers=1):
            checksums = _write_results(folder, Path(scratch, "exports")) | _write_stores(folder)
        (folder / "checksums.json").write_text(json.dumps(checksums, indent=1))
        _refuse_traces(folder, [scratch, sys.prefix, f"{Path.home()}/"])
        _pack(folder, HERE / name / ARCHIVE)


def _write_results(folder, exports):
    run = partial(windshed.run, f"{INPUTS}/study.yaml", cluster="threads")
    result = run(folder / "result")
    _interrupt(partial(run, folder / "half_result"), folder / "half_result/dispatch.zarr")
    for name, options in EXPORTS.items():
        windshed.export_result(result, exports / name, **options)
    return {
        "datasets": {name: dataset_checksums(result[name]) for name in result.keys()},  # noqa: SIM118
        "exports": {name: export_checksums(exports / name) for name in EXPORTS},
        "cube": checksum(windshed.open_cube(result).isel(time=0).round(1)),
    }


def _write_stores(folder):
    def add(month, to):
        ingest(f"{INPUTS}/{month}.nc", to / "era5.zarr", catalog=to / "catalog.yaml")

    add("january", folder / "store")
    half = folder / "half_store"
    _interrupt(partial(add, "january", half), half / "era5.zarr")
    add("february", shutil.copytree(folder / "store", folder / "extended"))
    half = shutil.copytree(folder / "store", folder / "half_extended")
    _interrupt(partial(add, "february", half), half / "era5.zarr")
    return {
        name: dataset_checksums(open_weather(folder / name / "era5.zarr"))
        for name in ("store", "extended")
    }


def _interrupt(action, store, blocks=2):
    """As Ctrl-C would, once some of a store's blocks are marked as done."""

    def look(*_):
        if sum(marker.name != "layout" for marker in store.glob(".blocks/*/*")) >= blocks:
            raise KeyboardInterrupt

    try:
        with Callback(pretask=look):
            action()
    except KeyboardInterrupt:
        return
    sys.exit(f"{store} was finished before it could be interrupted.")


def _refuse_traces(folder, traces):
    for lock in folder.rglob(".windshed-lock-*"):
        sys.exit(f"{lock.relative_to(folder)} was left behind, and names this machine.")
    for file in files_in(folder):
        if found := [trace for trace in traces if trace.encode() in file.read_bytes()]:
            sys.exit(f"{file.relative_to(folder)} names this machine: {found}")


def _pack(folder, path):
    """Without owners and times."""
    path.parent.mkdir(exist_ok=True)
    with tarfile.open(path, "w:xz", preset=9) as archive:
        for file in files_in(folder):
            entry = tarfile.TarInfo(file.relative_to(folder).as_posix())
            entry.size = file.stat().st_size
            archive.addfile(entry, io.BytesIO(file.read_bytes()))


if __name__ == "__main__":
    record(*sys.argv[1:])
