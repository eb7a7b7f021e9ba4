"""Regions, sites and turbines with their results, as GeoJSON by RFC 7946."""

import itertools
import json
import math
from collections.abc import Iterator
from functools import partial
from typing import Any, BinaryIO

import numpy as np
import shapely
import xarray as xr

from windshed.catalogs.regions.reader import shapes_of
from windshed.export.files import MARK, SIGNATURE, File
from windshed.export.selection import Selection, add_section, label_text
from windshed.export.tidy import CASES, TidyTable, heading, tables

_PLACES = ("region", "site", "turbine")
_START = '{"type": "FeatureCollection", "history": "'


def geojson_files(selection: Selection, single: bool) -> list[File]:
    """A file for each kind of place."""
    found, files = list(tables(selection)), []
    for place in _PLACES:
        own = [table for table in found if set(table.dims) - CASES == {place}]
        if own and _is_located(selection, place, own):
            write = partial(_write, selection, place, own)
            files.append(File(f"{place}s", write, _is_exported))
    if not files:
        raise selection.lacks("regions, sites or turbines", add_section("generation"))
    return files


def _is_located(selection: Selection, place: str, own: list[TidyTable]) -> bool:
    if place == "region":
        return "regions" in selection.result or "geometry" in selection.result[own[0].source]
    return any("lon" in table.data.variables for table in own)


def _write(selection: Selection, place: str, own: list[TidyTable], path: str) -> None:
    parts = [table.data for table in sorted(own, key=lambda table: len(table.dims))]
    if place == "region" and "regions" in selection.result:
        regions = selection.open("regions")
        parts.insert(0, regions[["name"]])
    elif place == "region":
        regions = selection.open(own[0].source)
    columns = {place: parts[0][place].values.tolist()}
    for part in parts:
        columns |= _properties(part.compute(), place)
    if place == "region":
        shapes = shapely.orient_polygons(shapes_of(regions))  # outer rings run anticlockwise
    else:
        shapes = shapely.points(columns["lon"], columns["lat"])
    with open(path, "w", encoding="utf-8") as file:
        file.write(f'{_START}{SIGNATURE}", "features": [\n')
        file.write(",\n".join(_features(shapes, columns)))
        file.write("\n]}\n")


def _properties(data: xr.Dataset, place: str) -> Iterator[tuple[str, list[Any]]]:
    """A property for each variable and case, since GIS tools cannot map nested values."""
    for name in sorted(map(str, data.variables)):
        if place in (array := data[name]).dims:
            array = array.transpose(..., place)
            cases = itertools.product(*(array[dim].values.tolist() for dim in array.dims[:-1]))
            for case, values in zip(cases, array.values.reshape(-1, array.shape[-1]), strict=True):
                yield "_".join([heading(array), *map(label_text, case)]), _json_values(values)


def _json_values(values: Any) -> list[Any]:
    if values.dtype.kind == "M":
        return [None if day == "NaT" else day for day in np.datetime_as_string(values, "D")]
    if values.dtype.kind == "f":  # by way of text, so that single precision gains no digits
        return [x if math.isfinite(x) else None for x in map(float, values.astype(str))]
    return list(values.tolist())


def _features(shapes: Any, columns: dict[str, list[Any]]) -> Iterator[str]:
    for shape, *values in zip(shapes, *columns.values(), strict=True):
        properties = dict(zip(columns, values, strict=True))
        feature = {"type": "Feature", "properties": properties, "geometry": shape.__geo_interface__}
        yield json.dumps(feature, ensure_ascii=False, allow_nan=False)


def _is_exported(file: BinaryIO) -> bool:
    start = (_START + MARK).encode()
    return file.read(len(start)) == start
