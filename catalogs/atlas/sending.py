"""Let an atlas on the client's disk reach workers that do not see it."""

import os
import shlex
from collections.abc import Sequence

import xarray as xr

from windshed.catalogs.atlas.parameters import tile_sides
from windshed.core.runtime.lazy_arrays import sendable_variable
from windshed.core.runtime.sources import LocalInput, upload_command


def sendable_atlas(atlas: xr.Dataset) -> xr.Dataset:
    tiles = tile_sides(atlas)
    return atlas.assign(
        {name: sendable_variable(atlas[name].variable, tiles, atlas.attrs, name) for name in atlas}
    )


def tiff_sidecars(path: str) -> list[str]:
    """The local files from which GDAL takes a GeoTIFF's place, mask or no-data value."""
    stem, ending = os.path.splitext(path)
    if ending.lower() not in (".tif", ".tiff"):
        return []
    worlds = (".tfw", ".TFW", f"{ending}w", ".wld")
    beside = (f"{path}.aux.xml", f"{path}.msk", *(stem + world for world in worlds))
    return list(filter(os.path.isfile, beside))


def atlas_advice(alike: Sequence[LocalInput], folder: str) -> str:
    """A GeoTIFF in a bucket is read alone, so it must take in what its sidecars say."""
    paths, lines = list(dict.fromkeys(alike[0].locations)), []
    beside = {sidecar for path in paths for sidecar in tiff_sidecars(path)}
    for path in (path for path in paths if path not in beside):
        name = os.path.basename(path.rstrip("/"))
        if tiff_sidecars(path):
            source, path = path, f"whole-{name}"
            lines.append(shlex.join(["gdal_translate", "-of", "COG", source, path]))
        lines.append(upload_command(path, f"{folder}/{name}"))
    advice = f"Map a smaller `bbox`, or put the atlas in {folder} and name it there in the study:"
    return "\n  ".join([advice, *lines])
