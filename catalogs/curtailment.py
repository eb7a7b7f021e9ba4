"""Read curtailed energy by year from a table."""

import numpy as np
import pandas as pd

from windshed.catalogs.tables import Table, read_table
from windshed.catalogs.tables.units import IN_MWH
from windshed.core.storage.files import Source, find_files
from windshed.errors import InputError, listed

_YEAR = ("year", "jahr", "calendar year", "kalenderjahr")
_ENERGY = ("curtailed_gwh", "curtailed", "curtailment", "curtailed energy", "ausfallarbeit")


def read_curtailment(
    path: Source, *, unit: str | None = None, decimal: str | None = None
) -> pd.Series:
    """Curtailed GWh by year, from the columns `year,curtailed_gwh`. An empty cell is no figure.

    `unit` is for a column that names none.
    """
    tables = [read_table(file, decimal=decimal) for file in find_files(path)]
    rows = pd.concat([_rows(table, unit) for table in tables]).dropna().drop_duplicates()
    name = listed(table.name for table in tables)
    if rows.empty:
        raise InputError(f"{name}: holds no figure for curtailed energy. Fill one in.")
    if len(twice := rows["year"][rows["year"].duplicated()]):
        raise InputError(f"{name}: has several figures for {listed(twice)}. Keep one for a year.")
    return rows.set_index("year")["gwh"].sort_index()


def _rows(table: Table, unit: str | None) -> pd.DataFrame:
    year_column = table.require(*_YEAR)
    years = table.numbers(year_column, required=True)
    table.refuse(~np.isin(years, range(1800, 2300)), year_column, "is not a year. Correct it")
    others = [name for name in table.columns if name != year_column]
    column = others[0] if len(others) == 1 else table.require(*_ENERGY)
    unit = unit or table.unit(column)
    if unit is None or unit.lower() not in IN_MWH:
        raise InputError(
            f"{table.name}: column '{column}' needs a unit of energy, but has {unit or 'none'}. "
            "Name it curtailed_gwh, or set `unit` to GWh or MWh."
        )
    energy = table.quantity(column, IN_MWH, unit) * (IN_MWH[unit.lower()] / IN_MWH["gwh"])
    table.refuse(energy < 0, column, "is below zero. Give the energy lost as a positive number")
    return pd.DataFrame({"year": years.astype(int), "gwh": energy})
