"""Open a study's inputs, each once and only when a stage asks for it."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd
import shapely
import xarray as xr

from windshed.catalogs.atlas import open_atlas
from windshed.catalogs.fleet import read_fleet
from windshed.catalogs.regions import read_regions, shapes_of
from windshed.catalogs.series import read_series
from windshed.catalogs.weather import bytes_to_read, open_weather
from windshed.core.geo.rasters import Box
from windshed.core.runtime.sources import is_local, noted_sources
from windshed.core.storage.files import find_files, fingerprint, redact
from windshed.errors import InputError
from windshed.pipelines.input_settings import (
    InputSettings,
    SeriesInput,
    SplitLoadInput,
    WeatherInput,
)
from windshed.pipelines.period import Period
from windshed.pipelines.settings import as_list


class RegionColumns(NamedTuple):
    """A stage's request for the figures that the regions must bring, as `read_regions` takes it."""

    needs_wind_mw: bool = True
    technologies: tuple[str, ...] = ()


class Inputs:
    """A study's inputs in their canonical forms, as `context.inputs`.

    Each is opened once, when a stage first asks for it, and is then listed in the manifest. Ask in
    `steps`: once the steps have their keys, opening another input is an error.

    Attributes
    ----------
    weather
        As from `open_weather`, over the regions during the period.
    regions
        As from `read_regions`.
    atlas
        As from `open_atlas`, or None.
    fleet
        As from `read_fleet`, or None.
    load
        National load in MW: the `total`, or its `industrial` and `domestic` parts.
    files(name)
        The files of an input that the study must give, for a stage that reads them itself.
    given(name)
        The study's entry, with its `path` and `options`, or None if there is none.

    Examples
    --------
    >>> import pandas as pd
    >>> def steps(settings, context):
    ...     names = context.inputs.regions["name"]
    ...     tariffs = pd.concat(map(pd.read_csv, context.inputs.files("tariffs")))
    """

    def __init__(
        self, settings: InputSettings, period: Period, columns: RegionColumns | None = None
    ) -> None:
        self._settings = settings
        self._period = period
        self._columns = columns or RegionColumns()
        self._is_closed = False
        self._weather_cuts: dict[Hashable, xr.Dataset] = {}
        self.provenance: dict[str, dict[str, str]] = {}
        """The source and fingerprint of each input that has been opened."""

    def given(self, name: str) -> Any:
        """The study's entry under `inputs`, with its `path` and options, or None."""
        return getattr(self._settings, name, None)

    def files(self, name: str) -> list[str]:
        """The files of an input that the study must give, for a stage that reads them itself."""
        if (entry := self.given(name)) is None:
            raise _missing(name, "FILE")
        found = self.record_files(name, as_list(getattr(entry, "path", entry)))
        noted_sources().own_files.update(filter(is_local, found))
        return found

    def close(self) -> object:
        """What stands for all inputs in a step's key. No other may be opened after this."""
        self._is_closed = True
        return self._settings, self._period, sorted(self.provenance.items())

    @property
    def bytes_to_read(self) -> int:
        """The size of the weather that has been opened, uncompressed."""
        return sum(map(bytes_to_read, self._weather_cuts.values()))

    @cached_property
    def regions(self) -> xr.Dataset:
        source = self._settings.regions
        if source is None:
            raise _missing("regions", "{shapes: regions.geojson, table: regions.csv}")
        for part in ("shapes", "table", "links"):
            if path := getattr(source, part):
                self.record_files(f"regions.{part}", [path])
        return read_regions(**source.model_dump(), **self._columns._asdict())

    @cached_property
    def weather(self) -> xr.Dataset:
        """The weather over the regions during the period."""
        return self.weather_over(tuple(shapely.total_bounds(shapes_of(self.regions))))

    def weather_over(self, box: Box | None, period: Period | None = None) -> xr.Dataset:
        """The weather over a box, during the study's period or another, which it must cover."""
        source = self._settings.weather
        if source is None:
            raise _missing("weather", "era5.zarr")
        period = period or self._period
        weather = self.open_weather("weather", source, box, period)
        period.check_covered(weather.indexes["time"], weather.attrs["source"])
        return weather

    def reference_over(self, box: Box | None) -> xr.Dataset | None:
        source = self._settings.reference
        return None if source is None else self.open_weather("reference", source, box, Period())

    @cached_property
    def atlas(self) -> xr.Dataset | None:
        source = self._settings.atlas
        if source is None:
            return None
        atlas = open_atlas(source.path, **source.options)
        paths = source.path.values() if isinstance(source.path, dict) else source.path
        self._record("atlas", paths, atlas.attrs["fingerprint"])
        return atlas

    @cached_property
    def fleet(self) -> pd.DataFrame | None:
        source = self._settings.fleet
        if source is None:
            return None
        self.record_files("fleet", source.path)
        options = {key: value for key, value in source.options.items() if key != "outside"}
        return read_fleet(source.path, **options)

    @cached_property
    def load(self) -> dict[str, pd.Series]:
        """National load in MW: the `total`, or its `industrial` and `domestic` parts."""
        source = self._settings.load
        if source is None:
            raise _missing("load", "load.csv")
        if isinstance(source, SplitLoadInput):
            return {part: self.series(f"load.{part}", series) for part, series in source}
        return {"total": self.series("load", source)}

    def open_weather(
        self, name: str, source: WeatherInput, box: Box | None, period: Period
    ) -> xr.Dataset:
        """Any weather input, cut to a box and period and noted in the manifest under `name`."""
        cut = (name, box and tuple(box), period)
        if cut not in self._weather_cuts:
            start, end = period.first, period.last
            weather = open_weather(source.path, bbox=box, start=start, end=end, **source.options)
            self._record(name, source.path, weather.attrs["fingerprint"])
            self._weather_cuts[cut] = weather
        return self._weather_cuts[cut]

    def series(self, name: str, source: SeriesInput) -> pd.Series:
        self.record_files(name, source.path)
        series = read_series(source.path, **source.options)
        series.attrs["source"] = self.provenance[name]["source"]
        return series

    def record_files(self, name: str, paths: Sequence[str]) -> list[str]:
        """Find files, and note them in the manifest."""
        self._record(name, paths, fingerprint(found := find_files(paths)))
        return found

    def _record(self, name: str, paths: Iterable[str], digest: str) -> None:
        entry = {"source": ", ".join(map(redact, paths)), "fingerprint": digest}
        if self._is_closed and self.provenance.get(name) != entry:
            raise InputError(
                f"inputs.{name} is opened by a step's `build`, or has changed since the start, so "
                "the step's key does not stand for it. Open it in the stage's `steps`."
            )
        self.provenance[name] = entry


def _missing(name: str, example: str) -> InputError:
    return InputError(f"The study needs inputs.{name}. Add `{name}: {example}` under `inputs:`.")
