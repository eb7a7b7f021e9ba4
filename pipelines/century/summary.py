"""The stage's entries in summary.json, and warnings of what the records lack."""

import logging
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from windshed.errors import listed
from windshed.kernels.arrays import Integers
from windshed.pipelines.headlines import HeadlineTable, Summary, percent
from windshed.pipelines.shared.graphs import loaded
from windshed.pipelines.shared.summaries import finite_or_none
from windshed.pipelines.steps import OpenStep

logger = logging.getLogger(__name__)

Row = dict[str, Any]

_OF_A_SEASON = (
    *("trend_per_century", "trend_p", "lifetime_min", "lifetime_max", "cash_min", "cash_max"),
    *("long_term_mean", "years_present", "p50", "p90", "p50_red_noise", "p90_red_noise"),
    *("modern_bias", "long_term_factor", "rho", "peak_period", "peak_p"),
)


def summarise(open_step: OpenStep) -> dict[str, Any]:
    """Rows for each dataset and season, rows for each dataset, and the NAO."""
    century = loaded(open_step("century"))
    names = century["dataset"].values.tolist()
    datasets = {name: _dataset_row(century.sel(dataset=name), open_step) for name in names}
    summary = {"century": _season_rows(century), "century_datasets": list(datasets.values())}
    for step, variables in (
        ("century_regions", ("offset", "offset_yearly")),
        ("century_validation", ("r", "rmse", "slope")),
        ("nao", ("r", "r_yearly")),
    ):
        if step in century.attrs["companions"]:
            found, prefix = loaded(open_step(step)[list(variables)]), step.removeprefix("century_")
            for name in found["dataset"].values:
                figures = _figures(found.sel(dataset=name), variables)
                datasets[name] |= {f"{prefix}_{key}": value for key, value in figures.items()}
    for row in summary["century"]:
        _warn_of_no_overlap(row, datasets[row["dataset"]])
    return summary | ({"nao": _nao(open_step)} if "nao" in century.attrs["companions"] else {})


def _figures(found: xr.Dataset, names: Iterable[str]) -> Row:
    return {name: finite_or_none(found.get(name, np.nan)) for name in names}


def _season_rows(century: xr.Dataset) -> list[Row]:
    """A yearly table has no seasons."""
    return [
        {"dataset": name, "season": season, **_figures(found, _OF_A_SEASON)}
        for name in century["dataset"].values.tolist()
        for season in century["season"].values.tolist()
        if (found := century.sel(dataset=name, season=season))["years_present"]
        or season == "annual"
    ]


def _dataset_row(found: xr.Dataset, open_step: OpenStep) -> Row:
    name = found["dataset"].item()
    first, last = found.attrs["years"][name]
    annual = found.sel(season="annual", year=slice(first, last))
    missing = annual["year"].values[np.isnan(annual["generation"].values)]
    _warn_of_gaps(name, missing, annual)
    _warn_of_blanks(name, annual)
    row = {"dataset": name, "first_year": first, "last_year": last}
    row |= {"missing_years": missing.tolist(), **_figures(found, ["seasonality_bias"])}
    if slug := found.attrs["stores"].get(name):
        row["largest_distance_km"] = found.attrs["largest_distance_km"][name]
        row |= _cell_counts(name, slug, open_step, float(found["weight_left_out"]))
    return row


def _warn_of_gaps(name: str, missing: Integers, found: xr.Dataset) -> None:
    if not missing.size:
        return
    runs = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1)
    years = listed((f"{run[0]}-{run[-1]}" if run.size > 1 else run[0] for run in runs), most=20)
    text = f"missing or incomplete years are left out, with the lifetimes that hold them: {years}."
    if np.isfinite(found["rho"]):
        start, length = int(found["stretch_start"]), int(found["stretch_years"])
        text += f" The spectrum is of the longest unbroken stretch, {start}-{start + length - 1}."
    logger.warning("%s: %s", name, text)


def _warn_of_blanks(name: str, annual: xr.Dataset) -> None:
    if np.isnan(annual["trend_per_century"]):
        logger.warning("%s: the series is constant or empty, so it has no results.", name)
        return
    attrs = annual.attrs
    modern, short = ("{}-{}".format(*attrs[f"{kind}_years"]) for kind in ("modern", "short_record"))
    lacks = {
        "lifetime_min": f"{attrs['lifetime_years']} whole years in a row for a lifetime",
        "rho": "an unbroken, varying stretch that is long enough for a spectrum",
        "modern_bias": f"years of {modern} for the bias (century.modern_years)",
        "long_term_factor": f"years of {short} for the long-term factor (short_record_years)",
    }
    if found := [text for result, text in lacks.items() if np.isnan(annual[result])]:
        logger.warning("%s: the record lacks %s.", name, "; and ".join(found))


def _warn_of_no_overlap(season: Row, dataset: Row) -> None:
    """Validation needs the days of a varying record, and the NAO its winters."""
    partners = {"annual": ("validation_r", "modern_weather"), "DJF": ("nao_r_yearly", "the NAO")}
    figure, partner = partners.get(season["season"], ("", ""))
    if season["trend_p"] is not None and dataset.get(figure, 0) is None:
        message = "%s: has no correlation with %s, which shares too little time or is constant."
        logger.warning(message, dataset["dataset"], partner)


def _cell_counts(name: str, slug: str, open_step: OpenStep, weight_left_out: float) -> Row:
    used = ["years_present", "stretch_years", "trend_per_century", "significant_period"]
    cells = loaded(open_step(f"century_cells_{slug}")[used].sel(season="annual"))
    years, is_blank = cells["years_present"], cells["trend_per_century"].isnull()
    skipped = loaded(open_step(f"century_months_{slug}")[["values_skipped"]])["values_skipped"]
    counts = {
        "cells": years.size,
        "cells_empty": int((years == 0).sum()),
        "cells_constant": int(((years > 0) & is_blank).sum()),
        "cells_with_gaps": int(((cells["stretch_years"] < years) & ~is_blank).sum()),
        "cells_with_cycle": int(cells["significant_period"].count()),
        "values_skipped": int(skipped.sum()),
    }
    _warn_of_cells(name, counts, weight_left_out)
    return counts


def _warn_of_cells(name: str, counts: dict[str, int], weight_left_out: float) -> None:
    if counts["cells_empty"] or counts["cells_constant"]:
        logger.warning(
            "%s: of %d cells, %d are empty and %d constant, so their results are NaN. Means leave "
            "out the empty ones, which hold %.1f %% of the weight.",
            *(name, counts["cells"], counts["cells_empty"], counts["cells_constant"]),
            100 * weight_left_out,
        )
    if counts["cells_with_gaps"]:
        message = "%s: %d cells have gaps. Each one's spectrum is of its longest unbroken stretch."
        logger.warning(message, name, counts["cells_with_gaps"])
    if counts["values_skipped"]:
        message = "%s: %d wind speeds are missing or impossible in months that have enough others."
        logger.warning(message, name, counts["values_skipped"])


def _nao(open_step: OpenStep) -> Row:
    index = loaded(open_step("nao_index"))
    peak = ["peak_period", "peak_p"]
    found = loaded(open_step("nao")[[*peak, "rho", "stretch_start", "stretch_years"]])
    years = index["year"].values
    present = years[np.isfinite(index["index"].values)]
    _warn_of_gaps("The NAO index", np.setdiff1d(np.arange(years[0], years[-1] + 1), present), found)
    span = {"first_year": int(present[0]), "last_year": int(present[-1])}
    return _figures(index, ["explained_variance"]) | span | _figures(found, peak)


def headline(summary: Summary) -> HeadlineTable:
    keys = ("trend_per_century", "lifetime_min", "lifetime_max", "cash_min", "cash_max")
    headers = ("Record", "Trend a century", "Worst lifetime", "best", "Least revenue", "most")
    annual = [row for row in summary["century"] if row["season"] == "annual"]
    cells = [[row["dataset"], *(percent(row[key]) for key in keys)] for row in annual]
    return HeadlineTable("A century of wind", headers, cells)
