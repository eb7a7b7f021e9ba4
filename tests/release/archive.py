"""What the script that records a release shares with the tests that hold later code to it."""

import contextlib
import hashlib
import json
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import rasterio
import xarray as xr

HERE = Path(__file__).parent
ARCHIVE = "stored.tar.xz"
# Each commit has a folder here; README.md says how to add one.
RELEASES = {"adaa367": "0.1.0"}

# Keys and stored attributes hold the inputs' addresses. This one is the same on every machine.
INPUTS = "memory://windshed-release"

EXPORTS = {
    "csv": {"format": "csv"},
    "hourly": {"format": "csv", "stage": "generation", "hourly": True},
    "netcdf": {"format": "netcdf"},
    "geotiff": {"format": "geotiff"},
    "geojson": {"format": "geojson"},
    "pypsa": {"format": "pypsa", "scenario": "self_sufficient", "grid_strength": 0.5},
}


@contextlib.contextmanager
def mounted(folder):
    """Serve the files of a folder at `INPUTS`."""
    memory = fsspec.filesystem("memory")
    for file in folder.iterdir():
        memory.pipe_file(f"{INPUTS}/{file.name}", file.read_bytes())
    try:
        yield
    finally:
        memory.rm(INPUTS, recursive=True)


def files_in(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file())


def checksum(values):
    """Of the shape and the values, with floats in single precision, and whatever the text type."""
    values = np.asarray(values)
    if values.dtype.kind == "f":
        values = values.astype("f4") + 0  # which makes -0 plain 0
    elif values.dtype.kind == "M":
        values = values.astype("datetime64[s]")
    return hashlib.sha256(repr(values.tolist()).encode()).hexdigest()[:12]


def dataset_checksums(dataset):
    return {
        str(name): f"{array.dims} in {array.attrs.get('units')}: {checksum(array)}"
        for name, array in dataset.compute(scheduler="synchronous").variables.items()
    }


def export_checksums(folder):
    """For each file, those of its columns, variables, bands or properties."""
    readers = {".csv": _columns, ".nc": _variables, ".tif": _bands, ".geojson": _properties}
    return {
        file.relative_to(folder).as_posix(): readers[file.suffix](file) for file in files_in(folder)
    }


def _columns(file):
    table = pd.read_csv(file)
    if file.name in ("summary.csv", "columns.csv"):  # these grow by rows, and are partly prose
        return {}
    return {name: checksum(column) for name, column in table.items()}


def _variables(file):
    with xr.open_dataset(file) as dataset:
        return dataset_checksums(dataset)


def _bands(file):
    with rasterio.open(file) as raster:
        bands = dict(zip(raster.descriptions, map(checksum, raster.read()), strict=True))
        return bands | {"place": f"EPSG:{raster.crs.to_epsg()} {checksum(raster.bounds)}"}


def _properties(file):
    features = json.loads(file.read_text())["features"]
    table = pd.DataFrame([feature["properties"] for feature in features])
    table["geometry"] = [json.dumps(feature["geometry"], sort_keys=True) for feature in features]
    return {name: checksum(column) for name, column in table.items()}
