"""Open a file of polygons, wherever it is stored."""

import io
import os
import tempfile
import warnings
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from windshed.catalogs.tables.delimited import decode
from windshed.core.storage import archives
from windshed.core.storage.faults import accessing
from windshed.core.storage.files import (
    Location,
    is_url,
    is_web,
    locate,
    read_bytes,
    redact,
    sidecars,
)
from windshed.errors import InputError, listed, suggestion

MAX_BYTES = 2 * 2**30  # of a file, and of what it expands to

_NEEDED_SIDECARS = (".shx", ".dbf")
_IN_ZIPS = (".shp", ".gpkg", ".geojson", ".json", ".fgb", ".gml", ".kml")


def read_shapes(location: Location, layer: str | None) -> Any:
    """A GeoDataFrame with at least one row and a coordinate system that fits its numbers."""
    location, name = os.fspath(location), redact(os.fspath(location))
    with tempfile.TemporaryDirectory() as folder:
        path = _local_copy(location, Path(folder))
        if path.suffix == ".zip":
            path, layer = _unzipped(path, name, layer)
        frame = _read(path, name, layer)
    if frame.empty:
        raise InputError(f"{name}: holds no shapes.")
    _check_crs(frame, name)
    return frame


def _local_copy(location: str, folder: Path) -> Path:
    if os.path.isdir(location):
        return Path(location)
    if is_url(location) and not is_web(location) and (copy := _copy_of_folder(location, folder)):
        return copy
    content = read_bytes(location, MAX_BYTES)
    suffix = PurePosixPath(urlsplit(location).path if is_url(location) else location).suffix
    is_zip = content.startswith(archives.ZIP_SIGNATURE)
    path = folder / f"shapes{'.zip' if is_zip else suffix.lower()}"
    path.write_bytes(content)
    for ending, beside in sidecars(location).items() if path.suffix == ".shp" else ():
        try:
            path.with_suffix(ending).write_bytes(read_bytes(beside, MAX_BYTES))
        except InputError:
            if ending in _NEEDED_SIDECARS:
                raise
    return path


def _copy_of_folder(url: str, folder: Path) -> Path | None:
    """A folder in a bucket, such as one that holds a shapefile's parts. None for a file."""
    fs, path = locate(url)
    with accessing(url):
        if fs.info(path)["type"] != "directory":
            return None
        archives.check_bytes(fs.du(path), redact(url), MAX_BYTES)
        copy = folder / f"shapes{PurePosixPath(path).suffix}"
        fs.get(path.rstrip("/") + "/", f"{copy}/", recursive=True)
    return copy


def _unzipped(path: Path, name: str, layer: str | None) -> tuple[Path, str | None]:
    """Unpack the one file of shapes, or the one that `layer` names, with its sidecars."""
    with path.open("rb") as file, archives.open_zip(file, name) as archive:
        members = {PurePosixPath(member.filename): member for member in archives.files_in(archive)}
        found = [inner for inner in members if inner.suffix.lower() in _IN_ZIPS]
        named = [inner for inner in found if inner.stem == layer]
        if len(named or found) != 1:
            raise InputError(
                f"{name}: must hold one file of shapes, or `layer` must name one without its "
                f"ending. It holds: {listed(found or members)}."
            )
        chosen = (named or found)[0]
        wanted = [inner for inner in members if inner.with_suffix("") == chosen.with_suffix("")]
        archives.check_expansion([members[inner] for inner in wanted], name, MAX_BYTES)
        for inner in wanted:
            path.with_name("inner" + inner.suffix.lower()).write_bytes(archive.read(members[inner]))
    return path.with_name("inner" + chosen.suffix.lower()), None if named else layer


def _read(path: Path, name: str, layer: str | None) -> Any:
    import geopandas

    if path.suffix in (".geojson", ".json"):
        path.write_text(decode(path.read_bytes(), name), encoding="utf-8")
    try:
        with warnings.catch_warnings(action="ignore"):  # what matters is checked afterwards
            if path.suffix in (".parquet", ".geoparquet"):
                return geopandas.read_parquet(io.BytesIO(path.read_bytes()))
            layer = _polygon_layer(geopandas.list_layers(path), name, layer)
            return geopandas.read_file(path, layer=layer, on_invalid="fix")
    except InputError:
        raise
    except (RuntimeError, ValueError, OSError):
        raise InputError(
            f"{name}: is cut off, damaged or not a file of shapes. Give a whole GeoJSON, "
            "GeoPackage or shapefile."
        ) from None


def _polygon_layer(layers: Any, name: str, layer: str | None) -> str:
    spatial = layers.dropna(subset="geometry_type")
    polygons = spatial[spatial["geometry_type"].str.contains("Polygon|Unknown")]
    choices = list((polygons if len(polygons) else spatial)["name"])
    if not choices:
        raise InputError(f"{name}: holds no shapes.")
    if layer is None and len(choices) > 1:
        raise InputError(f"{name}: has several layers. Set `layer` to one of: {listed(choices)}.")
    if layer is not None and layer not in choices:
        raise InputError(f"{name}: has no layer '{layer}'. {suggestion(layer, choices)}")
    return layer or choices[0]


def _check_crs(frame: Any, name: str) -> None:
    if frame.crs is None or not (frame.crs.is_geographic or frame.crs.is_projected):
        raise InputError(
            f"{name}: states no coordinate system. Save it with one; a shapefile needs its .prj."
        )
    x, y = np.abs(frame.total_bounds.reshape(2, 2)).max(axis=0)
    if frame.crs.is_geographic and (x > 360.001 or y > 90.001):
        raise InputError(
            f"{name}: its coordinates reach {x:,.0f} and {y:,.0f}, so they are not the degrees "
            f"of {frame.crs.name}. Save it with its true coordinate system."
        )
