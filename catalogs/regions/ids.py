"""Match region ids, even after a spreadsheet has made 1001 or 1001.0 of 01001."""

import numpy as np
import pandas as pd

from windshed.kernels.arrays import Indices

ALIASES = ("id", "region_id", "region", "region_code", "code", "ags", "nuts_id", "nuts3", "nuts")
ALIASES_OF_NAME = ("name", "region_name", "gen", "nuts_name", "name_latn", "county")


def normalised(ids: pd.Series) -> pd.Series:
    return ids.str.replace(r"^(\d+)[.,]0$", r"\1", regex=True).str.normalize("NFC")


def positions(ids: pd.Series, known: pd.Series) -> Indices:
    """Where each id stands among the known ones, or -1. An exact match comes first."""
    ids = normalised(ids)
    exact = pd.Index(known).get_indexer(ids)
    loose = _without_case_and_zeros(known).reset_index(drop=True).drop_duplicates(keep=False)
    nearest = np.append(loose.index, -1)[pd.Index(loose).get_indexer(_without_case_and_zeros(ids))]
    return np.asarray(np.where(exact >= 0, exact, nearest))


def _without_case_and_zeros(ids: pd.Series) -> pd.Series:
    return ids.str.casefold().str.replace(r"^0+(\d+)$", r"\1", regex=True)
