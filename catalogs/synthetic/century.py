"""Synthetic long reanalyses of the island, all of one invented weather with a planted cycle."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from windshed.catalogs.entries import add_entry
from windshed.catalogs.synthetic.edition import EDITION
from windshed.catalogs.synthetic.land import CENTRE, HALF_SIZE_KM, KM_PER_DEGREE
from windshed.core.runtime.writer import finished_key, write_blocks
from windshed.core.storage.files import Location
from windshed.kernels.arrays import Array, Floats

FIRST_YEAR, LAST_YEAR = 1901, 2010
CYCLE_YEARS = 36

_SEESAW_YEARS = 55  # between the north and the south
_HALF_SIZE_DEG = HALF_SIZE_KM / KM_PER_DEGREE
_DAYS_A_YEAR = 365.25
_CHUNK_STEPS = 40_000


@dataclass(frozen=True)
class DemoReanalysis:
    description: str
    degrees: float
    hours: int
    drift: float = 0
    """The spurious trend of wind speed in a century, as a fraction."""
    members: int = 1
    error: float = 0.06
    first_year: int = FIRST_YEAR


REANALYSES = {
    "demo_steady": DemoReanalysis("with no trend", 2, 6, error=0.12),
    "demo_drifting": DemoReanalysis("with a spurious trend", 1.25, 8, drift=0.11),
    "demo_ensemble": DemoReanalysis("with members and a spurious trend", 1.5, 12, 0.07, members=3),
    "demo_modern": DemoReanalysis("of the modern years", 1, 6, error=0, first_year=1979),
}


def write_reanalyses(folder: Location, *, seed: int = 0) -> None:
    """Write the `REANALYSES` and `demo_pressure` as Zarr, and enter them in `catalog.yaml`."""
    folder, key = os.fspath(folder).rstrip("/"), f"synthetic-{EDITION}-{seed}"
    for_climate, for_pressure, *for_errors = np.random.default_rng(seed).spawn(2 + len(REANALYSES))
    nao, modes = _climate(for_climate)

    def write(name: str, description: str, make: Callable[[], xr.Dataset]) -> None:
        store = f"{folder}/{name}.zarr"
        if finished_key(store) != key:
            write_blocks(make().chunk(time=_CHUNK_STEPS), store, key, f"synthetic {name}")
        add_entry(f"{folder}/catalog.yaml", name, store, description=f"Synthetic {description}")

    for (name, kind), rng in zip(REANALYSES.items(), for_errors, strict=True):
        write(name, f"reanalysis {kind.description}", partial(_wind, rng, kind, modes))
    write("demo_pressure", "monthly sea-level pressure", partial(_pressure, for_pressure, nao))


def _climate(rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Each winter's NAO; and each day's log wind as a mean, a northward and an eastward slope."""
    winters = np.arange(LAST_YEAR - FIRST_YEAR + 2)
    nao = 0.7 * _cycle(winters) + 0.85 * rng.standard_normal(winters.size)
    year = np.arange(winters.size * 366) / _DAYS_A_YEAR
    winterness = np.cos(2 * np.pi * (year - 0.04))
    modes = np.array([[0.34], [0.12], [0.1]]) * [_daily_noise(rng, year.size) for _ in range(3)]
    of_winter = np.take(nao, np.round(year).astype(int), mode="clip") * np.maximum(winterness, 0)
    modes[0] += 0.15 * winterness + 0.05 * of_winter + 0.02 * _cycle(year)
    modes[1] += 0.1 + 0.035 * _cycle(year, _SEESAW_YEARS)
    return nao, modes


def _cycle(year: Array, period: float = CYCLE_YEARS) -> Floats:
    """It peaks in the middle of the record, and so adds no trend."""
    return np.asarray(np.cos(2 * np.pi * (year - (LAST_YEAR + 1 - FIRST_YEAR) / 2) / period))


def _daily_noise(rng: np.random.Generator, days: int) -> Floats:
    memory = 0.4 ** np.arange(8)
    return np.convolve(rng.standard_normal(days), memory / np.linalg.norm(memory), "same")


def _wind(rng: np.random.Generator, kind: DemoReanalysis, modes: Floats) -> xr.Dataset:
    start, end = str(kind.first_year), str(LAST_YEAR + 1)
    time = pd.date_range(start, end, freq=f"{kind.hours}h", inclusive="left")
    day = ((time - pd.Timestamp(str(FIRST_YEAR))) / pd.Timedelta(days=1)).to_numpy()
    seen = np.column_stack([np.interp(day, np.arange(mode.size), mode) for mode in modes])
    seen[:, 0] += np.log(4.8 * (1 + kind.drift * (day / _DAYS_A_YEAR - 95) / 100))
    errors = kind.error * rng.standard_normal((time.size, kind.members, 3), np.float32)
    east, north = (_centres(half, kind.degrees) for half in _HALF_SIZE_DEG)
    patterns = np.broadcast_arrays(1, north[:, None] / _HALF_SIZE_DEG[1], east / _HALF_SIZE_DEG[0])
    log_speed = np.tensordot((seen[:, None] + errors).astype("f4"), np.array(patterns, "f4"), 1)
    speed = np.round(16 * np.exp(log_speed)) / 16  # which packs to a third
    places = {"lat": CENTRE[1] + north, "lon": CENTRE[0] + east}
    wind = xr.Dataset(
        {"wind_speed_10m": (("time", "member", "lat", "lon"), speed, {"units": "m s-1"})},
        {"time": time, "member": range(kind.members), **places},
        {"title": f"Synthetic reanalysis {kind.description}"},
    )
    return wind if kind.members > 1 else wind.isel(member=0, drop=True)


def _centres(half_size: float, step: float) -> Floats:
    count = int(np.ceil(2.04 * half_size / step))
    return step * (np.arange(count, dtype=float) - (count - 1) / 2)


def _pressure(rng: np.random.Generator, nao: Floats) -> xr.Dataset:
    """A seesaw between Iceland and the Azores, among highs and lows that come and go."""
    time = pd.date_range(str(FIRST_YEAR), f"{LAST_YEAR}-12", freq="MS")
    lat, lon = np.arange(20.0, 81, 10), np.arange(-90.0, 41, 10)

    def high(north: float, east: float) -> Floats:
        return np.exp(-(((lat[:, None] - north) / 14) ** 2) - ((lon - east) / 35) ** 2)

    index = nao[time.year - FIRST_YEAR + (time.month == 12)] * time.month.isin([12, 1, 2])
    others = [high(north, east) for north in (30, 50, 70) for east in (-75, -25, 25)]
    pressure = 101_300 + np.multiply.outer(index, 250 * high(40, -25) - 450 * high(65, -20))
    pressure += np.tensordot(260 * rng.standard_normal((time.size, len(others))), others, 1)
    return xr.Dataset(
        {"pressure_msl": (("time", "lat", "lon"), pressure.astype("f4"), {"units": "Pa"})},
        {"time": time, "lat": lat, "lon": lon},
        {"title": "Synthetic sea-level pressure"},
    )
