"""Several records side by side, on the dimension `dataset`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import xarray as xr
from scipy import sparse

from windshed.core.geo.cells import space_dims
from windshed.pipelines.century import relations
from windshed.pipelines.century.analysis import analyse, reindex_years
from windshed.pipelines.century.settings import CenturySettings
from windshed.pipelines.century.weights import Weights, weighted_means
from windshed.pipelines.shared.seasons import member_mean, seasonal_means, years_of
from windshed.pipelines.shared.variables import text_coords, with_attrs


class Reanalysis(NamedTuple):
    name: str
    slug: str
    """What stands for the name in the names of its stores."""
    weights: Weights

    @property
    def key(self) -> tuple[object, ...]:
        """The overall weights are in the key of its months."""
        regional = self.weights.regional
        entries = [] if regional is None else [regional.data, regional.indices, regional.indptr]
        return self.name, self.slug, entries


def analyse_overall(
    reanalyses: Sequence[Reanalysis],
    records: Mapping[str, xr.DataArray],
    settings: CenturySettings,
    *months: xr.Dataset,
) -> xr.Dataset:
    """The analysis of the whole fleet or area in each reanalysis, and of each table's series."""
    pairs = list(zip(reanalyses, months, strict=True))
    members = {one.name: _overall_seasons(stored, one.weights, settings) for one, stored in pairs}
    series = {name: member_mean(seasons) for name, seasons in members.items()} | dict(records)
    generation = reindex_years(_concat(series))
    found = analyse(generation, settings)
    found = found.assign(relations.between_seasons(found) | _member_trends(members, list(series)))
    found["generation"] = with_attrs(generation, "capacity factor, or in a table's own unit")
    if pairs:
        shares = {one.name: _share_left_out(stored, one.weights) for one, stored in pairs}
        share = _concat(shares).reindex(dataset=found["dataset"]).chunk(-1)
        found["weight_left_out"] = with_attrs(share, "weight of the cells that never have a value")
    spans = {name: one["year"].values[[0, -1]].tolist() for name, one in series.items()}
    return found.assign_attrs(_attrs(reanalyses, settings), years=spans)


def _attrs(reanalyses: Sequence[Reanalysis], settings: CenturySettings) -> dict[str, Any]:
    return {
        "stores": {one.name: one.slug for one in reanalyses},
        "largest_distance_km": {one.name: one.weights.largest_distance_km for one in reanalyses},
        "lifetime_years": settings.lifetime_years,
        "modern_years": list(settings.modern_years),
        "short_record_years": list(settings.short_record_years or settings.modern_years),
    }


def _overall_seasons(
    months: xr.Dataset, weights: Weights, settings: CenturySettings
) -> xr.DataArray:
    monthly = weighted_means(months, sparse.csr_array(weights.overall[None])).isel(region=0)
    return seasonal_means(monthly, years_of(months.indexes["time"], settings))


def _share_left_out(months: xr.Dataset, weights: Weights) -> xr.DataArray:
    monthly, space = months["capacity_factor"], space_dims(months)
    is_empty = monthly.isnull().all([dim for dim in monthly.dims if dim not in space])
    return (is_empty * weights.overall.reshape(is_empty.shape)).sum().reset_coords(drop=True)


def _concat(arrays: Mapping[str, xr.DataArray]) -> xr.DataArray:
    joined = xr.concat(list(arrays.values()), "dataset", join="outer", coords="minimal")
    return joined.assign_coords(text_coords(dataset=arrays)).chunk(-1)


def _member_trends(
    members: Mapping[str, xr.DataArray], names: list[str]
) -> dict[str, xr.DataArray]:
    """Members are numbered from 0 here, as each reanalysis labels its own differently."""
    ensembles = {
        name: one.sel(season="annual", drop=True).assign_coords(member=range(one.sizes["member"]))
        for name, one in members.items()
        if "member" in one.dims
    }
    if not ensembles:
        return {}
    annual = _concat(ensembles).reindex(text_coords(dataset=names)).chunk(-1)
    slope, _, p = relations.regression(annual["year"], relations.relative_to_mean(annual))
    return {
        "member_trend": with_attrs(100 * slope, "each member's annual trend_per_century"),
        "member_trend_p": with_attrs(p, "its p-value"),
    }


def analyse_regions(
    reanalyses: Sequence[Reanalysis],
    regions: xr.Dataset,
    settings: CenturySettings,
    *months: xr.Dataset,
) -> xr.Dataset:
    """The analysis of each region in each reanalysis, and how far the regions offset each other."""
    series, shares = {}, {}
    for one, stored in zip(reanalyses, months, strict=True):
        monthly = member_mean(weighted_means(stored, one.weights.regional))
        series[one.name] = seasonal_means(monthly, years_of(stored.indexes["time"], settings))
        shares[one.name] = xr.DataArray(one.weights.region_shares, dims="region")
    generation = reindex_years(_concat(series))
    found = analyse(generation, settings)
    found = found.assign(relations.between_seasons(found))
    found = found.assign(relations.between_regions(found, _concat(shares)))
    found["generation"] = with_attrs(generation, "capacity factor")
    return found.assign_coords(regions[["name", "geometry"]].variables)


def validate(
    weights: Weights,
    settings: CenturySettings,
    century: xr.Dataset,
    modern: xr.Dataset,
    *months: xr.Dataset,
) -> xr.Dataset:
    """The long reanalyses against the modern one, in the modern years."""
    names = [name for name in century["dataset"].values if name in century.attrs["stores"]]
    daily = _concat(dict(zip(names, map(_complete_days, months), strict=True)))
    annual = century["generation"].sel(dataset=names, season="annual", drop=True)
    first, last = settings.modern_years
    modern_days = _complete_days(modern).sel(day=slice(str(first), str(last)))
    seasons = _overall_seasons(modern, weights, settings.model_copy(update={"years": None}))
    modern_years = member_mean(seasons).sel(season="annual", drop=True)
    return relations.validation(daily, modern_days, annual, modern_years, settings.lifetime_years)


def _complete_days(months: xr.Dataset) -> xr.DataArray:
    coverage = months["daily_coverage"].chunk(-1)
    is_complete = coverage >= (1 - 1e-9) * coverage.max().clip(max=1)
    return months["daily_capacity_factor"].chunk(-1).where(is_complete).reset_coords(drop=True)
