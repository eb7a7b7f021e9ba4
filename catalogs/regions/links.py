"""The links between regions: a user's table, and the islands that links leave."""

import logging

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from windshed.catalogs.regions.ids import positions
from windshed.catalogs.tables import Table
from windshed.catalogs.tables.units import IN_METRES
from windshed.errors import listed
from windshed.kernels.arrays import Floats, Indices

log = logging.getLogger(__name__)

_FROM = ("from", "link_from", "from_id", "from_region", "source", "bus0", "von")
_TO = ("to", "link_to", "to_id", "to_region", "target", "bus1", "nach")
_LENGTH = ("length_km", "length", "distance", "länge")


def links_in(table: Table, ids: pd.Series) -> tuple[Indices, Floats]:
    """Pairs of region numbers in the table's order, and lengths in km, NaN where none is given."""
    ends = table.require(*_FROM), table.require(*_TO)
    pairs = np.column_stack([positions(table.cells[end], ids) for end in ends])
    for end, found in zip(ends, pairs.T, strict=True):
        table.refuse(found < 0, end, f"is no region's id. Ids look like {listed(ids[:3])}")
    table.refuse(pairs[:, 0] == pairs[:, 1], ends[0], "is linked to itself. Remove the row")
    if (repeats := pd.DataFrame(np.sort(pairs)).duplicated()).any():
        log.warning("%s: repeated links are kept as parallel lines.", table.where(repeats))
    return pairs, _lengths(table)


def _lengths(table: Table) -> Floats:
    column = table.find(*_LENGTH)
    if column is None:
        log.info("%s: has no column length_km, so centroids give the lengths.", table.name)
        return np.full(len(table), np.nan)
    lengths = table.quantity(column, IN_METRES, "km")
    table.refuse(lengths <= 0, column, "is not a positive length. Correct it, or leave it empty")
    if (empty := np.isnan(lengths)).any():
        log.warning("%s: no length, so the centroids give it.", table.where(empty))
    return lengths


def warn_of_islands(pairs: Indices, labels: pd.Series) -> None:
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(labels), len(labels)))
    count, part = connected_components(graph, directed=False)
    if count > 1:
        mainland = np.bincount(part).argmax()
        islands = [listed(labels[part == at], most=3) for at in range(count) if at != mainland]
        log.warning(
            "The regions form %d islands, and each balances alone. Cut off from the largest: %s. "
            "A link table can join them.",
            count,
            listed((f"[{island}]" for island in islands), most=12),
        )
