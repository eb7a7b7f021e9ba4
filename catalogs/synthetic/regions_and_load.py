"""Who lives in the synthetic country, what they have built, and the power that they use."""

import itertools

import numpy as np
import pandas as pd
import shapely

from windshed.catalogs.synthetic.land import CENTRE, CITIES, Land, northness
from windshed.kernels.arrays import Flags, Floats

_POPULATION = 24e6
_GDP_MEUR = 960e3
_WIND_MW = 11e3
_PV_MW = 9e3
_MEAN_LOAD_MW = 17e3

_STEMS = "Arn Bral Cael Dov Esk Fenn Gal Hest Isk Jor Kelv Lorn Mer Nym Orr Pel Quen Sorr Tav Vael"
_ENDINGS = "adal emar ovik ishal umere athe olm essa"

# Load at each local hour of a working day, against the day's mean.
_DAY_HOURS = (0, 3, 5, 8, 11, 15, 18, 21, 24)
_DAY_SHAPE = (0.83, 0.76, 0.80, 1.08, 1.15, 1.08, 1.14, 1.00, 0.83)
_WEEK_SHAPE = (1.03, 1.05, 1.05, 1.05, 1.03, 0.92, 0.86)  # from Monday


def make_regions(rng: np.random.Generator, land: Land) -> pd.DataFrame:
    """People, wealth and PV gather in the south, and wind turbines in the empty north."""
    area, north = shapely.area(land.regions), northness(land.centres[:, 1])
    is_city = np.arange(len(area)) < CITIES

    def shares(weight: Floats, southwards: float, scatter: float) -> Floats:
        weight = weight * np.exp(-southwards * north) * rng.lognormal(0, scatter, len(area))
        return np.asarray(weight / weight.sum())

    people = shares(area * np.where(is_city, 18, 1 + 2 * _near_city(land)), 0.9, 0.35)
    columns = {
        "id": [f"R{number:02}" for number in range(1, len(area) + 1)],
        "name": _names(rng, is_city),
        "population": (_POPULATION * people).round().astype(int),
        "gdp_meur": _GDP_MEUR * shares(people * np.where(is_city, 1.5, 1), 0.2, 0.12),
        "wind_mw": _WIND_MW * shares(area * np.where(is_city, 0.2, 1), -2.3, 0.55),
        "pv_mw": _PV_MW * shares(area * np.where(is_city, 2.5, 1), 1.1, 0.45),
    }
    return pd.DataFrame(columns).round(1)


def _near_city(land: Land) -> Floats:
    distance_km = np.linalg.norm(land.centres[:, None] - land.centres[:CITIES], axis=-1)
    return np.asarray(np.exp(-distance_km.min(axis=1) / 30))


def _names(rng: np.random.Generator, is_city: Flags) -> list[str]:
    words = ["".join(parts) for parts in itertools.product(_STEMS.split(), _ENDINGS.split())]
    chosen = rng.choice(words, len(is_city), replace=False)
    return [word + " City" * bool(city) for word, city in zip(chosen, is_city, strict=True)]


def make_load(rng: np.random.Generator, temperature_k: pd.Series) -> pd.Series:
    """National load in MW, from the clock, the calendar and the temperature of the last day."""
    local = temperature_k.index + pd.Timedelta(hours=CENTRE[0] / 15)
    day = np.interp(local.hour + 0.5, _DAY_HOURS, _DAY_SHAPE)
    week = pd.Series(np.take(_WEEK_SHAPE, local.day_of_week)).ewm(span=5).mean().to_numpy()
    felt = temperature_k.ewm(halflife=18).mean() - 273.15
    heating_and_cooling = 0.015 * (14 - felt).clip(lower=0) + 0.012 * (felt - 19).clip(lower=0)
    shape = day * week * (0.92 + heating_and_cooling) * rng.normal(1, 0.008, len(day))
    return (_MEAN_LOAD_MW * shape).round(1).rename("load_mw")
