"""What is found in one yearly series. The same code serves a country, a region and a cell."""

from functools import partial

import numpy as np
import xarray as xr

from windshed.core.geo.cells import space_dims
from windshed.kernels import lifetimes
from windshed.kernels.arrays import Floats
from windshed.kernels.peaks import PeakTest, discoveries
from windshed.pipelines.century.settings import CenturySettings
from windshed.pipelines.shared.graphs import Kernel, apply_along
from windshed.pipelines.shared.seasons import member_mean, seasonal_means, years_of
from windshed.pipelines.shared.variables import Schema, cf_attrs

_YEAR, _HARMONIC = ("year",), ("harmonic",)
_LIFETIMES: Schema = {
    "long_term_mean": ((), "1", "mean generation: a capacity factor, or in a table's own unit"),
    "years_present": ((), "year", "number of complete years"),
    "trend_per_century": ((), "1", "least-squares change in 100 years, over the mean"),
    "trend_p": ((), "1", "p-value of the trend in a two-sided t-test"),
    "detrended": (_YEAR, "1", "generation less its trend, over the mean"),
    "lifetime": (_YEAR, "1", "detrended generation of a lifetime from this year, over the mean"),
    "lifetime_min": ((), "1", "lowest lifetime generation, over the mean"),
    "lifetime_max": ((), "1", "highest lifetime generation, over the mean"),
    "cash": (_YEAR, "1", "discounted revenue of a lifetime from this year, over that at the mean"),
    "cash_min": ((), "1", "lowest discounted revenue, over that at the mean"),
    "cash_max": ((), "1", "highest discounted revenue, over that at the mean"),
    "p50": ((), "1", "level that half of the record's lifetimes exceed, over the mean"),
    "p90": ((), "1", "level that 90 % of the record's lifetimes exceed, over the mean"),
    "modern_bias": ((), "1", "detrended mean of the modern window over the full mean, minus 1"),
    "long_term_factor": ((), "1", "full mean over the detrended mean of the short record's years"),
}
_RED_NOISE: Schema = {
    "p50_red_noise": ((), "1", "P50 of a lifetime in the fitted red noise, over the mean"),
    "p90_red_noise": ((), "1", "P90 of a lifetime in the fitted red noise, over the mean"),
}
_SPECTRUM: Schema = {
    "frequency": (_HARMONIC, "year-1", "frequency"),
    "density": (_HARMONIC, "year", "one-sided spectral density of the detrended series"),
    "red_noise": (_HARMONIC, "year", "density of the fitted AR(1) background"),
    "paper_level": (_HARMONIC, "year", "chi-squared level for one frequency"),
    "calibrated_level": (_HARMONIC, "year", "simulated level for all tested periods together"),
    "rho": ((), "1", "lag-one correlation of the fitted background"),
    "peak_period": ((), "year", "period of the strongest slow cycle"),
    "peak_p": ((), "1", "calibrated p-value of the highest peak at those periods"),
    "stretch_start": ((), "1", "first year of the unbroken stretch that the spectrum is of"),
    "stretch_years": ((), "year", "length of that stretch"),
}
_CELLS_A_TASK = 1024


def analyse(generation: xr.DataArray, settings: CenturySettings) -> xr.Dataset:
    """Trend, lifetimes, revenue and spectrum of yearly series (Wohland et al. 2019, section 2).

    The least-squares line is removed (Eq. 1) before lifetimes are averaged (Eq. 2) and discounted
    (Eq. 7). The multi-taper spectrum is set against red noise by the paper's level (Eq. 6), and by
    a Monte Carlo test of all slow periods together, which gives `peak_p`.

    Parameters
    ----------
    generation
        On `year` and any other dimensions, in any unit. An absent year counts as missing.
    settings
        They give the lifetime, its rates, the modern window and the `spectrum`.

    Returns
    -------
    xarray.Dataset
        Lazy if `generation` is. For each series: `trend_per_century`, `lifetime_min`,
        `lifetime_max`, `cash_min`, `cash_max`, `p50` and `p90` as shares of `long_term_mean`, and
        `peak_period` in years. `detrended`, `lifetime` and `cash` lie on `year`, and the spectrum's
        `density` on `harmonic`. Each variable has a `long_name`. A series that is constant or has
        no values gives NaN.

    Examples
    --------
    >>> import windshed
    >>> from windshed.pipelines.century import CenturySettings, analyse
    >>> result = windshed.open_result("windshed-demo")
    >>> annual = result["century"]["generation"].sel(dataset="drifting", season="annual")
    >>> found = analyse(annual.compute(), CenturySettings())
    >>> [round(float(found[name]), 2) for name in ("trend_per_century", "p90")]
    [0.32, 0.93]
    """
    generation = reindex_years(generation)
    statistics = partial(_lifetimes, years=generation["year"].values, settings=settings)
    found = _along_years(statistics, _LIFETIMES, generation)
    found = found.assign(spectrum(found["detrended"], settings))
    levels = partial(_red_noise_levels, years=settings.lifetime_years)
    return found.assign(_along_years(levels, _RED_NOISE, found["detrended"], found["rho"]))


def reindex_years(series: xr.DataArray) -> xr.DataArray:
    years = series["year"].values
    series = series.astype(float).reindex(year=np.arange(years.min(), years.max() + 1))
    return series.chunk(year=-1) if series.chunks else series


def spectrum(series: xr.DataArray, settings: CenturySettings) -> xr.Dataset:
    given, shortest = settings.spectrum, settings.spectrum.shortest_period_years
    test = PeakTest(given.bandwidth, given.tapers, given.weighting, given.confidence, shortest)
    tested = partial(_peaks, test=test, first_year=int(series["year"][0]))
    return _along_years(tested, _SPECTRUM, series)


def cell_statistics(months: xr.Dataset, settings: CenturySettings) -> xr.Dataset:
    """`analyse` for each season and cell, with the mean of any members.

    Parameters
    ----------
    months
        From `monthly_generation`.
    settings
        As for `analyse`. They also give the `years` and the `false_discovery_rate`.

    Returns
    -------
    xarray.Dataset
        Lazy, on `season` and the cells, with the variables of `analyse` but for the spectra and the
        detrended series. `significant_trend` and `significant_period` are NaN in the cells that do
        not pass Benjamini and Hochberg's rule.

    Examples
    --------
    >>> import windshed
    >>> from windshed.pipelines.century import CenturySettings, cell_statistics
    >>> result = windshed.open_result("windshed-demo")
    >>> cells = cell_statistics(result["century_months_steady"], CenturySettings())
    >>> print(cells["p90"].sel(season="annual").values[0].round(2))
    [0.94 0.94 0.94 0.94]
    """
    space = list(space_dims(months))
    tiles = dict.fromkeys(space, round(_CELLS_A_TASK ** (1 / len(space))))
    monthly = member_mean(months["capacity_factor"]).chunk(tiles)
    found = analyse(seasonal_means(monthly, years_of(months.indexes["time"], settings)), settings)
    significant = partial(_where_significant, space=space, rate=settings.false_discovery_rate)
    found["significant_trend"] = significant(found["trend_per_century"], found["trend_p"])
    found["significant_period"] = significant(found["peak_period"], found["peak_p"])
    found = found.drop_dims("harmonic").drop_vars(["detrended", "p50_red_noise", "stretch_start"])
    return found.astype(np.float32).transpose("season", "year", ...).assign_attrs(months.attrs)


def _where_significant(
    values: xr.DataArray, p: xr.DataArray, space: list[str], rate: float
) -> xr.DataArray:
    test, maps = partial(discoveries, rate=rate), (p.chunk(dict.fromkeys(space, -1)), space)
    is_discovery = apply_along(test, maps, out=[space], output_dtypes=[bool], vectorize=True)
    name = f"{values.attrs['long_name']}, where it is significant"
    return values.where(is_discovery).assign_attrs(values.attrs, long_name=name)


def _along_years(function: Kernel, outputs: Schema, *arrays: xr.DataArray) -> xr.Dataset:
    """One call of `function` for each chunk makes all of the outputs."""
    results = apply_along(
        partial(_in_order, function=function, names=tuple(outputs)),
        *((array, _YEAR if "year" in array.dims else ()) for array in arrays),
        out=[dims for dims, _, _ in outputs.values()],
        sizes={"harmonic": (arrays[0].sizes["year"] - 1) // 2} if "frequency" in outputs else {},
        keep_attrs=False,
    )
    attrs = (cf_attrs(units, long_name) for _, units, long_name in outputs.values())
    labelled = map(xr.DataArray.assign_attrs, results, attrs)
    found = xr.Dataset(dict(zip(outputs, labelled, strict=True)))
    coords = {name: c.variable for name, c in arrays[0].coords.items() if name in found.coords}
    return found.assign_coords(coords)


def _in_order(*arrays: Floats, function: Kernel, names: tuple[str, ...]) -> tuple[Floats, ...]:
    found = function(*arrays)
    return tuple(np.asarray(found[name], float) for name in names)


def _lifetimes(values: Floats, years: Floats, settings: CenturySettings) -> dict[str, Floats]:
    mean = lifetimes.mean_present(values)
    detrended, slope, p = lifetimes.detrend(values / np.where(mean > 0, mean, np.nan)[..., None])
    rate = settings.discount_rate + settings.ageing_rate
    lifetime = lifetimes.forward_mean(detrended, settings.lifetime_years)
    cash = lifetimes.forward_mean(detrended, settings.lifetime_years, rate)
    window = partial(_window_mean, detrended, years, settings.min_coverage)
    return {
        "long_term_mean": mean,
        "years_present": np.isfinite(values).sum(axis=-1),
        "trend_per_century": 100 * slope,
        "trend_p": p,
        "detrended": detrended,
        **_with_extremes("lifetime", lifetime),
        **_with_extremes("cash", cash),
        "p50": lifetimes.exceeded(lifetime, 0.5),
        "p90": lifetimes.exceeded(lifetime, 0.9),
        "modern_bias": window(*settings.modern_years) - 1,
        "long_term_factor": 1 / window(*settings.short_record_years or settings.modern_years),
    }


def _with_extremes(name: str, values: Floats) -> dict[str, Floats]:
    low, high = np.fmin.reduce(values, axis=-1), np.fmax.reduce(values, axis=-1)
    return {name: values, f"{name}_min": low, f"{name}_max": high}


def _window_mean(values: Floats, years: Floats, coverage: float, first: int, last: int) -> Floats:
    inside = values[..., (years >= first) & (years <= last)]
    is_covered = np.isfinite(inside).sum(axis=-1) >= coverage * (last + 1 - first)
    return np.where(is_covered, lifetimes.mean_present(inside), np.nan)


def _peaks(values: Floats, test: PeakTest, first_year: int) -> dict[str, Floats]:
    found = test(values.reshape(-1, values.shape[-1]))
    found["stretch_start"] += np.where(found["stretch_years"] > 0, first_year, np.nan)
    return {name: rows.reshape(values.shape[:-1] + rows.shape[1:]) for name, rows in found.items()}


def _red_noise_levels(values: Floats, rho: Floats, years: int) -> dict[str, Floats]:
    level = partial(lifetimes.exceeded_in_red_noise, values, np.asarray(rho), years)
    return {"p50_red_noise": level(0.5), "p90_red_noise": level(0.9)}
