"""Read a fleet, and say what was left out, dropped or estimated."""

import logging
from collections import Counter
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Literal

import pandas as pd

from windshed.catalogs.fleet import columns, gaps, selection
from windshed.catalogs.fleet.bulk import read_bulk_export
from windshed.catalogs.tables import Table, read_table
from windshed.core.storage.files import Source, find_files, redact
from windshed.errors import InputError, listed

log = logging.getLogger(__name__)

_MASTR_NUMBER = ("MaStR-Nr. der Einheit", "EinheitMastrNummer")


def read_fleet(
    path: Source,
    *,
    crs: str | int | None = None,
    offshore: bool = False,
    missing_position: Literal["drop"] | None = None,
    missing_hub_height: Literal["estimate", "drop"] | None = None,
    missing_commissioned: Literal["drop"] | None = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read the wind turbines that run or once ran, from a register or any table.

    A turbine with a gap is kept and named in a warning, unless a `missing_` option covers it.

    Parameters
    ----------
    path
        A table, such as Open Power System Data's, or the German register's (MaStR) export as CSV,
        XML or zip; a glob; or a list of files.
    crs
        The coordinate system of positions that are not latitude and longitude.
    offshore
        Whether to keep the turbines at sea too.
    missing_position, missing_commissioned
        `drop` leaves out the turbines that have no position, or no commissioning date.
    missing_hub_height
        `drop` leaves them out, and `estimate` takes the height of the turbines most like them.
    unit
        That of power, such as kW or MW. By default, the column's own.
    dayfirst, decimal
        How the table writes dates and its decimal mark, where it does not show that.

    Returns
    -------
    pandas.DataFrame
        A row for each turbine: `lat` and `lon` in degrees, `power_kw`, `hub_height_m`,
        `rotor_diameter_m`, `commissioned` and `decommissioned`. Its `attrs` count the rows
        `left_out`, `dropped` and `estimated`.

    Examples
    --------
    >>> from windshed.catalogs import read_fleet
    >>> fleet = read_fleet("windshed-demo/inputs/turbines.csv", missing_hub_height="estimate")
    >>> len(fleet), fleet.attrs["estimated"]
    (253, {'hub_height': 6})
    """
    files, left_out = find_files(path), Counter[str]()
    source = listed(map(redact, files), most=2)
    tables = [table for file in files for table in _tables(file, decimal)]
    built = [selection.built_turbines(t, offshore=offshore, left_out=left_out) for t in tables]
    parts = [_turbines(t, crs, unit, dayfirst, name_file=len(built) > 1) for t in built if len(t)]
    fleet = _drop_unreliable(pd.concat(parts), source, left_out) if parts else pd.DataFrame()
    fleet.attrs = {"source": source, "left_out": dict(+left_out), "dropped": {}, "estimated": {}}
    counts = listed(f"{count:,} {reason}" for reason, count in (+left_out).items())
    if fleet.empty:
        raise InputError(f"{source}: holds no turbine to use. Left out: {counts}.")
    if counts:
        log.info("%s: left out %s.", source, counts)
    fleet = _handle_gaps(fleet, "missing_position", missing_position)
    fleet = _handle_gaps(fleet, "missing_commissioned", missing_commissioned)
    return _handle_gaps(fleet, "missing_hub_height", missing_hub_height).reset_index(drop=True)


def _tables(file: str, decimal: str | None) -> list[Table]:
    if bulk := read_bulk_export(file):
        return bulk
    table = read_table(file, decimal=decimal)
    return [replace(table, usual_decimal=",") if table.find(_MASTR_NUMBER[0]) else table]


def _turbines(
    table: Table, crs: str | int | None, unit: str | None, dayfirst: bool | None, *, name_file: bool
) -> pd.DataFrame:
    """The fleet's columns, indexed by each row's place in its file."""
    columns.warn_of_unused(table)
    lat, lon = columns.positions(table, crs)
    commissioned, decommissioned = columns.lifetimes(table, dayfirst)
    number = table.find(*_MASTR_NUMBER)
    turbines = {
        "lat": lat,
        "lon": lon,
        "power_kw": columns.power_kw(table, unit),
        "hub_height_m": columns.length_m(table, columns.HUB_HEIGHT),
        "rotor_diameter_m": columns.length_m(table, columns.ROTOR),
        "commissioned": commissioned,
        "decommissioned": decommissioned,
        "is_closed": selection.states(table) == "closed",
        "number": table.cells[number] if number else "",
    }
    prefix = f"{PurePosixPath(table.name).name} " * name_file + f"{table.row_word} "
    return pd.DataFrame(turbines).set_axis(prefix + table.cells.index.astype(str))


def _drop_unreliable(fleet: pd.DataFrame, source: str, left_out: Counter[str]) -> pd.DataFrame:
    """Downloads that overlap repeat turbines, and one closed on no date would run for ever."""
    is_repeat = fleet.duplicated("number", keep="last") & (fleet["number"] != "")
    doubts = {
        "listed again later": is_repeat,
        "closed on no date": ~is_repeat & fleet["is_closed"] & fleet["decommissioned"].isna(),
    }
    for reason, rows in doubts.items():
        if count := int(rows.sum()):
            left_out[reason] = count
            places = listed(fleet.index[rows], most=5)
            log.warning("%s: left out %d turbines %s (%s).", source, count, reason, places)
    return fleet[~pd.DataFrame(doubts).any(axis=1)].drop(columns=["is_closed", "number"])


def _handle_gaps(fleet: pd.DataFrame, option: str, choice: str | None) -> pd.DataFrame:
    column, lacking, choices = gaps.GAPS[option]
    if choice not in (None, *choices):
        raise InputError(f"`{option}` is '{choice}', but can only be {' or '.join(choices)}.")
    is_gap = fleet[column].isna()
    if not is_gap.any():
        return fleet
    rows = listed(fleet.index[is_gap], most=5)
    if choice is None:
        fleet.attrs.setdefault("gaps", {})[option] = rows  # the index loses the line numbers
        log.warning("%s", gaps.describe_gap(fleet, option))
        return fleet
    source, done = fleet.attrs["source"], {"drop": "dropped", "estimate": "estimated"}[choice]
    if choice == "drop" and is_gap.all():
        raise InputError(f"{source}: no turbine has a {lacking}, so none would be left.")
    share = fleet["power_kw"][is_gap].sum() / fleet["power_kw"].sum()
    log.warning(
        "%s: no %s for %d turbines with %.1f %% of the power (%s): %s, as asked.",
        *(source, lacking, is_gap.sum(), 100 * share, rows, done),
    )
    fleet.attrs[done][option.removeprefix("missing_")] = int(is_gap.sum())
    if choice == "drop":
        return fleet[~is_gap]
    return fleet.assign(hub_height_m=gaps.estimated_hub_heights(fleet))
