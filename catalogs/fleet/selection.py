"""Which of a table's rows are wind turbines that were built, and where: on land or at sea."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from windshed.catalogs.tables import Table
from windshed.catalogs.tables.spellings import MISSING, key

_SOURCE = ["Energieträger", "Energietraeger", "energy_source_level_2", "energy_source"]
_SOURCE += ["fueltype", "primary_fuel", "carrier"]
_SITING = ["Wind an Land oder auf See", "Lage der Einheit", "Lage", "technology", "carrier"]
_SITING += ["location", "type", "installation type", "onshore/offshore"]
_STATUS = ("Betriebs-Status", "EinheitBetriebsstatus", "status")

# The numbers are MaStR's codes.
_WIND_CODE = "2497"
_AT_SEA = r"offshore|off-shore|auf see|^889$"
_YES = r"^(?:1(?:[.,]0)?|true|wahr|y|yes|j|ja|x)$"
_NO = r"^(?:0(?:[.,]0)?|false|falsch|n|no|nein)$"
_OTHER_PLANT = r"solar|photovolt|\bpv\b|hydro|run-of-river|bio|geotherm|storage|gas\b|coal"
_STATES = {
    "running": (
        *("35", "In Betrieb", "running", "operating", "operational", "in operation", "active"),
        *("commissioned", "online", "37", "Vorübergehend stillgelegt", "mothballed"),
    ),
    "closed": (
        *("38", "Endgültig stillgelegt", "Dauerhaft stillgelegt", "stillgelegt", "closed"),
        *("decommissioned", "retired", "dismantled", "shutdown"),
    ),
    "planned": (
        *("31", "In Planung", "geplant", "planned", "approved", "announced", "proposed"),
        *("construction", "under construction", "pre-construction", "im Bau", "cancelled"),
        "shelved",
    ),
}
_STATE_OF = {key(word): state for state, words in _STATES.items() for word in words}


def built_turbines(table: Table, *, offshore: bool, left_out: Counter[str]) -> Table:
    """The wind turbines that run or once ran. The other rows are counted in `left_out`."""
    tests = {"not wind": _is_other_plant, "planned": _is_planned}
    if not offshore:
        tests["offshore"] = _is_at_sea
    for reason, test in tests.items():
        unwanted = test(table)
        left_out[reason] += int(unwanted.sum())
        table = table.select(~unwanted)
    return table


def _is_other_plant(table: Table) -> pd.Series:
    if column := table.find(*_SOURCE):
        cells = table.cells[column]
        wind = [cell for cell in cells.unique() if "wind" in key(cell) or cell == _WIND_CODE]
        return ~(cells.isin(wind) | cells.str.lower().isin(MISSING))
    return _mentions(table, ("technology", "type"), _OTHER_PLANT)


def _is_planned(table: Table) -> pd.Series:
    return states(table) == "planned"


def _is_at_sea(table: Table) -> pd.Series:
    flagged = _mentions(table, ("offshore", "is_offshore"), _YES)
    flagged |= _mentions(table, ("onshore", "is_onshore"), _NO)
    return flagged | _mentions(table, [*_SITING, *_SOURCE, "offshore", "onshore"], _AT_SEA)


def _mentions(table: Table, aliases: Sequence[str], pattern: str) -> pd.Series:
    found = pd.Series(False, table.cells.index)
    for column in filter(None, map(table.find, aliases)):
        found |= table.cells[column].str.contains(pattern, case=False)
    return found


def states(table: Table) -> pd.Series:
    """Each row's state: running, closed or planned. A row that states none is running."""
    if (column := table.find(*_STATUS)) is None:
        return pd.Series("running", table.cells.index)
    cells = table.cells[column].str.removesuffix(".0")
    state = cells.map({cell: _STATE_OF.get(key(cell)) for cell in cells.unique()})
    state = state.astype(object).mask(cells.str.lower().isin(MISSING), "running")
    table.refuse(state.isna(), column, "is unknown. Write running, closed or planned")
    return state
