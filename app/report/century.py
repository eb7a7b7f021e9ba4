"""The section on a century of wind."""

from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from windshed.core.geo.coarse_cells import CoarseCells
from windshed.core.geo.rasters import georeferenced
from windshed.kernels.arrays import Floats
from windshed.pipelines.shared.graphs import loaded
from windshed.pipelines.shared.summaries import finite_or_none
from windshed.report.century_charts import (
    OF_MEAN,
    START,
    Lines,
    centred_limits,
    scatter_chart,
    spectrum_chart,
    yearly_chart,
)
from windshed.report.charts import AMBER, BLUE, GREEN, GREY, ORANGE, SKY
from windshed.report.figures import INK, Group, Panel
from windshed.report.maps import Mapmaker
from windshed.report.rasters import raster_maps
from windshed.report.scales import linear_scale
from windshed.report.section import Section
from windshed.report.wording import percent
from windshed.study.result import Result

Colours = dict[str, str]  # by dataset

_COLOURS = (BLUE, ORANGE, GREEN, AMBER, SKY, "#cc79a7", GREY)
_SEASONS = {"annual": "Year", "DJF": "Winter", "MAM": "Spring", "JJA": "Summer", "SON": "Autumn"}
_RATIOS = {"seasonality": "Winter over summer", "extended_seasonality": "Cold over warm half"}
_MAPS = {  # label and ramp
    "weight": ("Share of the weight (%)", "people"),
    "trend": ("Trend (% a century)", "mix"),
    "spread": ("Best less worst lifetime (% of the mean)", "grid"),
    "period": ("Significant period (years)", "wind"),
}
_PIXELS = 120


def make_section(result: Result) -> Section:
    found = loaded(result["century"])
    colours = dict(zip(found["dataset"].values.tolist(), cycle(_COLOURS)))
    seasons = [season for season in _SEASONS if found["detrended"].sel(season=season).count()]
    regional = _regional(result) if "century_regions" in result else None
    content = {
        "rows": result.summary["century"],
        "datasets": {row["dataset"]: row for row in result.summary["century_datasets"]},
        "settings": result.study["century"],
        "seasons": _SEASONS,
        "members": _members(found),
        "lifetimes": _lifetimes(found, seasons, colours),
        "correlations": _correlations(found),
        "spectra": _spectra(found, seasons, colours),
        "cash": _cash(found, colours),
        "validation": _validation(result, colours) if "century_validation" in result else None,
        "nao": _nao(result, found, colours) if "nao" in result else None,
        "maps": _maps(result, found.attrs["stores"]),
        "region_maps": _region_maps(regional, result) if regional and "regions" in result else [],
    }
    return Section("A century of wind", content, _region_columns(regional) if regional else {})


def _lines(values: xr.DataArray, colours: Colours) -> Lines:
    return [(colours[name], values.sel(dataset=name)) for name in values["dataset"].values]


def _members(found: xr.Dataset) -> dict[str, dict[str, float]]:
    if "member_trend" not in found:
        return {}
    table = found[["member_trend", "member_trend_p"]].to_dataframe().dropna().groupby("dataset")
    return {
        str(name): dict(rows["member_trend"].agg(["min", "max", "count"]))
        | {"significant": (rows["member_trend_p"] < 0.001).sum()}
        for name, rows in table
    }


def _lifetimes(found: xr.Dataset, seasons: list[str], colours: Colours) -> Group | None:
    series = {_SEASONS[season]: 100 * found["lifetime"].sel(season=season) for season in seasons}
    series |= {title: 100 * found[name] for name, title in _RATIOS.items()}
    series = {title: values for title, values in series.items() if values.count()}
    if not series:
        return None
    limits = centred_limits(np.array(list(series.values())), 100)
    draw = partial(yearly_chart, shaded=found.attrs["modern_years"])
    panels = [draw(title, _lines(one, colours), limits=limits) for title, one in series.items()]
    raw = found["generation"].sel(season="annual")
    lines = _lines(100 * raw / raw.mean("year"), colours)
    return Group([draw("Single years, raw", lines, ("Year", OF_MEAN)), *panels], key=colours)


def _correlations(found: xr.Dataset) -> dict[str, list[tuple[Floats, Floats]]]:
    """For each dataset with seasons, a row for each season: of lifetimes, and of single years."""
    pairs = found[["season_r", "season_r_yearly"]].transpose("dataset", "season", ...)
    rows = zip(found["dataset"].values, *(pairs[name].values for name in pairs), strict=True)
    return {
        name: list(zip(slow, fast, strict=True))
        for name, slow, fast in rows
        if np.isfinite(fast[1:]).any()
    }


def _spectra(found: xr.Dataset, seasons: list[str], colours: Colours) -> list[Group]:
    panels = [
        spectrum_chart(_SEASONS[season], [(c, one.sel(dataset=n)) for n, c in colours.items()])
        for season in seasons
        if (one := found.sel(season=season))["rho"].count()
    ]
    return [Group(part, key=colours) for part in (panels[:1], panels[1:]) if part]


def _cash(found: xr.Dataset, colours: Colours) -> Group | None:
    cash = 100 * found["cash"].sel(season="annual")
    if not cash.count():
        return None
    lines, modern = _lines(cash, colours), found.attrs["modern_years"]
    return Group([yearly_chart("Discounted revenue", lines, shaded=modern)], key=colours)


def _validation(result: Result, colours: Colours) -> dict[str, Any]:
    found = loaded(result["century_validation"])
    names, modern = found["dataset"].values, found["modern_daily"].values
    panels = [
        scatter_chart(name, found["daily"].sel(dataset=name).values, modern, colours[name])
        for name in names
    ]
    if found["modern_lifetime"].count():
        lines = [*_lines(100 * found["lifetime"], colours), (INK, 100 * found["modern_lifetime"])]
        panels.insert(0, yearly_chart("Lifetimes, raw", lines))
    return {
        "charts": Group(panels, key={name: colours[name] for name in names} | {"modern": INK}),
        "trend": finite_or_none(found["modern_trend_per_century"]),
        "trend_p": float(found["modern_trend_p"]),
    }


def _nao(result: Result, found: xr.Dataset, colours: Colours) -> dict[str, Any]:
    nao = loaded(result["nao"])
    lines = [*_lines(found["lifetime"].sel(season="DJF"), colours), (INK, nao["lifetime"])]
    lines = [(c, (line - line.mean()) / line.std()) for c, line in lines if line.count() > 1]
    panels: list[Panel] = []
    if lines:
        limits = centred_limits(np.concatenate([line for _, line in lines]), 0)
        panels += [yearly_chart("Winter lifetimes", lines, (START, "Standard deviations"), limits)]
    if nao["rho"].count():
        panels += [spectrum_chart("The index's spectrum", [(INK, nao)])]
    charts = Group(panels, key=colours | {"NAO index": INK}) if panels else None
    return {"charts": charts, **result.summary["nao"]}


def _maps(result: Result, stores: dict[str, str]) -> dict[str, Group]:
    fields = {name: _fields(result, slug) for name, slug in stores.items()}
    reach = result.study["century"]["max_distance_km"]
    rasters = {name: _raster(one, reach) for name, one in fields.items() if one["weight"].size > 1}
    groups = {}
    for kind, (label, ramp) in _MAPS.items() if rasters else ():
        values = np.concatenate([fields[name][kind].values.ravel() for name in rasters])
        if np.isfinite(values).any():
            ends = centred_limits(values, 0) if kind == "trend" else values
            scale = linear_scale(label, ends, ramp)
            groups[kind] = raster_maps({name: one[kind] for name, one in rasters.items()}, scale)
    return groups


def _fields(result: Result, slug: str) -> xr.Dataset:
    cells = result[f"century_cells_{slug}"].sel(season="annual", drop=True)
    weight = result[f"century_months_{slug}"]["weight"]
    fields = {
        "weight": 100 * weight.where(weight > 0),
        "trend": 100 * cells["trend_per_century"],
        "spread": 100 * (cells["lifetime_max"] - cells["lifetime_min"]),
        "period": cells["significant_period"],
    }
    return loaded(xr.Dataset(fields))


def _raster(fields: xr.Dataset, reach_km: float) -> xr.Dataset:
    """Cells of any layout on one of latitude and longitude."""
    cells = CoarseCells.of(fields, reach_km)
    lon = cells.lon.flat[0] + (cells.lon - cells.lon.flat[0] + 180) % 360 - 180
    lon = np.unwrap(cells.lon, period=360) if cells.layout == "grid" else lon
    rows, columns = cells.lat.shape if cells.lat.ndim == 2 else (4, 4)
    y, x = _pixel_centres(cells.lat, rows).clip(-90, 90), _pixel_centres(lon, columns)
    cell = cells.find(y[:, None], x)
    pixels = {n: (("y", "x"), np.append(f.values, np.nan)[cell]) for n, f in fields.items()}
    steps = (float(np.ptp(x)) / (_PIXELS - 1), float(np.ptp(y)) / (_PIXELS - 1))
    return georeferenced(xr.Dataset(pixels, {"y": y, "x": x}), pyproj.CRS(4326), steps)


def _pixel_centres(centres: Floats, count: int) -> Floats:
    margin = float(np.ptp(centres)) / (count - 1) / 2 or 0.5
    edges = np.linspace(centres.min() - margin, centres.max() + margin, _PIXELS + 1)
    return np.asarray((edges[:-1] + edges[1:]) / 2)


def _regional(result: Result) -> xr.Dataset:
    """The first reanalysis stands for all, as they agree once their trends are gone."""
    used = ["lifetime_min", "lifetime_max", "p90", "r_with_others"]
    return loaded(result["century_regions"][used].isel(dataset=0).sel(season="annual"))


def _region_maps(found: xr.Dataset, result: Result) -> list[Group]:
    if found.sizes["region"] < 2:
        return []
    draw = Mapmaker(result["regions"].compute()).regions
    spread, r = 100 * (found["lifetime_max"] - found["lifetime_min"]), found["r_with_others"]
    return [
        draw({"Spread of lifetimes": spread}, linear_scale(_MAPS["spread"][0], spread, "grid")),
        draw({"In step with the others": r}, linear_scale("Correlation", r, "people")),
    ]


def _region_columns(found: xr.Dataset) -> dict[str, dict[str, list[str]]]:
    headings = {"lifetime_min": "worst", "p90": "P90", "lifetime_max": "best"}
    cells = {
        heading: [percent(share, unit=False) for share in found[name].values]
        for name, heading in headings.items()
    }
    return {f"Lifetime yield in {found['dataset'].item()} (%)": cells}
