"""What stages request of earlier ones, and offer to later ones, while a study is planned."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from windshed.core.geo.rasters import Box
from windshed.pipelines.shared.technology import Technology


class Coverage(NamedTuple):
    """A request for the places where a stage will apply the mapping."""

    box: Box | None = None
    """A part of the atlas. None is all of it."""
    anywhere_in_regions: bool = False
    """Whether the regions count, where there is no atlas."""


class ComparedPeriods(NamedTuple):
    """A request for the power curves of two periods that do not overlap. None is the default."""

    early: tuple[int, int] | None
    late: tuple[int, int] | None


class Downscaled(NamedTuple):
    """The offer of `downscale`. Its Datasets are lazy, and are those that it will store."""

    settings: Any
    """The `DownscaleSettings`."""
    box: Box | None
    """The box to cut any weather to, so that it lies on the cells that the mapping follows."""
    mapping: xr.Dataset
    turbines: xr.Dataset | None


class FleetWeather(NamedTuple):
    """The offer of `power_curves`: the weather that its curves are fitted on."""

    weather: xr.Dataset


class LongRecords(NamedTuple):
    """The offer of `century`. The records go by the names that the user gave them."""

    settings: Any
    """The `CenturySettings`."""
    month_steps: Mapping[str, str]
    """The step that stores each reanalysis's monthly output."""
    tables: Mapping[str, pd.Series]


class Generated(NamedTuple):
    """The offer of `generation`."""

    regions: xr.Dataset
    """With the capacities that its output is for."""
    technologies: list[Technology]
    hours: pd.DatetimeIndex
    source: str
    """The weather's name, for messages."""
    max_gap_hours: int
