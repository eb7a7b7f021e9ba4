"""Join shapes, a table of figures and links into the one Dataset that stages use."""

import logging
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from windshed.catalogs.regions import ids
from windshed.catalogs.regions.files import read_shapes
from windshed.catalogs.regions.links import links_in, warn_of_islands
from windshed.catalogs.tables import Table, read_table
from windshed.catalogs.tables.spellings import key
from windshed.catalogs.tables.units import IN_MW
from windshed.core.geo import geometry
from windshed.core.storage.files import Location, redact
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Floats, Shapes

logger = logging.getLogger(__name__)

_FIGURES = {
    "population": ("population", "pop", "inhabitants", "einwohner", "bevölkerung", "ewz"),
    "gdp": ("gdp", "bip"),
    "wind_mw": ("wind_mw", "wind", "wind capacity", "wind onshore", "onshore wind"),
    "pv_mw": ("pv_mw", "pv", "solar", "pv capacity", "solar capacity", "solar pv", "photovoltaik"),
}
_RATIO = re.compile(r"(?<![a-z])(per|pro|je|pc)(?![a-z])|capita|densit|growth", re.IGNORECASE)
_UNITS = {"lat": "degrees_north", "lon": "degrees_east", "area_km2": "km2", "length_km": "km"}
_UNITS |= {"population": "1", "gdp": "1"}  # only GDP's shares count
_SHORTEST_LINK_KM = 0.1  # a town and the district around it can have one centroid


def read_regions(
    shapes: Location,
    table: Location | None = None,
    links: Location | None = None,
    *,
    id_column: str | None = None,
    layer: str | None = None,
    decimal: str | None = None,
    needs_wind_mw: bool = True,
    technologies: Sequence[str] = (),
) -> xr.Dataset:
    """Read regions with their figures, and the links between them.

    Parameters
    ----------
    shapes
        A file of polygons.
    table
        Has an id, `population`, `gdp`, `wind_mw` and `pv_mw`. Default: the shapes' attributes.
        One of these figures that has no column is 0.
    links
        Has `from`, `to` and perhaps `length_km`. Default: regions that share a border are linked.
    id_column
        The shapes' attribute that holds the id. Default: found by its name.
    layer
        Picks one of several layers in `shapes`.
    decimal
        The tables' decimal mark, `.` or `,`, where their numbers leave it open.
    needs_wind_mw
        Turn it off where a fleet gives the wind capacity.
    technologies
        The names of technologies beside wind and PV. Each needs a column `NAME_mw`, or the same in
        kW or GW.

    Returns
    -------
    xarray.Dataset
        On `region`: `name`, `population`, `gdp`, each `NAME_mw`, `area_km2`, the centroid's `lat`
        and `lon`, and `geometry` as WKT. On `link`: `link_from`, `link_to` and `length_km`.

    Examples
    --------
    >>> from windshed.catalogs import read_regions
    >>> folder = "windshed-demo/inputs"
    >>> regions = read_regions(f"{folder}/regions.geojson", f"{folder}/regions.csv")
    >>> round(float(regions.wind_mw.sum()), -2)
    11000.0
    """
    frame = read_shapes(shapes, layer)
    attributes = _attributes(frame, redact(os.fspath(shapes)))
    figures = None if table is None else read_table(table, decimal=decimal)
    shape_ids, table_ids = _id_columns(attributes, figures, id_column)
    native = _dissolved(frame, attributes, shape_ids)
    region = pd.Series(native.index)
    needed = [name for name in _FIGURES if needs_wind_mw or name != "wind_mw"]
    is_table = figures is not None
    columns = _figure_columns(figures or attributes, needed, technologies, is_table=is_table)
    if figures is None:  # a region's parts repeat its figures; those that differ are refused later
        figures = attributes.select(~attributes.cells.duplicated([shape_ids, *columns.values()]))
    names = _names(attributes, shape_ids, region, region)
    variables = _figures(figures, columns, table_ids, region, names) | _places(native)
    variables |= {"name": _names(figures, table_ids, region, names).to_numpy(object)}
    by_region = {name: ("region", values) for name, values in variables.items()}
    regions = xr.Dataset(by_region, coords={"region": region.to_numpy(object)})
    link_table = None if links is None else read_table(links, decimal=decimal)
    regions = _with_links(regions, native, link_table)
    for name, unit in (_UNITS | {name: "MW" for name in variables if _is_power(name)}).items():
        regions[name].attrs["units"] = unit
    return regions


def shapes_of(regions: xr.Dataset) -> Shapes:
    """The regions' shapely geometries, in longitude and latitude."""
    return np.asarray(shapely.from_wkt(np.asarray(regions["geometry"].values, dtype=object)))


def _attributes(frame: Any, name: str) -> Table:
    columns = dict(frame.drop(columns=frame.geometry.name).items())
    if not columns:
        raise InputError(f"{name}: its shapes have no attributes. Add one named 'id'.")
    return Table.from_columns(columns, name, "feature")


def _id_columns(shapes: Table, table: Table | None, given: str | None) -> tuple[str, str]:
    """The columns that hold the ids: of those that are named like one, the two that match best."""
    in_shapes = [shapes.column(given)] if given else _id_like(shapes)
    if not in_shapes:
        raise InputError(
            f"{shapes.name}: has no attribute 'id'. Set `id_column` to one of: "
            f"{listed(shapes.columns, most=20)}."
        )
    if table is None:
        return in_shapes[0], in_shapes[0]

    def matches(pair: tuple[str, str]) -> int:
        known = ids.normalised(shapes.cells[pair[0]]).drop_duplicates()
        return len(set(ids.positions(table.cells[pair[1]], known)) - {-1})

    in_table = _id_like(table, in_shapes[0]) or [table.require("id")]
    pairs = [(one, other) for one in in_shapes for other in in_table]
    # Names must not stand in for ids that do match, or a mistyped id would go unnoticed.
    best = max(map(matches, pairs))
    return next(pair for pair in pairs if 2 * matches(pair) >= best)


def _id_like(table: Table, *first: str) -> list[str]:
    found = map(table.find, (*first, *ids.ALIASES, *ids.ALIASES_OF_NAME))
    return list(dict.fromkeys(filter(None, found)))


def _dissolved(frame: Any, attributes: Table, id_column: str) -> Any:
    """A GeoSeries of one valid shape for each id, sorted by id, in the file's coordinates."""
    attributes.refuse(attributes.cells[id_column] == "", id_column, "is no id. Fill it in")
    shapes = geometry.repaired(frame.geometry.to_numpy())
    problem = "has a shape that is empty or not a polygon. Remove the feature, or give it an area"
    attributes.refuse(~(shapely.area(shapes) > 0), id_column, problem)
    by_id = pd.Series(shapes).groupby(ids.normalised(attributes.cells[id_column]).to_numpy())
    if by_id.ngroups < len(shapes):
        logger.info("%s: %d shapes form %d regions.", attributes.name, len(shapes), by_id.ngroups)
    merged = by_id.agg(lambda parts: shapely.union_all(parts) if len(parts) > 1 else parts.iloc[0])
    return type(frame.geometry)(merged, crs=frame.crs)


def _is_power(figure: str) -> bool:
    return figure.endswith("_mw")


def _figure_columns(
    table: Table, needed: list[str], technologies: Sequence[str], *, is_table: bool
) -> dict[str, str]:
    """The column of each figure that has one. Bare shapes have none, and that is no fault."""
    totals = replace(table, cells=table.cells[[c for c in table.columns if not _RATIO.search(c)]])
    columns = {name: column for name in _FIGURES if (column := _figure_column(totals, name))}
    for name in technologies:
        columns[f"{name}_mw"] = _capacity_column(table, name, columns)
    absent = [name for name in needed if name not in columns]
    lacking = list(filter(_is_power, absent))
    if lacking and any(map(_is_power, columns)):
        raise InputError(
            f"{table.name}: has no column '{lacking[0]}' beside its other capacity. Add it, with 0 "
            f"for none, or rename one of: {listed(table.columns, most=20)}."
        )
    if absent and (is_table or columns):
        logger.warning(
            "%s: has no column for %s, so that is 0 in every region. Its columns are: %s.",
            *(table.name, listed(absent), listed(table.columns, most=20)),
        )
    return columns


def _figure_column(table: Table, figure: str) -> str | None:
    """Capacities go by their aliases; population and GDP also by a unique start, as `gdp_2012`."""
    if (column := table.find(*_FIGURES[figure])) or _is_power(figure):
        return column
    has_start = any(key(name).startswith(figure) for name in table.columns)
    return table.column(figure) if has_start else None


def _capacity_column(table: Table, technology: str, taken: dict[str, str]) -> str:
    """It must name a unit, since a bare `offshore` may as well hold yes or no."""
    column = table.find(f"{technology}_mw", technology)
    if column is None or not table.unit(column):
        raise InputError(
            f"{table.name}: has no column '{technology}_mw' for the technology {technology}. Add "
            f"it, or rename one of: {listed(table.columns, most=20)}."
        )
    if others := [figure for figure in taken if taken[figure] == column]:
        raise InputError(
            f"{table.name}: column '{column}' would give both {others[0]} and the technology "
            f"{technology}. Give each a column, and names that differ by more than punctuation."
        )
    return column


def _figures(
    table: Table, columns: dict[str, str], id_column: str, region: pd.Series, names: pd.Series
) -> dict[str, Floats]:
    rows = _rows_of_regions(table, id_column, region, names)
    figures = {figure: np.zeros(len(region)) for figure in _FIGURES}
    for figure, column in columns.items():
        values = table.quantity(column, IN_MW, "MW") if _is_power(figure) else table.numbers(column)
        _refuse_gaps(table, column, id_column, np.isnan(values), "holds no number")
        _refuse_gaps(table, column, id_column, values < 0, "is negative")
        figures[figure] = values[rows]
    return figures


def _refuse_gaps(table: Table, column: str, id_column: str, rows: np.ndarray, fault: str) -> None:
    regions = listed(table.cells[id_column][rows], most=5)
    table.refuse(rows, column, f"{fault}, for region {regions}. Write a number, or 0 for none")


def _rows_of_regions(table: Table, column: str, region: pd.Series, names: pd.Series) -> np.ndarray:
    found = ids.positions(table.cells[column], region)
    is_twin = pd.Series(found).duplicated(keep=False) & (found >= 0)
    table.refuse(is_twin, column, "has several rows of figures. Keep one for each region")
    absent = ~np.isin(np.arange(len(region)), found)
    if absent.any():
        strays = listed(table.cells[column][found < 0], most=5)
        lacking = f"{table.name}: has no row for region {listed(_labels(region, names)[absent])}."
        remedy = f"Its ids {strays} fit no shape; correct them or set `id_column`."
        raise InputError(f"{lacking} {remedy if strays else 'Add it.'}")
    problem = "has no shape, so its figures would be lost. Add the shape, or remove the row"
    table.refuse(found < 0, column, problem)
    return np.argsort(found)


def _names(table: Table, id_column: str, region: pd.Series, default: pd.Series) -> pd.Series:
    if (column := table.find(*ids.ALIASES_OF_NAME)) is None:
        return default
    names = table.cells[column].groupby(ids.positions(table.cells[id_column], region)).first()
    return names[names != ""].reindex(default.index).fillna(default)


def _labels(region: pd.Series, names: pd.Series) -> pd.Series:
    return region.mask(names != region, region + " (" + names + ")")


def _places(native: Any) -> dict[str, np.ndarray]:
    shapes = geometry.repaired(geometry.within_180(native.to_crs(4326).to_numpy()))
    lon, lat = geometry.centroids(shapes)
    wkt = shapely.to_wkt(shapes, rounding_precision=-1)
    return {"geometry": wkt, "lat": lat, "lon": lon, "area_km2": geometry.areas_km2(shapes)}


def _with_links(regions: xr.Dataset, native: Any, table: Table | None) -> xr.Dataset:
    region = pd.Series(regions["region"].values)
    if table is None:
        in_degrees = native.crs.is_geographic
        shapes = shapes_of(regions) if in_degrees else native.to_numpy()
        pairs = geometry.neighbours(shapes, regions["area_km2"].values, in_degrees=in_degrees)
        lengths = np.full(len(pairs), np.nan)
    else:
        pairs, lengths = links_in(table, region)
    direct = geometry.distances_km(regions["lon"].values, regions["lat"].values, pairs)
    warn_of_islands(pairs, _labels(region, pd.Series(regions["name"].values)))
    start, end = region.to_numpy(object)[pairs.T]
    lengths = np.where(np.isnan(lengths), np.maximum(direct, _SHORTEST_LINK_KM), lengths)
    return regions.assign(
        link_from=("link", start), link_to=("link", end), length_km=("link", lengths)
    )
