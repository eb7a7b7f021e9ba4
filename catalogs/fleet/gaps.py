"""Turbines that lack a position, a hub height or a date: name, drop or estimate them."""

import logging

import numpy as np
import pandas as pd

from windshed.errors import InputError, listed
from windshed.kernels.arrays import Floats

log = logging.getLogger(__name__)

GAPS = {  # option: column, what is lacking, the option's values
    "missing_position": ("lat", "position", ("drop",)),
    "missing_hub_height": ("hub_height_m", "hub height", ("estimate", "drop")),
    "missing_commissioned": ("commissioned", "commissioning date", ("drop",)),
}

_NEIGHBOURS = 8
_FEWEST_KNOWN = 10
# Differences that count alike in the search for similar turbines.
_SCALES = pd.Series({"rotor": 0.1, "power": 0.2, "year": 4.0})
# Least squares in logarithms on the 26,602 German onshore turbines to 2021 with a known height.
_HEIGHT_AT_1_MW, _POWER_EXPONENT = 73.5, 0.423


def require_complete(fleet: pd.DataFrame, *, dated: bool = True) -> None:
    """Refuse a fleet in which a turbine lacks its position, hub height or, if `dated`, its date."""
    options = [option for option in GAPS if dated or option != "missing_commissioned"]
    if problems := [text for option in options if (text := describe_gap(fleet, option))]:
        raise InputError(" ".join(problems))


def describe_gap(fleet: pd.DataFrame, option: str) -> str | None:
    column, lacking, choices = GAPS[option]
    if not (is_gap := fleet[column].isna()).any():
        return None
    rows = fleet.attrs.get("gaps", {}).get(option) or listed(fleet.index[is_gap], most=5)
    return (
        f"{fleet.attrs.get('source', 'The fleet')}: no {lacking} for {is_gap.sum():,} of "
        f"{len(fleet):,} turbines ({rows}). "
        f"Fill it in, or set `{option}` to {' or '.join(choices)}."
    )


def estimated_hub_heights(fleet: pd.DataFrame) -> Floats:
    """Hub heights, with each gap given the mean of the turbines most like it.

    Likeness is by rotor diameter, power and year, as far as the turbine has them. Where too few
    heights are known, a power law fitted to the German fleet stands in.
    """
    sizes = {"rotor": np.log(fleet["rotor_diameter_m"]), "power": np.log(fleet["power_kw"])}
    traits = pd.DataFrame({**sizes, "year": fleet["commissioned"].dt.year}) / _SCALES
    traits = traits.reset_index(drop=True)
    known = fleet["hub_height_m"].to_numpy()
    heights = known.copy()
    for _, gaps in traits[np.isnan(known)].groupby([traits["rotor"].isna(), traits["year"].isna()]):
        heights[gaps.index] = _from_similar(gaps.dropna(axis=1), traits.assign(height=known))
    if (unknown := np.isnan(heights)).any():
        log.warning("Too few hub heights are known, so %d follow from power alone.", unknown.sum())
    by_power = _HEIGHT_AT_1_MW * (fleet["power_kw"].to_numpy() / 1000) ** _POWER_EXPONENT
    return np.asarray(np.where(unknown, np.round(by_power, 1), heights))


def _from_similar(gaps: pd.DataFrame, turbines: pd.DataFrame) -> Floats:
    from scipy.spatial import KDTree

    traits = list(gaps)
    known = turbines[[*traits, "height"]].dropna()
    if len(known) < _FEWEST_KNOWN:
        fewer = gaps.drop(columns="rotor" if "rotor" in traits else "year", errors="ignore")
        return np.full(len(gaps), np.nan) if traits == ["power"] else _from_similar(fewer, turbines)
    # Equal turbines are merged first, so that the order of rows cannot break ties.
    kinds = known.groupby(traits, as_index=False)["height"].agg(["mean", "size"])
    ranks = np.arange(1, min(_NEIGHBOURS, len(kinds)) + 1)
    distance, nearest = KDTree(kinds[traits]).query(gaps, k=ranks)
    weights = kinds["size"].to_numpy()[nearest] / (distance + 0.1) ** 2
    heights = np.average(kinds["mean"].to_numpy()[nearest], axis=1, weights=weights)
    return np.asarray(heights, dtype=np.float64).round(1)
