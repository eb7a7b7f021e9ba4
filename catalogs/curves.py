"""Read a turbine's power curve from a table."""

import numpy as np
import pandas as pd

from windshed.catalogs.tables import Table, read_table
from windshed.catalogs.tables.units import IN_METRES_A_SECOND, IN_MW
from windshed.core.storage.files import Location
from windshed.errors import InputError
from windshed.kernels.arrays import Floats

_SPEED = ("wind_speed_ms", "wind speed", "speed", "wind", "windgeschwindigkeit", "ws", "v")
_POWER = ("power_kw", "power", "power output", "electrical power", "leistung", "p")
_HIGHEST_SPEED_MS = 60
_HIGHEST_POWER_KW = 50_000


def read_power_curve(path: Location, *, decimal: str | None = None) -> tuple[Floats, Floats]:
    """Ascending speeds in m/s and powers in kW, from the columns `wind_speed_ms,power_kw`.

    The cut-out speed may be listed twice: with its power, and then with 0.
    """
    table = read_table(path, decimal=decimal)
    speed = _bounded(table, _SPEED, IN_METRES_A_SECOND, "m/s", _HIGHEST_SPEED_MS)
    power = _bounded(table, _POWER, IN_MW, "kW", _HIGHEST_POWER_KW)
    if len(np.unique(speed)) < 2 or not power.any():
        raise InputError(f"{table.name}: a power curve needs two speeds and a power above zero.")
    is_stopped = (speed >= speed[power > 0].max()) & (power == 0)
    powers = pd.Series(power).mask(is_stopped).groupby(speed).transform("nunique")
    problem = "has several powers. Keep one; only the cut-out speed may have a second, of 0"
    table.refuse((powers > 1) & ~is_stopped, table.require(*_SPEED), problem)
    points = np.unique(np.column_stack([speed, -power]), axis=0)  # the cut-out's 0 comes last
    return points[:, 0].copy(), -points[:, 1]


def _bounded(
    table: Table, names: tuple[str, ...], factors: dict[str, float], unit: str, highest: float
) -> Floats:
    column = table.require(*names)
    values = table.quantity(column, factors, unit, required=True)
    problem = f"lies outside 0 to {highest:,} {unit}. Correct it, or the unit in the column's name"
    table.refuse((values < 0) | (values > highest), column, problem)
    return values
