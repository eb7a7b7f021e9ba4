"""The stage as stored steps. Nothing here reads the weather's values."""

import logging
import re
from collections.abc import Iterator
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pydantic import Field

from windshed.catalogs.records import read_record
from windshed.catalogs.regions import shapes_of
from windshed.core.geo.cells import FAR_KM, is_scattered, source_name
from windshed.core.geo.rasters import Box
from windshed.errors import InputError, listed
from windshed.pipelines import Context, Inputs, NewInput, Stage, Step
from windshed.pipelines.century.analysis import cell_statistics
from windshed.pipelines.century.datasets import (
    Reanalysis,
    analyse_overall,
    analyse_regions,
    validate,
)
from windshed.pipelines.century.months import monthly_generation, wind_and_curve
from windshed.pipelines.century.nao import SECTOR, nao_index, nao_relations
from windshed.pipelines.century.settings import CenturySettings
from windshed.pipelines.century.summary import headline, summarise
from windshed.pipelines.century.weights import Weights, cell_weights, frozen_fleet
from windshed.pipelines.input_settings import RecordInput, WeatherInput
from windshed.pipelines.period import Period
from windshed.pipelines.shared.handover import LongRecords
from windshed.pipelines.shared.seasons import record_seasons
from windshed.pipelines.stage import Names

logger = logging.getLogger(__name__)

_ENSEMBLE_MEAN = re.compile(r"20cr|ens(emble)?.?mean", re.IGNORECASE)


def steps(settings: CenturySettings, context: Context) -> list[Step]:
    """Each reanalysis is read once, into `century_months_NAME`. All else starts from those."""
    inputs, outlines = context.inputs, ["name", "geometry", "area_km2"]
    # Regions are opened even if only tables are studied, so that they are stored for the report.
    regions = inputs.regions[outlines] if inputs.given("regions") else None
    weathers, tables = inputs.given("century_weather") or {}, inputs.given("century_series") or {}
    _require_names(set(weathers), set(tables))
    read = {name: _read(f"century_series.{name}", one, inputs) for name, one in tables.items()}
    records = {name: _record(*table, settings) for name, table in read.items()}
    area = _Area(inputs, settings, regions)
    reanalyses, passes = [], []
    slugs = _slugs(list(weathers))
    months = tuple(f"century_months_{slug}" for slug in slugs)
    series = {name: record for name, (record, _) in read.items()}
    context.offer(LongRecords(settings, dict(zip(weathers, months, strict=True)), series))
    for name, slug, step in zip(weathers, slugs, months, strict=True):
        weather = area.open(f"century_weather.{name}", weathers[name], settings.years)
        _check_record(name, weather, settings)
        reanalyses.append(Reanalysis(name, slug, area.weights(weather)))
        passes.append(_months(step, weather, reanalyses[-1].weights, settings))
    companions = [
        *_nao_steps(inputs, settings),
        *_validation_steps(inputs.given("modern_weather"), area, months),
        *_map_steps(reanalyses, area, months),
    ]
    names = [step.name for step in companions]
    key = (settings, [one.key for one in reanalyses], list(records.items()), names)

    def analysed(*stored: xr.Dataset) -> xr.Dataset:
        century = analyse_overall(reanalyses, records, settings, *stored)
        return century.assign_attrs(companions=names)

    return [*passes, Step("century", analysed, months, key), *companions]


class _Area:
    """Where generation is studied: in regions, at a fleet, or in all cells."""

    def __init__(self, inputs: Inputs, settings: CenturySettings, regions: xr.Dataset | None):
        self.inputs, self.settings, self.regions = inputs, settings, regions
        self.fleet, self.outside = None, "error"
        wants_fleet = settings.weights == "fleet" and inputs.given("century_weather")
        if wants_fleet and inputs.fleet is not None:
            self.outside = inputs.given("fleet").outside
            self.fleet = frozen_fleet(inputs.fleet, regions, settings.fleet_year, self.outside)

    @property
    def box(self) -> Box | None:
        shapes = [] if self.regions is None else list(shapes_of(self.regions))
        if self.fleet is not None:
            shapes.append(shapely.multipoints(self.fleet[["lon", "lat"]].to_numpy()))
        return tuple(shapely.total_bounds(shapes).tolist()) if shapes else None

    def open(self, name: str, source: WeatherInput, years: tuple[int, int] | None) -> xr.Dataset:
        return self.inputs.open_weather(name, source, self.box, _period(years))

    def weights(self, weather: xr.Dataset) -> Weights:
        reach = self.settings.max_distance_km
        weights = cell_weights(weather, self.regions, self.fleet, reach, self.outside)
        distance = weights.largest_distance_km or 0
        if self.fleet is not None and distance > FAR_KM and is_scattered(weather):
            message = "%s: some turbines take their weather from a point %.0f km away."
            logger.warning(message, source_name(weather), distance)
        return weights


def _period(years: tuple[int, int] | None) -> Period:
    """With the December that opens the first winter."""
    return Period(start=f"{years[0] - 1}-12", end=str(years[1])) if years else Period()


def _require_names(weathers: set[str], tables: set[str]) -> None:
    if not weathers | tables:
        raise InputError(
            "The century stage needs a long record. Add `century_weather: {NAME: reanalysis.zarr}` "
            "or `century_series: {NAME: generation.csv}` under `inputs:`."
        )
    if both := weathers & tables:
        raise InputError(
            f"inputs: century_weather and century_series both name {listed(sorted(both))}. "
            "Give each record a name of its own."
        )


def _slugs(names: list[str]) -> list[str]:
    """Names that any file system keeps apart."""
    plain = [re.sub(r"[^a-z0-9]+", "_", name.lower())[:40].strip("_") for name in names]
    return [s if s and plain.count(s) == 1 else f"{s}__{i + 1}" for i, s in enumerate(plain)]


def _check_record(name: str, weather: xr.Dataset, settings: CenturySettings) -> None:
    time, source = weather.indexes["time"], source_name(weather)
    slack = pd.Timedelta(days=31 * (1 - settings.min_coverage) + 1)
    years = (time[-1] + slack).year - (time[0] - slack).year - 1
    _require_lifetime(f"{source}: from {time[0]:%Y-%m-%d} to {time[-1]:%Y-%m-%d}", years, settings)
    if "member" not in weather.dims and _ENSEMBLE_MEAN.search(f"{name} {source}"):
        logger.warning(
            "%s looks like an ensemble mean. The speed of the mean wind is biased low in the early "
            "years, when the members disagree, which makes a false upward trend.",
            name,
        )


def _require_lifetime(where: str, years: int, settings: CenturySettings) -> None:
    if years < settings.lifetime_years:
        raise InputError(
            f"{where} there are {max(years, 0)} whole years, fewer than the lifetime of "
            f"{settings.lifetime_years}. Give a longer record, or lower century.lifetime_years."
        )


def _read(
    name: str, source: RecordInput, inputs: Inputs, winters: bool = False
) -> tuple[pd.Series, str]:
    inputs.record_files(name, [source.path])
    record = read_record(source.path, winters=winters, **source.options)
    return record, inputs.provenance[name]["source"]


def _record(record: pd.Series, file: str, settings: CenturySettings) -> xr.DataArray:
    means = record_seasons(record, settings)
    annual = means.sel(season="annual").to_series()
    where = f"{file}: from {annual.index[0]} to {annual.index[-1]}"
    _require_lifetime(where, annual.count(), settings)
    if (annual < 0).any():
        raise InputError(
            f"{file}: the mean of {annual.idxmin()} is {annual.min():g}, but generation is never "
            "negative. Give values and not anomalies. An NAO index goes under inputs.nao_index."
        )
    return means


def _months(name: str, weather: xr.Dataset, weights: Weights, settings: CenturySettings) -> Step:
    months = monthly_generation(weather, settings, weights.overall)
    variable, curve = wind_and_curve(weather, settings)
    conversion = (variable, curve.output, curve.cut_out, settings.min_coverage, weights.overall)
    return Step(name, lambda: months, depends_on=(weather.attrs["fingerprint"], conversion))


def _map_steps(reanalyses: list[Reanalysis], area: _Area, months: Names) -> Iterator[Step]:
    cells = partial(cell_statistics, settings=area.settings)
    for one, needed in zip(reanalyses, months, strict=True):
        yield Step(f"century_cells_{one.slug}", cells, (needed,), (area.settings,))
    if reanalyses and area.regions is not None:
        regional = partial(analyse_regions, reanalyses, area.regions, area.settings)
        key = (area.settings, [one.key for one in reanalyses], area.regions)
        yield Step("century_regions", regional, months, key)


def _validation_steps(source: WeatherInput | None, area: _Area, months: Names) -> Iterator[Step]:
    if source and not months:
        logger.warning("inputs.modern_weather is not used: it validates century_weather only.")
    elif source:
        settings = area.settings
        weather = area.open("modern_weather", source, settings.modern_years)
        weights = area.weights(weather)
        yield _months("century_modern", weather, weights, settings)
        validation = partial(validate, weights, settings)
        yield Step("century_validation", validation, ("century", "century_modern", *months), ())


def _nao_steps(inputs: Inputs, settings: CenturySettings) -> Iterator[Step]:
    table, pressure = inputs.given("nao_index"), inputs.given("sea_level_pressure")
    if table and pressure:
        raise InputError("inputs: nao_index and sea_level_pressure both give the NAO. Keep one.")
    if table:
        index = _winter_index(*_read("nao_index", table, inputs, winters=True), settings)
        yield Step("nao_index", lambda: index, depends_on=(index,))
    elif pressure:
        period = _period(settings.years)
        weather = inputs.open_weather("sea_level_pressure", pressure, SECTOR, period)
        index = nao_index(weather, settings)
        key = (weather.attrs["fingerprint"], settings.min_coverage)
        yield Step("nao_index", lambda: index, depends_on=key)
    if table or pressure:
        yield Step("nao", partial(nao_relations, settings=settings), ("nao_index", "century"), ())


def _winter_index(record: pd.Series, file: str, settings: CenturySettings) -> xr.Dataset:
    """A yearly index is the winter's."""
    means = record_seasons(record, settings)
    is_yearly = pd.PeriodIndex(record.index).freqstr.startswith("Y")
    index = means.sel(season="annual" if is_yearly else "DJF", drop=True)
    years = index["year"].values[np.isfinite(index.values)]
    _require_lifetime(f"{file}: in the years studied", years.size, settings)
    index = index.sel(year=slice(years[0], years[-1]))
    return xr.Dataset({"index": index.assign_attrs(units="1", long_name="winter NAO index")})


STAGE = Stage(
    name="century",
    settings=CenturySettings,
    inputs=(
        "regions",
        "fleet",
        NewInput(
            "century_weather",
            "Long reanalyses, each under a name of your choice.",
            Annotated[dict[str, WeatherInput], Field(min_length=1)],
        ),
        NewInput(
            "century_series",
            "Long series of generation in tables, each under a name of your choice.",
            Annotated[dict[str, RecordInput], Field(min_length=1)],
        ),
        NewInput(
            "modern_weather",
            "A modern reanalysis, against which the long ones are validated.",
            WeatherInput,
        ),
        NewInput(
            "sea_level_pressure",
            "Pressure over the North Atlantic, from which the NAO index is made.",
            WeatherInput,
        ),
        NewInput(
            "nao_index", "An NAO index in a table, in place of `sea_level_pressure`.", RecordInput
        ),
    ),
    steps=steps,
    summarise=summarise,
    headline=headline,
    report="windshed.report.century",
    intermediate=("century_modern", "century_months_*"),
    csv_dims=("region", "year"),
    summary_keys=("nao",),
    position=50,
)
