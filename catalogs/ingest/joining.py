"""Decide whether new weather continues a store, and join the two."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from windshed.catalogs.ingest.chunking import open_store, rechunked
from windshed.core.runtime.writer import SCRATCH, remove_scratch, write_blocks
from windshed.core.storage.files import redact
from windshed.errors import InputError, listed
from windshed.kernels.arrays import Times

_SUN = ("ghi", "direct_horizontal")
_SAME_PLACE_DEG = 1e-4  # float32 coordinates round by a sixth of this


def check_fit(old: xr.Dataset, new: xr.Dataset, url: str) -> None:
    """Refuse other variables, another grid, and a period that does not continue the store's."""
    if set(old) != set(new):
        held, given = (listed(sorted(map(str, weather))) for weather in (old, new))
        raise _refusal(url, f"holds {held}, but the source gives {given}", "Keep the same ones")
    if not _same_places(old, new):
        problem = f"covers {describe_space(old)}, but the source gives other places or members: "
        raise _refusal(url, problem + describe_space(new), "Give the same box")
    _check_period(old.get_index("time"), new.get_index("time"), url)


def check_overlap(old: xr.Dataset, new: xr.Dataset, url: str, key: str) -> None:
    """Refuse a source whose values differ from the store's at the times that both have."""
    times = old.get_index("time").intersection(new.get_index("time"))
    if times.empty:
        return
    span = slice(times[0], times[-1])
    held, given = (
        _totals(weather.sel(time=span), f"{url}/{SCRATCH}/{name}.zarr", key)
        for name, weather in (("held", old), ("given", new))
    )
    is_awaited = held.isnull() & (held.time == old.time[-1])
    differs = ~(abs(given - held) <= 1e-12 * abs(held)) & given.notnull() & ~is_awaited
    for name, wrong in differs.data_vars.items():
        if wrong.any():
            remove_scratch(url)
            problem = f"holds other values of {name} than the source gives, first at "
            problem += _stamp(times[wrong.values.argmax()])
            raise _refusal(url, problem, "To add only the later dates, start after its end")


def adds_anything(old: xr.Dataset, new: xr.Dataset) -> bool:
    """Whether `new` has later times, or the irradiance that the store's last step awaited."""
    if new.time[-1] > old.time[-1]:
        return True
    awaited = [name for name in old if old[name][-1].isnull().all()]
    return any(new[name][-1].notnull().any() for name in awaited)


def from_last_step(old: xr.Dataset, new: xr.Dataset, read: partial[xr.Dataset]) -> xr.Dataset:
    """`new`, from the store's last step on if its source can complete that.

    A total is stamped with the end of its hour, so a file's first record completes the last hour of
    the file before. That hour is on the file's time axis only when radiation is read by itself.
    """
    last = old.get_index("time")[-1]
    if new.get_index("time")[0] <= last or not any(name in new for name in _SUN):
        return new.sel(time=slice(last, None))
    others = dict.fromkeys(str(name) for name in read(end=new.time[0].values) if name not in _SUN)
    try:
        step = read(start=last, end=last, variables=(read.keywords.get("variables") or {}) | others)
    except InputError:  # the source has nothing for that step
        return new
    first = new.isel(time=[0]).assign_coords(time=step.time)
    for name in first:
        first[name] = step[name].variable if name in _SUN else first[name].where(False)
    return xr.concat([first, new], "time", coords="minimal", compat="override")


def joined(old: xr.Dataset, later: xr.Dataset) -> xr.Dataset:
    """The store followed by `later`, which may also fill the gaps in the store's last step."""
    later = later.assign_coords(old.drop_dims("time").coords)
    last = old.isel(time=[-1])
    if later.time[0] == old.time[-1]:
        last, later = last.fillna(later.isel(time=[0])), later.isel(time=slice(1, None))
    parts = [part for part in (old.isel(time=slice(-1)), last, later) if part.sizes["time"]]
    return xr.concat(parts, "time", coords="minimal", compat="override")


def describe_space(weather: xr.Dataset) -> str:
    sizes = " x ".join(f"{size:,} {dim}" for dim, size in weather.sizes.items() if dim != "time")
    if weather["lat"].isnull().all():
        return f"{sizes} with no position"
    axes = (weather[name].values for name in ("lat", "lon"))
    lat, lon = (f"{np.nanmin(axis):g} to {np.nanmax(axis):g}" for axis in axes)
    return f"{sizes} ({lat} N, {lon} E)"


def describe_period(times: pd.Index) -> str:
    return f"{_stamp(times[0])} to {_stamp(times[-1])} UTC"


def _same_places(old: xr.Dataset, new: xr.Dataset) -> bool:
    if {**old.sizes, "time": 0} != {**new.sizes, "time": 0}:
        return False
    has_same_members = "member" not in old.dims or np.array_equal(old["member"], new["member"])
    return has_same_members and all(
        np.allclose(old[axis], new[axis], rtol=0, atol=_SAME_PLACE_DEG, equal_nan=True)
        for axis in ("lat", "lon")
    )


def _check_period(held: pd.Index, given: pd.Index, url: str) -> None:
    periods = f"runs from {describe_period(held)}, and the source from {describe_period(given)}"
    if given[0] < held[0] or (given[-1] <= held[-1] and not given.equals(held)):
        raise _refusal(url, periods, "A store only grows at its end: give later dates")
    both = held.union(given)
    months = both.values.astype("datetime64[M]")
    is_regular = _is_even(both.values) or (_is_even(months) and months[0] != months[-1])
    is_subset = any(len(both[(both >= t[0]) & (both <= t[-1])]) != len(t) for t in (held, given))
    if is_subset or not is_regular:
        problem = f"{periods}, which leaves a gap or changes the time step"
        raise _refusal(url, problem, "Give the dates that follow its end, at the same step")


def _is_even(times: Times) -> bool:
    return np.unique(np.diff(times)).size <= 1


def _totals(weather: xr.Dataset, url: str, key: str) -> xr.Dataset:
    """Sums over space tell two sources apart, and need no common chunks as a difference would."""
    space = [dim for dim in weather.dims if dim != "time"]
    totals = weather.sum(space, dtype="float64", min_count=1).reset_coords(drop=True)
    write_blocks(rechunked(totals, {"time": 8760}), url, key, "comparing", apart=True)
    return open_store(url).load()


def _stamp(time: pd.Timestamp) -> str:
    return f"{time:%Y-%m-%d %H:%M}"


def _refusal(url: str, problem: str, remedy: str) -> InputError:
    return InputError(
        f"The store {redact(url)} {problem}. It is left as it is. {remedy}, or else write to "
        "another place or delete it."
    )
