"""Turn a table of turbines into the fleet's columns."""

import logging
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from windshed.catalogs.tables import Table
from windshed.catalogs.tables.dates import read_dates
from windshed.catalogs.tables.units import IN_METRES, IN_MW
from windshed.errors import InputError
from windshed.kernels.arrays import Floats

log = logging.getLogger(__name__)

_LAT = ("lat", "latitude", "Koordinate: Breitengrad", "Breitengrad", "ylat")
_LON = ["lon", "longitude", "Koordinate: Längengrad", "Laengengrad", "Längengrad", "lng", "long"]
_LON += ["xlong"]
_X = ("x", "x_coord", "easting", "east", "utm_east", "Ostwert", "Rechtswert")
_Y = ("y", "y_coord", "northing", "north", "utm_north", "Nordwert", "Hochwert")
_POWER_UNITS = {  # what the registers' columns hold, without saying so
    "Nettonennleistung der Einheit": "kW",
    "Nettonennleistung": "kW",
    "Bruttoleistung der Einheit": "kW",
    "Bruttoleistung": "kW",
    "electrical_capacity": "MW",
}
_POWER = ["power_kw", "power", "rated power", "nominal power", "capacity", "installed capacity"]
_POWER += ["Nennleistung", "Leistung", *_POWER_UNITS]
HUB_HEIGHT = ["hub_height_m", "hub height", "hub", "Nabenhöhe der Windenergieanlage"]
HUB_HEIGHT += ["Nabenhöhe", "Nabenhoehe"]
ROTOR = ["rotor_diameter_m", "rotor diameter", "rotor", "diameter", "dia", "Rotordurchmesser"]
ROTOR += ["Rotordurchmesser der Windenergieanlage"]
_COMMISSIONED = ["commissioned", "commissioning_date", "commissioning_year", "commissioning"]
_COMMISSIONED += ["Inbetriebnahmedatum der Einheit", "Inbetriebnahmedatum", "Inbetriebnahme"]
_COMMISSIONED += ["start_year", "start_date", "DateIn", "Baujahr", "year"]
_DECOMMISSIONED = ["decommissioned", "decommissioning_date", "decommissioning_year"]
_DECOMMISSIONED += ["decommissioning", "Datum der endgültigen Stilllegung", "Stilllegung"]
_DECOMMISSIONED += ["DatumEndgueltigeStilllegung", "closed", "retired", "retired_year", "end_year"]
_DECOMMISSIONED += ["end_date", "DateOut", "closing_date", "closure_date", "retirement_date"]
_DECOMMISSIONED += ["decommission_date", "Stilllegungsdatum", "Außerbetriebnahme"]
_LIKE_CLOSING = re.compile(r"decom|still?leg|retire|dismantl|shut.?down|clos(ed|ing|ure)", re.I)
_TEMPORARY = re.compile(r"vor(ü|ue)berg|tempor", re.I)
_COUNT = ("number of turbines", "turbines", "n_turbines", "num_turbines", "count", "Anzahl")
_NEVER = r"9999([-/.].*)?|.*[./]9999( .*)?|0([.,]0)?"  # what databases write for an open end

_USUAL_POWER_KW = (20, 30_000)


def positions(table: Table, crs: str | int | None) -> tuple[Floats, Floats]:
    """Latitudes and longitudes; both NaN where either is missing, or both are 0."""
    has_degrees = table.find(*_LAT) and table.find(*_LON)
    has_plane = table.find(*_X) and table.find(*_Y)
    if has_plane and not has_degrees and crs is None:
        raise InputError(
            f"{table.name}: its positions are in '{table.find(*_X)}' and '{table.find(*_Y)}'. "
            "Set `crs` to their coordinate system, such as EPSG:3035, or EPSG:4326 for degrees."
        )
    aliases = (_X, _Y) if has_plane and crs is not None else (_LON, _LAT)
    x_column, y_column = (table.require(*names) for names in aliases)
    x, y = table.numbers(x_column), table.numbers(y_column)
    is_missing = np.isnan(x + y) | ((x == 0) & (y == 0))
    lon, lat = (x, y) if crs is None else _to_degrees(table, x, y, crs)
    problem = "is no place on Earth. Correct it, or set `crs` to the table's coordinate system"
    table.refuse(~is_missing & ~(np.abs(lat) <= 90), y_column, problem)
    table.refuse(~is_missing & ~(np.abs(lon) <= 360), x_column, problem)
    lon = np.where(is_missing, np.nan, lon)
    return np.where(is_missing, np.nan, lat), np.where(abs(lon) > 180, (lon + 180) % 360 - 180, lon)


def _to_degrees(table: Table, x: Floats, y: Floats, crs: str | int) -> tuple[Floats, Floats]:
    import pyproj

    try:
        system = pyproj.CRS(crs)
        transformer = pyproj.Transformer.from_crs(system, 4326, always_xy=True)
    except pyproj.exceptions.ProjError:
        raise InputError(f"'{crs}' is no coordinate system. Give `crs` like EPSG:3035.") from None
    if system.is_projected and not (np.abs(x) > 360).any() and not (np.abs(y) > 90).any():
        raise InputError(f"{table.name}: its positions are degrees, not {crs}. Leave `crs` out.")
    lon, lat = transformer.transform(x.tolist(), y.tolist())
    return np.array(lon), np.array(lat)


def power_kw(table: Table, given: str | None) -> Floats:
    column = table.require(*_POWER)
    implied = (unit for name, unit in _POWER_UNITS.items() if table.find(name) == column)
    unit = given or table.unit(column) or next(implied, "")
    if unit.lower() not in IN_MW:
        found = f"the unknown unit '{unit}'" if unit else "no unit"
        raise InputError(f"{table.name}: column '{column}' has {found}. Set `unit` to kW or MW.")
    power = table.numbers(column, required=True) * (IN_MW[unit.lower()] / IN_MW["kw"])
    table.refuse(power <= 0, column, "is not a positive power. Correct it, or remove the row")
    if not given and not _USUAL_POWER_KW[0] <= (median := np.median(power)) <= _USUAL_POWER_KW[1]:
        raise InputError(
            f"{table.name}: by column '{column}', the median turbine has {median:g} kW. "
            "Set `unit` to confirm or correct its unit, or `decimal` for its decimal mark."
        )
    return power


def length_m(
    table: Table,
    aliases: Sequence[str],
    limits: tuple[int, int] = (0, 500),
    problem: str = "lies outside {} to {} m. Correct it, or leave it empty",
) -> Floats:
    """A height or diameter. Registers write 0 for one that they do not know."""
    if (column := table.find(*aliases)) is None:
        return np.full(len(table), np.nan)
    values = table.quantity(column, IN_METRES, "m")
    table.refuse((values < limits[0]) | (values > limits[1]), column, problem.format(*limits))
    return np.where(values > 0, values, np.nan)


def lifetimes(table: Table, dayfirst: bool | None) -> tuple[pd.Series, pd.Series]:
    """The days of commissioning and of closing; NaT where there is none."""
    start, end = (_days(table, names, dayfirst) for names in (_COMMISSIONED, _DECOMMISSIONED))
    if (is_reversed := end.dt.year < start.dt.year).any():
        log.warning("%s: closed before it was built, so it never runs.", table.where(is_reversed))
    return start, end


def warn_of_unused(table: Table) -> None:
    """Name the columns that would change the fleet's power, had they been understood."""
    closing = [c for c in table.columns if _LIKE_CLOSING.search(c) and not _TEMPORARY.search(c)]
    if closing and not table.find(*_DECOMMISSIONED):
        message = "%s: '%s' is not used. If it holds closing dates, name it 'decommissioned'."
        log.warning(message, table.name, closing[0])
    if (count := table.find(*_COUNT)) and not table.cells[count].isin(["", "1", "1.0"]).all():
        message = "%s: '%s' is not used: each row is one turbine, with the row's power."
        log.warning(message, table.name, count)


def _days(table: Table, aliases: Sequence[str], dayfirst: bool | None) -> pd.Series:
    """A bare year means 1 July, and a bare month its 15th."""
    if (column := table.find(*aliases)) is None:
        return pd.Series(pd.NaT, table.cells.index, dtype="M8[ns]")
    cells = table.cells[column].mask(table.cells[column].str.fullmatch(_NEVER), "")
    found = read_dates(table, column, dayfirst=dayfirst, cells=cells)
    is_year = cells.str.fullmatch(r"\d{4}([.,]0+)?")
    days = found["time"].dt.normalize()
    days = days.mask(is_year, days + pd.DateOffset(months=6))
    return days.mask(~is_year & ~found["has_day"], days + pd.Timedelta(days=14))
